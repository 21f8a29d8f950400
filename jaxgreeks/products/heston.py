"""European options under Heston's stochastic volatility."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import Domain, NonNegative, Option, Positive, Real, Whole, checked
from jaxgreeks.market.inputs import Spot, flat_for
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.numerics import complex_plane as cp
from jaxgreeks.numerics import riccati
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.partials import Parameters
from jaxgreeks.numerics.transform import Outline, expected_excess

Correlation = Annotated[Any, Domain(at_least=-1, at_most=1)]

_NODES = 128


class Variance(NamedTuple):
    """dv = (kappa_theta − reversion·v)dt + vol_of_vol·√v dW, from `start`, for a time `length`."""

    start: Array
    kappa_theta: Array
    reversion: Array
    vol_of_vol: Array
    correlation: Array
    length: Array

    def step_back(self, p: Array, later: Array | None = None) -> tuple[Array, Array]:
        """(a, b) with ln E[exp(pX + later·v)] = a + b·`start`, for X and v at the end."""
        t, rho = self.length, self.correlation
        kappa, sigma = self.reversion * t, self.vol_of_vol * t
        c, beta, gamma = cp.scale(0.5, p * (p - 1)), kappa - cp.scale(rho * sigma, p), sigma**2 / 2
        # In β² − 4γc the terms in p² cancel as the correlation nears ±1.
        bend = cp.scale(sigma**2 * (1 - rho) * (1 + rho), p)
        discriminant = kappa**2 + p * (sigma * (sigma - 2 * kappa * rho) - bend)
        if later is None:
            end, mean = riccati.solve(c, beta, gamma, discriminant)
        else:
            b = later / t
            c, beta = c + b * (gamma * b - beta), beta - 2 * gamma * b
            end, mean = (b + part for part in riccati.solve(c, beta, gamma, discriminant))
        return cp.scale(self.kappa_theta * t * t, mean), cp.scale(t, end)

    def outline(self) -> Outline:
        t = self.length
        kappa, sigma = self.reversion * t, self.vol_of_vol * t
        start, kappa_theta = self.start * t, self.kappa_theta * t * t
        pull = jnp.maximum(kappa, 1e-3)
        memory = -jnp.expm1(-pull) / pull
        variance = start * memory + kappa_theta * (1 - memory) / pull
        sigma = jnp.maximum(sigma, float(jnp.finfo(t.dtype).tiny) ** 0.25)
        reach = jnp.maximum(1.5 + jnp.minimum(kappa, 0), kappa / 2) / sigma
        # The moments fall as a normal law's at first, and in the end as exp(−decay·|p|), or
        # turn at that rate in so far as the correlation is perfect.
        decay = (start + kappa_theta) / sigma
        normality = decay**2 / (4 * variance + jnp.finfo(t.dtype).tiny)
        return Outline(variance, reach, self.correlation * decay, 0.33 + 0.45 / (1 + normality))


def _log_moment(parameters: Parameters, p: Array) -> Array:
    variance = Variance(*parameters)
    a, b = variance.step_back(p)
    return a + cp.scale(variance.start, b)


@jax.jit
def european(option: Array, asset: Array, cash: Array, moneyness: Array, law: Variance) -> Array:
    """The price, from the present values of the asset and the strike, and their log ratio."""

    def one(option: Array, asset: Array, cash: Array, x: Array, *parameters: Array) -> Array:
        outline = Variance(*parameters).outline()
        return expected_excess(option, asset, cash, x, _log_moment, parameters, outline, _NODES)

    return at_least_zero(jnp.vectorize(one)(option, asset, cash, moneyness, *law))


@checked
@jax.jit
def heston(
    *,
    option: Option,
    spot: Spot,
    strike: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    long_run_vol: NonNegative,
    mean_reversion: NonNegative,
    vol_of_vol: NonNegative,
    correlation: Correlation,
    rate: Real,
    div_yield: Real = 0.0,
    dividends: Whole = None,
) -> Array:
    """A European call or put when the variance is random (Heston 1993).

        dS/S = (r − q)dt + √v dW₁,   dv = κ(θ − v)dt + ξ√v dW₂,   dW₁dW₂ = ρ dt,

    with v₀ = `vol`², θ = `long_run_vol`², κ = `mean_reversion`, ξ = `vol_of_vol` and
    ρ = `correlation`. Vega is by `vol` alone; `derivative` gives the other sensitivities. The
    Feller condition need not hold. The price is a contour integral of the moments of ln S, and is
    NaN rather than wrong should that fail to converge.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.heston, option="call", spot=100, strike=100, expiry=0.5, vol=0.1, rate=0.05,
    ...              long_run_vol=0.1, mean_reversion=2, vol_of_vol=0.225, correlation=0)
    >>> print(f"{p:.4f}")
    4.0851
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    spot, vol, rate, div_yield = flat_for("heston", market, expiry, term_vol=False)
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    moneyness = log_ratio(spot, strike) + (rate - div_yield) * expiry
    kappa_theta = mean_reversion * long_run_vol**2
    law = Variance(vol**2, kappa_theta, mean_reversion, vol_of_vol, correlation, expiry)
    return european(option, asset, cash, moneyness, law)
