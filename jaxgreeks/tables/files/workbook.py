"""Read a sheet of an xlsx workbook."""

import functools
import itertools
import os
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from jaxgreeks.errors import InputError, InputWarning, suggest, warn
from jaxgreeks.tables.cells import column_of
from jaxgreeks.tables.chunks import HEAD_ROWS, FindHeader, Sought, Table, in_memory, sample_of
from jaxgreeks.tables.files.markup import Markup, awaits_calculation, check_size, read_markup

ZIP = b"PK\x03\x04"  # how a workbook starts
MOST_SHEET_ROWS = 1_048_576
MOST_CELLS = 50_000_000
NOT_CALCULATED = " (not calculated)"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, SyntaxError, TypeError, OSError)


class _Fraction(float):
    """0.2, shown as 20%."""


class _Points(float):
    """20, shown as 20%: its format has the sign as plain text."""


_IS_FRACTION: dict[type, bool] = {_Fraction: True, _Points: False}


@functools.lru_cache(maxsize=256)
def _percent_type(number_format: str) -> type[float] | None:
    shown = re.sub(r"[_*].|\[.*?\]", "", number_format)  # without padding and colours
    if "%" not in shown:
        return None
    return _Fraction if "%" in re.sub(r'".*?"|\\.', "", shown) else _Points


def _value(cell: Any, source: Any, *, is_stale: bool = False) -> Any:
    value = cell.value
    is_unset = not value if is_stale else value is None and cell.data_type != "str"
    if is_unset and source.data_type == "f":
        # A formula that was never calculated must not pass for a zero, or for a blank.
        return f"{getattr(source.value, 'text', source.value)}{NOT_CALCULATED}"
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).strip() or None
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id that is shown as 007
    if type(value) in (int, float) and (percent := _percent_type(cell.number_format or "")):
        return percent(value)
    return value


def _rows(values: Any, formulas: Any, *, is_stale: bool = False) -> Iterator[list[Any]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
    if formulas is values:
        return ([_value(cell, cell) for cell in row] for row in values.rows)
    pairs = zip(values.rows, formulas.rows, strict=True)
    value = functools.partial(_value, is_stale=is_stale)
    return (list(map(value, row, sources)) for row, sources in pairs)


def _headers(book: Any, find_header: FindHeader) -> dict[str, set[str]]:
    return {
        sheet.title: find_header(list(itertools.islice(_rows(sheet, sheet), HEAD_ROWS)))[1]
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }


def _heading(cell: Any) -> str:
    if type(cell) in _IS_FRACTION:
        return f"{cell * (100 if _IS_FRACTION[type(cell)] else 1):.12g}%"
    return "" if cell is None else str(cell)


def _choose_sheet(path: Path, book: Any, sought: Sought) -> str:
    found = _headers(book, sought.find_header)
    tables = [title for title, names in found.items() if len(names) > 1]
    fitting = [title for title in tables if sought.suits(found[title])] or tables
    if len(fitting) > 1:
        raise InputError(
            f"{path} has several sheets that could be meant ({', '.join(fitting)}); "
            f"name one, as in '{path}#{fitting[0]}'"
        )
    return next(iter(fitting or found))


def _warn_of_hidden(label: str, lines: list[int], markup: Markup) -> None:
    if hidden := sorted(markup.hidden.intersection(lines)):
        warn(
            f"{label}: hidden or filtered rows are read like any other ({len(hidden):,}, the first "
            f"being row {hidden[0]}); delete those that should not count",
            InputWarning,
        )


def _table(label: str, rows: Iterator[list[Any]], markup: Markup, sought: Sought) -> Table:
    head = list(itertools.islice(rows, HEAD_ROWS))
    filled = list(markup.unmerged(head, across_after=HEAD_ROWS))
    index, names = sought.find_header(filled)
    # A header whose cells are merged down over several rows ends at the last of them.
    while markup.merged and names and names <= sought.find_header(filled[index + 1 : index + 2])[1]:
        index += 1
    rows = markup.unmerged(itertools.chain(head, rows), across_after=index + 1)
    if not names:
        raise InputError(
            f"{label} has no header in its first {HEAD_ROWS} rows: expected names such as "
            f"{sought.examples}"
        )
    header = list(map(_heading, next(itertools.islice(rows, index, None))))
    body: list[list[Any]] = []
    lines, width = [], len(header)
    for line, row in enumerate(rows, index + 2):
        width = max(width, len(row))
        if line > MOST_SHEET_ROWS or len(body) * width > MOST_CELLS:
            raise InputError(f"{label} is past {MOST_SHEET_ROWS:,} rows or {MOST_CELLS:,} cells")
        if row.count(None) < len(row):
            body.append(row)
            lines.append(line)
    _warn_of_hidden(label, lines, markup)
    kept: list[str] = []
    columns, formats = [], {}
    for i, heading in enumerate(header + [""] * (width - len(header))):
        cells: list[Any] = [row[i] if i < len(row) else None for row in body]
        if heading or cells.count(None) < len(cells):
            if not _IS_FRACTION.keys().isdisjoint(map(type, cells)):
                marks = [_IS_FRACTION.get(type(cell)) for cell in cells]
                formats[len(kept)] = pl.Series(marks, dtype=pl.Boolean)
                cells = [float(cell) if type(cell) in _IS_FRACTION else cell for cell in cells]
            kept.append(heading)
            columns.append(column_of(str(i), cells))
    frame, numbers = pl.DataFrame(columns), pl.Series(lines, dtype=pl.Int64)
    chunks = functools.partial(in_memory, frame, numbers)
    return Table(kept, chunks, lambda: sample_of(frame), None, frame.height, formats)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, Any]]:
    """The archive, and a way to load it as a workbook."""
    from openpyxl import load_workbook

    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops

            def load(*, data_only: bool) -> Any:
                file = stack.enter_context(path.open("rb"))
                workbook = load_workbook(file, read_only=True, data_only=data_only)
                return stack.enter_context(closing(workbook))

            archive = stack.enter_context(zipfile.ZipFile(path))
            check_size(archive)
            yield archive, load
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(f"{path} is not an xlsx workbook, or is damaged: {error}") from None


def sheet_headers(path: Path, find_header: FindHeader) -> dict[str, set[str]]:
    """The known names in the header of each visible sheet. Any other file has no sheets."""
    if not path.is_file() or not os.access(path, os.R_OK):
        return {}
    with path.open("rb") as file:
        if file.read(4) != ZIP:
            return {}
    with _opened(path) as (_, load):
        return _headers(load(data_only=True), find_header)


def read_workbook(path: Path, sheet: str | None, sought: Sought) -> Table:
    """Cells are read as they were last calculated. An error such as #N/A stays, as text."""
    with _opened(path) as (archive, load):
        values = load(data_only=True)
        sheet = sheet or _choose_sheet(path, values, sought)
        if sheet not in values.sheetnames:
            raise InputError(f"{path} has no sheet {sheet!r}{suggest(sheet, values.sheetnames)}")
        markup = read_markup(archive, values[sheet]._worksheet_path)
        formulas = load(data_only=False) if markup.has_formulas else values
        rows = _rows(values[sheet], formulas[sheet], is_stale=awaits_calculation(archive))
        return _table(f"{path}#{sheet}", rows, markup, sought)
