"""Checks on what the market did, or failed to do, to a trade."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxgreeks.book.check.batches import PricingBatch
from jaxgreeks.book.check.rejects import DataWarning, Fault
from jaxgreeks.readers.market import loosely
from jaxgreeks.readers.market_data import NOUNS
from jaxgreeks.readers.trades import Rows, Trades
from jaxgreeks.tables.cells import as_text

REPLACED = "whose own"
# One for all the trades on an underlying, so that replacing a book's is what a market is for.
_SHARED = ("spot", "rate", "div_yield")


def nearly_matched(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    if trades.market and trades.market.key and trades.near_misses is not None:
        theirs = trades.near_misses.gather(batch.rows)
        complaints = [f"but the market spells it {key!r}" for key in theirs.drop_nulls()]
        yield Fault(batch.rows[theirs.is_not_null().to_numpy()], trades.market.key, complaints)


def objects_nearly_matched(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    """Quotes under another spelling would be left out, without a word."""
    for name, (owners, _) in trades.bindings.items():
        spellings, places = trades.spellings("underlying")
        keys = {owner.key for owner in owners if (owner.name, owner.by) == (name, "underlying")}
        strays = sorted(keys - {*map(str.strip, spellings), *trades.underlyings})
        if strays and batch.uses(name):
            near = dict(zip(loosely(pl.Series(strays)), strays, strict=True))
            theirs = [*map(near.get, loosely(pl.Series(spellings, dtype=pl.String)))]
            rows = batch.rows[np.array([*map(bool, theirs), False])[places[batch.rows]]]
            said = f"but the market has rows of its {NOUNS[name]} under"
            yield Fault(rows, "underlying", [f"{said} {theirs[i]!r}" for i in places[rows]])


def curves_unmatched(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    binding = trades.bindings.get("rate")
    if binding and "rate" in batch.arguments and any(o.by == "currency" for o in binding.owners):
        names, places = trades.currencies
        rows = batch.rows[(places[batch.rows] == len(names)) & (binding.at[batch.rows] < 0)]
        if "rate" not in (trades.options.prefer_book or ()):
            advice = "its rate is a number; give the book or the spots a currency column"
            yield DataWarning(rows, "with no currency to choose a curve by", advice)


def on_another_underlying(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    if len(rows := trades.on_another_underlying):
        complaint = "but the book has this trade on another underlying"
        yield Fault(np.intersect1d(rows, batch.rows), "underlying", complaint)


def _advice(trades: Trades, name: str, rows: Rows) -> str:
    own = as_text(trades.book.cells[name].gather(rows[:1])).item()
    return (
        f"its {name} is {own!r}. To let a trade's own win, pass prefer_book=[{name!r}] "
        f"(--prefer-book {name}); if the market's should, prefer_book=[] (--prefer-book none)"
    )


def replaced_by_the_market(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if trades.options.prefer_book == ():
        return
    for name in (name for name in trades.replaced if name not in _SHARED):
        # A row of the market that is this trade's alone is meant for it.
        is_meant = trades.market and trades.market.is_by_trade and name in trades.market.names
        if not is_meant and len(rows := batch.replaced(trades, name)):
            is_price = name == "market_price"
            what = "gave way to the market's vol" if is_price else "the market replaced"
            yield DataWarning(rows, f"{REPLACED} {name} {what}", _advice(trades, name, rows))


def flattened_vols(later: Trades) -> Iterator[DataWarning]:
    """For a later market: its one vol in place of several would pass for a move."""
    market = later.market
    if "vol" in later.replaced and market and not market.is_by_trade:
        rows = np.flatnonzero(later.replaced["vol"])
        at, own = later.market_rows("vol", rows), later.book.number("vol").gather(rows)
        is_flattened = pl.DataFrame({"at": at, "own": own}).n_unique() > at.n_unique()
        if is_flattened and later.options.prefer_book != ():
            kind = f"{REPLACED} vol the market after replaced"
            yield DataWarning(rows, kind, _advice(later, "vol", rows))


def nothing_matched(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if (market := trades.market) and market.key and trades.matches_nothing:
        key = market.keys_of(trades.book)[int(batch.rows[0])]
        advice = f"{market.label} has no row for the {market.key} {key!r}, nor for any other"
        yield DataWarning(batch.rows, "priced without the market", advice)
