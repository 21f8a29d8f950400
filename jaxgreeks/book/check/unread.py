"""Checks on columns that no product reads, but that would change a price if one did."""

import re
from collections.abc import Iterator

import numpy as np

from jaxgreeks.book.check.batches import PricingBatch
from jaxgreeks.book.check.rejects import DataWarning, Fault
from jaxgreeks.readers import vocabulary as words
from jaxgreeks.readers.headings import may_mean
from jaxgreeks.readers.trades import Rows, Trades
from jaxgreeks.readers.vocabulary import squash

_HIT = re.compile(
    r"(barrier)?(knocked(in|out)?|hit|touched|triggered|breached|koed|kod|kied|kid)(on)?\d*"
)
_HIT_HEADING = re.compile(r"(is|has|was)?(ko|ki|.*(knocked|triggered|breached|touched|hit))(flag)?")
_STATUS = re.compile(r".*(status|state|event)")
_CLOSED = re.compile(
    r"cancell?ed|closed|terminated|void(ed)?|exercised|assigned|unwound|deleted|dead|rejected"
)
_YIELD = re.compile(
    r"(for|foreign|fgn|frgn|base|ccy1|asset|borrow|repo|lease|carry)(ccy|currency)?"
    r"(int|interest|depo|riskfree)?(rate|ir|cost|fee)|r(ate)?(f|for|foreign)|borrow|repo"
    r"|(div|dividend|dvd|convenience|foreign|cont|annual).*(yield|yld).*"
)
_NOTHING = re.compile(r"0*|na|none|nan")


def _leave_alone(name: str) -> str:
    return f"to leave the column unread, pass columns={{{name!r}: {name!r}}} (--column)"


def _filled(trades: Trades, name: str, rows: Rows) -> Rows:
    return trades.saying(name, lambda text: not _NOTHING.fullmatch(squash(text)), rows)


def barriers_already_hit(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    if "touched" not in batch.arguments:
        return
    is_live = np.logical_not(batch.inputs.get("touched", False))
    live = batch.rows[np.broadcast_to(is_live, batch.rows.shape)]
    for name in trades.unsettled():
        is_flag, is_status = (bool(p.fullmatch(squash(name))) for p in (_HIT_HEADING, _STATUS))
        also = ("true", "yes", "y", "1") * is_flag + ("dead", "ko", "ki") * is_status

        def says_hit(text: str, also: tuple[str, ...] = also) -> bool:
            return squash(text) in also or bool(_HIT.fullmatch(squash(text)))

        if is_flag or is_status or any(map(says_hit, trades.first_spellings(name))):
            complaint = (
                f"but touched is not true: to read this column as that, pass columns={{{name!r}: "
                f"'touched'}} (--column '{name}=touched'); {_leave_alone(name)}"
            )
            yield Fault(trades.saying(name, says_hit, live), name, complaint)


def closed_trades(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    for name in (name for name in trades.unsettled() if _STATUS.fullmatch(squash(name))):
        rows = trades.saying(name, lambda text: bool(_CLOSED.fullmatch(squash(text))), batch.rows)
        advice = f"it is priced as live, so remove it; {_leave_alone(name)}"
        yield DataWarning(rows, f"that {name!r} says may be over", advice)


def cash_dividends(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    for name in trades.unsettled() if "div_yield" in batch.arguments else ():
        spelling = squash(name)
        is_date = words.EX_DATE_HEADING.fullmatch(spelling)
        if is_date or words.CASH_DIVIDEND_HEADING.fullmatch(spelling):
            advice = f"{name!r} is not read. {words.CASH_DIVIDENDS}; {_leave_alone(name)}"
            rows = _filled(trades, name, batch.rows[~trades.is_bound("dividends", batch.rows)])
            yield DataWarning(rows, "priced without cash dividends", advice)


def yields(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    for name in trades.unsettled() if "div_yield" in batch.arguments else ():
        if _YIELD.fullmatch(squash(name)):
            rows = _filled(trades, name, trades.blanks("div_yield", batch.rows))
            advice = may_mean(name, "div_yield")
            yield DataWarning(rows, "with no div_yield or foreign rate", advice)
