"""European calls and puts on a spot that diffuses and jumps."""

from typing import Annotated

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Rule, Whole, checked
from jaxgreeks.market.inputs import Spot, flat_for
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.numerics.compound_poisson import CompoundPoisson, chances_positive
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio

JumpRate = Annotated[
    NonNegative,
    Rule("at most 1e6 / expiry", lambda jump_rate, expiry: jump_rate * expiry <= 1e6),
]


def black_with_jumps(option: Array, asset: Array, cash: Array, law: CompoundPoisson) -> Array:
    """The price from the present values of the asset and the strike, and the law of ln(S_T/K)."""
    with_asset_as_unit = law._replace(
        mean=law.mean + law.variance,
        expected_jumps=law.expected_jumps * jnp.exp(law.jump_mean + law.jump_variance / 2),
        jump_mean=law.jump_mean + law.jump_variance,
    )
    by_asset, by_cash = chances_positive(
        *(
            leg._replace(mean=option * leg.mean, jump_mean=option * leg.jump_mean)
            for leg in (with_asset_as_unit, law)
        )
    )
    return at_least_zero(option * (asset * by_asset - cash * by_cash))


@checked
@jax.jit
def merton(
    *,
    option: Option,
    spot: Spot,
    strike: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: Real = 0.0,
    jump_rate: JumpRate,
    jump_mean: Real,
    jump_vol: NonNegative,
    dividends: Whole = None,
) -> Array:
    """A European call or put under jump-diffusion (Merton 1976).

    Jumps come λ = `jump_rate` times a year. Each adds to the log of the spot a normal amount with
    mean μ = `jump_mean` and deviation δ = `jump_vol`; `vol` is that of the diffusion alone. With
    k = exp(μ + δ²/2) − 1, the price is

        Σ exp(−λT)·(λT)ⁿ/n! · vanilla(spot = S·(1 + k)ⁿ·exp(−λkT), vol = √(σ² + nδ²/T)).

    The sum is centred on the expected number of jumps, and its cost grows as the root of that.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.merton, option="call", spot=120, strike=100, expiry=1, vol=0.2, rate=0.03,
    ...              div_yield=0.01, jump_rate=800, jump_mean=0, jump_vol=0.005)
    >>> print(f"{p:.4f}")
    24.7673
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    spot, vol, rate, div_yield = flat_for("merton", market, expiry)
    variance, jump_variance, count = vol * expiry * vol, jump_vol * jump_vol, jump_rate * expiry
    drift = (rate - div_yield) * expiry - count * jnp.expm1(jump_mean + jump_variance / 2)
    mean = log_ratio(spot, strike) + drift - variance / 2
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    law = CompoundPoisson(mean, variance, count, jump_mean, jump_variance)
    return black_with_jumps(option, asset, cash, law)
