"""Normal draws from Sobol points with Owen's nested scrambling, made a block at a time."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxgreeks.compiler.xla import optimisation_barrier
from jaxgreeks.numerics.elementary import log_ratio, polynomial

Bits = NDArray[np.uint32]
# The quantile is fitted as a polynomial in √(2 − ln(1 − x²)), over this range.
_FITTED, _DEGREE = (2**0.5, 5.3), 26


def _reversed_bits(x: Any) -> Any:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = ((x >> shift) & mask) | ((x & mask) << shift)
    return (x >> 16) | (x << 16)


def directions(dimensions: int, points: int) -> Bits:
    """Enough generators for `points` points, a row each, with the leading digit in the last bit.

    Point i is the exclusive or of the rows named by the bits of i.
    """
    from scipy.stats import qmc

    sequence = qmc.Sobol(dimensions, scramble=False, bits=32)
    rows = []
    for power in range(max(1, (points - 1).bit_length())):
        if power:
            sequence.fast_forward(2**power - sequence.num_generated)
        else:
            sequence.random(1)
        rows.append(sequence.random(1)[0])
    return _reversed_bits((np.array(rows) * 2.0**32).astype(np.uint32))


def first_points(generators: Bits, count: int) -> Bits:
    """The first `count` points, a power of two, along the last axis."""
    found = np.zeros((generators.shape[1], 1), np.uint32)
    for row in generators[: count.bit_length() - 1]:
        found = np.hstack([found, found ^ row[:, None]])
    return found


def point(generators: Bits, index: Array) -> Array:
    is_named = (index >> np.arange(len(generators), dtype=np.int32)) & 1
    return jnp.bitwise_xor.reduce(is_named.astype(np.uint32)[:, None] * generators, axis=0)


def uniforms(points: Array, keys: Array, dtype: Any) -> Array:
    """Draws on (−1, 1) from (dimension, point) bits, scrambled by two random words a dimension.

    Each step changes a digit according to the digits before it alone, which keeps the points a
    net (Laine and Karras 2011; the multipliers are Vegdahl's). Adding a random word makes every
    point uniform.
    """
    x = points ^ (points * np.uint32(0x3D20ADEA))
    x = (x + keys[0][:, None]) * (keys[1][:, None] | 1)
    x ^= x * np.uint32(0x05526C56)
    x ^= x * np.uint32(0x53A22864)
    signed = lax.bitcast_convert_type(_reversed_bits(x) ^ np.uint32(1 << 31), np.int32)
    return (signed.astype(dtype) + 0.5) * 2.0**-31


@functools.cache
def _quantile_series() -> list[float]:
    from scipy.special import ndtri

    def over_x(s: Any) -> Any:
        squares = -np.expm1(2 - s * s)
        return -ndtri(np.exp(2 - s * s) / (2 + 2 * squares**0.5)) / squares**0.5

    fitted = np.polynomial.Chebyshev.interpolate(over_x, _DEGREE, _FITTED)
    return np.polynomial.chebyshev.cheb2poly(fitted.coef)[::-1].tolist()


def to_normal(x: Array) -> Array:
    """The standard normal quantile of a draw on (−1, 1), to 1e-9. XLA's is five times as slow."""
    if x.dtype != np.float64:
        inside = 1 - float(jnp.finfo(x.dtype).epsneg)
        return 2**0.5 * lax.erf_inv(jnp.clip(x, -inside, inside))
    # Stored flat, as XLA does not vectorise a loop that writes over an input of the same shape.
    logs = optimisation_barrier(log_ratio((1 - x) * (1 + x), jnp.ones_like(x)).ravel()).reshape(
        x.shape
    )
    (low, high), s = _FITTED, jnp.sqrt(2 - logs)
    t, series = (2 * s - (high + low)) * (1 / (high - low)), _quantile_series()
    # Three short chains of multiplications run side by side, where one long one would wait.
    return x * polynomial([polynomial(series[i::3], t * t * t) for i in range(3)], t)
