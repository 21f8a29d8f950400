"""A call with a unit strike and a unit expiry, exercised at a boundary of two flat steps.

This is the formula of Bjerksund and Stensland (2002), in the terms φ and Ψ of that paper. Levels
are logs, and every power of one is carried as an exponent until it meets its probability.

At a level X the paper's terms pay S − 1 − αS^β, which is zero there. With y = ln(S/X) that is
(eʸ − 1) − (X − 1)(exp(βy) − eʸ), so the terms come in pairs G(θ₁) − G(θ₀), where G(θ) is the value
of exp(θy) paid below the level. In a narrow law a pair cancels, and rho magnifies its rounding by
1/qT, as the levels hold ln(r/q). There the pair is the integral of G′(θ), a first moment, instead.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.numerics import bivariate, normal
from jaxgreeks.numerics.elementary import inverse_sqrt, reciprocal
from jaxgreeks.numerics.nodes import gauss_legendre
from jaxgreeks.numerics.partials import Parameters
from jaxgreeks.numerics.scale import Scale

# When the boundary steps from its first level to its second.
_SPLIT = (math.sqrt(5) - 1) / 2

_STRIKE, _FIRST, _SECOND = range(3)
# (sign, θ₀, level, time). θ runs from 0 to 1, or from 1 to β.
_PHI_PAIRS = (
    (+1, 0, _FIRST, _SPLIT),
    (-1, 1, _FIRST, _SPLIT),
    (-1, 0, _SECOND, _SPLIT),
    (+1, 1, _SECOND, _SPLIT),
)
_PSI_PAIRS = (
    (+1, 0, _SECOND, 1),
    (-1, 1, _SECOND, 1),
    (-1, 0, _STRIKE, 1),
)
# The Gauss rule in θ is exact to rounding while (θ₁ − θ₀)·y is typically below `_NARROW`.
_POINTS, _NARROW = 4, 0.2
# A level more deviations away than this has no density, so no rounding to magnify.
_NEAR = 10


class Triggers(NamedTuple):
    """The logs of the two levels, and β − 1 for the perpetual call's power β."""

    first: Array
    second: Array
    excess_power: Array


def triggers(variance: Array, rate: Array, div_yield: Array) -> Triggers:
    """X(τ) = B₀ + (B∞ − B₀)(1 − exp h(τ)) at both times, given σ²T, rT and qT > 0."""
    scale, carry = Scale.of(variance), rate - div_yield
    variance, stdev = scale.variance, scale.variance * scale.per_stdev
    drift = carry + 0.5 * variance
    rising = drift > 0
    square = drift * drift + 2 * div_yield * variance
    total = jnp.where(rising, drift, -drift) + square * inverse_sqrt(square)
    excess = jnp.where(rising, 2 * div_yield, total) * reciprocal(
        jnp.where(rising, total, variance)
    )

    # B₀ = max(1, r/q), and B∞/B₀ − 1 in the form that does not cancel on each side of r = q.
    raised = normal.step(carry)
    per_rate = reciprocal(jnp.where(carry >= 0, rate, 1))
    per_floor = raised * div_yield * per_rate + (1 - raised)
    room = raised * 0.5 * variance * (1 + excess) * per_rate + (1 - raised) * reciprocal(excess)

    def level(time: float) -> Array:
        # Where the drift outruns the vol the paper's trigger would sink below the strike.
        reach = carry * time + 2 * math.sqrt(time) * stdev
        h = -jnp.where(reach > 0, reach, 0) * per_floor**2 * reciprocal(room)
        return jnp.log1p(-room * jnp.expm1(h)) - jnp.log(per_floor)

    return Triggers(level(1), level(_SPLIT), excess)


class _Summands(NamedTuple):
    """Terms that sum to pairs: a row for each θ, and a column for each pair."""

    amount: Array
    log_weight: Array
    drift: Array  # in deviations
    level: Array  # in deviations from the spot
    narrow: Array  # whether the term is a first moment rather than a probability


