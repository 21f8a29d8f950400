"""A sheet of trades, seen through its market."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxgreeks.book.read.market import MarketTable
from jaxgreeks.book.read.source import Sheet
from jaxgreeks.book.read.threads import map_columns
from jaxgreeks.tables.cells import as_text, beside, distinct, trimmed

Rows = NDArray[np.intp]


class Trades:
    """Each trade's columns: the market's value where it has one, and otherwise the book's."""

    def __init__(self, book: Sheet, market: MarketTable | None) -> None:
        self.book, self.market, self.count = book, market, book.cells.height
        self.context = book.source.context
        if market:
            market.check_headings(book.source)
        self.names = list(dict.fromkeys([*book.source.names, *(market.names if market else ())]))
        self._merged: dict[tuple[str, str], Any] = {}
        self._at = pl.Series(dtype=pl.UInt32)
        joined = market.names if market else []
        # None stands for the join, which runs beside the columns that do not wait for it.
        own = [None, *(name for name in self.names if name not in joined)]
        for names in (own, joined):
            map_columns(self._read_ahead, names, self.count)

    def _read_ahead(self, name: str | None) -> None:
        catalogue = self.context.catalogue
        if name is None:
            self._at = self.market.rows_for(self.book) if self.market else self._at
        elif name in catalogue.numbers:
            self.array(name)
        elif name == "product" or name in catalogue.choices:
            self.spellings(name)

    def _merge(self, name: str, read: Callable[[Sheet], pl.Series]) -> pl.Series:
        if self.market is None or name not in self.market.names:
            return read(self.book)
        theirs = read(self.market.sheet).gather(self._at)
        if name not in self.book.cells:
            return theirs
        ours = read(self.book)
        if theirs.dtype != ours.dtype:
            theirs, ours = as_text(theirs), as_text(ours)
        return theirs.zip_with(theirs.is_not_null(), ours)

    def _once(self, form: str, name: str, make: Callable[[], Any]) -> Any:
        if (form, name) not in self._merged:
            self._merged[form, name] = make()
        return self._merged[form, name]

    def cells(self, name: str) -> pl.Series:
        """A column as it was given."""
        if name not in self.names:
            return pl.Series(name, dtype=pl.String).extend_constant(None, self.count)
        return self._once("cells", name, lambda: self._merge(name, lambda s: s.cells[name]))

    def number(self, name: str) -> pl.Series:
        if name not in self.names:
            return self.cells(name).cast(pl.Float64)
        return self._once("number", name, lambda: self._merge(name, lambda s: s.number(name)))

    def array(self, name: str) -> NDArray[np.float64]:
        """`number`, with NaN for a blank too."""
        return self._once("array", name, lambda: self.number(name).to_numpy())

    def spellings(self, name: str) -> tuple[list[str], Rows]:
        return self._once("spellings", name, lambda: distinct(self.cells(name)))

    def is_blank(self, name: str, rows: Rows) -> NDArray[np.bool_]:
        if not len(rows):
            return np.zeros(0, bool)
        cells = self.cells(name).gather(rows)
        if cells.dtype == pl.String:
            cells = pl.select(trimmed(pl.lit(cells))).to_series()
        return cells.is_null().to_numpy()

    def is_in_percent(self, name: str, rows: Rows, *, by_option: bool = True) -> NDArray[np.bool_]:
        """Which of these values are said to be, by a % sign, a heading or else `percent=`."""
        sheets = [self.book, *([self.market.sheet] if self.market else [])]
        if not len(rows) or not any(
            name in sheet.cells and sheet.may_be_in_percent(name) for sheet in sheets
        ):
            return np.zeros(len(rows), bool)
        read = functools.partial(Sheet.in_percent, name=name, by_option=by_option)
        marks = self._once(f"percent {by_option}", name, lambda: self._merge(name, read))
        return marks.gather(rows).fill_null(False).to_numpy()

    def market_rows(self, name: str, rows: Rows) -> pl.Series:
        """The row of the market that gave each of these values; null where the book did."""
        if self.market is None or name not in self.market.names:
            return pl.Series(dtype=pl.UInt32).extend_constant(None, len(rows))
        at = self._at.gather(rows)
        return at.set(self.market.sheet.cells[name].gather(at).is_null(), None)

    def is_unmatched(self, rows: Rows) -> NDArray[np.bool_]:
        return self._at.gather(rows).is_null().to_numpy()

    def misspelt_underlyings(self) -> Iterator[tuple[Rows, str]]:
        """Trades that miss a row of the market only by case or spacing, and that row's key."""
        if self.market and self.market.key == "underlying" and self._at.has_nulls():
            keys = as_text(self.market.sheet.cells["underlying"]).to_list()
            by_spelling, exact = {"".join(key.casefold().split()): key for key in keys}, set(keys)
            spellings, places = self.spellings("underlying")
            for place, text in enumerate(spellings):
                if text not in exact and (key := by_spelling.get("".join(text.casefold().split()))):
                    yield np.flatnonzero(places == place), key

    def on_another_underlying(self) -> Rows:
        """Trades whose own row of the market names another underlying than the book does."""
        if not (
            self.market and "underlying" in self.market.names and "underlying" in self.book.cells
        ):
            return np.zeros(0, np.intp)
        ours, theirs = as_text(self.book.cells["underlying"]), as_text(self.cells("underlying"))
        rows = (ours != theirs).arg_true()
        ours, theirs = (
            names.gather(rows).str.to_lowercase().str.replace_all(r"\s", "")
            for names in (ours, theirs)
        )
        return rows.filter((ours != theirs) & (ours != "")).to_numpy().astype(np.intp)

    @functools.cached_property
    def products(self) -> tuple[list[str | None], Rows]:
        """The product that each spelling names, a blank's last, and each trade's spelling."""
        spellings, places = self.spellings("product")
        return [*map(self.context.catalogue.find, spellings), None], places

    def table(self) -> pl.DataFrame:
        """Every column, with numbers read and names spelt one way."""
        table = pl.DataFrame([self._shown(name).alias(name) for name in self.names])
        if "expiry" in self.names and self.context.as_of:
            years = self.number("expiry").alias("years_left")
            return beside(table, [years.set(years.is_infinite(), None)])
        return table

    def _shown(self, name: str) -> pl.Series:
        catalogue = self.context.catalogue
        if name == "expiry":
            return self._merge(name, Sheet.expiry)
        if name in catalogue.numbers:
            return self.number(name)
        cells = self.cells(name)
        if cells.dtype != pl.String or name not in ("product", "currency", *catalogue.choices):
            return cells
        spellings, places = self.spellings(name)
        proper = [catalogue.proper_spelling(name, text) for text in spellings]
        return cells if proper == spellings else pl.Series([*proper, None]).gather(places)
