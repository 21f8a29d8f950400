"""European calls and puts."""

import jax
from jax import Array

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Whole, checked
from jaxgreeks.market.inputs import Spot
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.claim import call_or_put
from jaxgreeks.methods.grid.solve import on_grid
from jaxgreeks.methods.lognormal import black_scholes
from jaxgreeks.numerics.elementary import at_least_zero


def european_option(option: Array, strike: Array, expiry: Array, market: Underlying) -> Array:
    """A call or put: Black's formula, unless the spot itself drops by the dividends."""
    if market.spot_drops:
        return at_least_zero(on_grid(call_or_put, market, expiry, None, option, strike))
    return black_scholes(option, strike, expiry, *market.flat(strike, expiry))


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
    return european_option(
        option, strike, expiry, Underlying.of(spot, vol, rate, div_yield, dividends)
    )
