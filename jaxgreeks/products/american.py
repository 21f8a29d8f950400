"""American calls and puts."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments import NonNegative, Option, Positive, Real, Rule, Whole, checked
from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.market.inputs import Dates, Spot
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.exercise.boundary import UnitMarket, solve
from jaxgreeks.methods.exercise.premium import premium
from jaxgreeks.methods.exercise.waiting import waiting_always_pays
from jaxgreeks.methods.grid.claim import exercisable
from jaxgreeks.methods.grid.solve import on_grid
from jaxgreeks.methods.lognormal import black_scholes
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.scale import Scale
from jaxgreeks.products.vanilla import european_option

# Solved in place of a market that has no boundary, so that the unused branch stays finite.
_STAND_IN = (0.2, 0.05, 0.0)


def _has_one_boundary(option: Any, rate: Any, div_yield: Any, **others: Any) -> Any:
    has_object = any(isinstance(x, MarketObject) for x in (rate, div_yield, others.get("vol")))
    if has_object or "dividends" in others or "dates" in others:
        return np.True_  # the solver needs none
    return (rate >= 0) | (div_yield >= 0) | (option * rate >= option * div_yield)


SingleBoundaryYield = Annotated[
    Real,
    Rule(
        "outside the two-boundary regime (div_yield < rate < 0 for a put, or rate < div_yield < 0 "
        "for a call), which jaxgreeks.early_exercise prices, as this does given a Curve",
        _has_one_boundary,
    ),
]


@jax.jit
def _one_contract(
    option: Array,
    spot: Array,
    strike: Array,
    expiry: Array,
    vol: Array,
    rate: Array,
    div_yield: Array,
) -> Array:
    european = black_scholes(option, strike, expiry, spot, vol, rate, div_yield)
    payoff = option * (spot - strike)

    # A call is the put with spot and strike exchanged, and rate and yield too.
    put = option < 0
    cash, x = jnp.where(put, strike, spot), -option * log_ratio(spot, strike)
    r, q = jnp.where(put, rate, div_yield) * expiry, jnp.where(put, div_yield, rate) * expiry

    # A spot that drifts to the boundary earns a premium even with no vol. That is smooth in the
    # variance, so it is taken, with its derivatives, at the least that rounding can resolve.
    eps = float(jnp.finfo(vol.dtype).eps)
    variance, least = vol * expiry * vol, (eps**0.3 * jnp.maximum(q - r, 0)) ** 2
    scale = Scale.of(variance + lax.stop_gradient(jnp.maximum(least - variance, 0)))
    has_boundary = (r >= 0) & (jnp.maximum(r, -q) > eps**4) & ~scale.collapsed
    given = scale.variance * scale.per_stdev, r, q
    market = UnitMarket(
        *(jnp.where(has_boundary, *pair) for pair in zip(given, _STAND_IN, strict=True))
    )
    solved = solve(market)
    inside = x <= market.log_ceiling - solved.solution.root[-1]
    early = cash * premium(jnp.where(inside, 0, x), market, solved)

    # With no spread left, values tie, so the rates decide: waiting costs interest less dividends.
    costs_to_wait = (payoff > 0) & (option * (div_yield * spot - rate * strike) > 0)
    exercised = jnp.where(has_boundary, inside, scale.collapsed & costs_to_wait)
    held = european + jnp.where(has_boundary, early, 0)
    return at_least_zero(jnp.where(exercised, payoff, held))


def _on_grid(
    option: Array, strike: Array, expiry: Array, market: Underlying, dates: Array | None
) -> Array:
    if market.spot_drops:  # and so the European has no formula
        return at_least_zero(
            on_grid(exercisable, market, expiry, dates, option, strike, jnp.array(True))
        )
    market = market.tabulated(expiry.dtype)
    is_european = waiting_always_pays(option, strike, expiry, market)
    price = on_grid(exercisable, market, expiry, dates, option, strike, ~is_european)
    european = european_option(option, strike, expiry, market)
    # The solver's own error must not take it below the European.
    return jnp.where(
        is_european, european, price + lax.stop_gradient(jnp.maximum(european - price, 0))
    )


@checked
@jax.jit
def american(
    *,
    option: Option,
    spot: Spot,
    strike: Positive,
    expiry: NonNegative,
    vol: NonNegative,
    rate: Real,
    div_yield: SingleBoundaryYield = 0.0,
    dividends: Whole = None,
    dates: Dates = None,
) -> Array:
    """An American call or put (Andersen, Lake and Offengenden 2016).

    With B(τ) the exercise boundary when τ is left, a put is the European one plus

        ∫ [rK·exp(−ru)·Φ(−d₂) − qS·exp(−qu)·Φ(−d₁)] du   over 0 < u < T,

    where d₁ and d₂ are those of Black and Scholes for the strike B(T − u) and the expiry u. A call
    follows by put-call symmetry. The boundary is solved for, and its derivatives come from the
    implicit function theorem. On it and beyond it, the price and the Greeks are the payoff's.

    Negative rates are valid, except where they make two boundaries: q < r < 0 for a put, and
    r < q < 0 for a call.

    With `dates`, exercise is only then and at expiry. Dates, curves, a surface or dividends are
    priced by finite differences, where two boundaries are valid too.

    >>> import jaxgreeks as jg
    >>> p = jg.price(jg.american, option="put", spot=36, strike=40, expiry=1, vol=0.2, rate=0.06)
    >>> print(f"{p:.4f}")
    4.4867
    """
    market = Underlying.of(spot, vol, rate, div_yield, dividends)
    if dates is not None or not market.is_numbers:
        return _on_grid(option, strike, expiry, market, dates)
    return jnp.vectorize(_one_contract)(option, spot, strike, expiry, vol, rate, div_yield)
