"""Run a jaxpr."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from jax import lax

from jaxgreeks.compiler import ir, primitives


def interpret(
    traced: ir.Jaxpr,
    operands: Sequence[Any],
    apply: Callable[[ir.Equation, list[Any]], Sequence[Any]],
    constant: Callable[[Any, Any], Any] = lambda value, aval: value,
) -> list[Any]:
    """Run a program over values of any kind. `operands` may start with its constants."""
    jaxpr, own = ir.opened(traced)
    variables = [*jaxpr.constvars, *jaxpr.invars]
    if len(operands) < len(variables):
        pairs = zip(own, jaxpr.constvars, strict=True)
        operands = [*(constant(value, variable.aval) for value, variable in pairs), *operands]
    known = dict(zip(variables, operands, strict=True))

    def read(atom: Any) -> Any:
        return constant(atom.val, atom.aval) if ir.is_literal(atom) else known[atom]

    for equation in jaxpr.eqns:
        results = apply(equation, [read(atom) for atom in equation.invars])
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def can_rebuild(equation: ir.Equation) -> bool:
    return equation.primitive.name in primitives.CALLS | primitives.CONTROL_FLOW


def rebuild(
    equation: ir.Equation, operands: list[Any], run: Callable[[ir.Jaxpr, list[Any]], list[Any]]
) -> list[Any]:
    """A call, a branch or a loop, with `run` in charge of the programs inside it."""
    name, params = equation.primitive.name, equation.params
    if name in primitives.CALLS:
        return run(ir.inner(equation)[0], operands)
    if name == "cond":
        branches = [functools.partial(run, branch) for branch in params["branches"]]
        return lax.switch(operands[0], branches, operands[1:])
    if name == "while":
        tested, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        return lax.while_loop(
            lambda carry: run(params["cond_jaxpr"], operands[:tested] + carry)[0],
            lambda carry: run(params["body_jaxpr"], operands[tested:fixed] + carry),
            operands[fixed:],
        )
    fixed, carried = ir.scan_layout(equation)

    def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        results = run(params["jaxpr"], operands[:fixed] + carry + row)
        return results[:carried], results[carried:]

    start, rows = operands[fixed : fixed + carried], operands[fixed + carried :]
    carry, stacked = lax.scan(step, start, rows, params["length"], params["reverse"])
    return carry + stacked
