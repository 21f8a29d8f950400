"""What every reader gives."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl

# Enough rows to fill the kernels' blocks, and few enough to keep a run's memory small.
BATCH_ROWS = 500_000
# How far down a file its header may be.
HEAD_ROWS = 100
SAMPLE_ROWS = 2000
# Text that a spreadsheet would run as a formula. CSV guards it with a leading apostrophe.
FORMULA = r"'*[-=+@\t\r]"
# Which of a file's first rows is the header, and the known names in it.
FindHeader = Callable[[Sequence[Sequence[Any]]], tuple[int, set[str]]]


class Sought(NamedTuple):
    """What a reader needs to know of a table to find it in a file."""

    find_header: FindHeader
    # Whether a sheet with these names is the table, where a workbook has several.
    suits: Callable[[set[str]], bool]
    examples: str  # of names, for a message


class Chunk(NamedTuple):
    """Some rows of a table. `cells` has a column for each heading, under any names."""

    cells: pl.DataFrame
    done: float  # the share of the table that has been read
    lines: pl.Series | None = None  # each row's line, in a file that has lines
    surplus: pl.Series | None = None  # a cell beyond the last heading


@dataclass(frozen=True)
class Table:
    """A table that can be read many times over. It gives at least one chunk."""

    headings: Sequence[str]
    chunks: Callable[[], Iterator[Chunk]]
    # A few rows, got cheaply, to tell what a column holds.
    sample: Callable[[], pl.DataFrame]
    # The decimal mark to go by if no number shows it.
    usual_mark: str | None = None
    rows: int | None = None
    # By column, for cells that a format shows with a % sign: true where 20% is stored as 0.2,
    # false where it is stored as 20, and null for other cells.
    percent_formats: Mapping[int, pl.Series] = field(default_factory=dict)


def likeliest_header(names_by_row: Iterable[set[str]]) -> tuple[int, set[str]]:
    """The first of the rows that have the most known names, and those names."""
    return max(enumerate(names_by_row), key=lambda pair: len(pair[1]), default=(0, set()))


def sample_of(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.gather_every(max(1, frame.height // SAMPLE_ROWS))


def in_memory(frame: pl.DataFrame, lines: pl.Series | None = None) -> Iterator[Chunk]:
    for start in range(0, max(frame.height, 1), BATCH_ROWS):
        done = min(1, (start + BATCH_ROWS) / max(frame.height, 1))
        some_lines = None if lines is None else lines.slice(start, BATCH_ROWS)
        yield Chunk(frame.slice(start, BATCH_ROWS), done, some_lines)
