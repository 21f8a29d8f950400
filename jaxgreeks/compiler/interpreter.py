"""The one interpreter of jaxprs. Each use of it is a subclass with a table of rules."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, TypeVar

from jax import lax

from jaxgreeks.compiler import ir, primitives

Rule = TypeVar("Rule", bound=Callable[..., Any])


def rule(*names: str) -> Callable[[Rule], Rule]:
    """Enter a method in its class's table, for the primitives or the marks of these names."""

    def enter(method: Rule) -> Rule:
        method.names = names  # type: ignore[attr-defined]
        return method

    return enter


class Interpreter:
    """Runs a program over values of any kind: arrays, or what is known of them.

    A rule takes an equation and its operands' values, and gives a value for each result. If there
    is no rule, or it gives None, `default` does. A subclass `follows` some primitives into their
    inner program, as all do plain calls.
    """

    rules: ClassVar[dict[str, Callable[..., Any]]] = {}

    def __init_subclass__(cls, follows: Iterable[str] = ()) -> None:
        own = {name: fn for fn in vars(cls).values() for name in getattr(fn, "names", ())}
        rules = cls.rules | dict.fromkeys([*primitives.CALLS, *follows], cls.call) | own
        # Kernels on disk are known by the loaded code, and a set's order differs by process.
        cls.rules = dict(sorted(rules.items()))

    def run(self, traced: ir.Jaxpr, operands: Sequence[Any]) -> list[Any]:
        """A program's results. `operands` may start with its constants."""
        jaxpr, own = ir.opened(traced)
        variables = [*jaxpr.constvars, *jaxpr.invars]
        if len(operands) < len(variables):
            operands = [*map(self.constant, own, (v.aval for v in jaxpr.constvars)), *operands]
        known = dict(zip(variables, operands, strict=True))

        def read(atom: Any) -> Any:
            return self.constant(atom.val, atom.aval) if ir.is_literal(atom) else known[atom]

        for equation in jaxpr.eqns:
            results = self.apply(equation, [read(atom) for atom in equation.invars])
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def apply(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        found = self.rules.get(ir.mark_of(equation)) or self.rules.get(equation.primitive.name)
        results = found(self, equation, operands) if found else None
        return self.default(equation, operands) if results is None else results

    def call(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        return self.run(ir.inner(equation)[0], operands)

    def constant(self, value: Any, aval: Any) -> Any:
        return value

    def default(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        return ir.bind(equation, *operands)


class Dependence(Interpreter):
    """Each value is whether it depends on chosen operands. `found` has the equations that do."""

    def __init__(self, traced: ir.Jaxpr, are_chosen: Sequence[bool]) -> None:
        self.found: list[ir.Equation] = []
        self.run(traced, are_chosen)

    def constant(self, value: Any, aval: Any) -> bool:
        return False

    def apply(self, equation: ir.Equation, operands: list[bool]) -> list[bool]:
        if any(operands):
            return super().apply(equation, operands)
        return [False] * len(equation.outvars)

    def default(self, equation: ir.Equation, operands: list[bool]) -> list[bool]:
        self.found.append(equation)
        return [True] * len(equation.outvars)


def rebuild(
    equation: ir.Equation, operands: list[Any], run: Callable[[ir.Jaxpr, list[Any]], list[Any]]
) -> list[Any]:
    """A branch or a loop, with `run` in charge of the programs inside it."""
    name, params = equation.primitive.name, equation.params
    if name == "cond":
        branches = [partial(run, branch) for branch in params["branches"]]
        return lax.switch(operands[0], branches, operands[1:])
    if name == "while":
        tested, count = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        return lax.while_loop(
            lambda carry: run(params["cond_jaxpr"], operands[:tested] + carry)[0],
            lambda carry: run(params["body_jaxpr"], operands[tested:count] + carry),
            operands[count:],
        )
    fixed, start, rows = ir.scan_parts(equation, operands)

    def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        results = run(params["jaxpr"], fixed + carry + row)
        return results[: len(carry)], results[len(carry) :]

    carry, stacked = lax.scan(step, start, rows, params["length"], params["reverse"])
    return carry + stacked
