"""Write a table a chunk at a time, so that the file appears whole or not at all."""

import datetime as dt
import math
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from jaxgreeks.errors import InputError
from jaxgreeks.tables.cells import as_text
from jaxgreeks.tables.chunks import FORMULA
from jaxgreeks.tables.files.reading import split_sheet
from jaxgreeks.tables.files.workbook import MOST_SHEET_ROWS

Frames = Iterable[pl.DataFrame]
LONGEST_CELL = 32_767
_DAY, _MOMENT = "yyyy-mm-dd", "yyyy-mm-dd hh:mm:ss"


def flat(frame: pl.DataFrame) -> pl.DataFrame:
    """Only what every format can hold: numbers, truth values, dates, text and blanks."""
    others = frame.select(~(cs.numeric() | cs.boolean() | cs.date() | cs.datetime() | cs.string()))
    return frame.with_columns(*map(as_text, others), cs.float().fill_nan(None))


def _guarded(text: pl.Expr) -> pl.Expr:
    is_number = text.str.contains(r"^[-+]?[\d.,]*$")
    needs_guard = text.str.contains(f"^{FORMULA}") & ~is_number
    return pl.when(needs_guard).then("'" + text).otherwise(text).name.keep()


def _write_delimited(frames: Frames, path: Path, separator: str) -> None:
    with path.open("wb") as file:
        for i, frame in enumerate(map(flat, frames)):
            if i == 0:
                names = pl.DataFrame({"name": frame.columns}).select(_guarded(pl.col("name")))
                names.transpose().write_csv(file, include_header=False, separator=separator)
            texts = [_guarded(pl.col(name)) for name in frame.select(cs.string()).columns]
            frame.with_columns(texts).write_csv(file, include_header=False, separator=separator)


def _write_json(frames: Frames, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("[")
        gap = "\n"
        for frame in frames:
            for some in flat(frame).iter_slices(50_000):
                file.write(gap + some.write_ndjson().rstrip("\n").replace("\n", ",\n"))
                gap = ",\n"
        file.write("\n]\n")


def _scratch_beside(path: Path) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=".jaxgreeks-", dir=path.parent)


def _write_parquet(frames: Frames, path: Path) -> None:
    # Polars cannot append to a file, but it can stream several into one.
    with _scratch_beside(path) as folder:
        parts = []
        for i, frame in enumerate(frames):
            parts.append(Path(folder, f"{i}.part"))
            frame.write_parquet(parts[-1], compression="lz4", statistics=False)
        pl.scan_parquet(parts, glob=False).sink_parquet(path)


@contextmanager
def new_workbook(path: Path, rows: int) -> Iterator[Any]:
    """An XlsxWriter workbook, whose rows must be written in order."""
    import xlsxwriter

    options = {"constant_memory": True, "use_zip64": rows > 500_000}
    with (
        _scratch_beside(path) as folder,
        path.open("wb") as file,
        xlsxwriter.Workbook(file, options | {"tmpdir": folder}) as workbook,
    ):
        yield workbook


def date_format(value: Any) -> str | None:
    """None for all that a spreadsheet cannot hold as a date, such as a time with a zone."""
    if not isinstance(value, dt.date) or getattr(value, "tzinfo", None):
        return None
    return _MOMENT if isinstance(value, dt.datetime) else _DAY


def write_cell(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    """Text stays text, though it look like a formula, a link or a number."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, int | float) and math.isfinite(value) and _is_exact(value):
        sheet.write_number(row, column, value, style)
    elif date_format(value):
        sheet.write_datetime(row, column, value, style)
    elif value is not None:
        if len(text := str(value)) > LONGEST_CELL:
            raise InputError(f"an xlsx cell holds {LONGEST_CELL:,} characters at most")
        if text.startswith("<r>") and text.endswith("</r>"):
            text += " "  # or XlsxWriter would copy it into the sheet as markup
        sheet.write_string(row, column, text, style)


def _write_workbook(frames: Frames, path: Path) -> None:
    # All of it first, so that too many rows are refused before the slow part.
    held, rows = [], 0
    for frame in frames:
        rows += frame.height
        check_rows(path, rows)
        held.append(flat(frame))
    with new_workbook(path, rows) as workbook:
        sheet = workbook.add_worksheet("Results")
        styles: dict[str | None, Any] = {
            form: workbook.add_format({"num_format": form}) for form in (_DAY, _MOMENT)
        }
        sheet.freeze_panes(1, 0)
        for column, name in enumerate(held[0].columns):
            sheet.set_column(column, column, max(len(name) + 2, 19 if name == "expiry" else 13))
            write_cell(sheet, 0, column, name)
        for row, values in enumerate((r for frame in held for r in frame.iter_rows()), 1):
            for column, value in enumerate(values):
                write_cell(sheet, row, column, value, styles.get(date_format(value)))


def _is_exact(number: float) -> bool:
    """A spreadsheet keeps 15 digits, which would change a longer id."""
    return isinstance(number, float) or abs(number) < 10**15


TABLE_WRITERS: dict[str, Callable[[Frames, Path], None]] = {
    ".csv": lambda frames, path: _write_delimited(frames, path, ","),
    ".tsv": lambda frames, path: _write_delimited(frames, path, "\t"),
    ".parquet": _write_parquet,
    ".xlsx": _write_workbook,
    ".json": _write_json,
}


def check_rows(path: Path, rows: int) -> None:
    if path.suffix.lower() == ".xlsx" and rows >= MOST_SHEET_ROWS:
        raise InputError(
            f"an xlsx sheet holds {MOST_SHEET_ROWS - 1:,} rows under its header, and the result "
            f"has at least {rows:,}; write CSV or Parquet"
        )


def check_target(
    path: Path, inputs: Iterable[str | os.PathLike[str]], suffixes: Collection[str]
) -> None:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in one of {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if path.exists():
        if not path.is_file():
            raise InputError(f"cannot write {path}: it is not a file")
        for file, _ in map(split_sheet, inputs):
            if file.exists() and path.samefile(file):
                raise InputError(f"the output {path} is the input {file}; choose another name")
        if not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A file that takes the place of `path` once it is written. An error leaves `path` alone."""
    target = path.resolve()
    # Beside the target, to get the permissions of any new file there: a temporary folder's are
    # private, and on Windows a file keeps them when it is moved out.
    draft = target.with_name(f".jaxgreeks-{secrets.token_hex(8)}{path.suffix}")
    try:
        draft.touch(exist_ok=False)
        try:
            if target.exists():
                shutil.copymode(target, draft)
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def write_table(frames: Frames, path: Path) -> None:
    with draft_of(path) as draft:
        TABLE_WRITERS[path.suffix.lower()](frames, draft)
