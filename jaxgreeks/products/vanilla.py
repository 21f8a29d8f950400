"""European calls and puts."""

import jax
from jax import Array

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Whole, checked
from jaxgreeks.market.inputs import Spot
from jaxgreeks.market.market import Market
from jaxgreeks.methods.grid.barriers import european


@checked
@jax.jit
def vanilla(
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
    """A European call or put (Black and Scholes 1973; Merton 1973).

    With j = 1 for a call and −1 for a put, the price is

        j·[S·exp(−qT)·Φ(j·d₁) − K·exp(−rT)·Φ(j·d₂)],
        d₂ = [ln(S/K) + (r − q − σ²/2)T] / σ√T,   d₁ = d₂ + σ√T.

    On curves, a surface and escrowed dividends, r and q are the zero rates to expiry, σ is the vol
    at the strike, and S is net of the dividends' present value. The "spot" model of dividends is
    priced by finite differences.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.vanilla, option="call", spot=55, strike=58, expiry=0.7, vol=0.3, rate=0.1)
    >>> print(f"{p:.4f}")
    5.9198
    """
    return european(option, strike, expiry, Market(spot, vol, rate, div_yield, dividends))
