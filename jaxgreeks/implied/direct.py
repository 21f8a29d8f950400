"""Black's and Bachelier's formulas inverted in a fixed number of steps, with no loop or branch.

Write s = σ√T, and a for the distance between forward and strike: in logs for Black, in money for
Bachelier. In both models the time value is its slope in s, a normal density, times Mills ratios
(`per_vega`). So its logarithm never underflows, and is nearly a straight line in ln s.

The first guess is the lower bound L₃ of Choi, Huh and Su, "Tighter uniform bounds for
Black-Scholes implied volatility" (2023). The series and the choice of Householder's method follow
Jäckel, "Let's be rational" (2015).
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.implied.status import Code, unless
from jaxgreeks.market.curve import zero_rate
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import log_ratio

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# A quote this many roundings from a bound cannot be told from the bound.
_ROUNDINGS = 4
# The guess is within 35%, one step leaves 5e-4, and the second only rounding.
_STEPS = 2
_SERIES_TERMS = 8


def _rough_probit(log_odds: Array) -> Array:
    """Φ⁻¹(p) to a few per cent from ln(p/(1 − p)), and exact in the middle and the far tails."""
    size = jnp.abs(log_odds)
    return log_odds * lax.rsqrt(jnp.sqrt((8 / math.pi) ** 2 + size * (0.8 + 0.25 * size)))


def _householder_step(stdev: Array, miss: Array, slope: Array, h: Array, t: Array | float) -> Array:
    """One fourth-order Householder step in ln s, for a log value that is `miss` too high.

    The value's own slope in s goes as exp(−(h² + t²)/2), with h = a/s and t = s/2 or 0, which
    gives the higher derivatives of its logarithm from the first.
    """
    newton = -miss / slope
    second = 1 + h * h - t * t - slope
    third = second * (second - slope) - 2 * (h * h + t * t)
    move = newton * (1 + 0.5 * second * newton) / (1 + newton * (second + third * newton / 6))
    return stdev * jnp.exp(move)


def _mills_difference(h: Array, t: Array) -> Array:
    """M(h − t) − M(h + t) for the Mills ratio M, by its series in t, which does not cancel."""
    _, first, even, odd = map(jnp.abs, normal.tail_derivatives(-h - jnp.finfo(h.dtype).tiny))
    total, power = jnp.zeros_like(t), jnp.ones_like(t)
    for n in range(3, 2 * _SERIES_TERMS, 2):
        power = power * (t * t)
        total = total + power * odd * (1 / math.factorial(n))
        even = n * even - h * odd
        odd = (n + 1) * odd - h * even
    return 2 * t * (first + total)


def _black_stdev(distance: Array, time_value: Array, headroom: Array, most: Array) -> Array:
    """s from the time value, the most that it can be, and the `headroom` between the two."""
    share = time_value / most
    gap = jnp.expm1(jnp.minimum(distance, 50))
    log_odds = log_ratio(time_value, headroom * ((share + gap) / (share + gap + 1)))
    d1 = _rough_probit(log_odds)
    root = jnp.sqrt(d1 * d1 + 2 * distance)
    stdev = jnp.maximum(
        jnp.where(d1 < 0, 2 * distance / (root - d1), root + d1), _ROOT_TWO_PI * share
    )
    # The smaller of the two is solved for, as it holds the more digits.
    rising = time_value < headroom
    side = jnp.where(rising, 1, -1).astype(stdev.dtype)
    target = jnp.minimum(time_value, headroom)
    for _ in range(_STEPS):
        h, t = distance / stdev, 0.5 * stdev
        d1, d2 = t - h, -t - h
        beyond = jnp.maximum(side * d1, 0)
        whole = normal.step(side * d1) * _ROOT_TWO_PI * jnp.exp(0.5 * beyond * beyond)
        per_vega = whole + side * (normal.tail(d1) - normal.tail(d2))
        per_vega = jnp.where(
            rising & (t < 0.25) & (distance < 1), _mills_difference(h, t), per_vega
        )
        miss = log_ratio(per_vega * (most / _ROOT_TWO_PI), target) - 0.5 * d1 * d1
        stdev = _householder_step(stdev, miss, side * stdev / per_vega, h, t)
    return stdev


def _bachelier_stdev(distance: Array, time_value: Array) -> Array:
    score = _rough_probit(log_ratio(time_value + distance, time_value))
    stdev = jnp.where(distance > time_value, distance / score, _ROOT_TWO_PI * time_value)
    for _ in range(_STEPS):
        h = distance / stdev
        mills_slope = normal.tail_derivatives(h)[1]
        miss = log_ratio(stdev * mills_slope * (1 / _ROOT_TWO_PI), time_value) - 0.5 * h * h
        stdev = _householder_step(stdev, miss, 1 / mills_slope, h, 0.0)
    return stdev


def _outcome(
    stdev: Array, expiry: Array, time_value: Array, tolerance: Array, *upper: tuple[Array, Code]
) -> Array:
    """`tolerance` is the rounding of the intrinsic value."""
    vol = stdev / jnp.sqrt(expiry)
    return unless(
        vol,
        (time_value < -tolerance, Code.BELOW_LOWER_BOUND),
        (time_value <= tolerance, Code.NO_INFORMATION),
        (expiry == 0, Code.ABOVE_UPPER_BOUND),
        *upper,
        (~jnp.isfinite(vol), Code.NO_SOLUTION),
    )


def _rounding(x: Array) -> Array:
    return _ROUNDINGS * jnp.finfo(x.dtype).eps * x


def _invert_black(
    price: Array, option: Array, asset: Array, cash: Array, log_moneyness: Array, expiry: Array
) -> Array:
    """From the present values of the asset and of the strike, and the log of their ratio."""
    distance, in_the_money = jnp.abs(log_moneyness), option * log_moneyness > 0
    most, ceiling = jnp.minimum(asset, cash), jnp.where(option > 0, asset, cash)
    intrinsic = jnp.where(distance < 0.5, most * jnp.expm1(distance), jnp.abs(asset - cash))
    time_value, headroom = price - jnp.where(in_the_money, intrinsic, 0), ceiling - price
    return _outcome(
        _black_stdev(distance, time_value, headroom, most),
        expiry,
        time_value,
        jnp.where(in_the_money, _rounding(ceiling), 0),
        (headroom < -_rounding(ceiling), Code.ABOVE_UPPER_BOUND),
        (headroom <= _rounding(ceiling), Code.NO_INFORMATION),
    )


def european_inverse(
    option: Array, strike: Array, expiry: Array, market: Underlying
) -> Callable[[Array], Array]:
    """From a price to its outcome, by Black's formula on the market's forward."""
    spot, _, rate, div_yield = market.flat(strike, expiry)
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    log_moneyness = log_ratio(spot, strike) + (rate - div_yield) * expiry
    return lambda price: _invert_black(price, option, asset, cash, log_moneyness, expiry)


def invert_vanilla(
    price: Array,
    *,
    option: Array,
    spot: Array,
    strike: Array,
    expiry: Array,
    rate: Any,
    div_yield: Any,
    dividends: Any = None,
) -> Array:
    market = Underlying.of(spot, 0.0, rate, div_yield, dividends)
    return european_inverse(option, strike, expiry, market)(price)


def invert_black76(
    price: Array, *, option: Array, forward: Array, strike: Array, expiry: Array, rate: Any
) -> Array:
    discount = jnp.exp(-zero_rate(rate, expiry) * expiry)
    log_moneyness = log_ratio(forward, strike)
    return _invert_black(
        price, option, forward * discount, strike * discount, log_moneyness, expiry
    )


def invert_bachelier(
    price: Array, *, option: Array, forward: Array, strike: Array, expiry: Array, rate: Any
) -> Array:
    intrinsic = jnp.maximum(option * (forward - strike), 0)
    time_value = price * jnp.exp(zero_rate(rate, expiry) * expiry) - intrinsic
    stdev = _bachelier_stdev(jnp.abs(forward - strike), time_value)
    return _outcome(stdev, expiry, time_value, _rounding(intrinsic))
