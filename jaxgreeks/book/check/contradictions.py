"""Cells that say something other than what would be priced."""

import functools
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.book.check.rejects import Rejects
from jaxgreeks.book.read.catalogue import squash
from jaxgreeks.book.read.trades import Rows, Trades
from jaxgreeks.errors import InputWarning, warn
from jaxgreeks.products import PRODUCTS

# Headings and cells are matched once squashed.
_SIDE = re.compile(
    r"(trade|position)?(side|direction)|position(type)?|bs|ls|sign|action|(trade|transaction)type"
    r"|(buy(or)?sell|sellbuy|long(or)?short|boughtsold).*"
)
_STYLE = re.compile(r"(option)?(exercise(style|type)?|style)")
_SHORT = re.compile(r"s|sell(to\w+|short)?|sold|short(sell)?|write|writer|written")
# What a formula's author may call the inputs that Greeks and scenarios know by name.
_OTHER_NAMES = {
    UNDERLYING_PRICES: ("s", "s0", "f", "fwd", "spotprice", "stock"),
    ("vol",): ("sigma", "volatility", "iv"),
    ("expiry",): ("t", "tau", "ttm", "maturity", "time"),
    ("rate",): ("r", "interestrate"),
    ("div_yield",): ("q", "dividendyield"),
}
_AMERICAN = ("american", "bjerksund_stensland")


def _says(trades: Trades, name: str, test: Callable[[str], bool]) -> NDArray[np.bool_]:
    """Whether each of a column's spellings passes `test`, with a blank's last."""
    return np.array([*map(test, trades.spellings(name)[0]), False])


def _is_sale(text: str, *, by_sign: bool) -> bool:
    return bool(_SHORT.fullmatch(squash(text))) or (by_sign and text.strip() == "-1")


def reject_sales_held_long(trades: Trades, size: NDArray[np.float64], rejects: Rejects) -> None:
    for name in (name for name in trades.names if _SIDE.fullmatch(squash(name))):
        # A touch's direction is up or down, so a sale there is the trade's.
        is_argument = name in trades.context.catalogue.columns
        if is_argument and name != "direction":
            continue
        test = functools.partial(_is_sale, by_sign=not is_argument)
        is_sale = _says(trades, name, test).take(trades.spellings(name)[1])
        complaint = (
            "but the quantity is positive: a short position needs a negative quantity; if this "
            "column means something else, rename it with columns= (--column)"
        )
        rejects.add_value(trades, np.flatnonzero(is_sale & (size > 0)), name, complaint)


def reject_wrong_joins(trades: Trades, rejects: Rejects) -> None:
    for rows, key in trades.misspelt_underlyings():
        rejects.add_value(trades, rows, "underlying", f"but the market spells it {key!r}")
    complaint = "but the book has this trade on another underlying"
    rejects.add_value(trades, trades.on_another_underlying(), "underlying", complaint)


def _first_starting(trades: Trades, name: str, rows: Rows, starts: tuple[str, ...]) -> str | None:
    spellings, places = trades.spellings(name)
    found = _says(trades, name, lambda text: squash(text).startswith(starts))[places.take(rows)]
    return spellings[places[rows[found.argmax()]]] if found.any() else None


def _first_not_zero(trades: Trades, name: str, rows: Rows) -> str | None:
    values = trades.array(name).take(rows)
    found = np.abs(values) > 0
    return f"{values[found.argmax()]:g}" if found.any() else None


def warn_of_unknown_names(trades: Trades, product: str) -> None:
    """A product with `sigma` for `vol` would add nothing to a vega or to a shift in vol."""
    takes = schema_of(trades.context.catalogue.products[product]).arguments
    for names, others in _OTHER_NAMES.items():
        other = next((name for name in takes if squash(name) in others), None)
        if other and takes.keys().isdisjoint(names):
            message = f"{product} has {other!r} but no {names[0]!r}"
            warn(f"{message}, so Greeks and market moves pass it by: rename it", InputWarning)


def warn_of_ignored_cells(trades: Trades, product: str, rows: Rows) -> None:
    """Where a trade's cells describe another product than the one that it names."""
    if product not in PRODUCTS:
        return
    takes = schema_of(trades.context.catalogue.products[product]).arguments
    for name in (name for name in trades.names if name not in takes):
        if name == "barrier_type" and "barrier" not in takes:
            example = _first_starting(trades, name, rows, ("up", "down", "ui", "uo", "di", "do"))
        elif name == "rebate":
            example = _first_not_zero(trades, name, rows)
        elif _STYLE.fullmatch(squash(name)) and product not in _AMERICAN:
            example = _first_starting(trades, name, rows, ("american",))
        else:
            continue
        if example is not None:
            message = f"{name} is {example!r}, but is ignored where the product is {product}"
            warn(message, InputWarning)
