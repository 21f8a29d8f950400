"""Read CSV and its relatives a batch at a time, every cell as text."""

import csv
import io
import itertools
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import polars as pl

from jaxgreeks.errors import InputError
from jaxgreeks.tables.batch import FORMULA, HEAD_ROWS, Batch, Sought, Table
from jaxgreeks.tables.cells import trimmed
from jaxgreeks.tables.files.encoding import ADVICE, encoding_of

_SEPARATORS = ",;\t|"
_BLOCK_CHARACTERS = 2**24
_LONGEST_LINE = 2**16
# Columns read beyond the last heading, to notice a row that has slid to the right.
_SPARE = 3


@contextmanager
def _opened(path: Path, encoding: str) -> Iterator[TextIO]:
    try:
        with path.open(encoding=encoding) as file:
            yield file
    except UnicodeError:
        raise InputError(f"{path} is not {encoding} text throughout: {ADVICE}") from None


def _tidy(text: str) -> str:
    text = text.replace("\0", "").replace("\x1a", "")
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", ""))


@dataclass(frozen=True)
class _Layout:
    path: Path
    encoding: str
    separator: str
    header_line: int
    width: int

    def batches(self) -> Iterator[Batch]:
        size, line = self.path.stat().st_size, self.header_line + 1
        with _opened(self.path, self.encoding) as file:
            for _ in range(self.header_line):
                file.readline()
            text = file.read(_BLOCK_CHARACTERS)
            while True:
                text = _tidy(text + file.readline())
                if '"' in text:
                    cells, line = self._quoted(text, file, line)
                else:
                    cells = self._unquoted(text, line)
                    line += text.count("\n")
                yield self._finish(cells, file.buffer.tell() / size, has_guards="'" in text)
                if not (text := file.read(_BLOCK_CHARACTERS)):
                    return

    @property
    def _names(self) -> list[str]:
        return [str(i) for i in range(self.width + _SPARE)]

    def _unquoted(self, text: str, line: int) -> pl.DataFrame:
        cells = pl.read_csv(
            f"{self.separator.join(self._names)}\n{text}".encode(),
            separator=self.separator,
            quote_char=None,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        return cells.with_columns(line=pl.int_range(line, line + cells.height))

    def _quoted(self, text: str, file: TextIO, line: int) -> tuple[pl.DataFrame, int]:
        """The slower way, which follows a quoted cell over line ends and beyond `text`."""
        count = text.count("\n") + (not text.endswith("\n"))
        lines = itertools.chain(io.StringIO(text), map(_tidy, iter(file.readline, "")))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
        width, starts = len(self._names), []
        cells: list[str] = []
        try:
            while reader.line_num < count:
                starts.append(line + reader.line_num)
                cells += (next(reader) + [""] * width)[:width]
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {starts[-1]}: a quotation mark is not closed at the end of "
                f"its cell ({error})"
            ) from None
        columns = {name: cells[i::width] for i, name in enumerate(self._names)}
        return pl.DataFrame(columns | {"line": starts}), line + reader.line_num

    def _finish(self, cells: pl.DataFrame, done: float, *, has_guards: bool) -> Batch:
        text = pl.col(self._names)
        bare = text.str.replace(f"^'({FORMULA})", "${1}") if has_guards else text
        cells = cells.with_columns(trimmed(bare)).filter(pl.any_horizontal(text.is_not_null()))
        surplus = cells.select(pl.coalesce(self._names[self.width :])).to_series()
        return Batch(cells.select(self._names[: self.width]), done, cells["line"], surplus)


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def read_delimited(path: Path, sought: Sought, encoding: str | None) -> Table:
    """The header and the separator are those that give the most columns with known names."""
    encoding = encoding or encoding_of(path)
    with _opened(path, encoding) as file:
        head = [_tidy(file.readline(_LONGEST_LINE)) for _ in range(HEAD_ROWS)]
    if not "".join(head).strip():
        raise InputError(f"{path} is empty")
    if _LONGEST_LINE in map(len, head):
        raise InputError(f"{path} has a line of over {_LONGEST_LINE:,} characters near its top")
    found = {s: sought.find_header([_split(line, s) for line in head]) for s in _SEPARATORS}
    separator = max(found, key=lambda s: len(found[s][1]))
    index, names = found[separator]
    if not names:
        raise InputError(
            f"{path} has no header in its first {HEAD_ROWS} lines: expected names such as "
            f"{sought.examples}, with commas, semicolons or tabs between them"
        )
    header = [cell.strip() for cell in _split(head[index], separator)]
    while not header[-1]:
        header.pop()
    layout = _Layout(path, encoding, separator, index + 1, len(header))
    # Where the comma is the decimal mark, something else separates the cells.
    return Table(header, layout.batches, "." if separator == "," else None)
