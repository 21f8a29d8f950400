"""A book or a market: its columns under the names that we use, and its conventions."""

import datetime as dt
import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxgreeks.readers import symbols
from jaxgreeks.readers.catalogue import Catalogue
from jaxgreeks.readers.headings import Column, Headings, fallback_for, says_percent, time_unit
from jaxgreeks.readers.options import Options
from jaxgreeks.readers.reading import TableReading
from jaxgreeks.readers.vocabulary import SYMBOL_HEADING, squash
from jaxgreeks.tables import cells, dates, numerals
from jaxgreeks.tables.cells import TEXT
from jaxgreeks.tables.chunks import Chunk, Sought
from jaxgreeks.tables.files.reading import read_file
from jaxgreeks.tables.frames import is_path, read_frame


@dataclass(frozen=True)
class Context:
    """All that decides what a cell means."""

    catalogue: Catalogue
    options: Options
    as_of: dt.datetime | None
    currency: str | None = None  # that all money results are to be in
    # How long after `as_of` the book was drawn up. Its years, tenors and prices are of that day.
    book_days: float = 0

    def day(self, days: float) -> dt.datetime | None:
        """The moment this long after `as_of`."""
        return self.as_of and self.as_of + dt.timedelta(days)


class Conventions(NamedTuple):
    """What holds throughout a book, for a partition that cannot tell from its own rows."""

    symbols: int | None = None  # the column that has them
    decimal_mark: str | None = None
    date_order: str | None = None


