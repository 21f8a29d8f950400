"""The early-exercise premium (Kim 1990) of a put with a unit strike and a unit expiry.

With u the time from now, and d₁ and d₂ taken from the spot S to the boundary then, it is

    ∫ [r·exp(−ru)·Φ(−d₂) − qS·exp(−qu)·Φ(−d₁)] du   over 0 < u < 1.

The integrand can turn sharply, at once if the spot is near the boundary and late if it drifts there
with little vol, so a Gauss-Legendre rule is laid over the window in which it turns. Before and
after the window the integral has closed forms.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.methods.exercise.boundary import Boundary, Solved, UnitMarket
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import reciprocal
from jaxgreeks.numerics.nodes import gauss_legendre
from jaxgreeks.numerics.partials import Parameters, by_partials

_POINTS = 56
# Beyond this many deviations, exercise is as good as certain or impossible.
_REACH = 8.0


def _window(distance: Array, market: UnitMarket, boundary: Boundary) -> tuple[Array, Array]:
    """The range of √u outside which the spot is surely on one side of the boundary."""
    score = distance / market.stdev
    slowest = (market.drift - boundary.depth_now) / market.stdev
    fastest = market.drift / market.stdev + market.stdev

    def larger_root(reach: Array | float, speed: Array) -> Array:
        return 0.5 * (reach + jnp.sqrt(reach**2 + 4 * score * speed))

    # Far out of the money the reach grows, so that a tiny premium keeps its relative accuracy.
    speed = jnp.abs(slowest)
    first = score / larger_root(jnp.hypot(_REACH, jnp.maximum(score - speed, 0)), speed)
    least = float(jnp.finfo(score.dtype).eps) ** 0.3 * boundary.root_horizon
    speed = jnp.maximum(jnp.maximum(slowest, -fastest), 0)
    return jnp.clip(first, least, 1), jnp.minimum(larger_root(_REACH, speed) / speed, 1)


def _before(first: Array, z: Array, drift: Array, spot: Array, market: UnitMarket) -> Array:
    """The integral up to u = `first`², where the boundary is `z` deviations away.

    Two terms in √u. They are next to nothing, but hold much of gamma beside the boundary.
    """
    stdev, r, q = market
    chance, density = normal.cdf(-z), normal.pdf(z)
    shortfall = z * (density - z * chance)
    gain = r - q * spot
    correction = (gain * drift * reciprocal(stdev) - q * spot * stdev) * (density - z * shortfall)
    return first**2 * (gain * (chance - shortfall) - (2 / 3) * first * correction)


def _after(last: Array, spot: Array, market: UnitMarket) -> Array:
    """The integral from u = `last`² on: all the interest less all the dividends, or nothing."""

    def accrued(rate: Array) -> Array:
        return -jnp.exp(-rate * last**2) * jnp.expm1(-rate * (1 - last**2))

    return jnp.where(market.drift < 0, accrued(market.rate) - spot * accrued(market.div_yield), 0)


def _integral(parameters: Parameters, solved: Solved) -> Array:
    log_spot, market = parameters[0], UnitMarket(*parameters[1:])
    stdev, r, q = market
    spot = jnp.exp(jnp.minimum(log_spot, 0.4 * math.log(jnp.finfo(stdev.dtype).max)))
    boundary = Boundary.of(market, solved)
    distance = log_spot - (market.log_ceiling - boundary.depth_now)
    first, last = _window(*lax.stop_gradient((distance, market, boundary)))

    # With √u = sech v the points are spread evenly in ln u at first, and in √(1 − u) at the end.
    nodes, weights = (column.astype(stdev.dtype) for column in gauss_legendre(_POINTS))
    low, high = jnp.arccosh(1 / last), jnp.arccosh(1 / first)
    exp_v = jnp.exp(low + (high - low) * nodes)
    cosh_v = 0.5 * (exp_v + 1 / exp_v)
    root_u = 1 / cosh_v
    u, root_left = root_u**2, 0.5 * (exp_v - 1 / exp_v) * root_u
    du = (high - low) * weights * 2 * u * root_left

    move = market.drift * u + (boundary.depth_at(root_left) - boundary.depth_now)
    d2 = (distance + move) * reciprocal(stdev) * cosh_v
    interest = r * jnp.exp(-r * u) * normal.cdf(-d2)
    dividends = q * spot * jnp.exp(-q * u) * normal.cdf(-d2 - stdev * root_u)
    within = jnp.sum(du * (interest - dividends))

    z = distance * reciprocal(stdev) * (1 / first)
    before = _before(first, z, move[-1] * cosh_v[-1] ** 2, spot, market)
    return before + within + _after(last, spot, market)


def premium(log_spot: Array, market: UnitMarket, solved: Solved) -> Array:
    """The premium for a spot above the boundary."""
    return by_partials(_integral, (log_spot, *market), solved)
