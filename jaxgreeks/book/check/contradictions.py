"""Checks on cells that say something other than what is priced."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.book.check.batches import Lot
from jaxgreeks.book.check.rejects import Doubt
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


def cells_of_another_product(lot: Lot, trades: Trades) -> Iterator[Doubt]:
    if not trades.context.catalogue.is_ours(lot.name):
        return
    is_hedge = "vol" not in lot.arguments
    for name in (name for name in trades.names if name not in lot.arguments):
        if name == "barrier_type" and "barrier" not in lot.arguments:
            rows = _starting(trades, name, lot.rows, "up", "down", "ui", "uo", "di", "do")
        elif name == "rebate":
            rows = lot.rows[np.abs(trades.array(name).take(lot.rows)) > 0]
        elif name == "dates":
            rows = np.setdiff1d(lot.rows, trades.blanks(name, lot.rows))
        elif name == "option" and is_hedge:
            rows = trades.saying(name, trades.context.catalogue.side, lot.rows)
        elif _STYLE.fullmatch(squash(name)) and lot.name not in _AMERICAN and not is_hedge:
            rows = _starting(trades, name, lot.rows, "american")
        else:
            continue
        if len(rows):
            advice = f"{_cell(trades, name, rows)}, but is ignored where the product is {lot.name}"
            yield Doubt(rows, f"whose {name} describes another product", advice)


def terms_unlike_the_symbol(lot: Lot, trades: Trades) -> Iterator[Doubt]:
    if (listed := trades.book.listed) is None:
        return
    for name in (n for n in ("option", *_LEEWAY) if n in trades.book.source.headings):
        said = listed[name].gather(lot.rows)
        if name == "option":
            spellings, places = trades.spellings(name)
            sides = pl.Series(
                [*map(trades.context.catalogue.side, spellings), None], dtype=pl.String
            )
            differs = sides.gather(places.take(lot.rows)) != said
        else:
            said = trades.book.years(said) if name == "expiry" else said
            gap = (trades.number(name).gather(lot.rows) - said).abs()
            differs = gap.fill_nan(0) > _LEEWAY[name]
        if len(rows := lot.rows[differs.fill_null(False).to_numpy()]):
            advice = (
                f"{_cell(trades, name, rows)}, which is used, but {_cell(trades, 'symbol', rows)}"
            )
            yield Doubt(rows, f"whose {name} is not its symbol's", advice)


def arguments_by_other_names(lot: Lot, trades: Trades) -> Iterator[Doubt]:
    """A product with `sigma` for `vol` would add nothing to a vega or to a shift in vol."""
    arguments = lot.arguments
    for names, others in _OTHER_NAMES.items():
        other = next((name for name in arguments if squash(name) in others), None)
        if other and arguments.keys().isdisjoint(names):
            advice = f"{lot.name} has {other!r} but no {names[0]!r}, so rename it"
            yield Doubt(lot.rows, f"whose {other} is passed by in Greeks and market moves", advice)