class Source:
    """A table, and the conventions that hold throughout it.

    `ambiguities` about its headings are kept, to be raised along with those of the other tables.
    """

    def __init__(
        self,
        table: Any,
        role: str,
        context: Context,
        *,
        is_book: bool,
        conventions: Conventions | None = None,
    ) -> None:
        self.context, self._is_book = context, is_book
        self.numbers = context.catalogue.numbers
        headings = Headings(context.catalogue, context.options, is_book=is_book)
        sought = Sought(headings.find_header, self._suits, "product, underlying and spot")
        self._open(table, role, sought)
        self.columns, self.ambiguities = headings.columns(self._table.headings, None)
        ambiguities: list[str] = []
        if conventions:
            self.symbols = conventions.symbols
            self.decimal_mark = context.options.decimal or conventions.decimal_mark
            self.date_order = conventions.date_order
        else:
            self.symbols, ambiguities = self._find_symbols()
        if self.symbols is not None:
            self.columns, self.ambiguities = headings.columns(self._table.headings, self.symbols)
        self.ambiguities = ambiguities or self.ambiguities
        self._name_columns(headings)
        self.filled = self._filled() if is_book else []
        self.names = list(dict.fromkeys([*self.headings, *self.filled]))
        # The heading of each column that was read under a synonym.
        self.synonyms = {c.name: c.heading for c in self.columns if headings.is_synonym(c)}
        # The columns that nothing reads, and that the caller has not spoken for.
        self.unsettled = [c.name for c in self.columns if not c.is_input and not c.is_given]
        self.has_loose_product = fallback_for(self.headings.get("product", "")) == "product"

    def in_context(self, context: Context) -> "Source":
        """The same table on another date, without reading it again."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), context=context)
        return other

    @property
    def years_ahead(self) -> float:
        return self.context.book_days / dates.DAYS_IN_A_YEAR if self._is_book else 0

    def _open(self, table: Any, role: str, sought: Sought) -> None:
        if is_path(table):
            self.label = os.fspath(table)
            self._table = read_file(table, sought, self.context.options.encoding)
        else:
            self.label, self._table = role, read_frame(table, role)

    def _says_percent(self, column: Column) -> bool:
        return says_percent(column.heading)

    def _name_columns(self, headings: Headings) -> None:
        """What follows from `columns`: their names and their units."""
        self.headings = {column.name: column.heading for column in self.columns}
        self.inputs = {column.name for column in self.columns if column.is_input}
        self.time_unit, self.units_a_year = time_unit(self.headings.get("expiry", ""))
        self.headed_percent = {c.name for c in self.columns if self._says_percent(c)}
        self.percent = self.headed_percent | headings.in_percent_by_option(self.columns)
        formats = self._table.percent_formats
        self.percent_formats = {self.columns[i].name: marks for i, marks in formats.items()}

    def _read_as(self, names: Mapping[int, str]) -> None:
        """For a table with a vocabulary of its own: these columns by position, and no others."""
        self.columns = [
            Column(heading, names.get(i, f"column {i}"), i in names, False)
            for i, heading in enumerate(self._table.headings)
        ]
        self._name_columns(Headings(self.context.catalogue, self.context.options, is_book=False))

    def _suits(self, names: set[str]) -> bool:
        """Whether a workbook's sheet with these names is this table."""
        marks = {"product", "quantity", "strike"} if self.context.options.product else {"product"}
        is_surface = names <= {"underlying", "expiry", "strike", "vol"}
        return (bool(names & marks) and not is_surface) == self._is_book

    def may_hold_symbols(self) -> list[int]:
        """Where a table has strikes of its own, only a heading such as "Symbol" is looked under."""
        has_strikes = any(column.name == "strike" for column in self.columns)

        def may(column: Column) -> bool:
            if column.is_given:
                return column.name == "underlying" and not has_strikes
            is_free = not column.is_input or column.name in ("underlying", "product", "option")
            says_so = bool(SYMBOL_HEADING.fullmatch(squash(column.heading)))
            return is_free and (says_so or not has_strikes)

        return [i for i, column in enumerate(self.columns) if may(column)]

    def _find_symbols(self) -> tuple[int | None, list[str]]:
        """The column of listed options' symbols, and any ambiguity in it."""
        for i, column in enumerate(self.columns):
            if column.is_given and column.name == "symbol" and squash(column.heading) != "symbol":
                return i, []
        if not (places := self.may_hold_symbols()):
            return None, []
        sample = self._table.sample()
        counts = {i: n for i in places if (n := symbols.count_symbols(sample[:, i]))}
        if not counts:
            # With no terms in any column, tickers are stocks, and options may come further down.
            names = {column.name for column in self.columns}
            is_bare = self.context.options.product and not names & {"option", "strike", "expiry"}
            tickers = (i for i in places if fallback_for(self.columns[i].heading) == "underlying")
            return next(tickers, None) if is_bare and self._is_book else None, []
        best = max(counts, key=counts.__getitem__)
        for other in counts.keys() - {best}:
            one, two = (symbols.read_symbols(sample[:, i])["option"] for i in (best, other))
            if (one != two).any():
                first, second = self.columns[best].heading, self.columns[other].heading
                return best, [
                    f"the columns {first!r} and {second!r} name different contracts, but a row "
                    f"must hold one: put each on a row of its own, or choose with "
                    f"columns={{{first!r}: 'symbol'}} (--column '{first}=symbol')"
                ]
        return best, []

    def _filled(self) -> list[str]:
        """The columns that `fill` gives a book."""
        options = self.context.options
        names = ["product", *symbols.TERMS_IN_A_SYMBOL] if "symbol" in self.inputs else []
        names += [name for name in ("product", "multiplier") if getattr(options, name) is not None]
        is_netted = self.inputs & {"long_quantity", "short_quantity", "buy_sell"}
        return names + (["quantity"] if is_netted else [])

    def reading(self) -> TableReading:
        notes = dict.fromkeys(self.percent, "in percent")
        if self.units_a_year != 1:
            notes["expiry"] = f"in {self.time_unit}, {self.units_a_year:.4g} to a year"
        if self._is_book:
            lacking = [name for name in symbols.TERMS_IN_A_SYMBOL if name not in self.headings]
            notes |= {"symbol": f"giving {', '.join(lacking)}"} if lacking else {}
        return TableReading(
            self.label,
            {column.heading: column.name for column in self.columns if column.is_input},
            tuple(column.heading for column in self.columns if not column.is_input),
            {self.headings[name]: note for name, note in notes.items() if name in self.inputs},
        )

    def chunks(self) -> Iterator[Chunk]:
        for chunk in self._table.chunks():
            renamed = dict(zip(chunk.cells.columns, self.headings, strict=True))
            yield chunk._replace(cells=chunk.cells.rename(renamed))

    def count_rows(self, enough: int) -> int:
        """The number of rows, or any number past `enough`."""
        if self._table.rows is not None:
            return self._table.rows
        count = 0
        for chunk in self._table.chunks():
            if (count := count + chunk.cells.height) > enough:
                break
        return count

    @functools.cached_property
    def decimal_mark(self) -> str | None:
        if self.context.options.decimal:
            return self.context.options.decimal
        numbers = [name for name in self.headings if name in self.numbers]
        for chunk in self.chunks():
            texts = (cells.as_text(c) for c in chunk.cells.select(numbers) if c.dtype in TEXT)
            if mark := numerals.decimal_mark_of(texts):
                return mark
        return self._table.usual_mark

    @functools.cached_property
    def date_order(self) -> str | None:
        if not (names := [name for name in ("expiry", "dates") if name in self.headings]):
            return None
        columns = (cells.as_text(b.cells[n]).drop_nulls() for b in self.chunks() for n in names)
        texts = (text for column in columns for text in column.unique())
        orders = dates.date_orders_of(part for text in texts for part in dates.split_dates(text))
        return orders.pop() if len(orders) == 1 else None

    def settle(self) -> tuple[str | None, str | None]:
        """Find the conventions now, for a table whose file will be out of reach on a worker."""
        return self.decimal_mark, self.date_order

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_table"}
