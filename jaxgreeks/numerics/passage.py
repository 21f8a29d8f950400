"""The Laplace transform of the first passage time of a Brownian motion with drift."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import chain_rule, inverse_sqrt, polynomial, reciprocal
from jaxgreeks.numerics.scale import Scale

# The range of λ² served by the series, and the terms that reach 1e-12 at its lower end.
_SERIES_FROM, _SERIES_TO = -6.0, 0.1
_SERIES_TERMS = 25
# Past this many deviations the density that multiplies the series has underflowed.
_FAR = 50.0

# With R = Φ/φ, these two are power series in λ², and R′ = 1 + xR gives their derivatives:
#     even = R(x + λ) + R(x − λ),    odd = [R(x + λ) − R(x − λ)] / λ.


@partial(jax.jit, static_argnums=(0, 1))
def _sum_series(parity: int, order: int, x: Array, square: Array) -> Array:
    """The `order`th derivative by λ² of the even (parity 0) or the odd (1) series."""
    taylor = [2 * derivative for derivative in normal.tail_derivatives(x)[:2]]
    for n in range(2, 2 * _SERIES_TERMS):
        taylor.append((x * taylor[-1] + taylor[-2]) * (1 / n))
    terms = [
        float(math.perm(n, order)) * taylor[2 * n + parity] for n in range(order, _SERIES_TERMS)
    ]
    return polynomial(terms[::-1], square)


@jax.custom_jvp
def _even(x: Array, square: Array) -> Array:
    return _sum_series(0, 0, x, square)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _odd(order: int, x: Array, square: Array) -> Array:
    return _sum_series(1, order, x, square)


def _even_by_square(order: int, x: Array, square: Array) -> Array:
    if order == 0:
        return _even(x, square)
    return 0.5 * (x * _odd(order - 1, x, square) + _even_by_square(order - 1, x, square))


@partial(_even.defjvp, symbolic_zeros=True)
def _even_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    x, square = primals
    value = _even(x, square)
    return value, chain_rule(
        value,
        tangents,
        lambda: 2 + x * value + square * _odd(0, x, square),
        lambda: _even_by_square(1, x, square),
    )


@partial(_odd.defjvp, symbolic_zeros=True)
def _odd_jvp(
    order: int, primals: tuple[Array, Array], tangents: tuple[Any, Any]
) -> tuple[Array, Array]:
    x, square = primals
    value = _odd(order, x, square)
    return value, chain_rule(
        value,
        tangents,
        lambda: x * value + _even_by_square(order, x, square),
        lambda: _odd(order + 1, x, square),
    )


def level_score(distance: Array, scale: Scale) -> Array:
    """A level's distance in deviations, such that a straight path that ends on it has hit it."""
    nudge = 1 - 4 * float(jnp.finfo(distance.dtype).eps)
    return scale.standardise(distance) * jnp.where(scale.collapsed, nudge, 1)


def discounted_hit(distance: Array, drift: Array, decay: Array, scale: Scale) -> Array:
    """E[exp(−decay·τ); τ ≤ 1], where τ is the first time the motion has covered `distance` > 0.

    `drift` is the mean move towards the level in unit time. With b and u the distance and the
    drift in deviations, and λ² = u² + 2·decay, this is

        exp(b(u − λ))·Φ(λ − b) + exp(b(u + λ))·Φ(−λ − b).

    That is even in λ, so a series in λ² serves where λ is small or imaginary. The result is NaN
    below λ² = −6, which takes a decay under −3.
    """
    decay = jnp.minimum(decay, float(jnp.finfo(decay.dtype).max) ** 0.5)
    b, u = level_score(distance, scale), scale.standardise(drift)
    density = jnp.exp(-decay) * normal.pdf(b - u)
    square = lax.stop_gradient(u * u + 2 * decay)
    near_zero = square < _SERIES_TO

    # Kept in the motion's own units, the exponent has the right derivatives in a collapsed law.
    root_squared = jnp.where(near_zero, 1, drift * drift + 2 * decay * scale.variance)
    root = root_squared * inverse_sqrt(root_squared)
    lam = scale.standardise(root)
    towards = drift > 0
    exponent = jnp.where(
        towards,
        -2 * decay * distance * reciprocal(jnp.where(towards, drift, 0) + root),
        b * (u - lam),
    )
    weight = jnp.exp(jnp.where((lam >= b) & ~near_zero, exponent, 0))
    closed_form = normal.weighted_cdf(lam - b, weight, density) + density * normal.tail(-lam - b)

    small_u = jnp.where(near_zero, u, 0)
    small_square = jnp.where(near_zero, small_u * small_u + 2 * decay, 0)
    series = density * _even(-jnp.minimum(b, _FAR), small_square)
    in_range = jnp.where(square < _SERIES_FROM, jnp.nan, 1)
    return jnp.where(near_zero, series, closed_form) * in_range
