"""Give a user's maxima and minima derivatives that survive compiling.

JAX finds which operand won by testing each for equality with the result. XLA may work an operand
out twice and round it differently, with and without a fused multiply-add. Then none is equal, and
the slope is lost. Here the winner is found by comparing the operands with each other.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler import internals, ir, primitives
from jaxgreeks.compiler.interpreter import Interpreter, rebuild, rule
from jaxgreeks.errors import PACKAGE


def _larger(a: Array, b: Array, sign: int) -> Array:
    wins, loses = (a > b, a < b)[::sign]
    return jnp.where(wins, a, jnp.where(loses, b, a / 2 + b / 2))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def extreme(x: Array, axes: tuple[int, ...], sign: int) -> Array:
    """The largest if `sign` is 1, and the least if it is −1. Those that tie share the slope."""
    return x.max(axes) if sign > 0 else x.min(axes)


@extreme.defjvp
def _extreme_jvp(axes: tuple[int, ...], sign: int, primals: Any, tangents: Any) -> Any:
    top = extreme(*primals, axes, sign)
    x, slopes = (
        jnp.moveaxis(each, axes, range(len(axes))).reshape(-1, *top.shape)
        for each in (*primals, *tangents)
    )
    wins = (x == top) | (lax.broadcasted_iota(int, x.shape, 0) == jnp.argmax(sign * x, axis=0))
    return top, (slopes * wins).sum(axis=0) / wins.sum(axis=0, dtype=top.dtype)


def _is_extreme(equation: ir.Equation) -> bool:
    is_named = equation.primitive.name in primitives.EXTREMES and equation.invars[0].aval.size
    return bool(is_named) and jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)


def _reaches_one(equation: ir.Equation) -> bool:
    bodies = ir.inner(equation) if equation.primitive.name in primitives.TRANSPARENT else []
    return any(_has_one(x) for x in bodies if not ir.source_file(x).startswith(PACKAGE))


@ir.per_program
def _has_one(traced: ir.Jaxpr) -> bool:
    return any(_is_extreme(equation) or _reaches_one(equation) for equation in traced.eqns)


class _ByComparison(Interpreter):
    def apply(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        is_rewritten = _is_extreme(equation) or _reaches_one(equation)
        return (super().apply if is_rewritten else self.default)(equation, operands)

    @rule(*primitives.CONTROL_FLOW)
    def control_flow(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        return rebuild(equation, operands, self.run)

    @rule(*primitives.EXTREMES)
    def compared(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        name, params = equation.primitive.name, equation.params
        x = [jnp.asarray(each, equation.outvars[0].aval.dtype) for each in operands]
        larger = functools.partial(_larger, sign=(sign := 1 if name.endswith("max") else -1))
        if name.startswith("reduce"):
            return [extreme(x[0], tuple(params["axes"]), sign)]
        if name.startswith("cum"):
            return [lax.associative_scan(larger, x[0], params["reverse"], params["axis"])]
        return [larger(*x)]


def run(traced: ir.Jaxpr, operands: Sequence[Any]) -> list[Any]:
    """A program's results. `operands` may start with its constants."""
    return _ByComparison().run(traced, operands)


def steadied(traced: ir.Jaxpr, constants: int) -> ir.Jaxpr:
    """A program that does what `run` does. It takes so many `constants` before its operands."""
    if not _has_one(traced):
        return traced
    jaxpr = ir.opened(traced)[0]
    forms = [variable.aval for variable in (*jaxpr.constvars[:constants], *jaxpr.invars)]
    with internals.off_any_mesh():
        return jax.make_jaxpr(lambda *operands: run(traced, operands))(*forms)
