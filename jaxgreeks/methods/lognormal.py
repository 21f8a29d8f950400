"""What the Black-Scholes products share: the law of the log price, and Black's (1976) formula.

With A and C the present values of the asset and the strike, s = σ√T, and j = ±1 for a call or put,

    price = j·[A·Φ(j·d₁) − C·Φ(j·d₂)],   d₂ = ln(A/C)/s − s/2,   d₁ = d₂ + s.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.scale import Scale

Pair = tuple[Array | float, Array | float]


class LogReturn(NamedTuple):
    """The risk-neutral law of ln(S_T/S): normal with mean (r − q − σ²/2)T and variance σ²T."""

    drift: Array
    scale: Scale
    horizon: Array

    @classmethod
    def over(cls, expiry: Array, vol: Array, carry: Array) -> "LogReturn":
        """The law at `expiry`, where `carry` is r − q."""
        # Once the mean or the variance is astronomical only their ratio matters, so time may stop
        # there, short of overflow.
        largest = float(jnp.finfo(vol.dtype).max)
        vast = largest**0.29
        vol = jnp.where(vol > largest**0.64, largest**0.64, vol)
        enough = lax.stop_gradient(jnp.minimum(vast / jnp.abs(carry), (vast**0.5 / vol) ** 2))
        horizon = jnp.where(expiry < enough, expiry, enough)
        variance = vol * horizon * vol
        return cls(carry * horizon - 0.5 * variance, Scale.of(variance), horizon)

    @property
    def stdev(self) -> Array:
        """σ√T."""
        return self.scale.standardise(self.scale.variance)

    def d2(self, log_moneyness: Array) -> Array:
        """Black-Scholes' d₂ for the level K with ln(S/K) = `log_moneyness`."""
        return self.scale.standardise(log_moneyness + self.drift)


def shared_density(asset: Array, cash: Array, d1: Array, d2: Array) -> Array:
    """asset·φ(d₁), which equals cash·φ(d₂), from whichever side is further from underflow."""
    asset_side = d1 + d2 < 0
    return jnp.where(asset_side, asset, cash) * normal.pdf(jnp.where(asset_side, d1, d2))


def two_legs(
    side: Array, d2: Array, stdev: Array, weights: Pair, density: Array, shares: Pair = (1, 1)
) -> Array:
    """side·[w₁·Φ(side·d₁) − w₂·Φ(side·d₂)], where each wᵢ·φ(dᵢ) is its share times `density`.

    It is `normal.weighted_cdf` twice, with what the legs have in common taken out.
    """
    d1 = d2 + stdev
    first, second = (side * normal.step(side * d) for d in (d1, d2))
    tails = shares[0] * normal.tail(d1) - shares[1] * normal.tail(d2)
    return first * weights[0] - second * weights[1] + density * tails


def black(option: Array, asset: Array, cash: Array, d2: Array, stdev: Array) -> Array:
    """Black's formula, from the present values of the asset and of the strike."""
    return two_legs(option, d2, stdev, (asset, cash), shared_density(asset, cash, d2 + stdev, d2))


def black_scholes(
    option: Array,
    strike: Array,
    expiry: Array,
    spot: Array,
    vol: Array,
    rate: Array,
    div_yield: Array,
) -> Array:
    """A European call or put, from plain numbers."""
    law = LogReturn.over(expiry, vol, rate - div_yield)
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    return at_least_zero(black(option, asset, cash, law.d2(log_ratio(spot, strike)), law.stdev))
