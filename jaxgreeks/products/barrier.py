"""Calls and puts that one continuously watched barrier knocks in or out."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import Choice, Flag, NonNegative, Option, Positive, Real, Whole, checked
from jaxgreeks.market.inputs import Dates, Spot
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.lognormal import LogReturn, shared_density, two_legs
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.normal import pdf
from jaxgreeks.numerics.passage import discounted_hit, level_score
from jaxgreeks.products import solved_barriers

# The sign is the side of the barrier that the spot starts on; the size tells in from out.
BarrierType = Annotated[
    Any, Choice({"down-and-in": 1, "down-and-out": 2, "up-and-in": -1, "up-and-out": -2})
]


def _coefficients(knock_in: Array, pays_away: Array, strike_inside: Array) -> list[Array]:
    """How much of the terms A, B, C and D an option holds. A knock-out is A less a knock-in.

    `pays_away` is a down call or an up put; `strike_inside` is a strike on the spot's side.
    """
    away_inside = (0, 0, 1, 0)
    away_beyond = (1, -1, 0, 1)
    towards_inside = (0, 1, -1, 1)
    towards_beyond = (1, 0, 0, 0)
    a, b, c, d = (
        jnp.where(pays_away, jnp.where(strike_inside, w, x), jnp.where(strike_inside, y, z))
        for w, x, y, z in zip(away_inside, away_beyond, towards_inside, towards_beyond, strict=True)
    )
    sign = jnp.where(knock_in, 1, -1)
    return [jnp.where(knock_in, a, 1 - a), sign * b, sign * c, sign * d]


@checked
@jax.jit
def barrier(
    *,
    option: Option,
    barrier_type: BarrierType,
    spot: Spot,
    strike: Positive,
    barrier: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    rebate: NonNegative = 0.0,
    touched: Flag = False,
    dividends: Whole = None,
    dates: Dates = None,
) -> Array:
    """A standard barrier option (Reiner and Rubinstein 1991, in the terms A to F of Haug 2007).

    A is the vanilla and B the same payoff cut at the barrier; C and D are their reflections in
    the barrier. A knock-in that is never hit pays `rebate` at expiry (E); a knock-out pays it at
    the hit (F).

    With the spot at or past the barrier, a knock-in is the vanilla and a knock-out is its rebate.
    `touched=True` says that the hit was earlier, so a knock-out's rebate has been paid.

    With `dates`, the barrier is watched only then, and today's spot is not a hit. Dates, curves, a
    surface or dividends are priced by finite differences.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.barrier, option="put", barrier_type="down-and-in", spot=100, strike=100,
    ...              barrier=95, rebate=3, expiry=0.5, vol=0.3, rate=0.08, div_yield=0.04)
    >>> print(f"{p:.4f}")
    7.7988
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    j, k, knock_in = option, jnp.sign(barrier_type), jnp.abs(barrier_type) == 1
    if dates is not None or not market.is_numbers:
        levels = solved_barriers.one_sided(barrier_type < 0, barrier)
        return solved_barriers.knocked(
            option, strike, expiry, market, dates, levels, knock_in, rebate, touched
        )
    hit = touched | (k * spot <= k * barrier)
    strike_inside = k * strike >= k * barrier

    law = LogReturn.over(expiry, vol, rate - div_yield)
    discount = jnp.exp(-rate * expiry)
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * discount
    log_moneyness = log_ratio(spot, strike)
    distance = jnp.where(hit, 1, k * log_ratio(spot, barrier))

    # In standard deviations: the drift, ln(S/H), and d₂ at the strike and at the barrier.
    s, drift = law.stdev, law.scale.standardise(law.drift)
    h = k * level_score(distance, law.scale)
    x1, x2 = law.d2(log_moneyness), drift + h

    # Each term is two legs, the asset's and the strike's. The reflection's powers of H/S are
    # folded into the densities; alone, they are only read where they are below one.
    at_strike = shared_density(asset, cash, x1 + s, x1)
    at_barrier = discount * pdf(x2)
    strike_gap = jnp.where(strike_inside & ~hit, x2 - x1, 0)
    reflected = at_strike * jnp.exp(jnp.minimum(-2 * h * strike_gap, 1))
    mirror_asset = asset * jnp.exp(jnp.minimum(-2 * h * (drift + s), 0))
    mirror_cash = cash * jnp.exp(jnp.minimum(-2 * h * drift, 0))

    mirror, levels = (mirror_asset, mirror_cash), (barrier, strike)
    A = two_legs(j, x1, s, (asset, cash), at_strike)
    B = two_legs(j, x2, s, (asset, cash), at_barrier, levels)
    C = j * k * two_legs(k, x1 - 2 * h, s, mirror, reflected)
    D = j * k * two_legs(k, x2 - 2 * h, s, mirror, at_barrier, levels)

    a, b, c, d = _coefficients(knock_in, j == k, strike_inside)
    payoff = jnp.where(hit, knock_in, a) * A + jnp.where(hit, 0, b * B + c * C + d * D)

    # One passage value serves both rebates: undiscounted, it is the chance of a hit.
    decay = jnp.where(knock_in | hit, 0, rate * law.horizon)
    passage = jnp.where(hit, 1, discounted_hit(distance, -k * law.drift, decay, law.scale))
    E, F = discount * (1 - passage), jnp.where(touched, 0, passage)
    return at_least_zero(payoff + rebate * jnp.where(knock_in, E, F))
