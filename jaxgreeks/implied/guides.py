"""What is known beforehand of a call or a put that has no direct inverse."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxgreeks.implied.direct import european_inverse
from jaxgreeks.implied.rising import Guide
from jaxgreeks.market.underlying import Underlying

# As shares of the vol. The solver's own error is a hundred times the first.
_BY_THE_SOLVER, _BY_A_FORMULA = 2e-7, 1e-12
_SOLVERS_NOISE = 1e-6


def call_or_put(
    *, option: Array, spot: Array, strike: Array, expiry: Array, dates: Any = None, **rest: Any
) -> Guide:
    """The level of a price is its Black vol, as if exercise were at expiry alone."""
    market = Underlying.of(spot, 0.0, **rest)
    invert = european_inverse(option, strike, expiry, market)

    def level(price: Array) -> Array:
        outcome = invert(price)
        return jnp.where(outcome > 0, outcome, jnp.nan)

    exercised = jnp.maximum(option * (spot - strike), 0)
    is_in = (exercised > 0) | (option * (market.forward(expiry) - strike) > 0)
    size = jnp.where(is_in, jnp.maximum(spot, strike), 0)
    if market.is_numbers and dates is None:
        return Guide(level, exercised, size, _BY_A_FORMULA)
    return Guide(level, exercised, size, _BY_THE_SOLVER, _SOLVERS_NOISE)


def may_fall(
    *, option: Array, spot: Array, strike: Array, expiry: Array, dates: Any = None, **rest: Any
) -> Array:
    """Whether the price might fall with vol, as a put's can if the spot drops by its dividends.

    The spot stops at zero, so the put is short a put struck at the dividends, D. That one has the
    greater vega only if the forward is nearer to D than to K + D, in logs. A margin is left.
    """
    market = Underlying.of(spot, 0.0, **rest)
    if not market.spot_drops:
        return jnp.asarray(False)
    times, amounts = market.payments(expiry)
    paid = jnp.sum(jnp.where(times <= expiry, amounts, 0))
    least_forward = spot * jnp.exp(jnp.minimum(market.carry(expiry), 0))
    return (option < 0) & (2 * paid * (strike + paid) > least_forward**2)
