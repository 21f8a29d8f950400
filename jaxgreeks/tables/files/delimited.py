"""Read CSV and its relatives a chunk at a time, every cell as text."""

import csv
import functools
import io
import itertools
import re
import unicodedata
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import polars as pl

from jaxgreeks.errors import InputError
from jaxgreeks.tables.cells import trimmed
from jaxgreeks.tables.chunks import FORMULA, HEAD_ROWS, Chunk, Sought, Table
from jaxgreeks.tables.files.encoding import ADVICE, encoding_of

_SEPARATORS = ",;\t|"
_BLOCK_CHARACTERS = 2**24
_SAMPLE_CHARACTERS = 2**18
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
class _Dialect:
    path: Path
    encoding: str
    separator: str
    header_line: int
    width: int

    def sample(self) -> pl.DataFrame:
        with closing(self._blocks(_SAMPLE_CHARACTERS)) as blocks:
            return next(blocks).cells

    def chunks(self) -> Iterator[Chunk]:
        return self._blocks(_BLOCK_CHARACTERS)

    def _blocks(self, characters: int) -> Generator[Chunk, None, None]:
        size, line = self.path.stat().st_size, self.header_line + 1
        with _opened(self.path, self.encoding) as file:
            for _ in range(self.header_line):
                file.readline()
            text = file.read(characters)
            while True:
                text = _tidy(text + file.readline())
                if '"' in text and not self._is_regular(text):
                    cells, line = self._irregular(text, file, line)
                else:
                    cells = self._regular(text, line)
                    line += text.count("\n")
                yield self._finish(cells, file.buffer.tell() / size, has_guards="'" in text)
                if not (text := file.read(characters)):
                    return

    @property
    def _names(self) -> list[str]:
        return [str(i) for i in range(self.width + _SPARE)]

    def _is_regular(self, text: str) -> bool:
        """Whether each row is one line, with quotation marks only around whole cells."""
        gap = f"[{self.separator}\n]"
        cell = f'(?:"(?:[^"\n]|"")*"|[^"{self.separator}\n]*)'
        return bool(pl.Series([text]).str.contains(rf"\A(?:{cell}{gap})*{cell}\z").item())

    def _regular(self, text: str, line: int) -> pl.DataFrame:
        cells = pl.read_csv(
            f"{self.separator.join(self._names)}\n{text}".encode(),
            separator=self.separator,
            quote_char='"' if '"' in text else None,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
        return cells.with_columns(line=pl.int_range(line, line + cells.height))

    def _irregular(self, text: str, file: TextIO, line: int) -> tuple[pl.DataFrame, int]:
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

    def _finish(self, cells: pl.DataFrame, done: float, *, has_guards: bool) -> Chunk:
        text = pl.col(self._names)
        bare = text.str.replace(f"^'({FORMULA})", "${1}") if has_guards else text
        cells = cells.with_columns(trimmed(bare)).filter(pl.any_horizontal(text.is_not_null()))
        surplus = cells.select(pl.coalesce(self._names[self.width :])).to_series()
        return Chunk(cells.select(self._names[: self.width]), done, cells["line"], surplus)


def _rows(head: list[str], separator: str, *, wrapped: bool) -> list[tuple[list[str], int]]:
    """The cells of each row, and its last line. If `wrapped`, a quoted cell may span lines."""
    read = functools.partial(csv.reader, delimiter=separator, skipinitialspace=True)
    if not wrapped:
        return [(next(read([line]), []), number) for number, line in enumerate(head, 1)]
    reader, rows = read(head, strict=True), []
    with suppress(csv.Error):  # such as a title with a lone quotation mark
        for row in reader:
            rows.append((row, reader.line_num))
    return rows


def read_delimited(path: Path, sought: Sought, encoding: str | None) -> Table:
    """The header and the separator are those that give the most columns with known names."""
    encoding = encoding or encoding_of(path)
    with _opened(path, encoding) as file:
        head = [_tidy(file.readline(_LONGEST_LINE)) for _ in range(HEAD_ROWS)]
    if not "".join(head).strip():
        raise InputError(f"{path} is empty")
    if _LONGEST_LINE in map(len, head):
        raise InputError(f"{path} has a line of over {_LONGEST_LINE:,} characters near its top")
    found = []
    for wrapped, separator in itertools.product((True, False), _SEPARATORS):
        if rows := _rows(head, separator, wrapped=wrapped):
            index, names = sought.find_header([cells for cells, _ in rows])
            found.append((names, separator, *rows[index]))
    names, separator, cells, line = max(found, key=lambda way: len(way[0]))
    if not names:
        raise InputError(
            f"{path} has no header in its first {HEAD_ROWS} lines: expected names such as "
            f"{sought.examples}, with commas, semicolons or tabs between them"
        )
    header = [re.sub(r"\s*\n\s*", " ", cell.strip()) for cell in cells]
    while not header[-1]:
        header.pop()
    layout = _Dialect(path, encoding, separator, line, len(header))
    # Where the comma is the decimal mark, something else separates the cells.
    return Table(header, layout.chunks, layout.sample, "." if separator == "," else None)
