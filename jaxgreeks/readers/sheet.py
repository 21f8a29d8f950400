"""Some rows of a table, and what their cells mean."""

import datetime as dt
import math
from collections.abc import Iterator

import polars as pl

from jaxgreeks.readers.source import Source
from jaxgreeks.readers.vocabulary import CONTRACT_SIZES
from jaxgreeks.tables import cells, dates, numerals
from jaxgreeks.tables.chunks import Chunk
from jaxgreeks.tables.files.workbook import NOT_CALCULATED

# A larger number in the expiry column is a date in disguise.
_MOST_YEARS = 200


class Sheet:
    """Some rows of a source. A column is read as numbers when it is first asked for."""

    def __init__(self, source: Source, chunk: Chunk, start: int) -> None:
        self.source, self.start, self.context = source, start, source.context
        self.catalogue, self.options = source.context.catalogue, source.context.options
        self.cells, self.done, self.lines, self.surplus = chunk
        self._numbers: dict[str, pl.Series] = {}
        self.listed: pl.DataFrame | None = None  # what each row's symbol says

    def fill(self, name: str, values: pl.Series, *, over: pl.Series | None = None) -> None:
        """Put `values` in a column's blanks, and `over` the cells so marked. A null is no value."""
        numbers = self.years(values) if name == "expiry" else values
        if name in self.cells:
            own = cells.trimmed_text(self.cells[name])
            is_open = own.is_null() if over is None else own.is_null() | over
            chosen = is_open & values.is_not_null()
            if not chosen.any():
                return
            if name in self.catalogue.numbers:
                numbers = numbers.zip_with(chosen, self.number(name))
            values = cells.as_text(values).zip_with(chosen, own)
        if name in self.catalogue.numbers:
            self._numbers[name] = numbers.alias(name)
        self.cells = self.cells.with_columns(values.alias(name))

    def number(self, name: str) -> pl.Series:
        """Null for a blank and NaN for what cannot be read. An expiry is in years."""
        if name not in self._numbers:
            column = self.cells[name]
            values = self.years(column) if name == "expiry" else self._as_shown(column)
            if self.source.years_ahead and name in self.catalogue.times:
                values = values + self.source.years_ahead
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
        text = text.replace(CONTRACT_SIZES) if column.name == "multiplier" else text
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
            moment = dates.read_moment(text, self.options.date_order)
        except dates.AmbiguousDateError:
            moment = dates.read_moment(text, self.source.date_order)
        return dates.at_time(moment, self.options.expiry_time)

    def is_date(self, text: str) -> bool:
        try:
            return bool(self._moment(text))
        except dates.DateError:
            return False

    def is_date_alone(self, text: str) -> bool:
        try:
            return self._moment(text).time() == dt.time()
        except dates.DateError:
            return self.source.time_unit != "years"

    def _read_years(self, column: pl.Series, *, in_years: bool = False) -> pl.Series:
        source = self.source
        times = self._read_numbers(column, percent=not in_years and "expiry" in source.percent)
        if not in_years and source.units_a_year != 1:
            times = times / source.units_a_year
        return times + source.years_ahead if source.years_ahead else times

    def years(self, column: pl.Series, *, in_years: bool = False) -> pl.Series:
        """Dates, or numbers in the unit of the expiry's heading unless they are `in_years`."""
        as_of, time = self.context.as_of, self.options.expiry_time
        if as_of and time is None and column.dtype in (pl.Date, pl.Datetime):
            has_zone = getattr(column.dtype, "time_zone", None) is not None
            if has_zone == (as_of.tzinfo is not None):
                return dates.years_until_each(column, as_of)
        if column.dtype.is_numeric():
            years = self._read_years(column)
            if not (years > _MOST_YEARS).any() and not years.is_infinite().any():
                return years
        texts = cells.as_text(column)
        spellings = texts.drop_nulls().unique()
        written = spellings.cast(float) if column.dtype.is_numeric() else spellings
        years = self._read_years(written, in_years=in_years)
        # NaN counts as the largest number, so this is all that is not a number of years.
        dated = (years.abs() > _MOST_YEARS).arg_true()
        if len(dated):
            years = years.scatter(dated, [self._years_to(t) for t in spellings.gather(dated)])
        return texts.replace_strict(spellings, years, default=None, return_dtype=pl.Float64)

    def _years_to(self, text: str) -> float:
        try:
            return dates.years_until(self._moment(text), self.context.as_of)
        except dates.DateError:
            return math.nan

    def expiry(self) -> pl.Series:
        """The expiry column as results show it: dates in text are put in ISO form."""
        column = self.cells["expiry"]
        if column.dtype.is_numeric() and self.source.units_a_year != 1:
            return self.number("expiry")
        if column.dtype != pl.String:
            return column
        if self.context.as_of is None:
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
        if text.endswith(NOT_CALCULATED):
            return "a formula with no saved value: open the workbook in a spreadsheet, and save it"
        if numerals.is_ambiguous(text) and self.source.decimal_mark is None:
            return (
                "which could be a fraction or thousands: name the decimal mark with "
                "decimal='.' or ',' (--decimal)"
            )
        if name == "expiry":
            try:
                dates.years_until(self._moment(text), self.context.as_of)
            except dates.DateError as error:
                neither = "neither a number of years nor a date such"
                return str(error).replace("not a date such", neither)
        elif set(text) & set(".,") and set(text) <= set("0123456789.,-+ ()%"):
            mark = self.source.decimal_mark or "."
            return f"which is no number if the decimal mark is {mark!r} (decimal=, --decimal)"
        return None

    def place(self, row: int) -> str:
        """Where a row is, in words."""
        return f"row {self.start + row}" if self.lines is None else f"line {self.lines[row]}"


def sheets_of(source: Source) -> Iterator[Sheet]:
    start = 0
    for chunk in source.chunks():
        yield Sheet(source, chunk, start)
        start += chunk.cells.height


def whole_of(source: Source) -> Sheet:
    frames, _, *extras = zip(*source.chunks(), strict=True)
    joined = (None if parts[0] is None else pl.concat(parts) for parts in extras)
    return Sheet(source, Chunk(pl.concat(frames, rechunk=True), 1, *joined), 0)
