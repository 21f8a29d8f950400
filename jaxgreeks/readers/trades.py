"""A sheet of trades, seen through its market."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxgreeks.readers.binding import Binding, Spellings, bind, currencies_of
from jaxgreeks.readers.market_data import MarketData
from jaxgreeks.readers.pairs import pair_of
from jaxgreeks.readers.sheet import Sheet
from jaxgreeks.tables.cells import TEXT, as_text, beside, distinct, nulls, trimmed_text, unlisted
from jaxgreeks.tables.chunks import sample_of
from jaxgreeks.threads import map_columns

Rows = NDArray[np.intp]
# Numbers as near as this differ only by how they were saved.
_SAME = 1e-12
_A_FEW = 20


def _nan_for_null(numbers: pl.Series) -> NDArray[np.float64]:
    """Polars does this itself, but at a third of the speed."""
    return (numbers.fill_null(np.nan) if numbers.has_nulls() else numbers).to_numpy()


class Trades:
    """Each trade's columns: the market's value where it has one, and otherwise the book's.

    For the columns in `prefer_book`, it is the other way round. Where `bindings` gives a trade a
    curve or a surface, it has no number, and is not blank either.
    """

    def __init__(self, book: Sheet, market_data: MarketData) -> None:
        market = market_data.spots
        self.book, self.market, self.count = book, market, book.cells.height
        self.market_data = market_data
        self.bindings: dict[str, Binding] = {}
        self.context, self.catalogue, self.options = book.context, book.catalogue, book.options
        joined = market_data.names
        self.names = list(dict.fromkeys([*book.source.names, *joined]))
        self._merged: dict[tuple[str, str], Any] = {}
        self._at = pl.Series(dtype=pl.UInt32)
        # None stands for the join, which runs beside the columns that do not wait for it.
        own = [None, *(name for name in self.names if name not in joined)]
        for names in (own, joined):
            map_columns(self._read_ahead, names, self.count)
        for name in market_data.quoted:
            self._serve(name)

    @functools.cached_property
    def currencies(self) -> Spellings:
        return currencies_of(self.spellings("underlying"), self.spellings("currency"))

    def _serve(self, name: str) -> None:
        """Put the market's objects in the place of numbers, but for those that are preferred."""
        keys = self.spellings("underlying"), self.currencies
        self.bindings[name] = binding = bind(
            name, self.market_data, *keys, lambda: self.number(name).is_null().to_numpy()
        )
        if name == "dividends":
            return
        binding.at[self._is_preferred(name).to_numpy()] = -1
        bound = np.flatnonzero(binding.at >= 0)
        for form, read in (("cells", self.cells), ("number", self.number)):
            self._merged[form, name] = read(name).clone().scatter(bound, None)
        self._merged.pop(("array", name), None)
        self.names += [] if name in self.names else [name]

    def is_bound(self, name: str, rows: Rows) -> NDArray[np.bool_]:
        if name not in self.bindings:
            return np.zeros(len(rows), bool)
        return self.bindings[name].at.take(rows) >= 0

    def _join(self) -> None:
        """Find each trade's row of the market, and take its full columns of numbers all at once."""
        if (market := self.market) is None:
            return
        self._at = market.rows_for(self.book)
        names = [n for n in market.names if n in self.catalogue.numbers]
        names = [n for n in names if self._at_for(n) is self._at]
        full = [n for n in names if not market.sheet.number(n).has_nulls()]
        if full and not self._at.has_nulls():
            rows, taken = self._at.to_numpy().astype(np.intp), np.empty((len(full), self.count))
            for name, values in zip(full, taken, strict=True):
                market.sheet.number(name).to_numpy().take(rows, out=values, mode="wrap")
                self._merged["number", name] = pl.Series(name, values)

    def _read_ahead(self, name: str | None) -> None:
        if name is None:
            self._join()
        elif name in self.catalogue.numbers:
            self.array(name)
        elif name == "product" or name in self.catalogue.choices:
            self.spellings(name)

    def _has_own(self, name: str) -> pl.Series:
        if name not in self.book.cells:
            return pl.repeat(False, self.count, eager=True)
        if name in self.catalogue.numbers:
            return self.book.number(name).is_not_null()
        return as_text(self.book.cells[name]).str.strip_chars().fill_null("") != ""

    def _is_preferred(self, name: str) -> pl.Series:
        """Which trades keep their own value, whatever the market has."""
        preferred = self.options.prefer_book or ()
        no_one = pl.repeat(False, self.count, eager=True)
        keeps = self._has_own(name) if name in preferred else no_one
        if name == "vol" and {"vol", "market_price"} & {*preferred}:
            keeps |= self._has_own("market_price")  # a price stands for a vol
        return keeps

    def _rows_giving(self, name: str) -> pl.Series:
        """Each trade's row of the market, or null where that is not to give this column."""
        at = self._at
        if self.options.prefer_book:
            at = at.set(self._is_preferred(name), None)
        is_shared = self.market and not self.market.is_by_trade
        if name == "multiplier" and is_shared and "product" in self.book.cells:
            # An underlying's multiplier is that of its contracts, and not of its shares.
            spellings, places = distinct(self.book.cells["product"])
            is_stock = np.array([*map(self.catalogue.is_stock, spellings), False])
            at = at.set(pl.Series(is_stock.take(places)), None)
        return at

    def _at_for(self, name: str) -> pl.Series:
        return self._once("at", name, lambda: self._rows_giving(name))

    def _merge(self, name: str, read: Callable[[Sheet], pl.Series]) -> pl.Series:
        if self.market is None or name not in self.market.names:
            return read(self.book)
        theirs = read(self.market.sheet).gather(self._at_for(name))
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
            return nulls(self.count).alias(name)
        return self._once("cells", name, lambda: self._merge(name, lambda s: s.cells[name]))

    def number(self, name: str) -> pl.Series:
        if name not in self.names:
            return self.cells(name).cast(pl.Float64)
        return self._once("number", name, lambda: self._merge(name, lambda s: s.number(name)))

    def array(self, name: str) -> NDArray[np.float64]:
        """`number`, with NaN for a blank too."""
        return self._once("array", name, lambda: _nan_for_null(self.number(name)))

    def spellings(self, name: str) -> tuple[list[str], Rows]:
        return self._once("spellings", name, lambda: distinct(unlisted(self.cells(name))))

    def is_blank(self, name: str, rows: Rows) -> NDArray[np.bool_]:
        if not len(rows):
            return np.zeros(0, bool)
        cells = self.cells(name).gather(rows)
        if cells.dtype == pl.String:
            cells = trimmed_text(cells)
        return cells.is_null().to_numpy() & ~self.is_bound(name, rows)

    def has_quote(self, rows: Rows) -> NDArray[np.bool_]:
        """Which trades have a market price and no vol."""
        if "market_price" not in self.names:
            return np.zeros(len(rows), bool)
        return self.is_blank("vol", rows) & ~self.is_blank("market_price", rows)

    def blanks(self, name: str, rows: Rows) -> Rows:
        """Those of `rows` that have no value."""
        if name not in self.names:
            return rows
        if name in self.bindings:
            rows = rows[~self.is_bound(name, rows)]
        if name in self.catalogue.numbers:
            if not self.number(name).has_nulls():
                return rows[:0]
            mask = self._once("blanks", name, lambda: self.number(name).is_null().to_numpy())
            return rows[mask.take(rows)]
        spellings, places = self.spellings(name)
        return rows[np.array([*(not text.strip() for text in spellings), True])[places.take(rows)]]

    def saying(self, name: str, test: Callable[[str], object], rows: Rows) -> Rows:
        """Those of `rows` whose cell passes `test`. A blank does not."""
        spellings, places = self.spellings(name)
        passes = np.array([*(bool(test(text)) for text in spellings), False])
        return rows.compress(passes.take(places.take(rows))) if passes.any() else rows[:0]

    def first_spellings(self, name: str) -> list[str]:
        """A glance at a column of a few words, to tell whether it is worth reading through."""

        def glance() -> list[str]:
            if (cells := self.cells(name)).dtype not in TEXT:
                return []
            texts = as_text(sample_of(cells.to_frame()).to_series()).drop_nulls().unique()
            return texts.to_list() if len(texts) <= _A_FEW else []

        return self._once("glance", name, glance)

    @functools.cached_property
    def underlyings(self) -> list[str]:
        """Every underlying in the sheet, and perhaps others."""
        if self.market and self.market.key == "underlying" and not self._at.has_nulls():
            return self.market.keys.to_list()  # which saves a pass over the book
        return self.spellings("underlying")[0] if "underlying" in self.names else []

    @functools.cached_property
    def pair_currencies(self) -> set[str]:
        """The second currency of each of the `underlyings` that is a pair."""
        return {pair[1] for pair in map(pair_of, self.underlyings) if pair}

    @property
    def matches_nothing(self) -> bool:
        return self._at.null_count() == self.count

    def is_in_percent(self, name: str, rows: Rows, *, by_option: bool = True) -> NDArray[np.bool_]:
        """Which of these values are said to be, by a % sign, a heading or else `percent=`."""
        sheets = [self.book, *([self.market.sheet] if self.market else [])]
        may_be = (name in sheet.cells and sheet.may_be_in_percent(name) for sheet in sheets)
        if not len(rows) or not any(may_be):
            return np.zeros(len(rows), bool)
        read = functools.partial(Sheet.in_percent, name=name, by_option=by_option)
        marks = self._once(f"percent {by_option}", name, lambda: self._merge(name, read))
        return marks.gather(rows).fill_null(False).to_numpy()

    def market_rows(self, name: str, rows: Rows) -> pl.Series:
        """The row of the market that gave each of these values; null where the book did."""
        if self.market is None or name not in self.market.names:
            return nulls(len(rows), pl.UInt32)
        at = self._at_for(name).gather(rows)
        return at.set(self.market.sheet.cells[name].gather(at).is_null(), None)

    def is_unmatched(self, rows: Rows) -> NDArray[np.bool_]:
        if not self._at.has_nulls():
            return np.zeros(len(rows), bool)
        return self._at.gather(rows).is_null().to_numpy()

    @functools.cached_property
    def near_misses(self) -> pl.Series | None:
        """For a trade with no row in the market, the key of a row that nearly is its own."""
        if not self.market or not self._at.has_nulls():
            return None
        missed = self._at.is_null().arg_true()
        near = self.market.near_misses(self.market.keys_of(self.book), missed)
        return nulls(self.count).scatter(missed, near) if near.is_not_null().any() else None

    @functools.cached_property
    def replaced(self) -> dict[str, NDArray[np.bool_]]:
        """By input, the trades that have a value of their own and get another from the market."""
        catalogue, found = self.catalogue, {}
        theirs = self.market.sheet.source.inputs & {*self.market.names} if self.market else set()
        for name in (n for n in self.book.cells.columns if n in theirs and n != "underlying"):
            if name in catalogue.numbers:
                own, used = self.book.number(name), self.number(name)
                differs = (own != used) & ~((own - used).abs() <= _SAME * own.abs())
            else:
                own, used = self._proper(name, self.book.cells[name]), self._shown(name)
                differs = (as_text(own) != as_text(used)) & self._has_own(name)
            found[name] = differs.fill_null(False).to_numpy()
        if "vol" in theirs and "market_price" in self.book.cells:
            is_quote = self._has_own("market_price") & ~self._has_own("vol")
            unused = (is_quote & self.number("vol").is_not_null()).to_numpy()
            found["market_price"] = unused | found.get("market_price", False)
        for name, binding in self.bindings.items():
            for column in (name, "market_price") if name == "vol" else (name,):
                if column in self.book.cells and name != "dividends":
                    is_lost = self._has_own(column).to_numpy() & (binding.at >= 0)
                    found[column] = is_lost | found.get(column, False)
        return {name: mask for name, mask in found.items() if mask.any()}

    def unsettled(self) -> list[str]:
        """The columns that nothing reads, and that the caller has not spoken for."""
        theirs = self.market.sheet.source.unsettled if self.market else []
        return list(dict.fromkeys([*self.book.source.unsettled, *theirs]))

    @functools.cached_property
    def on_another_underlying(self) -> Rows:
        """Trades whose own row of the market names another underlying than the book does."""
        if "underlying" not in self.market_data.names or "underlying" not in self.book.cells:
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
        return [*map(self.catalogue.find, spellings), None], places

    def table(self) -> pl.DataFrame:
        """Every column, with numbers read and names spelt one way."""
        table = pl.DataFrame([self._shown(name).alias(name) for name in self.names])
        if "expiry" in self.names and self.context.as_of:
            years = self.number("expiry").alias("years_left")
            return beside(table, [years.set(years.is_infinite(), None)])
        return table

    def _shown(self, name: str) -> pl.Series:
        if name == "expiry":
            return self._merge(name, Sheet.expiry)
        if name in self.catalogue.numbers:
            return self.number(name)
        return self._proper(name, self.cells(name))

    def _proper(self, name: str, cells: pl.Series) -> pl.Series:
        if cells.dtype != pl.String or name not in ("product", "currency", *self.catalogue.choices):
            return cells
        spellings, places = self.spellings(name) if cells is self.cells(name) else distinct(cells)
        proper = [self.catalogue.proper_spelling(name, text) for text in spellings]
        return cells if proper == spellings else pl.Series([*proper, None]).gather(places)
