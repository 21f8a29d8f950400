"""A table of market data, and how trades are joined to it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.errors import InputError
from jaxgreeks.readers import symbols
from jaxgreeks.readers.headings import fallback_for, may_mean
from jaxgreeks.readers.sheet import Sheet, whole_of
from jaxgreeks.readers.source import Context, Source
from jaxgreeks.readers.vocabulary import squash
from jaxgreeks.tables.cells import as_text, places_among

_MOST_LISTED = 20
_KEYS = ("trade_id", "symbol", "underlying")
# What differs between the trades on one underlying.
_TRADE_TERMS = ("product", "quantity", "option", "strike", "expiry", "barrier", "lower", "upper")


class MarketTable:
    """A table with one row for each trade id, symbol or underlying, or one row for every trade."""

    def __init__(self, table: Any, role: str, context: Context) -> None:
        source = Source(table, role, context, is_book=False)
        self.label, self.sheet = source.label, whole_of(source)
        self.key = next((key for key in _KEYS if key in source.inputs), None)
        self.names = [name for name in source.names if name != self.key]
        self.is_by_trade = self.key in ("trade_id", "symbol")
        source.settle()
        if source.ambiguities:
            return  # they are raised with the book's, before anything is joined
        if (surplus := self.sheet.surplus) is not None and surplus.is_not_null().any():
            place = self.sheet.place(surplus.is_not_null().arg_true()[0])
            raise InputError(f"{self.label}, {place}: the row has more cells than the header")
        if self.key:
            self.keys = self._as_keys(self.sheet.cells[self.key])
            self._check_keys()
        elif self.sheet.cells.height != 1:
            raise InputError(f"{self.label} needs an underlying or a trade_id column to join on")

    def _check_keys(self) -> None:
        rows = (self.keys.is_duplicated() | self.keys.is_null()).arg_true()
        if len(rows):
            faults = pl.DataFrame({"key": self.keys.gather(rows), "at": rows})
            by_key = faults.group_by("key", maintain_order=True).agg(pl.col("at").head(5))
            listed = "; ".join(
                f"{'a blank' if key is None else repr(key)} at "
                + " and ".join(map(self.sheet.place, at))
                for key, at in by_key.head(_MOST_LISTED).rows()
            )
            more = f"; and {n:,} more" if (n := by_key.height - _MOST_LISTED) > 0 else ""
            ids = [name for name in self.names if fallback_for(name) == "trade_id"]
            if ids and self.key == "underlying":
                own = ids[0]
                more += f". To join on {own!r}, pass columns={{{own!r}: 'trade_id'}} (--column)"
            raise InputError(f"{self.label} has a duplicate or blank {self.key}: {listed}{more}")

    def _as_keys(self, cells: pl.Series) -> pl.Series:
        return symbols.as_key(cells) if self.key == "symbol" else as_text(cells)

    def _key_in(self, book: Source) -> str | None:
        """A book with terms of its own may have its symbols as its underlyings."""
        return "underlying" if self.key == "symbol" and "symbol" not in book.inputs else self.key

    def ambiguities(self, book: Source) -> Iterator[str]:
        """About its headings, one of which may be about the underlying and not the trade."""
        yield from self.sheet.source.ambiguities
        preferred = book.context.options.prefer_book or ()
        for name, heading in self.sheet.source.synonyms.items():
            is_replaced = name in book.names and name not in preferred
            if name in _TRADE_TERMS and is_replaced and not self.is_by_trade:
                yield (
                    f"the column {heading!r} would replace each trade's {name}. "
                    f"If it should, call it {name!r}; if not, remove it or give it another name"
                )
        given = book.context.options.columns.items()
        settled = {squash(str(name)) for pair in given for name in pair}
        for heading in self.names:
            meant = fallback_for(heading)
            is_open = meant not in (None, "trade_id", self.key, *self.names, *book.names)
            if meant and is_open and squash(heading) not in settled:
                yield may_mean(heading, meant)
        if self.key and self._key_in(book) not in book.names:
            yield f"it is joined on {self.key}, but {book.label} has no such column"

    def keys_of(self, book: Sheet) -> pl.Series:
        return self._as_keys(book.cells[self._key_in(book.source) or ""])

    def rows_for(self, book: Sheet) -> pl.Series:
        """Each trade's row here, or null."""
        if self.key is None:
            return pl.zeros(book.cells.height, pl.UInt32, eager=True)
        keys = self.keys_of(book)
        if self.key == "underlying":
            places = places_among(keys, self.keys)
            at = pl.Series(places).cast(pl.UInt32)
            return at.scatter(np.flatnonzero(places == len(self.keys)), None)
        ours = self.keys.to_frame("key").with_row_index()
        return keys.to_frame("key").join(ours, on="key", how="left", maintain_order="left")["index"]

    def near_misses(self, keys: pl.Series, missed: pl.Series) -> pl.Series:
        """For each of the book's `keys` at `missed`, a key here that is nearly it, or null."""
        theirs = self.keys
        if self.is_by_trade:
            theirs = theirs.filter(~theirs.is_in(keys.implode()))  # those are other trades'
        ours = keys.gather(missed)
        spellings = ours.drop_nulls().unique()
        known = pl.DataFrame({"loose": loosely(theirs), "theirs": theirs})
        near = pl.DataFrame({"ours": spellings, "loose": loosely(spellings)}).join(
            known.unique("loose", keep="first"), on="loose"
        )
        frame = ours.to_frame("ours").join(near, on="ours", how="left", maintain_order="left")
        return frame["theirs"]


def loosely(keys: pl.Series) -> pl.Series:
    """Without case, punctuation, leading zeros, or a vendor's ending such as " US Equity"."""
    return (
        keys.str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace(r"(\s+\w\w)?\s+(equity|index|curncy|comdty)\s*$|=x$|\.0+$", "")
        .str.replace_all(r"(^|\D)0+(\d)", "${1}${2}")
        .str.replace_all(r"(\d)[\W_]+(\d)", "${1}x${2}")  # 1-23 is not 12-3
        .str.replace_all(r"[\W_]+", "")
    )
