"""Checks on how large a position is, and which way round."""

import functools
import re
from collections.abc import Iterator

from jaxgreeks.book.check.batches import PricingBatch
from jaxgreeks.book.check.rejects import DataWarning, Fault
from jaxgreeks.readers.trades import Rows, Trades
from jaxgreeks.readers.vocabulary import PURCHASE, SALE, is_purchase, is_sale, squash

_SIDE = re.compile(
    r"(trade|position|order)?(side|direction)|position(type)?|bs|ls|sign|action|transcode"
    r"|(trade|transaction)type|(buy(or)?sell|sellbuy|long(or)?short|boughtsold|botsld).*"
)
_CONTRACTS = re.compile("contract|lots")


def _held_long(trades: Trades, rows: Rows) -> Rows:
    return rows[~(trades.array("quantity").take(rows) <= 0)] if len(rows) else rows


def _how_to_sign(trades: Trades, name: str) -> str:
    heading = trades.book.source.headings.get(name, name)
    return (
        "a short position needs a negative quantity. To take the sign from this column, pass "
        f"columns={{{heading!r}: 'buy_sell'}} (--column '{heading}=buy_sell'); if it means "
        "something else, give it another name in the same way"
    )


def _says_sale(text: str, *, by_sign: bool) -> bool:
    return is_sale(text) if by_sign else bool(SALE.fullmatch(squash(text)))


def sales_held_long(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    for name in (name for name in trades.names if _SIDE.fullmatch(squash(name))):
        # A touch's direction is up or down, so a sale there is the trade's.
        is_argument = name in trades.context.catalogue.columns
        if not is_argument or name == "direction":
            rows = trades.saying(
                name, functools.partial(_says_sale, by_sign=not is_argument), batch.rows
            )
            complaint = f"but the quantity is positive: {_how_to_sign(trades, name)}"
            yield Fault(_held_long(trades, rows), name, complaint)


def unknown_sides(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    if "buy_sell" in trades.book.source.inputs:
        rows = trades.saying(
            "buy_sell", lambda t: not is_sale(t) and not is_purchase(t), batch.rows
        )
        yield Fault(rows, "buy_sell", "but must say buy or sell, or long or short")
        bought = trades.saying("buy_sell", is_purchase, batch.rows)
        rows = bought[trades.array("quantity").take(bought) < 0]
        yield Fault(rows, "buy_sell", "but the quantity is negative")


def possible_sales(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    """Under any heading, a column that says nothing but buy and sell."""
    for name in trades.unsettled():
        words = [squash(text) for text in trades.first_spellings(name)]
        if words and all(SALE.fullmatch(word) or PURCHASE.fullmatch(word) for word in words):
            rows = _held_long(trades, trades.saying(name, is_sale, batch.rows))
            yield DataWarning(
                rows, f"held long that {name!r} calls sold", _how_to_sign(trades, name)
            )


def blank_quantities(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if "quantity" in trades.names:
        yield DataWarning(
            trades.blanks("quantity", batch.rows), "with a blank quantity, taken as 1"
        )


def _is_stock(batch: PricingBatch, trades: Trades) -> bool:
    return trades.context.catalogue.is_stock(batch.name)


def contracts_with_no_multiplier(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    heading = trades.book.source.headings.get("quantity", "")
    if _CONTRACTS.search(squash(heading)) and not _is_stock(batch, trades):
        advice = (
            "each is taken as one unit of the underlying. Give the book or the market a multiplier "
            "column, or pass multiplier= (--multiplier 100)"
        )
        kind = f"counted in {heading!r} but with no multiplier"
        yield DataWarning(trades.blanks("multiplier", batch.rows), kind, advice)


def stocks_with_a_multiplier(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if _is_stock(batch, trades) and "multiplier" in trades.names:
        rows = batch.rows[abs(trades.array("multiplier").take(batch.rows) - 1) > 0]
        advice = "it is applied; if the quantity is in shares, make the multiplier 1"
        yield DataWarning(rows, "in stock with a multiplier other than 1", advice)
