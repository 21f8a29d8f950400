"""A book or a market, read a sheet of rows at a time under the names that we use."""

import datetime as dt
import functools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from jaxgreeks.book.read.catalogue import Catalogue
from jaxgreeks.book.read.headings import Headings, says_percent
from jaxgreeks.book.read.options import Reading
from jaxgreeks.tables import cells, dates, numerals
from jaxgreeks.tables.batch import Batch, Sought
from jaxgreeks.tables.files.reading import read_file
from jaxgreeks.tables.frames import is_path, read_frame

# A larger number in the expiry column is a date in disguise.
_MOST_YEARS = 200
_TEXT = (pl.String, pl.Categorical, pl.Enum)


@dataclass(frozen=True)
class Context:
    """All that decides what a cell means."""

    catalogue: Catalogue
    reading: Reading
    as_of: dt.datetime | None


class Source:
    """A table, and the conventions that hold throughout it."""

    def __init__(self, table: Any, role: str, context: Context) -> None:
        self.context = context
        self.label = os.fspath(table) if is_path(table) else role
        headings, is_book = Headings(context.catalogue, context.reading), role == "the book"
        if is_path(table):
            sought = Sought(
                headings.find_header,
                lambda names: ("product" in names) == is_book,
                "product, underlying and spot",
            )
            self._table = read_file(table, sought, context.reading.encoding)
        else:
            self._table = read_frame(table, role)
        self.names = headings.rename(self._table.headings, self.label, is_book=is_book)
        pairs = list(zip(self.names, self._table.headings, strict=True))
        # The heading of each column that was read under a synonym.
        self.synonyms = {name: old for name, old in pairs if headings.is_synonym(old)}
        self.headed_percent = {name for name, old in pairs if says_percent(old)}
        self.percent = self.headed_percent | headings.percent
        self.percent_formats = {self.names[i]: f for i, f in self._table.percent_formats.items()}

    def _batches(self) -> Iterator[Batch]:
        for batch in self._table.batches():
            renamed = dict(zip(batch.cells.columns, self.names, strict=True))
            yield batch._replace(cells=batch.cells.rename(renamed))

    def sheets(self) -> Iterator["Sheet"]:
        start = 0
        for batch in self._batches():
            yield Sheet(self, batch, start)
            start += batch.cells.height

    def count_rows(self, enough: int) -> int:
        """The number of rows, or any number past `enough`."""
        if self._table.rows is not None:
            return self._table.rows
        count = 0
        for batch in self._table.batches():
            if (count := count + batch.cells.height) > enough:
                break
        return count

    def whole(self) -> "Sheet":
        frames, _, *extras = zip(*self._batches(), strict=True)
        joined = (None if parts[0] is None else pl.concat(parts) for parts in extras)
        return Sheet(self, Batch(pl.concat(frames, rechunk=True), 1, *joined), 0)

    @functools.cached_property
    def decimal_mark(self) -> str | None:
        if self.context.reading.decimal:
            return self.context.reading.decimal
        numbers = [name for name in self.names if name in self.context.catalogue.numbers]
        for batch in self._batches():
            texts = (cells.as_text(c) for c in batch.cells.select(numbers) if c.dtype in _TEXT)
            if mark := numerals.decimal_mark_of(texts):
                return mark
        return self._table.usual_mark

    def settle(self) -> tuple[str | None, str | None]:
        """Find the conventions now, for a table whose file will be out of reach on a worker."""
        return self.decimal_mark, self.date_order if "expiry" in self.names else None

    @functools.cached_property
    def date_order(self) -> str | None:
        columns = (cells.as_text(batch.cells["expiry"]).drop_nulls() for batch in self._batches())
        orders = dates.date_orders_of(text for column in columns for text in column.unique())
        return orders.pop() if len(orders) == 1 else None


