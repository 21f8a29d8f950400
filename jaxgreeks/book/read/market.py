"""A table of market data, and how trades are joined to it."""

from typing import Any

import polars as pl

from jaxgreeks.book.read.catalogue import squash
from jaxgreeks.book.read.headings import fallback_for, how_to_settle
from jaxgreeks.book.read.source import Context, Sheet, Source
from jaxgreeks.errors import InputError
from jaxgreeks.tables.cells import as_text

_MOST_LISTED = 20
# What differs between the trades on one underlying.
_TRADE_TERMS = ("product", "quantity", "option", "strike", "expiry", "barrier", "lower", "upper")


class MarketTable:
    """A table with one row for each trade id or underlying, or a single row for every trade."""

    def __init__(self, table: Any, role: str, context: Context) -> None:
        source = Source(table, role, context)
        self.label, self.sheet = source.label, source.whole()
        self.key = next((key for key in ("trade_id", "underlying") if key in source.names), None)
        self.names = [name for name in source.names if name != self.key]
        source.settle()
        if self.sheet.surplus is not None and len(
            long := self.sheet.surplus.is_not_null().arg_true()
        ):
            place = self.sheet.place(long[0])
            raise InputError(f"{self.label}, {place}: the row has more cells than the header")
        if self.key:
            self._keys = as_text(self.sheet.cells[self.key])
            self._check_keys()
        elif self.sheet.cells.height != 1:
            raise InputError(f"{self.label} needs an underlying or a trade_id column to join on")

    def _check_keys(self) -> None:
        rows = (self._keys.is_duplicated() | self._keys.is_null()).arg_true()
        if len(rows):
            faults = pl.DataFrame({"key": self._keys.gather(rows), "at": rows})
            by_key = faults.group_by("key", maintain_order=True).agg(pl.col("at").head(5))
            listed = "; ".join(
                f"{'a blank' if key is None else repr(key)} at "
                + " and ".join(map(self.sheet.place, at))
                for key, at in by_key.head(_MOST_LISTED).rows()
            )
            more = f"; and {n:,} more" if (n := by_key.height - _MOST_LISTED) > 0 else ""
            ids = [name for name in self.names if fallback_for(name) == "trade_id"]
            if ids and self.key == "underlying":
                more += (
                    f". To join on {ids[0]!r}, pass columns={{{ids[0]!r}: 'trade_id'}} (--column)"
                )
            raise InputError(f"{self.label} has a duplicate or blank {self.key}: {listed}{more}")

    def check_headings(self, book: Source) -> None:
        """Query a column that could be about the underlying as well as about the trade."""
        for name, heading in self.sheet.source.synonyms.items():
            if name in _TRADE_TERMS and name in book.names and self.key != "trade_id":
                raise InputError(
                    f"{self.label}: the column {heading!r} would replace each trade's {name}. "
                    f"If it should, call it {name!r}; if not, remove it or give it another name"
                )
        settled = {
            squash(str(name)) for pair in book.context.reading.columns.items() for name in pair
        }
        for heading in self.names:
            meant = fallback_for(heading)
            is_open = meant not in (None, "trade_id", self.key, *self.names, *book.names)
            if meant and is_open and squash(heading) not in settled:
                advice = how_to_settle(heading, meant)
                raise InputError(f"{self.label}: the column {heading!r} may be {meant!r}. {advice}")

    def rows_for(self, book: Sheet) -> pl.Series:
        """Each trade's row here, or null."""
        if self.key is None:
            return pl.zeros(book.cells.height, pl.UInt32, eager=True)
        if self.key not in book.cells:
            raise InputError(
                f"{self.label} is joined on {self.key}, but {book.source.label} has no such column"
            )
        keys = as_text(book.cells[self.key])
        if self.key == "underlying":
            return keys.cast(pl.Enum(self._keys), strict=False).to_physical().cast(pl.UInt32)
        ours = self._keys.to_frame("key").with_row_index()
        return keys.to_frame("key").join(ours, on="key", how="left", maintain_order="left")["index"]
