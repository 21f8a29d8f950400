"""Run a traced payoff with every choice that it makes about the final price brought to light.

A *switch* is one such choice: a comparison, a maximum, a floor. It has a *decision*, such as which
side won, and a *margin*, the smooth quantity whose level set is where the decision changes. With
every decision held, the payoff is smooth, so its kinks and jumps are where decisions change.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler import ir, primitives
from jaxgreeks.compiler.interpreter import rule
from jaxgreeks.compiler.payoff.traced import PayoffInterpreter, TracedPayoff, Value, Values

# Longer loops and reductions are run as they stand, and hide their switches.
_MOST_UNROLLED = 64
_CHOICES = primitives.ROUNDINGS | {"max", "min", "abs", "select_n"}
_LINEAR = frozenset({"convert_element_type", "add", "sub", "neg"})
# A custom derivative over only these, as of `relu`, can say nothing that its body does not.
_PIECEWISE_LINEAR = primitives.CALLS | primitives.COMPARISONS | _CHOICES | _LINEAR


class Outcome(NamedTuple):
    amount: Array
    decisions: Array
    margins: Array
    is_rounding: Array | None  # which switches have a decision for every whole number, if any


def _on_floats(*names: str) -> Callable[[Callable[..., Any]], Any]:
    """A rule from arrays to an array or None, for operations that are switches on floats alone."""

    def enter(switch: Callable[..., Any]) -> Any:
        def on_values(self: Any, equation: ir.Equation, operands: list[Value]) -> Any:
            is_float = jnp.issubdtype(jnp.result_type(operands[0].array), jnp.floating)
            result = switch(self, equation, *(x.array for x in operands)) if is_float else None
            return None if result is None else [Value(result)]

        return rule(*names)(on_values)

    return enter


class _SwitchFinder(PayoffInterpreter):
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

    @_on_floats(*primitives.COMPARISONS)
    def compare(self, equation: ir.Equation, a: Array, b: Array) -> Array:
        return self.decide(ir.bind(equation, a, b)[0], a - b)

    @_on_floats(*primitives.ROUNDINGS, "sign", "convert_element_type")
    def discretise(self, equation: ir.Equation, x: Array) -> Array | None:
        name, kind = equation.primitive.name, equation.outvars[0].aval.dtype.kind
        if name == "convert_element_type" and kind not in "iub":
            return None
        return self.decide(ir.bind(equation, x)[0], x, rounding=name != "sign" and kind != "b")

    @_on_floats("rem")
    def remainder(self, equation: ir.Equation, a: Array, b: Array) -> Array:
        whole = jnp.round((a - ir.bind(equation, a, b)[0]) / b)
        return a - b * self.decide(whole, a / b, rounding=True)

    @_on_floats("max", "min", "abs", "clamp")
    def kink(self, equation: ir.Equation, *x: Array) -> Array:
        if (name := equation.primitive.name) == "min":
            return self.smaller(*x)
        larger = self.larger(x[0], -x[0] if name == "abs" else x[1])
        return self.smaller(larger, x[2]) if name == "clamp" else larger

    @_on_floats("reduce_max", "reduce_min")
    def extreme(self, equation: ir.Equation, x: Array) -> Array | None:
        if not 0 < x.size <= _MOST_UNROLLED:
            return None
        rows = jnp.moveaxis(x, equation.params["axes"], range(len(equation.params["axes"])))
        pick = self.larger if equation.primitive.name == "reduce_max" else self.smaller
        return functools.reduce(pick, rows.reshape(-1, *equation.outvars[0].aval.shape))

    def default(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        """A search in a sorted list has no primitive's name of its own."""
        x = [each.array for each in operands]
        if not (side := ir.search_side(equation)) or x[0].ndim != 1 or x[0].dtype.kind != "f":
            return super().default(equation, operands)
        margin = jnp.asarray(x[1])[..., None] - x[0]
        passed = self.decide(margin > 0 if side == "left" else margin >= 0, margin)
        return [Value(passed.sum(axis=-1).astype(equation.outvars[0].aval.dtype))]

    @rule("custom_jvp_call")
    def custom_call(self, equation: ir.Equation, operands: list[Value]) -> list[Value] | None:
        used = ir.primitives_in(ir.inner(equation)[0])
        is_plain = used <= _PIECEWISE_LINEAR and used & _CHOICES
        return self.call(equation, operands) if is_plain else None

    @rule("scan")
    def unroll(self, equation: ir.Equation, operands: list[Value]) -> list[Value] | None:
        if not 0 < equation.params["length"] <= _MOST_UNROLLED:
            return None
        (fixed, carry, rows), stacked = ir.scan_parts(equation, operands), []
        direction = -1 if equation.params["reverse"] else 1
        for i in range(equation.params["length"])[::direction]:
            row = [Value(x.array[i], x.moves) for x in rows]
            results = self.call(equation, fixed + carry + row)
            carry = results[: len(carry)]
            stacked.append(results[len(carry) :])
        columns = zip(*stacked[::direction], strict=True)
        return carry + [Value(jnp.stack([x.array for x in c])) for c in columns]

    @rule("cond")
    def every_branch(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        branches = [self.run(branch, operands[1:]) for branch in equation.params["branches"]]
        cases = ([x.array for x in each] for each in zip(*branches, strict=True))
        return [Value(lax.select_n(operands[0].array, *each)) for each in cases]


def run(
    payoff: TracedPayoff,
    final: Array,
    values: Values,
    held: Array | None = None,
    holds: Array | None = None,
) -> Outcome:
    """The payoff at `final`, with the decisions in `held`: all, or those marked in `holds`."""
    state = _SwitchFinder(final.dtype, held, holds)
    amount = state.amounts(payoff, final, values)
    if not state.is_rounding:
        state.decide(final > 0, final)  # never changes, and spares callers an empty list
    return Outcome(
        amount,
        jnp.concatenate(state.decisions),
        jnp.concatenate(state.margins),
        jnp.array(state.is_rounding) if any(state.is_rounding) else None,
    )
