"""Match a table's headings to the names of arguments."""

import difflib
import re
from collections.abc import Container, Iterable, Sequence
from typing import Any, NamedTuple

from jaxgreeks.errors import InputError, suggest
from jaxgreeks.readers import vocabulary as words
from jaxgreeks.readers.catalogue import SIZES, Catalogue
from jaxgreeks.readers.options import Options
from jaxgreeks.readers.symbols import TERMS_IN_A_SYMBOL
from jaxgreeks.readers.vocabulary import by_spelling, squash
from jaxgreeks.tables.chunks import likeliest_header

# In a market, the other loose headings are more likely to describe the underlying than the trade.
_MARKET_FALLBACKS = ("trade_id", "underlying", "vol")
_MARKET_LAST_RESORTS = ("underlying", "spot", "vol", "rate", "div_yield")
_SIMILARITY = 0.82
_PERCENT = re.compile(r"[(\[]?\s*(\bin )?(%|(?<![a-z])(pct|percent))\s*[)\]]?\s*$", re.IGNORECASE)
_YEARS = re.compile(r"[\s_(\[]+(in )?(years|yrs)[)\]]?\s*$", re.IGNORECASE)
_SYNONYMS, _FALLBACKS, _LAST_RESORTS, _LOOKALIKES = map(
    by_spelling, (words.SYNONYMS, words.FALLBACKS, words.LAST_RESORTS, words.LOOKALIKES)
)
_RANKS = {spelling: rank for rank, spelling in enumerate(_LAST_RESORTS)}


def bare_spelling(heading: str) -> str:
    """Without its unit."""
    return squash(_YEARS.sub("", _PERCENT.sub("", heading)))


def says_percent(heading: str) -> bool:
    return bool(_PERCENT.search(heading)) or squash(heading) in words.ALWAYS_IN_PERCENT


def time_unit(heading: str) -> tuple[str, float]:
    """The unit of a time to expiry, and how many of it make a year."""
    units = words.TIME_UNITS.items()
    found = ((unit, count) for unit, (word, count) in units if word.search(squash(heading)))
    return next(found, ("years", 1))


def fallback_for(heading: str) -> str | None:
    """The name that a heading would stand for, failing a better column."""
    return _FALLBACKS.get(bare_spelling(heading))


def _last_resort_for(heading: str) -> str | None:
    is_time = words.TIME_LEFT.fullmatch(squash(heading))
    return "expiry" if is_time else _LAST_RESORTS.get(bare_spelling(heading))


def other_name_for(heading: str) -> str | None:
    """The name that a heading can stand for, other than its own."""
    synonym = _SYNONYMS.get(bare_spelling(heading))
    return synonym or fallback_for(heading) or _last_resort_for(heading)


def may_mean(heading: str, name: str) -> str:
    """The message about a heading that may or may not mean `name`."""
    return (
        f"the column {heading!r} may be {name!r}. "
        f"If it is that, pass columns={{{heading!r}: {name!r}}} (--column '{heading}={name}'); "
        f"if not, columns={{{heading!r}: {heading!r}}} (--column '{heading}={heading}')"
    )


def _unused(name: str, taken: Container[str]) -> str:
    """The second Bid is Bid_2."""
    number, free = 1, name
    while free in taken:
        free = f"{name}_{(number := number + 1)}"
    return free


class Column(NamedTuple):
    heading: str  # as the table has it, with a number if it is a twin
    name: str
    is_input: bool
    is_given: bool  # named by columns=


