"""How the tables were read: what `report.reading` holds, and the commands print."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from jaxgreeks.readers.vocabulary import squash

_MOST_LISTED = 30


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """A cell must not be able to move a terminal's cursor."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _line(start: str, items: Iterable[str]) -> Iterator[str]:
    if listed := list(items):
        more = f", and {n:,} more" if (n := len(listed) - _MOST_LISTED) > 0 else ""
        yield printable(f"{start}: {', '.join(listed[:_MOST_LISTED])}{more}")


@dataclass(frozen=True)
class TableReading:
    """`inputs` has the input that each heading became, and `unread` the other headings."""

    source: str
    inputs: Mapping[str, str]
    unread: tuple[str, ...]
    # By heading, what else was made of a column, such as its unit.
    notes: Mapping[str, str]
    # What was made of its rows, such as that some were left out.
    remarks: tuple[str, ...] = ()

    def lines(self) -> Iterator[str]:
        told = (
            f"{heading!r} as {name}" + (f" ({note})" if (note := self.notes.get(heading)) else "")
            for heading, name in self.inputs.items()
            if squash(heading) != squash(name) or heading in self.notes
        )
        yield from _line(f"Read from {self.source}", told)
        yield from _line(f"Not read from {self.source}", map(repr, self.unread))
        yield from _line(f"In {self.source}", self.remarks)


@dataclass(repr=False)
class Reading:
    """`tables` is by role, such as "book" or "market". Every count is of trades."""

    tables: dict[str, TableReading] = field(default_factory=dict)
    # By input: how many took a default, and how many had their own value replaced by the market's.
    defaults: Counter[str] = field(default_factory=Counter)
    replaced: Counter[str] = field(default_factory=Counter)
    # Those not marked as touched, whose spot is at or past a barrier.
    past_barrier: int = 0
    # Those that have no row in the market.
    unmatched: int = 0
    _default_values: dict[str, set[str]] = field(default_factory=dict)
    # By input, those priced on a curve, a surface or dividends.
    quoted: Counter[str] = field(default_factory=Counter)
    # Each bad row of the market's curves, surfaces, dividends and exchange rates, in words.
    bad_rows: list[str] = field(default_factory=list)

    def __setstate__(self, state: dict[str, object]) -> None:
        """A report that an earlier release pickled lacks some fields."""
        vars(self).update(vars(Reading()) | state)

    def _count_default(self, name: str, value: str, count: int) -> None:
        if count:
            self.defaults[name] += count
            self._default_values.setdefault(name, set()).add(value)

    def _add(self, part: "Reading") -> None:
        self.defaults += part.defaults
        self.replaced += part.replaced
        self.quoted += part.quoted
        self.past_barrier += part.past_barrier
        self.unmatched += part.unmatched
        for name, values in part._default_values.items():
            self._default_values.setdefault(name, set()).update(values)

    def __str__(self) -> str:
        """A line for each thing that was assumed, and nothing where nothing was."""
        lines = [line for table in self.tables.values() for line in table.lines()]
        defaults = (
            f"{name} = {' or '.join(sorted(self._default_values[name]))} ({counted(n, 'trade')})"
            for name, n in self.defaults.items()
        )
        lines += _line("Defaults", defaults)
        replaced = (f"{name} ({counted(n, 'trade')})" for name, n in self.replaced.items())
        lines += _line("Replaced by the market", replaced)
        quoted = (f"{name} ({counted(n, 'trade')})" for name, n in self.quoted.items())
        lines += _line("From curves, surfaces and dividends", quoted)
        lines += (f"Bad row: {row}" for row in self.bad_rows[:_MOST_LISTED])
        if (more := len(self.bad_rows) - _MOST_LISTED) > 0:
            lines.append(f"And {counted(more, 'more bad row')}")
        counts = {"Not in the market": self.unmatched, "Already past a barrier": self.past_barrier}
        lines += (f"{what}: {counted(n, 'trade')}" for what, n in counts.items() if n)
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self) or "Every column was read under its own name, and nothing was assumed."
