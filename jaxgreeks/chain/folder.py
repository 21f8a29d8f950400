"""Save a fitted market in a folder, which other underlyings may share."""

import os
from pathlib import Path

import polars as pl

from jaxgreeks.errors import InputError
from jaxgreeks.readers.market_files import files_of
from jaxgreeks.tables.files.writing import TABLE_WRITERS, check_target, write_table

_HEADINGS = {
    "spots": ["underlying", "spot", "currency"],
    "curves": ["underlying", "date", "rate", "div_yield"],
    "surfaces": ["underlying", "expiry", "strike", "vol"],
    "dividends": ["underlying", "ex_date", "amount", "model"],
}


def _read(path: Path) -> pl.DataFrame | None:
    try:
        return pl.read_csv(path.read_bytes(), infer_schema=False)
    except (OSError, pl.exceptions.PolarsError):
        return None


def _with_model(table: pl.DataFrame) -> pl.DataFrame:
    """Dividends that are all escrowed are saved with no column for their model."""
    is_left_out = "ex_date" in table.columns and "model" not in table.columns
    return table.with_columns(model=pl.lit(None, pl.String)) if is_left_out else table


def saved_in(folder: Path) -> dict[str, pl.DataFrame]:
    """The tables that earlier fits left. Any other market is refused, and so is never lost."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write a market to {folder}: it is not a folder")
    saved = {}
    for path in files_of(folder) if folder.exists() else ():
        if path.stem == "fx":
            continue
        table = _read(path) if path.suffix == ".csv" else None
        if table is None or (table := _with_model(table)).columns != _HEADINGS.get(path.stem):
            raise InputError(
                f"{folder} holds {path.name}, which is read as part of a market but is not from a "
                "fit: choose another folder"
            )
        check_target(path, (), TABLE_WRITERS)
        saved[path.stem] = table
    return saved


def write_market(
    tables: dict[str, pl.DataFrame], underlying: str, folder: str | os.PathLike[str]
) -> None:
    folder = Path(folder).expanduser()
    saved = saved_in(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, headings in _HEADINGS.items():
            table, path = _with_model(tables[name]).select(headings), folder / f"{name}.csv"
            if name in saved:
                others = saved[name].filter(pl.col("underlying").ne_missing(underlying))
                table = pl.concat([others, table])
            if name == "dividends" and table["model"].is_null().all():
                table = table.drop("model")
            if table.is_empty():
                path.unlink(missing_ok=True)
            else:
                write_table([table], path)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None
