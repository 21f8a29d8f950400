"""Run a traced payoff with every choice that it makes about the final price brought to light.

A *switch* is one such choice: a comparison, a maximum, a floor. It has a *decision*, such as which
side won, and a *margin*, the smooth quantity whose level set is where the decision changes. With
every decision held, the payoff is smooth, so its kinks and jumps are where decisions change.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler import interpreter, ir, primitives
from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values

# Longer loops and reductions are run as they stand, and hide their switches.
_MOST_UNROLLED = 64
_CHOICES = primitives.ROUNDINGS | {"max", "min", "abs", "select_n"}
# A custom derivative over only these, as of `relu`, can say nothing that its body does not.
_PIECEWISE_LINEAR = (
    primitives.CALLS
    | primitives.COMPARISONS
    | _CHOICES
    | {"convert_element_type", "add", "sub", "neg"}
)


class Outcome(NamedTuple):
    amount: Array
    decisions: Array
    margins: Array
    is_rounding: Array | None  # which switches have a decision for every whole number, if any


class _Value(NamedTuple):
    array: Any
    moves: bool  # with the final price


def _is_float(array: Any) -> bool:
    return jnp.issubdtype(jnp.result_type(array), jnp.floating)


def _constant(value: Any, aval: Any) -> _Value:
    return _Value(value if aval.shape else np.asarray(value, aval.dtype), False)


class _SwitchFinder:
    def __init__(self, dtype: Any, held: Array | None, holds: Array | None) -> None:
        self.dtype, self.held, self.holds = dtype, held, holds
        self.decisions: list[Array] = []
        self.margins: list[Array] = []
        self.is_rounding: list[bool] = []

    def decide(self, natural: Array, margin: Array, *, rounding: bool = False) -> Array:
        decision = lax.stop_gradient(natural.astype(self.dtype))
        if self.held is not None:
            own = slice(len(self.is_rounding), len(self.is_rounding) + natural.size)
            held = self.held[own].reshape(natural.shape)
            if self.holds is not None:
                held = jnp.where(self.holds[own].reshape(natural.shape), held, decision)
            decision = held
        self.decisions.append(decision.ravel())
        self.margins.append(jnp.broadcast_to(margin, natural.shape).astype(self.dtype).ravel())
        self.is_rounding += [rounding] * natural.size
        return decision.astype(natural.dtype)

    def larger(self, a: Array, b: Array) -> Array:
        return jnp.where(self.decide(jnp.greater(a, b) | jnp.isnan(a), a - b), a, b)

    def smaller(self, a: Array, b: Array) -> Array:
        return jnp.where(self.decide(jnp.less(a, b) | jnp.isnan(a), a - b), a, b)

    def switch(self, equation: ir.Equation, *x: Array) -> Array | None:
        """The result of an operation on floats that is a switch; None for any other."""
        name, params = equation.primitive.name, equation.params
        result: Any = equation.outvars[0].aval
        natural = functools.partial(equation.primitive.bind, *x, **params)
        if name in primitives.COMPARISONS:
            return self.decide(natural(), x[0] - x[1])
        if name in primitives.ROUNDINGS or (
            name == "convert_element_type" and result.dtype.kind in "iu"
        ):
            return self.decide(natural(), x[0], rounding=True)
        if name == "sign" or (name == "convert_element_type" and result.dtype.kind == "b"):
            return self.decide(natural(), x[0])
        if name == "rem":
            whole = jnp.round((x[0] - natural()) / x[1])
            return x[0] - x[1] * self.decide(whole, x[0] / x[1], rounding=True)
        if name in ("max", "min"):
            return (self.larger if name == "max" else self.smaller)(*x)
        if name == "abs":
            return self.larger(x[0], -x[0])
        if name == "clamp":
            return self.smaller(self.larger(x[0], x[1]), x[2])
        if name in ("reduce_max", "reduce_min") and 0 < x[0].size <= _MOST_UNROLLED:
            rows = jnp.moveaxis(x[0], params["axes"], range(len(params["axes"])))
            pick = self.larger if name == "reduce_max" else self.smaller
            return functools.reduce(pick, rows.reshape(-1, *result.shape))
        if (side := ir.search_side(equation)) and x[0].ndim == 1:
            margin = jnp.asarray(x[1])[..., None] - x[0]
            passed = self.decide(margin > 0 if side == "left" else margin >= 0, margin)
            return passed.sum(axis=-1).astype(result.dtype)
        return None

    def scan(self, equation: ir.Equation, operands: list[_Value]) -> list[_Value]:
        fixed, carried = ir.scan_layout(equation)
        carry, rows = operands[fixed : fixed + carried], []
        direction = -1 if equation.params["reverse"] else 1
        for i in range(equation.params["length"])[::direction]:
            sliced = [_Value(x.array[i], x.moves) for x in operands[fixed + carried :]]
            results = self.call(equation.params["jaxpr"], operands[:fixed] + carry + sliced)
            carry = results[:carried]
            rows.append(results[carried:])
        columns = zip(*rows[::direction], strict=True)
        return carry + [_Value(jnp.stack([x.array for x in c]), True) for c in columns]

    def cond(self, equation: ir.Equation, operands: list[_Value]) -> list[_Value]:
        branches = [self.call(branch, operands[1:]) for branch in equation.params["branches"]]
        return [
            _Value(lax.select_n(operands[0].array, *(x.array for x in choices)), True)
            for choices in zip(*branches, strict=True)
        ]

    def apply(self, equation: ir.Equation, operands: list[_Value]) -> list[_Value]:
        name, params = equation.primitive.name, equation.params
        arrays = [x.array for x in operands]
        moves = any(x.moves for x in operands)
        if moves:
            if name == "stop_gradient":  # a switch behind it would seem never to move
                return operands
            if name in primitives.CALLS:
                return self.call(ir.inner(equation)[0], operands)
            if name == "custom_jvp_call":
                used = {each.primitive.name for each in ir.equations(ir.inner(equation)[0])}
                if used <= _PIECEWISE_LINEAR and used & _CHOICES:
                    return self.call(ir.inner(equation)[0], operands)
            elif name == "scan" and 0 < params["length"] <= _MOST_UNROLLED:
                return self.scan(equation, operands)
            elif name == "cond":
                return self.cond(equation, operands)
            elif _is_float(arrays[0]) and (result := self.switch(equation, *arrays)) is not None:
                return [_Value(result, True)]
        return [_Value(result, moves) for result in ir.bind(equation, *arrays)]

    def call(self, traced: ir.Jaxpr, operands: Sequence[_Value]) -> list[_Value]:
        return interpreter.interpret(traced, operands, self.apply, _constant)


def run(
    payoff: TracedPayoff,
    final: Array,
    values: Values,
    held: Array | None = None,
    holds: Array | None = None,
) -> Outcome:
    """The payoff at `final`, with the decisions in `held`: all, or those marked in `holds`."""
    state = _SwitchFinder(final.dtype, held, holds)
    operands = [*(_Value(value, False) for value in values), _Value(final, True)]
    (amount,) = state.call(payoff.jaxpr, operands)
    if not state.is_rounding:
        state.decide(final > 0, final)  # never changes, and spares callers an empty list
    return Outcome(
        jnp.asarray(amount.array),
        jnp.concatenate(state.decisions),
        jnp.concatenate(state.margins),
        jnp.array(state.is_rounding) if any(state.is_rounding) else None,
    )