class Sheet:
    """Some rows of a source. A column is read as numbers when it is first asked for."""

    def __init__(self, source: Source, batch: Batch, start: int) -> None:
        self.source, self.start = source, start
        self.cells, self.done, self.lines, self.surplus = batch
        self._numbers: dict[str, pl.Series] = {}

    def number(self, name: str) -> pl.Series:
        """Null for a blank and NaN for what cannot be read. An expiry is in years."""
        if name not in self._numbers:
            column = self.cells[name]
            values = self._years(column) if name == "expiry" else self._as_shown(column)
            self._numbers[name] = values.alias(name)
        return self._numbers[name]

    def _percent_formats(self, name: str) -> pl.Series | None:
        formats = self.source.percent_formats.get(name)
        return None if formats is None else formats.slice(self.start, self.cells.height)

    def _as_shown(self, column: pl.Series) -> pl.Series:
        """A cell that shows as 20% is 0.2, whatever its heading says."""
        values = self._read_numbers(column, percent=column.name in self.source.percent)
        if (is_fraction := self._percent_formats(column.name)) is None:
            return values
        stored = self._read_numbers(column, percent=False)
        shown = stored.zip_with(is_fraction.fill_null(True), numerals.hundredths(stored))
        return values.zip_with(is_fraction.is_null(), shown)

    def _read_numbers(self, column: pl.Series, *, percent: bool) -> pl.Series:
        if column.dtype.is_numeric():
            values = column.cast(pl.Float64)
            return numerals.hundredths(values) if percent else values
        text = cells.as_text(column)
        mark = self.source.decimal_mark if numerals.needs_mark(text) else "."
        return numerals.read_numbers(text, mark, percent=percent)

    def may_be_in_percent(self, name: str) -> bool:
        is_said = name in self.source.percent or name in self.source.percent_formats
        return is_said or not self.cells[name].dtype.is_numeric()

    def in_percent(self, name: str, *, by_option: bool) -> pl.Series:
        """Whether each cell is marked as in percent, or made so `by_option`; null for a blank."""
        whole_columns = self.source.percent if by_option else self.source.headed_percent
        pattern = "" if name in whole_columns else "[%％]"
        marked = cells.as_text(self.cells[name]).str.contains(pattern)
        formats = self._percent_formats(name)
        return marked if formats is None else marked | formats.is_not_null()

    def _moment(self, text: str) -> dt.datetime:
        try:
            return dates.read_moment(text, self.source.context.reading.date_order)
        except dates.AmbiguousDateError:
            return dates.read_moment(text, self.source.date_order)

    def _years(self, column: pl.Series) -> pl.Series:
        as_of, percent = self.source.context.as_of, "expiry" in self.source.percent
        if as_of and column.dtype in (pl.Date, pl.Datetime):
            has_zone = getattr(column.dtype, "time_zone", None) is not None
            if has_zone == (as_of.tzinfo is not None):
                return dates.years_until_each(column, as_of)
        if column.dtype.is_numeric():
            years = self._read_numbers(column, percent=percent)
            if not (years > _MOST_YEARS).any() and not years.is_infinite().any():
                return years
        texts = cells.as_text(column)
        spellings = texts.drop_nulls().unique()
        is_numeric = column.dtype.is_numeric()
        years = self._read_numbers(
            spellings.cast(float) if is_numeric else spellings, percent=percent
        )
        # NaN counts as the largest number, so this is all that is not a number of years.
        dated = (years.abs() > _MOST_YEARS).arg_true()
        if len(dated):
            years = years.scatter(dated, [self._years_to(t) for t in spellings.gather(dated)])
        return texts.replace_strict(spellings, years, default=None, return_dtype=pl.Float64)

    def _years_to(self, text: str) -> float:
        try:
            return dates.years_until(self._moment(text), self.source.context.as_of)
        except dates.DateError:
            return math.nan

    def expiry(self) -> pl.Series:
        """The expiry column as results show it: dates in text are put in ISO form."""
        column = self.cells["expiry"]
        if column.dtype != pl.String:
            return column
        if self.source.context.as_of is None:
            return self.number("expiry")
        both = pl.DataFrame({"text": column, "years": self.number("expiry")}).drop_nulls()
        shown = {}
        for text, years in both.unique("text").rows():
            try:
                shown[text] = dates.iso(self._moment(text))
            except dates.DateError:
                shown[text] = text if math.isnan(years) else repr(years)
        return column.replace(shown) if shown else column

    def why_unreadable(self, name: str, text: str) -> str | None:
        """What to say of a cell that gave NaN, if there is more than that it is no number."""
        if numerals.is_ambiguous(text) and self.source.decimal_mark is None:
            return (
                "which could be a fraction or thousands: name the decimal mark with "
                "decimal='.' or ',' (--decimal)"
            )
        if name == "expiry":
            try:
                dates.years_until(self._moment(text), self.source.context.as_of)
            except dates.DateError as error:
                return str(error).replace(
                    "not a date such", "neither a number of years nor a date such"
                )
        elif set(text) & set(".,") and set(text) <= set("0123456789.,-+ ()%"):
            mark = self.source.decimal_mark or "."
            return f"which is no number if the decimal mark is {mark!r} (decimal=, --decimal)"
        return None

    def place(self, row: int) -> str:
        """Where a row is, in words."""
        return f"row {self.start + row}" if self.lines is None else f"line {self.lines[row]}"