class Headings:
    """What each heading means, given the products on offer and the caller's `columns=`."""

    def __init__(self, catalogue: Catalogue, options: Options, *, is_book: bool) -> None:
        self._catalogue, self._options, self._is_book = catalogue, options, is_book
        self._known = _SYNONYMS | {squash(name): name for name in catalogue.columns}
        self._given = options.renames
        # A name holds in every table, and a loose heading only in a table that has it.
        self._percent_names: set[str] = set()
        self._percent_headings: set[str] = set()
        for name in options.percent or ():
            if (meant := self.meaning(name)) is not None and meant in catalogue.columns:
                self._percent_names.add(meant)
            elif other_name_for(name) in catalogue.numbers:
                self._percent_headings.add(squash(name))
            else:
                hint = suggest(name, sorted(catalogue.numbers))
                raise InputError(f"percent: there is no column {name!r}{hint}")

    def in_percent_by_option(self, columns: Iterable[Column]) -> set[str]:
        named = {c.name for c in columns if squash(c.heading) in self._percent_headings}
        return named | self._percent_names

    def _own_meaning(self, heading: str) -> str | None:
        is_exact = heading in self._catalogue.columns
        return heading if is_exact else self._known.get(bare_spelling(heading))

    def meaning(self, heading: str) -> str | None:
        return self._given.get(squash(heading)) or self._own_meaning(heading)

    def is_synonym(self, column: Column) -> bool:
        """Whether a heading is understood, though neither our own name nor set by `columns=`."""
        name = None if column.is_given else self._own_meaning(column.heading)
        return name is not None and squash(name) != bare_spelling(column.heading)

    def recognised(self, cells: Iterable[Any]) -> set[str]:
        """The names that a row would give, were it the header."""
        names = set()
        for text in (cell for cell in cells if isinstance(cell, str)):
            if name := self.meaning(text) or other_name_for(text):
                names.add(name)
            elif words.SYMBOL_HEADING.fullmatch(squash(text)):
                names.add("symbol")
        return names

    def find_header(self, rows: Sequence[Sequence[Any]]) -> tuple[int, set[str]]:
        """Which of a file's first rows is the header, and the names in it."""
        return likeliest_header(map(self.recognised, rows))

    def _given_names(self, labels: Sequence[str]) -> list[str | None]:
        """Where a heading is spelt just as in `columns=`, no other is meant."""
        exact = {str(old): str(new) for old, new in self._options.columns.items() if old in labels}
        loose = {key: new for key, new in self._given.items() if key not in map(squash, exact)}
        return [exact.get(label) or loose.get(squash(label)) for label in labels]

    def _loosely(self, headings: Sequence[str], names: list[str | None], symbols: bool) -> None:
        """Give names that no column has yet to the fallbacks, and then to the last resorts."""
        wanted = {*(words.FALLBACKS if self._is_book else _MARKET_FALLBACKS)}.difference(names)
        loose = {i: fallback_for(h) for i, h in enumerate(headings) if not names[i]}
        if not self._is_book and {"underlying", "symbol"} & {*names, *loose.values()}:
            wanted.discard("trade_id")  # an id beside an underlying may be the underlying's
        if symbols and "strike" not in names:
            wanted.discard("option")  # the symbols hold the terms, so a "Type" is something else
        for i, name in loose.items():
            names[i] = name if name in wanted else None
        wanted = {*(words.LAST_RESORTS if self._is_book else _MARKET_LAST_RESORTS)}
        wanted -= {"vol"} if "market_price" in names else set()
        for i in sorted(loose, key=lambda i: _RANKS.get(bare_spelling(headings[i]), len(_RANKS))):
            name = _last_resort_for(headings[i])
            # A symbol has the date, where a count of days is from the day that it was saved.
            is_outdone = symbols and words.TIME_LEFT.fullmatch(squash(headings[i]))
            if name in wanted and name not in names and not is_outdone:
                names[i] = name

    def columns(
        self, headings: Sequence[str], symbols: int | None
    ) -> tuple[list[Column], list[str]]:
        """Each column, and every ambiguity in them. `symbols` is the column that holds symbols."""
        labels: list[str] = []
        for i, heading in enumerate(headings):
            label = heading if heading.strip() else f"column_{i + 1}"
            labels.append(_unused(label, {*labels, *headings}) if label in labels else label)
        given = self._given_names(labels)
        meant = [name or self._own_meaning(h) for name, h in zip(given, headings, strict=True)]
        if symbols is not None:
            meant[symbols] = "symbol"
        self._loosely(headings, meant, symbols is not None)
        inputs = {*self._catalogue.columns, *(words.HELPERS if self._is_book else ())} - {"symbol"}
        columns: dict[str, Column] = {}
        ambiguities = []
        for i, (label, name) in enumerate(zip(labels, meant, strict=True)):
            is_input = name in inputs or i == symbols
            if name in columns and is_input:
                ambiguities.append(
                    f"the columns {columns[name].heading!r} and {label!r} both mean {name}; "
                    f"remove one, or rename it with columns= (--column '{label}=other')"
                )
            taken = {*columns} if is_input else {*columns, *inputs.intersection(meant)}
            taken |= {"symbol"} if symbols not in (None, i) else set()
            name = _unused(name or label.strip(), taken)
            is_input = is_input and name == meant[i]
            columns[name] = Column(label, name, is_input, given[i] is not None)
        open_headings = [label for label, name in zip(labels, meant, strict=True) if not name]
        return list(columns.values()), ambiguities + self._near_misses(open_headings, set(meant))

    def _near_misses(self, headings: Sequence[str], present: set[str | None]) -> list[str]:
        if "symbol" in present:
            present |= {*TERMS_IN_A_SYMBOL} - {"multiplier"}
        if present & {"long_quantity", "short_quantity"}:
            present.add("quantity")
        # A "date" is no slip for dates.
        absent = [name for name in self._catalogue.columns if name not in (*present, "dates")]
        has_ex_date = any(words.EX_DATE_HEADING.fullmatch(squash(h)) for h in headings)
        ambiguities = []
        for heading in headings:
            if _last_resort_for(heading) or not (near := self._nearly(heading, absent)):
                continue
            ambiguity = may_mean(heading, near)
            if words.CASH_DIVIDEND_HEADING.fullmatch(squash(heading)):
                if has_ex_date:
                    ambiguity = (
                        f"the column {heading!r}, beside an ex-date, holds cash dividends. To "
                        f"price without them, pass columns={{{heading!r}: {heading!r}}} "
                        f"(--column '{heading}={heading}')"
                    )
                ambiguity += f". {words.CASH_DIVIDENDS}"
            ambiguities.append(ambiguity)
        return ambiguities

    def _nearly(self, heading: str, absent: list[str]) -> str | None:
        spelling = bare_spelling(heading)
        if (name := _LOOKALIKES.get(spelling)) in absent:
            # A table of underlyings may well give their shares, or their size.
            return name if self._is_book or name not in SIZES or "trade_id" not in absent else None
        if not self._is_book and fallback_for(heading):
            return None  # the market asks about it once it has seen the book
        wanted = {word: name for word, name in self._known.items() if name in absent}
        # "trader" is close to "trade_ref", and is no slip.
        wanted = {w: name for w, name in wanted.items() if name != "trade_id" or w == "tradeid"}
        if close := difflib.get_close_matches(spelling, wanted, 1, _SIMILARITY):
            is_another = difflib.get_close_matches(spelling, self._known, 1, _SIMILARITY) != close
            return None if is_another else wanted[close[0]]
        # With no currency column, every trade's money would be added together.
        defaulted = self._catalogue.optional | ({"currency"} if self._is_book else set())
        optional = {word: name for word, name in wanted.items() if name in defaulted}
        parts = map(squash, re.split(r"[\W_]+", heading))
        return next((optional[part] for part in parts if part in optional), None)
