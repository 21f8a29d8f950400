"""Checks on cells that say something other than what is priced."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.book.check.batches import PricingBatch
from jaxgreeks.book.check.rejects import DataWarning
from jaxgreeks.readers.trades import Rows, Trades
from jaxgreeks.readers.vocabulary import squash
from jaxgreeks.tables.cells import as_text
from jaxgreeks.tables.dates import DAYS_IN_A_YEAR

_STYLE = re.compile(r"(option)?(exercise(style|type)?|style)")
# What a formula's author may call the inputs that Greeks and scenarios know by name.
_OTHER_NAMES = {
    UNDERLYING_PRICES: ("s", "s0", "f", "fwd", "spotprice", "stock"),
    ("vol",): ("sigma", "volatility", "iv"),
    ("expiry",): ("t", "tau", "ttm", "maturity", "time"),
    ("rate",): ("r", "interestrate"),
    ("div_yield",): ("q", "dividendyield"),
}
_AMERICAN = ("american", "bjerksund_stensland")
# A symbol has no time of day, and some have the Saturday after the last day of trading.
_LEEWAY = {"strike": 1e-6, "expiry": 2 / DAYS_IN_A_YEAR}


def _starting(trades: Trades, name: str, rows: Rows, *starts: str) -> Rows:
    return trades.saying(name, lambda text: squash(text).startswith(starts), rows)


def _cell(trades: Trades, name: str, rows: Rows) -> str:
    return f"{name} is {as_text(trades.cells(name).gather(rows[:1])).item()!r}"


def cells_of_another_product(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if not trades.catalogue.is_ours(batch.name):
        return
    is_hedge = "vol" not in batch.arguments
    for name in (name for name in trades.names if name not in batch.arguments):
        if name == "barrier_type" and "barrier" not in batch.arguments:
            rows = _starting(trades, name, batch.rows, "up", "down", "ui", "uo", "di", "do")
        elif name == "rebate":
            rows = batch.rows[np.abs(trades.array(name).take(batch.rows)) > 0]
        elif name == "dates":
            rows = np.setdiff1d(batch.rows, trades.blanks(name, batch.rows))
        elif name == "option" and is_hedge:
            rows = trades.saying(name, trades.catalogue.side, batch.rows)
        elif _STYLE.fullmatch(squash(name)) and batch.name not in _AMERICAN and not is_hedge:
            rows = _starting(trades, name, batch.rows, "american")
        else:
            continue
        if len(rows):
            cell = _cell(trades, name, rows)
            advice = f"{cell}, but is ignored where the product is {batch.name}"
            yield DataWarning(rows, f"whose {name} describes another product", advice)


def terms_unlike_the_symbol(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if (listed := trades.book.listed) is None:
        return
    for name in (n for n in ("option", *_LEEWAY) if n in trades.book.source.headings):
        said = listed[name].gather(batch.rows)
        if name == "option":
            spellings, places = trades.spellings(name)
            sides = pl.Series([*map(trades.catalogue.side, spellings), None], dtype=pl.String)
            differs = sides.gather(places.take(batch.rows)) != said
        else:
            said = trades.book.years(said) if name == "expiry" else said
            gap = (trades.number(name).gather(batch.rows) - said).abs()
            differs = gap.fill_nan(0) > _LEEWAY[name]
        if len(rows := batch.rows[differs.fill_null(False).to_numpy()]):
            cell, symbol = _cell(trades, name, rows), _cell(trades, "symbol", rows)
            advice = f"{cell}, which is used, but {symbol}"
            yield DataWarning(rows, f"whose {name} is not its symbol's", advice)


def arguments_by_other_names(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    """A product with `sigma` for `vol` would add nothing to a vega or to a shift in vol."""
    arguments = batch.arguments
    for names, others in _OTHER_NAMES.items():
        other = next((name for name in arguments if squash(name) in others), None)
        if other and arguments.keys().isdisjoint(names):
            advice = f"{batch.name} has {other!r} but no {names[0]!r}, so rename it"
            kind = f"whose {other} is passed by in Greeks and market moves"
            yield DataWarning(batch.rows, kind, advice)
