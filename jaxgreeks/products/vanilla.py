"""European calls and puts."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, checked
from jaxgreeks.methods.lognormal import LogReturn, black
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio


@checked
@jax.jit
def vanilla(
    *,
    option: Option,
    spot: Positive,
    strike: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
) -> Array:
    """A European call or put (Black and Scholes 1973; Merton 1973).

    With j = 1 for a call and −1 for a put, the price is

        j·[S·exp(−qT)·Φ(j·d₁) − K·exp(−rT)·Φ(j·d₂)],
        d₂ = [ln(S/K) + (r − q − σ²/2)T] / σ√T,   d₁ = d₂ + σ√T.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.vanilla, option="call", spot=55, strike=58, expiry=0.7, vol=0.3, rate=0.1)
    >>> print(f"{p:.4f}")
    5.9198
    """
    law = LogReturn.over(expiry, vol, rate - div_yield)
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    return at_least_zero(black(option, asset, cash, law.d2(log_ratio(spot, strike)), law.stdev))
