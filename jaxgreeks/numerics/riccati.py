"""The Riccati equation b′ = c − βb + γb², b(0) = 0, with constant complex coefficients.

For forward-mode differentiation only: the branches not taken may be NaN.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxgreeks.numerics import complex_plane as cp
from jaxgreeks.numerics.elementary import polynomial

_SERIES_RADIUS, _SERIES_TERMS = 0.1, 10
_LOG_RADIUS, _LOG_TERMS = 0.02, 9


def _log1p_over(y: Array) -> Array:
    """ln(1 + y)/y."""
    series = polynomial([1 / n for n in range(_LOG_TERMS, 0, -1)], -y)
    return jnp.where(cp.norm(y) < _LOG_RADIUS**2, series, cp.log(1 + y) * cp.reciprocal(y))


def _series(beta: Array, product: Array) -> tuple[Array, Array]:
    """G′(1) and G(1), where G″ + βG′ + γcG = 1 and G(0) = G′(0) = 0; then b = cG′/(1 − γcG)."""
    earlier, term = jnp.ones_like(beta), -beta
    slope, value = earlier, 0.5 * earlier
    for n in range(2, _SERIES_TERMS + 1):
        slope = slope + cp.scale(1 / math.factorial(n), term)
        value = value + cp.scale(1 / math.factorial(n + 1), term)
        earlier, term = term, -beta * term - product * earlier
    return slope, value


def solve(c: Array, beta: Array, gamma: Array, discriminant: Array) -> tuple[Array, Array]:
    """b(1), and the integral of b from 0 to 1. γ is real.

    The `discriminant` is β² − 4γc, from a caller who can form it without cancellation. Nothing is
    divided by γ, and a series takes over where β and the discriminant vanish together. The
    logarithm stays on its principal branch, as only the decaying exponential appears (Albrecher,
    Mayer, Schoutens and Tistaert 2007).
    """
    product, root = cp.scale(gamma, c), cp.stored(cp.sqrt(discriminant))
    near_zero = cp.norm(beta) + cp.norm(discriminant) / _SERIES_RADIUS**2 < _SERIES_RADIUS**2
    series_slope, series_value = _series(beta, product)
    memory = cp.stored((1 - cp.exp(-root)) * cp.reciprocal(root))
    limit = cp.scale(2, cp.reciprocal(beta + root))
    y = cp.stored(product * jnp.where(near_zero, -series_value, memory * limit))
    ratio = cp.stored(_log1p_over(y))
    end = jnp.where(near_zero, series_slope, memory) * cp.reciprocal(1 + y)
    mean = jnp.where(near_zero, series_value * ratio, limit * (1 - memory * ratio))
    return cp.stored(c * end), cp.stored(c * mean)
