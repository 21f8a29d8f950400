"""Calls and puts on the geometric average of the spot."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Whole, checked
from jaxgreeks.market.inputs import only_numbers
from jaxgreeks.methods.lognormal import LogReturn, black
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.scale import Scale


@checked
@jax.jit
def geometric_asian(
    *,
    option: Option,
    spot: Positive,
    strike: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    dividends: Whole = None,
) -> Array:
    """A call or put on the continuous geometric average (Kemna and Vorst 1990).

    The log of the average has half the drift of the final log price and a third of its variance.
    So this is `vanilla` with the vol σ/√3 and the carry (r − q − σ²/6)/2.

    The average runs from now to expiry. Theta shortens that window, and fixes no part of it.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.geometric_asian, option="put", spot=80, strike=85, expiry=0.25, vol=0.2,
    ...              rate=0.05, div_yield=-0.03)
    >>> print(f"{p:.4f}")
    4.6922
    """
    only_numbers("geometric_asian", vol=vol, rate=rate, div_yield=div_yield, dividends=dividends)
    final = LogReturn.over(expiry, vol, rate - div_yield)
    law = LogReturn(final.drift / 2, Scale.of(final.scale.variance * (1 / 3)), final.horizon)
    asset = spot * jnp.exp(-(rate / 2 + div_yield / 2 + vol * vol * (1 / 12)) * expiry)
    cash = strike * jnp.exp(-rate * expiry)
    # A put on an average that has overflowed is worthless, which 0·∞ would not say.
    asset = jnp.where((option < 0) & (asset == jnp.inf), 0, asset)
    return at_least_zero(black(option, asset, cash, law.d2(log_ratio(spot, strike)), law.stdev))
