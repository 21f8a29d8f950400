"""A payoff as the methods see it: traced, with all that it reads among its operands."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.compiler import extremes, internals, ir
from jaxgreeks.compiler.caching import fingerprint, snapshot
from jaxgreeks.compiler.interpreter import Interpreter, rule
from jaxgreeks.compiler.marks import implicit
from jaxgreeks.errors import InputError

# What a traced payoff reads besides the underlying: the arrays it closes over, then its terms.
Values = Sequence[Array]


def _forms(operands: Sequence[Any]) -> tuple[jax.ShapeDtypeStruct, ...]:
    return tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in operands)


@functools.lru_cache(maxsize=256)
def _slot(key: object) -> list[ir.Jaxpr]:
    return []


class _KnownIndices(Interpreter):
    """Refuses an array of indices that runs past an end, where JAX would read the last item.

    It works out the whole numbers that are known while tracing. None stands for any other value.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def constant(self, value: Any, aval: Any) -> Any:
        return None if internals.is_tracer(value) else value

    @rule("gather")
    def check(self, equation: ir.Equation, operands: list[Any]) -> None:
        if not (lengths := ir.indexed_lengths(equation)) or operands[1] is None:
            return
        indices = np.asarray(operands[1]).reshape(-1, len(lengths))
        for column, length in zip(indices.T, lengths, strict=True):
            if len(past := column[(column >= length) | (column < 0)]):
                index = past[0] - length * (past[0] < 0)
                raise InputError(
                    f"{self.name} reads index {index} of an array of {length}, which is past its "
                    "end. The first of a path is path[0], and the last is path[-1]"
                )

    def default(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        is_whole = all(getattr(v.aval.dtype, "kind", "i") in "biu" for v in equation.outvars)
        if not is_whole or equation.effects or any(x is None for x in operands):
            return [None] * len(equation.outvars)
        return ir.bind(equation, *operands)


@dataclass(frozen=True)
class TracedPayoff:
    """It is known by `key`. `labels` names each of its values for a message."""

    name: str
    jaxpr: ir.Jaxpr = field(compare=False)
    labels: tuple[str, ...]
    key: object

    @classmethod
    def of(
        cls, name: str, payoff: Callable[..., Any], labels: Sequence[str], *operands: Any
    ) -> tuple["TracedPayoff", list[Array]]:
        """`payoff(*terms, underlying)` as it stands now, and the values that precede its terms."""
        # Left alone, JAX reads path[12] of four steps as the last.
        with internals.checking_indices():
            traced = snapshot.of_steps(jax.make_jaxpr(payoff)(*operands))
        if any(map(ir.indexed_lengths, ir.equations(traced))):
            with jax.ensure_compile_time_eval():
                _KnownIndices(name).run(traced, [None] * len(traced.in_avals))
        constants = [jnp.asarray(x) for x in ir.opened(traced)[1]]
        marks = sorted(implicit.marks_in(traced).reachable & implicit.NUMBERS)
        closed = constants + list(map(implicit.read, marks))
        try:
            key: object = fingerprint.of_program(traced)
        except fingerprint.UnreadableError:
            key = object()

        def opened(*given: Array) -> list[Array]:
            at_marks = dict(zip(marks, given[len(constants) :], strict=False))
            others = given[: len(constants)] + given[len(closed) :]
            return implicit.Substitution(at_marks).run(traced, others)

        if not (slot := _slot(key)):
            slot.append(jax.make_jaxpr(opened)(*_forms([*closed, *operands])))
        labels = ["a number that the payoff closes over"] * len(closed) + [*labels]
        return cls(name, slot[0], tuple(labels), key), closed

    @property
    def underlying_shape(self) -> tuple[int, ...]:
        return self.jaxpr.in_avals[-1].shape

    @property
    def cash_flows(self) -> int:
        return self.jaxpr.out_avals[0].size

    def after(
        self, convert: Callable[..., Array], label: str, terms: Any, source: Any
    ) -> "TracedPayoff":
        """The payoff of `convert(terms, source)`. The leaves of `terms` follow its own values."""
        (extra, structure), count = jax.tree.flatten(terms), len(self.labels)

        def composed(*operands: Array) -> Array:
            path = convert(jax.tree.unflatten(structure, operands[count:-1]), operands[-1])
            path = path.reshape(self.underlying_shape)
            return ir.run_jaxpr(self.jaxpr, *operands[:count], path)[0]

        forms = _forms([*self.jaxpr.in_avals[:-1], *extra, source])
        labels, key = (*self.labels, *[label] * len(extra)), (self.key, structure, forms)
        return TracedPayoff(self.name, jax.make_jaxpr(composed)(*forms), labels, key)

    def __call__(self, underlying: Array, values: Values) -> Array:
        return extremes.run(self.jaxpr, [*values, underlying])[0]


class Value(NamedTuple):
    array: Any
    moves: bool = True  # with the underlying
    # For the smoothing: its cases, if it is fixed by which of some truths is the first; and what
    # an extreme should read in its place, if it is masked with a constant.
    odds: Any = None
    for_extremes: Callable[[], Array] | None = None


class PayoffInterpreter(Interpreter):
    """Its rules are for what moves with the underlying. The rest is run as it stands."""

    def amounts(self, payoff: TracedPayoff, underlying: Array, values: Values) -> Array:
        operands = [*(Value(value, False) for value in values), Value(underlying)]
        return jnp.asarray(self.run(payoff.jaxpr, operands)[0].array)

    def constant(self, value: Any, aval: Any) -> Value:
        return Value(value if aval.shape else np.asarray(value, aval.dtype), False)

    def apply(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        if any(x.moves for x in operands):
            return super().apply(equation, operands)
        return [Value(x, False) for x in ir.bind(equation, *(x.array for x in operands))]

    def default(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        return [*map(Value, ir.bind(equation, *(x.array for x in operands)))]

    @rule("stop_gradient")
    def unheld(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        return operands  # a switch behind it would seem never to move
