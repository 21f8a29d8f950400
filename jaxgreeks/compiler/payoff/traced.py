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
from jaxgreeks.compiler.payoff.indices import refuse_indices_past_the_end

# What a traced payoff reads besides the underlying: the arrays it closes over, then its terms.
Values = Sequence[Array]


def _forms(operands: Sequence[Any]) -> tuple[jax.ShapeDtypeStruct, ...]:
    return tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in operands)


@functools.lru_cache(maxsize=256)
def _slot(key: object) -> list[ir.Jaxpr]:
    return []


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
        refuse_indices_past_the_end(name, traced)
        constants = [jnp.asarray(x) for x in ir.opened(traced)[1]]
        marks = sorted(implicit.marks_in(traced).reachable & implicit.NUMBERS)
        closed = constants + list(map(implicit.read, marks))
        try:
            key: object = fingerprint.of_program(traced)
        except fingerprint.UnreadableError:
            key = object()

        def opened(*given: Array) -> list[Array]:
            at_marks = implicit.Substitution(
                dict(zip(marks, given[len(constants) :], strict=False))
            )
            return at_marks.run(traced, given[: len(constants)] + given[len(closed) :])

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
            return ir.run_jaxpr(self.jaxpr, *operands[:count], path.reshape(self.underlying_shape))[
                0
            ]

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
