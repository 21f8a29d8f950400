"""Pandas, Polars and Arrow tables in, and the same kind out."""

import importlib.util
import os
from collections.abc import Callable
from typing import Any

import polars as pl

from jaxgreeks.errors import InputError
from jaxgreeks.tables.cells import column_of
from jaxgreeks.tables.chunks import Table, in_memory, sample_of


def library_of(table: Any) -> str:
    """The package that a table's class comes from, found without importing any."""
    packages = (cls.__module__.partition(".")[0] for cls in type(table).__mro__)
    known = {"pandas", "polars", "pyarrow", "dask"}
    return next((package for package in packages if package in known), "")


def is_path(table: Any) -> bool:
    return isinstance(table, str | os.PathLike)


def _has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def _from_pandas(name: str, column: Any) -> pl.Series:
    """NaN is how pandas writes a blank."""
    if column.dtype != object and not column.dtype.name.startswith(("period", "interval")):
        try:
            return pl.Series(name, pl.from_pandas(column))
        except (ImportError, TypeError, ValueError, pl.exceptions.PolarsError):
            pass  # without PyArrow, or of a type that Polars lacks
    return column_of(name, column.astype(object).where(column.notna(), None).tolist())


def _index_levels(frame: Any) -> list[Any]:
    """A named index, such as a market's underlyings, counts as a column."""
    return [name for name in frame.index.names if name is not None and name not in frame.columns]


def to_polars(table: Any, role: str) -> tuple[list[str], pl.DataFrame]:
    """The headings, which may repeat, and the cells."""
    library = library_of(table)
    if library == "dask":
        return to_polars(table.compute(), role)
    if library == "pandas" and table.ndim == 2:
        columns = [(n, table.index.get_level_values(n).to_series()) for n in _index_levels(table)]
        columns += table.items()
        cells = [_from_pandas(str(i), column) for i, (_, column) in enumerate(columns)]
        return [str(name) for name, _ in columns], pl.DataFrame(cells)
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if library == "pyarrow" and hasattr(table, "rename_columns"):
        numbered = table.rename_columns([str(i) for i in range(table.num_columns)])
        return table.column_names, pl.DataFrame(numbered)
    if not isinstance(table, pl.DataFrame):
        raise InputError(
            f"{role} must be a path or a pandas, Polars, Arrow or Dask table, "
            f"not {type(table).__name__}"
        )
    return table.columns, table


def read_frame(table: Any, role: str) -> Table:
    headings, frame = to_polars(table, role)
    return Table(headings, lambda: in_memory(frame), lambda: sample_of(frame), rows=frame.height)


def to_pandas(frame: pl.DataFrame) -> Any:
    import pandas as pd

    if _has_arrow():
        return frame.to_pandas()
    return pd.DataFrame({column.name: column.to_numpy() for column in frame})


def converter_for(book: Any) -> Callable[[pl.DataFrame], Any]:
    """What turns a result into the kind of table that `book` is."""
    converters = {"pandas": to_pandas, "pyarrow": _to_arrow}
    return converters.get(library_of(book), pl.DataFrame.clone)


def _to_arrow(frame: pl.DataFrame) -> Any:
    return frame.to_arrow(compat_level=pl.CompatLevel.oldest())


def noted(table: Any, **notes: Any) -> Any:
    """`table`, with these attributes. Arrow's takes none, and so has them as text in its schema."""
    if library_of(table) == "pyarrow":
        texts = {name: str(note) for name, note in notes.items() if note is not None}
        return table.replace_schema_metadata(texts)
    for name, note in notes.items():
        object.__setattr__(table, name, note)  # pandas would take it for a column
    return table


def note_of(table: Any, name: str) -> Any:
    """What `noted` put there, or None."""
    if library_of(table) == "pyarrow":
        return (table.schema.metadata or {}).get(name.encode(), b"").decode() or None
    return getattr(table, "__dict__", {}).get(name)


def row_for_row(trades: pl.DataFrame, book: Any, rewrites: Callable[[str], bool]) -> Any:
    """`trades` as the kind of table that `book` is. For pandas, with its index and its types."""
    table = converter_for(book)(trades)
    if library_of(book) != "pandas":
        return table
    # A name that is both an index and a column would make `groupby` fail.
    levels = _index_levels(book)
    table = table.drop(columns=levels, errors="ignore").set_axis(book.index)
    for name, (heading, column) in zip(trades.columns[len(levels) :], book.items(), strict=False):
        if name == heading and not rewrites(name):
            table[name] = column
    return table
