"""Calls and puts that either of two continuously watched barriers knocks in or out."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import (
    Choice,
    Flag,
    NonNegative,
    Option,
    Positive,
    Real,
    Rule,
    Whole,
    checked,
)
from jaxgreeks.market.inputs import Dates, Spot
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.lognormal import LogReturn, black
from jaxgreeks.numerics.corridor import Corridor, chance_within
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.products import solved_barriers

Knock = Annotated[Any, Choice({"in": 1, "out": 2})]
Upper = Annotated[Positive, Rule("above lower", lambda lower, upper: upper > lower)]


@checked
@jax.jit
def double_barrier(
    *,
    option: Option,
    knock: Knock,
    spot: Spot,
    strike: Positive,
    lower: Positive,
    upper: Upper,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    touched: Flag = False,
    dividends: Whole = None,
    dates: Dates = None,
) -> Array:
    """A call or put with two flat barriers (Kunitomo and Ikeda 1992; Pelsser 2000).

    Let P be the chance of staying between the barriers and ending in the money, and P* the same
    with the asset as the unit of account. With j = 1 for a call and −1 for a put, a knock-out is

        j·[S·exp(−qT)·P* − K·exp(−rT)·P],

    and a knock-in is the vanilla less that. The strike may lie outside the corridor. With the spot
    at or past a barrier, or `touched=True`, a knock-in is the vanilla and a knock-out is worthless.

    With `dates`, the barrier is watched only then, and today's spot is not a hit. Dates, curves, a
    surface or dividends are priced by finite differences.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.double_barrier, option="call", knock="out", spot=100, strike=100,
    ...              lower=80, upper=120, expiry=0.25, vol=0.25, rate=0.1)
    >>> print(f"{p:.4f}")
    2.6387
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    if dates is not None or not market.is_numbers:
        contract = (lower, upper), knock == 1, jnp.zeros_like(strike), touched
        return solved_barriers.knocked(option, strike, expiry, market, dates, *contract)
    law = LogReturn.over(expiry, vol, rate - div_yield)
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    hit = touched | (spot <= lower) | (spot >= upper)
    cannot_pay = hit | jnp.where(option > 0, strike >= upper, strike <= lower)

    # Past a barrier the series is not read, but must stay finite.
    start = jnp.where(hit, lower, spot)
    cut = jnp.where(strike <= lower, lower, jnp.where(strike >= upper, upper, strike))
    corridor = Corridor(
        floor=log_ratio(lower, start),
        ceiling=log_ratio(upper, start),
        cut=log_ratio(cut, start),
        width=log_ratio(upper, lower),
        cut_above_floor=log_ratio(cut, lower),
    )
    shape = jnp.broadcast_shapes(option.shape, law.drift.shape, corridor.cut.shape)
    drifts = [jnp.broadcast_to(law.drift + shift, shape) for shift in (law.scale.variance, 0)]
    by_asset, by_cash = chance_within(corridor, option, jnp.stack(drifts), law.scale)
    knock_out = jnp.where(cannot_pay, 0, option * (asset * by_asset - cash * by_cash))
    vanilla = black(option, asset, cash, law.d2(log_ratio(spot, strike)), law.stdev)
    return at_least_zero(jnp.where(knock == 1, vanilla - knock_out, knock_out))
