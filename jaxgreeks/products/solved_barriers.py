"""Barriers on the solver. A knock-in is what it would become, less a knock-out."""

import jax.numpy as jnp
from jax import Array

from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid import later_dividends
from jaxgreeks.methods.grid.claim import Claim, call_or_put, cash
from jaxgreeks.methods.grid.solve import on_grid
from jaxgreeks.numerics.elementary import at_least_zero
from jaxgreeks.products.vanilla import european_option

Levels = tuple[Array, Array]


def one_sided(is_up: Array, barrier: Array) -> Levels:
    return jnp.where(is_up, 0, barrier), jnp.where(is_up, barrier, jnp.inf)


def _is_hit(market: Underlying, levels: Levels, touched: Array, dates: Array | None) -> Array:
    if dates is not None:
        return touched
    return touched | (market.spot <= levels[0]) | (market.spot >= levels[1])


def _knock_out(
    option: Array, strike: Array, less: Array, at_hit: Array, is_hit: Array, *levels: Array
) -> Claim:
    claim = call_or_put(option, strike, less)
    return claim._replace(barriers=(levels[0], levels[1]), at_hit=at_hit, is_needed=~is_hit)


def knocked(
    option: Array,
    strike: Array,
    expiry: Array,
    market: Underlying,
    dates: Array | None,
    levels: Levels,
    knock_in: Array,
    rebate: Array,
    touched: Array,
) -> Array:
    """A knock-out's rebate is paid at the hit, and a knock-in's at expiry if there is none."""
    market = market.tabulated(expiry.dtype)
    less, at_hit = jnp.where(knock_in, rebate, 0), jnp.where(knock_in, 0, rebate)
    is_hit = _is_hit(market, levels, touched, dates)
    out = on_grid(_knock_out, market, expiry, dates, option, strike, less, at_hit, is_hit, *levels)
    out = jnp.where(is_hit, at_hit * ~touched, out)
    price = at_least_zero(
        jnp.where(knock_in, european_option(option, strike, expiry, market) - out, out)
    )
    stake = later_dividends.Stake(rebate * ~touched, ~touched, option, strike)
    return later_dividends.flagged(price, market, expiry, dates, levels, stake)


def _touch(at_expiry: Array, at_hit: Array, is_hit: Array, *levels: Array) -> Claim:
    return cash(at_expiry)._replace(
        barriers=(levels[0], levels[1]), at_hit=at_hit, is_needed=~is_hit
    )


def touch(
    expiry: Array,
    market: Underlying,
    dates: Array | None,
    levels: Levels,
    at_hit: Array,
    touched: Array,
) -> Array:
    """1 at the hit if `at_hit`, and otherwise 1 at expiry if there is no hit."""
    at_hit, is_hit = at_hit.astype(expiry.dtype), _is_hit(market, levels, touched, dates)
    unit = on_grid(_touch, market, expiry, dates, 1 - at_hit, at_hit, is_hit, *levels)
    return at_least_zero(jnp.where(is_hit, at_hit * ~touched, unit))
