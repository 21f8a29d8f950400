"""The quotes that a fit works on, and those that are left out before it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxgreeks.readers.listing import Listing

Floats = NDArray[np.float64]
# The least half spread: of any quote, over the spot; and of one with none, over its price.
_SHARPEST, _LOCKED = 1e-6, 1e-3


class Quotes(NamedTuple):
    """Arrays of one length. `place` is in the listing, and `sign` is 1 for a call."""

    place: NDArray[np.intp]
    years: Floats
    strike: Floats
    sign: Floats
    mid: Floats
    half_spread: Floats

    def only(self, chosen: Any) -> "Quotes":
        return Quotes(*(column[chosen] for column in self))

    def by_expiry(self) -> Iterator["Quotes"]:
        return (self.only(self.years == years) for years in np.unique(self.years))


def _first_of(*faults: tuple[pl.Expr, str | pl.Expr]) -> pl.Expr:
    reasons = (pl.when(test).then(pl.lit(r) if isinstance(r, str) else r) for test, r in faults)
    return pl.coalesce("reason", *reasons).alias("reason")


def screened(listing: Listing, spot: float, *, is_american: bool) -> tuple[Quotes, NDArray[Any]]:
    """The quotes that may be fitted, and each contract's reason if it may not, or None."""
    years, strike, bid, ask, root = map(pl.col, ("years", "strike", "bid", "ask", "root"))
    sign = pl.when(pl.col("option") == "call").then(1.0).otherwise(-1.0)
    unit, is_sound = spot if listing.is_in_coin else 1, pl.col("reason").is_null()
    table = listing.contracts.with_row_index("place").with_columns(bid * unit, ask * unit)
    is_below_payoff = ask < sign * (spot - strike) - 1e-9 * spot
    table = table.with_columns(
        _first_of(
            (years < 0, "expired"),
            (years == 0, "expires today"),
            (bid.is_null() | (bid <= 0), "no bid"),
            (ask.is_null() | (ask <= 0), "no ask"),
            (bid > ask, "crossed: the bid is above the ask"),
            (is_below_payoff & is_american, "stale: the ask is below the payoff"),
        )
    )
    # An adjusted contract delivers something else. Of two other roots, the better quoted is kept.
    is_adjusted = root.str.contains(r"\D\d$") & root.str.head(-1).is_in(root.implode())
    table = table.with_columns(_first_of((is_adjusted, pl.format("{} is an adjusted root", root))))
    table = table.with_columns(count=is_sound.sum().over("years", "root"))
    best = root.sort_by("count", "root", descending=[True, False]).first().over("years")
    table = table.with_columns(best=best).with_columns(
        _first_of((root != pl.col("best"), pl.format("another root, {}, has this date", "best")))
    )
    tightness = pl.when(is_sound).then(ask - bid).rank("ordinal").over("years", "strike", "option")
    table = table.with_columns(_first_of((tightness > 1, "duplicate of a quote at least as tight")))
    mid, half_spread = (bid + ask) / 2, (ask - bid) / 2
    # A locked quote, or a mid given as both, is no surer than the others or than its rounding.
    usual = (half_spread / mid.sqrt()).median().over("years") * mid.sqrt()
    tick = bid.round(9).unique().sort().diff().min()
    if_locked = pl.max_horizontal(usual, tick, _LOCKED * mid)
    half_spread = pl.when(ask > bid).then(half_spread).otherwise(if_locked)
    kept = table.filter(is_sound).select(
        pl.col("place").cast(pl.Int64),
        years,
        strike,
        sign=sign,
        mid=mid,
        half_spread=pl.max_horizontal(half_spread, _SHARPEST * spot),
    )
    columns = (column.to_numpy() for column in kept.sort("years", "strike", "sign"))
    return Quotes(*columns), np.array(table["reason"].to_list(), object)
