"""What options are hedged with: the stock, a future and a forward."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import NonNegative, Positive, Real, Whole, checked
from jaxgreeks.market.curve import zero_rate
from jaxgreeks.market.inputs import Spot
from jaxgreeks.market.underlying import Underlying


@checked
@jax.jit
def stock(*, spot: Positive) -> Array:
    """One unit of the underlying: a share, or a unit of a foreign currency.

    >>> import jaxgreeks as jg
    >>> print(jg.greeks(jg.stock, spot=238.4).delta)
    1.0
    """
    return spot


@checked
@jax.jit
def future(
    *,
    spot: Spot,
    expiry: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    strike: Real = 0.0,
    dividends: Whole = None,
) -> Array:
    """A futures price, less the `strike` at which it was last settled: the variation margin.

    Margin is paid at once, so nothing is discounted, and with rates known the price is

        S·exp((r − q)T) − K.

    With no `strike` this is the futures price itself, and a book shows a value of zero.

    >>> import jaxgreeks as jg
    >>> print(f"{jg.price(jg.future, spot=100, strike=104, expiry=1, rate=0.05):.4f}")
    1.1271
    """
    return Underlying.of(spot, 0, rate, div_yield, dividends).forward(expiry) - strike


@checked
@jax.jit
def forward(
    *,
    spot: Spot,
    strike: Real,
    expiry: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    dividends: Whole = None,
) -> Array:
    """An agreement to buy the underlying for `strike` at expiry.

        S·exp(−qT) − K·exp(−rT)

    >>> import jaxgreeks as jg
    >>> print(f"{jg.price(jg.forward, spot=100, strike=104, expiry=1, rate=0.05):.4f}")
    1.0721
    """
    market = Underlying.of(spot, 0, rate, div_yield, dividends)
    return market.discount(expiry) * (market.forward(expiry) - strike)


@checked
@jax.jit
def future_on_forward(*, forward: Real, expiry: NonNegative, strike: Real = 0.0) -> Array:
    """`future`, where its price is quoted, as it is beside Black-76 options."""
    return forward - strike


@checked
@jax.jit
def forward_on_forward(*, forward: Real, strike: Real, expiry: NonNegative, rate: Real) -> Array:
    """`forward`, where the forward price is quoted."""
    return (forward - strike) * jnp.exp(-zero_rate(rate, expiry) * expiry)
