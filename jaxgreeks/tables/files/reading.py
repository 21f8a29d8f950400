"""Open a file by what it holds, whatever it is called."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from jaxgreeks.errors import InputError
from jaxgreeks.tables.chunks import BATCH_ROWS, SAMPLE_ROWS, Chunk, Sought, Table
from jaxgreeks.tables.files.delimited import read_delimited
from jaxgreeks.tables.files.workbook import ZIP, read_workbook

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed: unpack it first",
}


def split_sheet(location: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file and the sheet in "book.xlsx#Trades"."""
    text = os.path.expanduser(location)
    file, _, sheet = text.rpartition("#")
    if not os.path.exists(text) and os.path.isfile(file):
        return Path(file), sheet
    return Path(text), None


@contextmanager
def _as_parquet(path: Path) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} is not a Parquet file, or is damaged: {reason}") from None


def _read_parquet(path: Path) -> Table:
    with _as_parquet(path):
        scan = pl.scan_parquet(path.resolve(), glob=False)
        headings, rows = scan.collect_schema().names(), scan.select(pl.len()).collect().item()

    def chunks() -> Iterator[Chunk]:
        for start in range(0, max(rows, 1), BATCH_ROWS):
            with _as_parquet(path):
                cells = scan.slice(start, BATCH_ROWS).collect()
            yield Chunk(cells, (start + cells.height) / max(rows, 1))

    def sample() -> pl.DataFrame:
        with _as_parquet(path):
            return scan.head(SAMPLE_ROWS).collect()

    return Table(headings, chunks, sample, rows=rows)


def read_file(location: str | os.PathLike[str], sought: Sought, encoding: str | None) -> Table:
    path, sheet = split_sheet(location)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a pipe, but must be a file")
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    for signature, what in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(f"{path} is {what}")
    if start == ZIP:
        return read_workbook(path, sheet, sought)
    if sheet is not None:
        raise InputError(f"{path} is not an xlsx workbook, so it has no sheet {sheet!r}")
    if start == b"PAR1":
        return _read_parquet(path)
    return read_delimited(path, sought, encoding)
