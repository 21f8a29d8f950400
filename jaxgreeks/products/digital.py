"""Options that pay all or nothing."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Whole, checked
from jaxgreeks.market.inputs import Spot
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.claim import digital
from jaxgreeks.methods.grid.solve import on_grid
from jaxgreeks.methods.lognormal import LogReturn, black_scholes
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio


def _chance_in_the_money(score: Array, expiry: Array, vol: Array) -> Array:
    # A path that is certain to end exactly on the strike does not end in the money.
    ends_on_strike = ((expiry == 0) | (vol == 0)) & (score == 0)
    return jnp.where(ends_on_strike, 0, normal.cdf(score))


def _skew(option: Array, strike: Array, expiry: Array, market: Underlying) -> Array:
    """A digital is a slope of vanillas in the strike. The vol's own slope takes this off."""

    def vanilla_with_vol_at(level: Array) -> Array:
        return black_scholes(option, strike, expiry, *market.flat(level, expiry))

    return option * jax.jvp(vanilla_with_vol_at, (strike,), (jnp.ones_like(strike),))[1]


@checked
@jax.jit
def cash_or_nothing(
    *,
    option: Option,
    spot: Spot,
    strike: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    payout: NonNegative = 1.0,
    dividends: Whole = None,
) -> Array:
    """Pays `payout` at expiry if the option ends in the money (Reiner and Rubinstein 1991).

    The price is payout·exp(−rT)·Φ(j·d₂), with j and d₂ as in `vanilla`. A smile adds its skew.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.cash_or_nothing, option="put", spot=100, strike=80, payout=10,
    ...              expiry=0.75, vol=0.35, rate=0.06)
    >>> print(f"{p:.4f}")
    2.2155
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    if market.spot_drops:
        claim = functools.partial(digital, pays_asset=False)
        return payout * at_least_zero(on_grid(claim, market, expiry, None, option, strike))
    spot, vol, rate, div_yield = market.flat(strike, expiry)
    d2 = LogReturn.over(expiry, vol, rate - div_yield).d2(log_ratio(spot, strike))
    flat = payout * jnp.exp(-rate * expiry) * _chance_in_the_money(option * d2, expiry, vol)
    return flat - payout * _skew(option, strike, expiry, market) if market.has_smile else flat


@checked
@jax.jit
def asset_or_nothing(
    *,
    option: Option,
    spot: Spot,
    strike: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    dividends: Whole = None,
) -> Array:
    """Pays the asset at expiry if the option ends in the money (Reiner and Rubinstein 1991).

    The price is S·exp(−qT)·Φ(j·d₁), with j and d₁ as in `vanilla`. A smile adds its skew.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.asset_or_nothing, option="put", spot=70, strike=65, expiry=0.5,
    ...              vol=0.27, rate=0.07, div_yield=0.05)
    >>> print(f"{p:.4f}")
    20.2069
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    if market.spot_drops:
        claim = functools.partial(digital, pays_asset=True)
        return at_least_zero(on_grid(claim, market, expiry, None, option, strike))
    spot, vol, rate, div_yield = market.flat(strike, expiry)
    law = LogReturn.over(expiry, vol, rate - div_yield)
    d1 = law.d2(log_ratio(spot, strike)) + law.stdev
    flat = spot * jnp.exp(-div_yield * expiry) * _chance_in_the_money(option * d1, expiry, vol)
    return flat - strike * _skew(option, strike, expiry, market) if market.has_smile else flat
