"""What escrowed dividends after a barrier's last date do to the chance of a hit.

They are held out of the lognormal part from today, and so calm the spot while it is watched. The
estimate is rough, as it only has to say whether that matters: it takes the likeliest date alone.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.marks import accuracy
from jaxgreeks.compiler.marks.implicit import dated, fixed
from jaxgreeks.market.dividends import MATERIAL
from jaxgreeks.market.underlying import Underlying, each_contract
from jaxgreeks.methods.grid.events import is_due
from jaxgreeks.methods.lognormal import black_scholes
from jaxgreeks.numerics import normal

# A change in the chance of a hit that nobody would miss.
_SLIGHT = 1e-4


class Stake(NamedTuple):
    """What a hit gains or loses: `cash`, less so many `units` of a call or put."""

    cash: Any
    units: Any = 0.0
    option: Any = 1.0
    strike: Any = 1.0


def _effect(
    market: Underlying, expiry: Array, dates: Array, level: Array, side: Array, stake: Stake
) -> Array:
    """On the price, by the barrier on one `side`. A `level` of zero or infinity is none."""
    is_watched = is_due(dates, expiry)
    last, times = jnp.where(is_watched, dates, 0).max(), jnp.where(is_watched, dates, expiry)
    is_barrier = (level > 0) & (level < jnp.inf)
    level = jnp.where(is_barrier, level, market.spot)
    vol = market.implied_vol(level, last)
    stdev = vol * jnp.sqrt(times)
    distance = level * jnp.exp(-market.carry(times)) - market.net_spot(times)

    def chance(escrowed_to: Array) -> tuple[Array, Array]:
        """Of being past the level on each date, and the lognormal part there over its mean."""
        ratio = jnp.maximum(1 + distance / market.net_spot(escrowed_to), 1e-30)
        return normal.cdf(-side * (jnp.log(ratio) / stdev + stdev / 2)) * is_watched, ratio

    (ours, ratio), (without, _) = chance(expiry), chance(last)
    at, zero = jnp.argmax(without), jnp.zeros_like(expiry)
    change, forward = (without - ours)[at], ratio[at] * market.forward(expiry)
    left = jnp.maximum(expiry - times[at], 0)
    option = black_scholes(stake.option, stake.strike, left, forward, vol, zero, zero)
    gain = stake.cash - stake.units * option * market.discount(expiry)
    return jnp.where(is_barrier & (abs(change) > _SLIGHT), change * gain, 0)


def flagged(
    price: Array,
    market: Underlying,
    expiry: Array,
    dates: Any,
    levels: tuple[Array, ...],
    stake: Stake,
) -> Array:
    """The `price` as it is, with any accuracy flag attached."""
    if dates is None or not jnp.size(dates) or not market.is_escrowed:
        return price
    watched = dated(fixed(jnp.atleast_1d(dates).astype(price.dtype)))

    def one(own: Underlying, expiry: Array, lower: Array, upper: Array, *terms: Array) -> Array:
        def by(level: Array, side: Array) -> Array:
            return _effect(own, expiry, lax.stop_gradient(watched), level, side, Stake(*terms))

        return abs(jax.vmap(by)(jnp.stack([lower, upper]), jnp.array([-1, 1], price.dtype)).sum())

    numbers = [jnp.asarray(x, price.dtype) for x in (expiry, *levels, *stake)]
    effect = each_contract(one, market.held(), *lax.stop_gradient(numbers))
    return price * accuracy.flag(accuracy.LATER_DIVIDENDS, effect > MATERIAL * price, effect)