def _terms(pairs: Any, parameters: Parameters, boundary: Triggers) -> _Summands:
    x, variance, rate, div_yield = parameters
    scale = Scale.of(variance)
    score, stdev = scale.standardise, scale.variance * scale.per_stdev
    sign, start, below, time = np.array(pairs, x.dtype).T
    upper = start == 1
    level = jnp.where(below == _FIRST, boundary.first, (below == _SECOND) * boundary.second)
    width = jnp.where(upper, boundary.excess_power, 1)

    def drift(power: Array) -> Array:
        return score(rate - div_yield + (power - 0.5) * scale.variance)

    distance = score(level - x)
    gap = jnp.abs(distance - drift(start + 0.5 * width) * time)
    narrow = (width * stdev * (gap + 2) < _NARROW) & (gap < _NEAR) & ~scale.collapsed
    span = jnp.where(narrow, width, 0) * stdev

    # How far θ is from θ₀ to θ₁: at the rule's nodes, or else at the two ends.
    nodes, weights = (column[:, None].astype(x.dtype) for column in gauss_legendre(_POINTS))
    at_start, at_end = np.eye(_POINTS, dtype=x.dtype)[:2, :, None]
    along = jnp.where(narrow, nodes, at_end)
    share = jnp.where(narrow, -weights * span, at_end - at_start)

    # The discounted exp(θy) decays at a rate that is quadratic in θ: r at 0, q at 1 and 0 at β.
    decay = (1 - along) * jnp.where(upper, div_yield, rate) + along * ~upper * div_yield
    decay += 0.5 * along * (1 - along) * span * span
    amount = sign * share * jnp.where(upper, -jnp.exp(x) * jnp.expm1(-level), 1)
    log_weight = along * width * (x - level) - decay * time
    return _Summands(amount, log_weight, drift(start + along * width), distance, narrow)


def held_value(parameters: Parameters, _: object) -> Array:
    """The value below the first trigger, given ln(S/K), σ²T, rT and qT > 0."""
    x, variance, rate, div_yield = parameters
    first, second, excess = boundary = triggers(variance, rate, div_yield)
    score, rho = Scale.of(variance).standardise, math.sqrt(_SPLIT)
    to_first, to_second = score(first - x), score(second - x)
    terms = _terms(_PHI_PAIRS + _PSI_PAIRS, parameters, boundary)

    def by_image(*values: float) -> Any:
        return np.array(values, x.dtype)[:, None, None]

    # φ: the paths from the spot, less those from its image in the first trigger.
    amount, log_weight, drift, level, narrow = (t[..., : len(_PHI_PAIRS)] for t in terms)
    image = by_image(0, 2) * to_first
    d = (level - image - drift * _SPLIT) * (1 / rho)
    log_weight += drift * image
    weight = jnp.exp(jnp.where(d >= 0, log_weight, 0))
    density = jnp.exp(log_weight - 0.5 * d * d) * (1 / math.sqrt(2 * math.pi))
    chance = normal.weighted_cdf(d, weight, density)
    phi = by_image(1, -1) * amount * jnp.where(narrow, rho * (d * chance + density), chance)

    # Ψ: those two, and the image of each in the second trigger.
    amount, log_weight, drift, level, narrow = (t[..., len(_PHI_PAIRS) :] for t in terms)
    start, side = by_image(0, 2, 0, 2) * to_first, by_image(1, 1, -1, -1)
    image = side * start + (1 - side) * to_second
    e = (to_second - start - side * drift * _SPLIT) * (1 / rho)
    quadrant = e, level - image - drift, side * rho, log_weight + drift * image
    chance, shortfall = bivariate.weighted_moments(*quadrant)
    psi = by_image(1, -1, -1, 1) * amount * jnp.where(narrow, shortfall, chance)

    # αS^β for the first trigger.
    exercise = -jnp.exp(x) * jnp.expm1(-first) * jnp.exp(excess * (x - first))
    return exercise + jnp.sum(phi) + jnp.sum(psi)
