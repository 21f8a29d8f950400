"""Elementary functions whose derivatives are cheap and stay finite.

Each rule is written in terms of the function itself, so it holds to every order and brings in no
new division: XLA ends a fused loop at every division whose result is used twice.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def polynomial(coefficients: Sequence[float | Array], x: Array) -> Array:
    """Horner's rule, unrolled; the highest power comes first."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def is_zero(tangent: Any) -> bool:
    """Whether a rule with symbolic zeros was given one."""
    return type(tangent).__name__ == "SymbolicZero"


def chain_rule(value: Array, tangents: Sequence[Any], *slopes: Callable[[], Array]) -> Array:
    """The tangent of `value`, for a rule with symbolic zeros: only slopes that count are made."""
    terms = [
        slope() * tangent
        for slope, tangent in zip(slopes, tangents, strict=True)
        if not is_zero(tangent)
    ]
    total = sum(terms[1:], terms[0]) if terms else jnp.zeros_like(value)
    return jnp.broadcast_to(total, value.shape)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x."""
    return 1 / x


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = reciprocal(*primals)
    return y, -y * (y * tangents[0])


@jax.custom_jvp
def inverse_sqrt(x: Array) -> Array:
    """1/√x."""
    return lax.rsqrt(x)


@inverse_sqrt.defjvp
def _inverse_sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    y = inverse_sqrt(*primals)
    # The tangent is multiplied first, so that a zero tangent never meets an overflowed y³.
    return y, -0.5 * y * (y * (y * tangents[0]))


def _split(x: Array) -> tuple[Array, Array]:
    """The mantissa in [1, 2) and the biased exponent of a positive normal number."""
    info = jnp.finfo(x.dtype)
    bits = lax.bitcast_convert_type(x, jnp.dtype(f"int{info.bits}"))
    bits_of_one = (info.maxexp - 1) << info.nmant
    mantissa = (bits & ((1 << info.nmant) - 1)) | bits_of_one
    return lax.bitcast_convert_type(mantissa, x.dtype), (bits >> info.nmant).astype(x.dtype)


_ATANH_SERIES = [2 / (2 * n + 1) for n in reversed(range(10))]


@jax.custom_jvp
def log_ratio(a: Array, b: Array) -> Array:
    """ln(a/b) for positive a and b of one dtype; NaN otherwise.

    The ratio is never formed, so it cannot overflow, and the result keeps its relative accuracy
    where a is close to b. It also vectorises, which XLA's own `log` does not on every version.
    """
    (top, top_exponent), (bottom, bottom_exponent) = _split(a), _split(b)
    high, low = top > math.sqrt(2) * bottom, bottom > math.sqrt(2) * top
    top, bottom = jnp.where(low, 2 * top, top), jnp.where(high, 2 * bottom, bottom)
    octaves = top_exponent - bottom_exponent + high - low
    s = (top - bottom) / (top + bottom)
    value = octaves * math.log(2) + s * polynomial(_ATANH_SERIES, s * s)
    return jnp.where((a > 0) & (b > 0), value, jnp.nan)


@partial(log_ratio.defjvp, symbolic_zeros=True)
def _log_ratio_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    a, b = primals
    value = log_ratio(a, b)
    return value, chain_rule(value, tangents, lambda: reciprocal(a), lambda: -reciprocal(b))


def at_least_zero(x: Array) -> Array:
    """Lift a value that rounding took below zero, and leave its derivatives as they are."""
    return x - lax.stop_gradient(jnp.minimum(x, 0))
