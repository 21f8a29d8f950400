"""The trades that were not priced, and why."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxgreeks.readers.market_data import NOUNS
from jaxgreeks.readers.reading import printable
from jaxgreeks.readers.trades import Rows, Trades
from jaxgreeks.tables.cells import as_text

Complaint = str | list[str]  # for all the rows, or for each
MOST_LISTED = 50
_LONGEST_VALUE = 60
_FAULTS: dict[str, Any] = {
    "row": pl.Int64,
    "column": pl.String,
    "value": pl.String,
    "reason": pl.String,
    "expired": pl.Boolean,
}
_REJECTED = {"row": pl.Int64, "line": pl.Int64, "trade_id": pl.String} | _FAULTS


class Fault(NamedTuple):
    """Bad rows, reported in the words "strike is '-5', " and then `complaint`."""

    rows: Rows
    column: str
    complaint: Complaint


class DataWarning(NamedTuple):
    """A warning: "the book has 3 trades " and then `kind`, with `advice` about the first."""

    rows: Rows
    kind: str
    advice: str = ""


class Rejects:
    """The faults found so far in one sheet. `mask` marks the rows that have any."""

    def __init__(self, count: int) -> None:
        self.mask = np.zeros(count, bool)
        self._told_unmatched = np.zeros(count, bool)
        self.warnings: dict[str, DataWarning] = {}  # about trades that are priced all the same
        self._faults = [pl.DataFrame(schema=_FAULTS)]

    @property
    def has_bad_rows(self) -> bool:
        """An expired trade is reported, but nothing is wrong with it."""
        return not all(faults["expired"].all() for faults in self._faults)

    def add(
        self, rows: Rows, column: str | None, value: Any, reason: Any, *, expired: bool = False
    ) -> None:
        """`value` and `reason` are each one text or a series of them."""
        if len(rows):
            self.mask[rows] = True
            parts = {"column": column, "value": value, "reason": reason, "expired": expired}
            columns = (pl.lit(part).cast(_FAULTS[k]).alias(k) for k, part in parts.items())
            self._faults.append(pl.DataFrame({"row": rows.astype(np.int64)}).with_columns(columns))

    def add_value(
        self, trades: Trades, rows: Rows, name: str, complaint: Complaint, *, expired: bool = False
    ) -> None:
        """Reject cells, in the words "strike is '-5', " and then `complaint`, or each one's."""
        if not len(rows):
            return
        values, at = as_text(trades.cells(name).gather(rows)), trades.market_rows(name, rows)
        is_number = name in trades.catalogue.numbers
        unread = np.isnan(trades.array(name)[rows]) if is_number else False
        complaints = pl.lit(complaint) if isinstance(complaint, str) else pl.Series(complaint)
        frame = pl.DataFrame({"value": values.fill_null("NaN"), "at": at, "unread": unread})
        frame = frame.with_columns(complaint=complaints)

        def reason(value: str, at: int | None, unread: bool, complaint: str) -> str:
            sheet, origin = trades.book, ""
            if trades.market and at is not None:
                sheet = trades.market.sheet
                origin = f" (from {trades.market.label}, {sheet.place(at)})"
            shown = value if len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "…"
            why = sheet.why_unreadable(name, value) if unread else None
            return f"{name} is {shown!r}{origin}, {why or complaint}"

        kinds = frame.unique()
        kinds = kinds.with_columns(reason=pl.Series([reason(*kind) for kind in kinds.iter_rows()]))
        frame = frame.join(kinds, on=frame.columns, nulls_equal=True, maintain_order="left")
        self.add(rows, name, frame["value"], frame["reason"], expired=expired)

    def add_warning(self, found: DataWarning) -> None:
        if len(found.rows):
            known = self.warnings.get(found.kind, found)
            first = min(known, found, key=lambda warning: warning.rows[0])
            rows = found.rows if known is found else np.union1d(known.rows, found.rows)
            self.warnings[found.kind] = first._replace(rows=rows)

    def add_missing(self, trades: Trades, rows: Rows, name: str, product: str) -> None:
        reason = f"{name} is blank, but {product} needs it"
        if name not in trades.names:
            reason = f"{product} needs {name}, but no column has that name (columns=, --column)"
        elif name in trades.bindings and name != "dividends":
            whose = "its underlying or its currency" if name == "rate" else "its underlying"
            reason += f", and {trades.market_data.label} has no {NOUNS[name]} for {whose}"
        if len(rows) and (market := trades.market) and market.key and name in market.names:
            unmatched = trades.is_unmatched(rows)
            rows, lost = rows[~unmatched], rows[unmatched]
            told = self._told_unmatched[lost]
            keys = market.keys_of(trades.book).gather(lost[~told]).fill_null("")
            start = f"{market.label} has no row for the {market.key} '"
            self.add(lost[~told], name, None, start + keys + f"', so there is no {name}")
            self.add(lost[told], name, None, f"no {name}")
            self._told_unmatched[lost] = True
        self.add(rows, name, None, reason)

    def table(self, trades: Trades) -> pl.DataFrame:
        """A row for each trade, with the column and value of its first fault and every reason."""
        if len(self._faults) == 1:
            return pl.DataFrame(schema=_REJECTED)
        faults = pl.concat(self._faults).unique(["row", "reason"], maintain_order=True)
        by_trade = (
            faults.sort("row", "expired", maintain_order=True)
            .group_by("row", maintain_order=True)
            .agg(
                pl.col("column", "value").first(),
                pl.col("reason").str.join("; "),
                pl.col("expired").all(),
            )
        )
        rows, book = by_trade["row"], trades.book
        lines = None if book.lines is None else book.lines.gather(rows)
        return by_trade.with_columns(
            row=rows + book.start,
            line=pl.lit(lines).cast(pl.Int64),
            trade_id=as_text(trades.cells("trade_id").gather(rows)),
        ).select(*_REJECTED)


def listing(rejected: pl.DataFrame, count: int) -> str:
    """A line for each of the first rows in `rejected`, which are among `count` in all."""
    lines = []
    for trade in rejected.head(MOST_LISTED).iter_rows(named=True):
        place = f"row {trade['row']}" if trade["line"] is None else f"line {trade['line']}"
        name = "" if trade["trade_id"] is None else f", trade {printable(trade['trade_id'])}"
        lines.append(f"  {place}{name}: {printable(trade['reason'])}")
    if count > len(lines):
        lines.append(f"  and {count - len(lines):,} more")
    return "\n".join(lines)
