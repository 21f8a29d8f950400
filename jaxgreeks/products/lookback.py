"""Options to buy at the lowest price seen, or to sell at the highest."""

import math
from typing import Annotated

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Rule, Whole, checked
from jaxgreeks.market.inputs import only_numbers
from jaxgreeks.methods.lognormal import LogReturn, black, shared_density
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio, reciprocal
from jaxgreeks.numerics.normal import pdf, weighted_cdf

Extreme = Annotated[
    Positive,
    Rule(
        "at most spot for a call (the minimum so far) and at least spot for a put (the maximum)",
        lambda option, spot, extreme: option * extreme <= option * spot,
    ),
]

# The series serves |e|·max(1, y) below this, and needs powers up to e¹⁰ to be exact there.
_SERIES_BELOW = 0.1
_SERIES_ORDER = 11


def _quotient_series(y: Array, e: Array) -> Array:
    """φ(y − e)·[R(y + e) − R(y − e)] / 2e, for small e.

    R = Φ/φ obeys R′ = 1 + yR, which gives each term of its Taylor series from the two before.
    """
    ye, square, density = y * e, e * e, pdf(y - e)
    value = weighted_cdf(y, jnp.exp(jnp.where(y >= 0, ye - square / 2, 0)), density)
    slope = density + y * value
    terms = [slope, (ye * slope + e * value) / 2]
    for n in range(3, _SERIES_ORDER + 1):
        terms.append((ye * terms[-1] + square * terms[-2]) * (1 / n))
    return sum(terms[2::2], slope)


@checked
@jax.jit
def floating_lookback(
    *,
    option: Option,
    spot: Positive,
    extreme: Extreme,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    dividends: Whole = None,
) -> Array:
    """A call struck at the minimum, or a put at the maximum (Goldman, Sosin and Gatto 1979).

    `extreme` is that minimum or maximum so far, M, and is the spot for a new contract. The spot
    is watched continuously. With b = r − q, and j and d₁ those of the vanilla struck at M, the
    price is that vanilla plus the worth of new extremes,

        j·S·σ²/2b·[exp(−rT)·(S/M)^(−2b/σ²)·Φ(j·(2b√T/σ − d₁)) − exp(−qT)·Φ(−j·d₁)].

    A series takes this smoothly through b = 0. The Greeks hold M fixed, so with the spot on it
    they are those of a move away from it.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.floating_lookback, option="call", spot=120, extreme=100, expiry=0.5,
    ...              vol=0.3, rate=0.1, div_yield=0.06)
    >>> print(f"{p:.4f}")
    25.3534
    """
    only_numbers("floating_lookback", vol=vol, rate=rate, div_yield=div_yield, dividends=dividends)
    j, law = option, LogReturn.over(expiry, vol, rate - div_yield)
    # On the extreme, delta is price/spot however small the spread. This keeps that limit.
    extreme = jnp.where(law.scale.collapsed & (spot == extreme), spot, extreme)
    discount = jnp.exp(-rate * expiry)
    asset, cash = spot * jnp.exp(-div_yield * expiry), extreme * discount
    log_moneyness = log_ratio(spot, extreme)
    s, d2, carry = law.stdev, law.d2(log_moneyness), (rate - div_yield) * law.horizon
    density = shared_density(asset, cash, d2 + s, d2)

    # In standard deviations, e is the carry and y − e = −j·d₁.
    h = j * law.scale.standardise(log_moneyness)
    e = j * law.scale.standardise(carry)
    y = -h - j * s / 2
    small = jnp.abs(e) * jnp.maximum(y, 1) < _SERIES_BELOW
    series = asset * (s * _quotient_series(y, jnp.where(small, e, 0)))

    # The power of S/M is only read where it is at most M/S.
    power = jnp.where(y + e >= 0, -2 * h * e, 0)
    mirror = spot * discount * jnp.exp(jnp.minimum(power, math.log(jnp.finfo(s.dtype).max) - 1))
    difference = weighted_cdf(y + e, mirror, density) - weighted_cdf(y - e, asset, density)
    # The law's variance is safe from overflow, but is lifted off zero where it has collapsed.
    variance = jnp.where(law.scale.collapsed, vol * law.horizon * vol, law.scale.variance)
    closed_form = difference * (variance * reciprocal(jnp.where(small, 1, 2 * j * carry)))

    new_extremes = jnp.where(small, series, closed_form)
    # A put grows with the variance, so it has overflowed where that alone stopped the law's clock.
    overflowed = (j < 0) & (law.horizon < expiry) & (jnp.abs(carry) < s) & (new_extremes > 0)
    new_extremes = jnp.where(overflowed, jnp.inf, new_extremes)
    return at_least_zero(black(j, asset, cash, d2, s) + new_extremes)
