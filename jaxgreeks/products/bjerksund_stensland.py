"""A closed-form lower bound on American calls and puts."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Whole, checked
from jaxgreeks.market.inputs import only_numbers
from jaxgreeks.methods.exercise.two_step import held_value, triggers
from jaxgreeks.methods.lognormal import LogReturn, black
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.partials import by_partials

# σ²T, rT and qT to use in place of a market with no trigger, so that the unused branch is finite.
_STAND_IN = (0.04, 0.0, 0.05)


@jax.jit
def _one_contract(
    option: Array,
    spot: Array,
    strike: Array,
    expiry: Array,
    vol: Array,
    rate: Array,
    div_yield: Array,
) -> tuple[Array, Array]:
    law = LogReturn.over(expiry, vol, rate - div_yield)
    log_moneyness = log_ratio(spot, strike)
    legs = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    european = black(option, *legs, law.d2(log_moneyness), law.stdev)

    # A put is the call with spot and strike exchanged, and rate and yield too.
    call, limits = option > 0, jnp.finfo(vol.dtype)
    cash, x = jnp.where(call, strike, spot), option * log_moneyness
    r, q = (
        jnp.minimum(jnp.where(call, *pair) * law.horizon, float(limits.max) ** 0.29)
        for pair in ((rate, div_yield), (div_yield, rate))
    )
    has_trigger = q > float(limits.eps) ** 2
    given = law.scale.variance * ~law.scale.collapsed, r, q
    market = [jnp.where(has_trigger, *pair) for pair in zip(given, _STAND_IN, strict=True)]
    first, second, _ = triggers(*lax.stop_gradient(market))
    # With both triggers on the strike, exercise pays nothing.
    held = (x < first) & (jnp.maximum(first, second) > 0)
    inputs = [jnp.where(held, *pair) for pair in zip((x, *market), (0.0, *_STAND_IN), strict=True)]
    value = cash * by_partials(held_value, tuple(inputs))
    otherwise = jnp.where(x >= first, option * (spot - strike), 0)
    return jnp.where(has_trigger, jnp.where(held, value, otherwise), european), european


def formula_and_european(*contract: Array) -> tuple[Array, Array]:
    """The paper's formula with no floor, and the European price, from `vanilla`'s arguments."""
    return jnp.vectorize(_one_contract, signature=",".join(["()"] * 7) + "->(),()")(*contract)


@checked
@jax.jit
def bjerksund_stensland(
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
    """Bjerksund and Stensland's (2002) approximation to an American call or put.

    A call is exercised at the flat trigger X(T) until t = (√5 − 1)T/2, and at X(t) afterwards:

        X(τ) = B₀ + (B∞ − B₀)(1 − exp h),   h = −(bτ + 2σ√τ)·K² / ((B∞ − B₀)B₀),

    where b = r − q, B₀ = K·max(1, r/q) and B∞ is the perpetual call's boundary. A put follows by
    put-call symmetry. The price is the best of that strategy, exercise now and holding to expiry.
    Only the last two apply to a call with q ≤ 0 or a put with r ≤ 0. Gamma and the other Greeks
    are the approximation's own: use `american` for those of the option.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.bjerksund_stensland, option="call", spot=110, strike=100, expiry=0.25,
    ...              vol=0.2, rate=0.08, div_yield=0.12)
    >>> print(f"{p:.4f}")
    10.3340
    """
    only_numbers(
        "bjerksund_stensland", vol=vol, rate=rate, div_yield=div_yield, dividends=dividends
    )
    formula, european = formula_and_european(option, spot, strike, expiry, vol, rate, div_yield)
    payoff = option * (spot - strike)
    # Within rounding, the European price has the better tails, and the rates say whether to wait.
    rounding = 16 * jnp.finfo(vol.dtype).eps * jnp.maximum(spot, strike)
    held = jnp.where(formula <= european + rounding, european, formula)
    costs_to_wait = (payoff > 0) & (option * (div_yield * spot - rate * strike) > 0)
    exercised = payoff > held + jnp.where(costs_to_wait, -rounding, rounding)
    return at_least_zero(jnp.where(exercised, payoff, held))
