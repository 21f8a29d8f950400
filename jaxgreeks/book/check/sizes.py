"""Checks on how large a position is, and which way round."""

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


def _says_sale_in_words(text: str) -> bool:
    return bool(SALE.fullmatch(squash(text)))


def sales_held_long(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    for name in (name for name in trades.names if _SIDE.fullmatch(squash(name))):
        # A touch's direction is up or down, so a sale there is the trade's.
        is_argument = name in trades.catalogue.columns
        if not is_argument or name == "direction":
            rows = trades.saying(name, _says_sale_in_words if is_argument else is_sale, batch.rows)
            complaint = f"but the quantity is positive: {_how_to_sign(trades, name)}"
            yield Fault(_held_long(trades, rows), name, complaint)


def unknown_sides(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    if "buy_sell" in trades.book.source.inputs:
        rows = trades.saying("buy_sell", lambda t: not (is_sale(t) or is_purchase(t)), batch.rows)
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
            kind = f"held long that {name!r} calls sold"
            yield DataWarning(rows, kind, _how_to_sign(trades, name))


def blank_quantities(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if "quantity" in trades.names:
        rows = trades.blanks("quantity", batch.rows)
        yield DataWarning(rows, "with a blank quantity, taken as 1")


def contracts_with_no_multiplier(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    heading = trades.book.source.headings.get("quantity", "")
    if _CONTRACTS.search(squash(heading)) and not trades.catalogue.is_stock(batch.name):
        advice = (
            "each is taken as one unit of the underlying. Give the book or the market a multiplier "
            "column, or pass multiplier= (--multiplier 100)"
        )
        kind = f"counted in {heading!r} but with no multiplier"
        yield DataWarning(trades.blanks("multiplier", batch.rows), kind, advice)


def stocks_with_a_multiplier(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if trades.catalogue.is_stock(batch.name) and "multiplier" in trades.names:
        rows = batch.rows[abs(trades.array("multiplier").take(batch.rows) - 1) > 0]
        advice = "it is applied; if the quantity is in shares, make the multiplier 1"
        yield DataWarning(rows, "in stock with a multiplier other than 1", advice)
