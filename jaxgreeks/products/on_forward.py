"""European calls and puts on a forward or a future."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Rule, checked
from jaxgreeks.market.curve import zero_rate
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.lognormal import LogReturn, black
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.scale import Scale


def _can_read_smile(forward: Any, strike: Any, vol: Any) -> Any:
    has_smile = Underlying(forward, vol, 0.0).has_smile
    return (forward > 0) & (strike > 0) if has_smile else np.True_


NormalStrike = Annotated[
    Real, Rule("above zero, as must forward, to read a smile", _can_read_smile)
]


def _on_forward(
    forward: Array, strike: Array, expiry: Array, vol: Any, rate: Any
) -> tuple[Array, Array]:
    """The vol and the rate as numbers. The forward is the same for every expiry of a surface."""
    return Underlying(forward, vol, 0.0).implied_vol(strike, expiry), zero_rate(rate, expiry)


@checked
@jax.jit
def black76(
    *,
    option: Option,
    forward: Positive,
    strike: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
) -> Array:
    """A European call or put on a lognormal forward (Black 1976).

    With j = 1 for a call and −1 for a put, the price is

        j·exp(−rT)·[F·Φ(j·d₁) − K·Φ(j·d₂)],   d₂ = [ln(F/K) − σ²T/2] / σ√T,   d₁ = d₂ + σ√T.

    Delta and its kin are by the forward, and theta and rho hold the forward fixed.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.black76, option="put", forward=19, strike=19, expiry=0.75, vol=0.28,
    ...              rate=0.1)
    >>> print(f"{p:.4f}")
    1.7011
    """
    vol, rate = _on_forward(forward, strike, expiry, vol, rate)
    law = LogReturn.over(expiry, vol, jnp.zeros_like(rate))
    at_expiry = black(option, forward, strike, law.d2(log_ratio(forward, strike)), law.stdev)
    return at_least_zero(jnp.exp(-rate * expiry) * at_expiry)


@checked
@jax.jit
def bachelier(
    *,
    option: Option,
    forward: Real,
    strike: NormalStrike,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
) -> Array:
    """A European call or put on a normally distributed forward (Bachelier 1900).

    `vol` is in the forward's own units, so 80 basis points a year on a rate is 0.008, and so are
    a `VolSurface`'s quotes. The forward and the strike may be zero or negative, except beside a
    smile. With j = 1 for a call and −1 for a put, the price is

        exp(−rT)·σ√T·[d·Φ(d) + φ(d)],   d = j·(F − K) / σ√T.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.bachelier, option="call", forward=-5, strike=-5, expiry=1, vol=10, rate=0)
    >>> print(f"{p:.4f}")
    3.9894
    """
    vol, rate = _on_forward(forward, strike, expiry, vol, rate)
    # Whether the law has collapsed must not depend on the unit of money, so measure in our own.
    unit = lax.stop_gradient(jnp.maximum(jnp.maximum(jnp.abs(forward), jnp.abs(strike)), vol))
    unit = jnp.where(unit > 0, unit, 1)
    scale = Scale.of(vol / unit * expiry * (vol / unit))
    gain = option * (forward - strike)
    d, stdev = scale.standardise(gain / unit), unit * scale.standardise(scale.variance)
    return at_least_zero(jnp.exp(-rate * expiry) * (gain * normal.cdf(d) + stdev * normal.pdf(d)))
