"""Cash that is paid if the spot touches a level, or if it never does."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import Choice, Flag, NonNegative, Positive, Real, Whole, checked
from jaxgreeks.market.inputs import Dates, Spot
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.later_dividends import Stake, flagged
from jaxgreeks.methods.lognormal import LogReturn
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.passage import discounted_hit
from jaxgreeks.products import solved_barriers

Direction = Annotated[Any, Choice({"up": 1, "down": -1})]
PayAt = Annotated[Any, Choice({"hit": 1, "expiry": 2})]


def _unit_at_hit(
    direction: Array, spot: Array, barrier: Array, touched: Array, law: LogReturn, rate: Array
) -> Array:
    """1 at the hit, discounted at `rate`. At a rate of zero this is the chance of a hit."""
    hit = touched | (direction * spot >= direction * barrier)
    distance = jnp.where(hit, 1, direction * log_ratio(barrier, spot))
    decay = jnp.where(hit, 0, rate * law.horizon)
    return jnp.where(hit, 1, discounted_hit(distance, direction * law.drift, decay, law.scale))


@checked
@jax.jit
def one_touch(
    *,
    direction: Direction,
    pay_at: PayAt,
    spot: Spot,
    barrier: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    payout: NonNegative = 1.0,
    touched: Flag = False,
    dividends: Whole = None,
    dates: Dates = None,
) -> Array:
    """Pays `payout` if the spot goes up, or down, to the barrier (Reiner and Rubinstein 1991).

    With τ the time of the hit, the price is payout·E[exp(−rτ); τ ≤ T] if `pay_at` is "hit", and
    payout·exp(−rT)·P(τ ≤ T) if it is "expiry". The barrier is watched continuously.

    A spot at or past the barrier is a hit now. `touched=True` says that the hit was earlier, so
    a payout at the hit has been paid, and one at expiry is certain.

    With `dates`, the barrier is watched only then, and today's spot is not a hit. Dates, curves, a
    surface or dividends are priced by finite differences.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.one_touch, direction="down", pay_at="hit", spot=100, barrier=95,
    ...              expiry=0.5, vol=0.25, rate=0.08, div_yield=0.04)
    >>> print(f"{p:.4f}")
    0.7599
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    if dates is not None or not market.is_numbers:
        levels = solved_barriers.one_sided(direction > 0, barrier)
        unit = solved_barriers.touch(expiry, market, dates, levels, pay_at == 1, touched)
        price = payout * at_least_zero(jnp.where(pay_at == 1, unit, market.discount(expiry) - unit))
        return flagged(price, market, expiry, dates, levels, Stake(payout * ~touched))
    at_hit = pay_at == 1
    law = LogReturn.over(expiry, vol, rate - div_yield)
    rate_to_hit = jnp.where(at_hit, rate, 0)
    unit = _unit_at_hit(direction, spot, barrier, touched, law, rate_to_hit)
    discount = jnp.exp((rate_to_hit - rate) * expiry)
    return jnp.where(at_hit & touched, 0, payout) * discount * unit


@checked
@jax.jit
def no_touch(
    *,
    direction: Direction,
    spot: Spot,
    barrier: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    payout: NonNegative = 1.0,
    touched: Flag = False,
    dividends: Whole = None,
    dates: Dates = None,
) -> Array:
    """Pays `payout` at expiry if the spot never reaches the barrier (Reiner and Rubinstein 1991).

    With τ the time of the hit, the price is payout·exp(−rT)·P(τ > T). It is zero with the spot at
    or past the barrier, and with `touched=True`.

    With `dates`, the barrier is watched only then, and today's spot is not a hit. Dates, curves, a
    surface or dividends are priced by finite differences.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.no_touch, direction="up", spot=100, barrier=120, expiry=1, vol=0.2,
    ...              rate=0.02)
    >>> print(f"{p:.4f}")
    0.6254
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    if dates is not None or not market.is_numbers:
        levels = solved_barriers.one_sided(direction > 0, barrier)
        price = payout * solved_barriers.touch(
            expiry, market, dates, levels, jnp.array(False), touched
        )
        return flagged(price, market, expiry, dates, levels, Stake(payout * ~touched))
    law = LogReturn.over(expiry, vol, rate - div_yield)
    chance = _unit_at_hit(direction, spot, barrier, touched, law, jnp.zeros_like(rate))
    return payout * jnp.exp(-rate * expiry) * at_least_zero(1 - chance)
