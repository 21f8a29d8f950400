"""How a product takes a market: its annotations, and the numbers that its formula needs."""

from typing import Annotated, Any

import jax
import numpy as np
from jax import Array

from jaxgreeks.arguments import NonNegative, Positive, Real, Rule, Whole
from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.errors import InputError
from jaxgreeks.market.curve import zero_rate
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.market import Market
from jaxgreeks.market.underlying import Flat, Underlying


def _covers_dividends(spot: Any, expiry: Any, rate: Any, div_yield: Any, dividends: Any) -> Any:
    if not isinstance(dividends, Dividends) or dividends.model == "spot":
        return np.True_
    is_numpy = not any(isinstance(x, Array) for x in (spot, dividends.amounts))
    if is_numpy and np.min(spot, initial=np.inf) > 2 * np.sum(dividends.amounts):
        return np.True_  # as nearly always, and with no sum for each contract
    market = Market.tree_unflatten(None, (spot, 0.0, rate, div_yield, dividends))  # unchecked
    # A bad expiry is reported under its own name.
    expiry = expiry if isinstance(expiry, Array) else np.nan_to_num(np.abs(expiry))
    return ~(market.forward(expiry) <= 0)


def _covers_dividends_to_dates(
    spot: Any, dates: Any, rate: Any, div_yield: Any, dividends: Any
) -> Any:
    return _covers_dividends(spot, dates.max(initial=0), rate, div_yield, dividends)


_COVERS = (
    "above the present value of its escrowed or proportional dividends; with model='spot' it need "
    "not be"
)
Spot = Annotated[Positive, Rule(_COVERS, _covers_dividends)]
# For a contract that ends on the last of its `dates`.
DatedSpot = Annotated[Positive, Rule(_COVERS, _covers_dividends_to_dates)]


def _is_schedule(dates: Any) -> Any:
    if dates.ndim > 1 or dates.size > MOST_DATES:
        return np.False_
    return (dates.ravel()[1:] > dates.ravel()[:-1]).all()


MOST_DATES = 5_000
SCHEDULE = Rule(f"a list of at most {MOST_DATES:,} increasing years", _is_schedule)
Dates = Annotated[NonNegative, Whole, SCHEDULE]


def _refuse(product: str, name: str, what: str, instead: str) -> InputError:
    return InputError(f"{product} cannot take {what} as its {name}; it takes {instead}")


def only_numbers(product: str, **inputs: Any) -> None:
    """For a formula that holds for one rate and one vol alone."""
    for name, value in inputs.items():
        if isinstance(value, MarketObject) or (name == "dividends" and value is not None):
            instead = "none" if name == "dividends" else "a number"
            raise _refuse(product, name, f"a {type(value).__name__}", instead)


def flat_for(
    product: str,
    market: Underlying,
    expiry: Array,
    strike: Array | None = None,
    *,
    term_vol: bool = True,
) -> Flat:
    """The numbers that price a European exactly. With no `strike`, no one vol of a smile would."""
    if market.spot_drops:
        raise _refuse(product, "dividends", "model='spot'", "model='escrowed' or 'proportional'")
    if market.has_surface and not term_vol:
        raise _refuse(product, "vol", "a VolSurface", "a number")
    if strike is None and market.has_smile:
        raise _refuse(product, "vol", "a VolSurface with a smile", "a term structure")
    return market.flat(expiry if strike is None else strike, expiry)


@jax.jit
def rate_to(*, expiry: Real, rate: Real) -> Array:
    """This and `vol_at` read a market as a price would, so that a verb can run them."""
    return zero_rate(rate, expiry)


@jax.jit
def vol_at(
    *,
    spot: Real,
    strike: Real,
    expiry: Real,
    vol: Real,
    rate: Real = 0.0,
    div_yield: Real = 0.0,
    dividends: Whole = None,
) -> Array:
    return Underlying(spot, vol, rate, div_yield, dividends).implied_vol(strike, expiry)
