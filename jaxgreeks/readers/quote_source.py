"""The headings of a table of curves, surfaces, dividends or exchange rates."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxgreeks.errors import InputError
from jaxgreeks.readers.headings import Column, bare_spelling, says_percent
from jaxgreeks.readers.reading import TableReading
from jaxgreeks.readers.source import Context, Source
from jaxgreeks.readers.vocabulary import QUOTE_HEADINGS, TIME_LEFT, by_spelling, squash
from jaxgreeks.tables.chunks import Sought, likeliest_header

# A grid's heading: 5900, K=5900, 90% or ATM.
_NUMBER = r"[$€£¥]?\d[\d.,'’\s]*(?:e[-+]?\d+|%)?|\.\d+"
LEVEL = re.compile(rf"(?i)\s*(?:(k|strike|m|moneyness)[\s_=:]*)?({_NUMBER}|atmf?)\s*")
# A grid's corner, such as "expiry \ strike".
_CORNER = re.compile(r"(?i)\s*[\\/|]\s*(strikes?|moneyness|k)\b.*")
# Whatever its heading, the column of dates is `expiry` here, and is read as a book's is.
_DATES = {"curves": "date", "surfaces": "expiry", "dividends": "ex_date"}
_NEEDS = {
    "curves": (("currency", "underlying"), ("expiry",), ("rate", "div_yield")),
    "surfaces": (("underlying",), ("expiry",), ("vol",)),
    "dividends": (("underlying",), ("expiry",), ("amount",)),
    "fx": (("pair", "base"), ("pair", "terms"), ("rate",)),
}
_NUMBERS = ("expiry", "strike", "moneyness", "vol", "rate", "div_yield", "amount")


def _across(headings: list[str], names: dict[int, str]) -> list[int]:
    """A grid's columns. One among them with an odd heading counts, and is refused by name."""
    levels = [i for i, heading in enumerate(headings) if LEVEL.fullmatch(heading)]
    vols = [i for i, name in names.items() if name == "vol"]
    if not levels or levels == vols or not {*vols} <= {*levels}:  # ATM alone is a term structure
        return []
    return [
        i
        for i, heading in enumerate(headings)
        if i in levels
        or (i not in names and (levels[0] < i < levels[-1] or re.match(r"[#\d]", heading)))
    ]


class QuoteSource(Source):
    """`grid` names the columns of vols whose headings are strikes or moneyness."""

    def __init__(self, table: Any, kind: str, role: str, context: Context, owner: str | None):
        self.context, self.kind, self._is_book = context, kind, False
        self._words = by_spelling(QUOTE_HEADINGS[kind])
        self._given = context.options.renames
        examples = ", ".join(self.shown(names[0]) for names in _NEEDS[kind])
        self._open(table, role, Sought(self._find_header, lambda _: True, examples))
        names = self._names(list(self._table.headings))
        self.grid = [name for _, name in sorted(names.items()) if name.startswith("vol ")]
        self._read_as(names)
        self.names, self.numbers = list(self.headings), {*_NUMBERS, *self.grid}
        if "vol" in self.percent:
            self.percent |= {*self.grid}
        if self.kind == "fx":
            self.percent = set()  # percent=["rate"] is about interest
        self.has_key = not self.inputs.isdisjoint(_NEEDS[kind][0])
        self.owner = None if self.has_key or kind == "fx" else owner
        self._require_columns()

    def shown(self, name: str) -> str:
        """What the manual calls a column."""
        return _DATES[self.kind] if name == "expiry" else name.partition(" ")[0]

    def _meaning(self, heading: str) -> tuple[int, str] | None:
        """The name that a heading stands for, after its rank among the headings for that name."""
        given = self._given.get(squash(heading))
        if given is not None and squash(given) in self._words:
            return -1, self._words[squash(given)]
        if given is not None and given not in self.context.catalogue.columns:
            return None  # and otherwise it was about the book
        bare = _CORNER.sub("", heading)
        for spelling in (bare_spelling(bare), squash(bare)):
            if spelling in self._words:
                return list(self._words).index(spelling), self._words[spelling]
        is_time = self.kind in _DATES and TIME_LEFT.fullmatch(squash(bare))
        return (len(self._words), "expiry") if is_time else None

    def means(self, cell: Any) -> str | None:
        found = self._meaning(cell) if isinstance(cell, str) else None
        return found[1] if found else None

    def _find_header(self, rows: Sequence[Sequence[Any]]) -> tuple[int, set[str]]:
        return likeliest_header({name for name in map(self.means, row) if name} for row in rows)

    def _names(self, headings: list[str]) -> dict[int, str]:
        meant = sorted((*found, i) for i, h in enumerate(headings) if (found := self._meaning(h)))
        dated = [found for found in meant if found[1] == "expiry"]
        # One date all the way down, beside a tenor, is the day of the quotes.
        if len(dated) > 1 and dated[0][0] >= 0 and squash(headings[dated[0][2]]) == "date":
            meant = [m for m in meant if m != dated[0] or self._varies(m[2])]
        best: dict[str, tuple[int, int]] = {}
        for rank, name, i in meant:
            if (first := best.setdefault(name, (rank, i)))[0] == rank and first[1] != i:
                raise InputError(
                    f"{self.label}: the columns {headings[first[1]]!r} and {headings[i]!r} both "
                    f"mean {self.shown(name)}; remove one"
                )
        names = {i: name for name, (_, i) in best.items()}
        if self.kind == "surfaces":
            names |= {i: f"vol {i}" for i in _across(headings, names)}
        return names

    def _varies(self, column: int) -> bool:
        return self._table.sample()[:, column].n_unique() > 1

    def _require_columns(self) -> None:
        has = self.inputs | ({"vol"} if self.grid else set())
        has |= {"underlying"} if self.owner else set()
        for names in (names for names in _NEEDS[self.kind] if has.isdisjoint(names)):
            wanted = [self.shown(name) for name in names]
            grid = ", nor strikes across the top" if wanted == ["vol"] else ""
            raise InputError(
                f"{self.label} has no {' or '.join(wanted)} column{grid}, only "
                f"{', '.join(self._table.headings)}; rename one, or pass "
                f"columns={{OLD: {wanted[0]!r}}} (--column OLD={wanted[0]})"
            )

    def _says_percent(self, column: Column) -> bool:
        # The 90% over a grid's column is its moneyness.
        return column.name not in self.grid and says_percent(column.heading)

    def reading(self) -> TableReading:
        whole = super().reading()
        inputs = {c.heading: self.shown(c.name) for c in self.columns if c.is_input}
        across = {self.headings[name] for name in self.grid}
        inputs = {heading: name for heading, name in inputs.items() if heading not in across}
        return replace(whole, inputs=inputs, unread=tuple(filter(None, whole.unread)))
