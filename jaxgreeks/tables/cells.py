"""Columns of cells: as text, as distinct values, and from Python's values."""

import datetime as dt
import decimal
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxgreeks.tables.dates import iso
from jaxgreeks.tables.numerals import EITHER_WAY

_SAMPLE = 2000


def as_text(cells: pl.Series) -> pl.Series:
    """Text, with whole numbers bare, so that an id is the same in a column of any type."""
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Duration, pl.Binary):
        texts = [None if cell is None else str(cell) for cell in cells.to_list()]
        return pl.Series(cells.name, texts, pl.String)
    return cells.cast(pl.String)


def unlisted(cells: pl.Series) -> pl.Series:
    """A list in a cell, as a schedule may be, reads as it would be typed."""
    if not isinstance(cells.dtype, pl.List) or cells.dtype.inner.is_nested():
        return cells
    return cells.cast(pl.List(pl.String)).list.join(";")


def trimmed(text: pl.Expr) -> pl.Expr:
    """Without the space around it, and null if that leaves nothing."""
    bare = text.str.strip_chars()
    return pl.when(bare != "").then(bare)


def distinct(cells: pl.Series) -> tuple[list[str], NDArray[np.intp]]:
    """The distinct texts, and each cell's place among them. A blank's is one past the end."""
    text = as_text(cells)
    # The first rows nearly always hold every spelling, which saves a pass over the rest.
    for sample in (text.head(_SAMPLE), text):
        spellings = sample.drop_nulls().unique(maintain_order=True)
        places = text.cast(pl.Enum(spellings), strict=False).to_physical()
        if places.null_count() == text.null_count():
            break
    filled = places.cast(pl.UInt32).fill_null(len(spellings))
    return spellings.to_list(), filled.to_numpy().astype(np.intp)


def beside(inputs: pl.DataFrame, results: Sequence[pl.Series]) -> pl.DataFrame:
    """The book's columns and then the results. One with a result's name is kept as input_NAME."""
    for result in results:
        name = result.name
        while name in inputs:
            name = f"input_{name}"
        if name != result.name:
            inputs = inputs.rename({result.name: name})
    return inputs.hstack(list(results))


def column_of(name: str, cells: Sequence[Any]) -> pl.Series:
    """Python values as a column: of their own type if they share one, and otherwise text."""
    types = set(map(type, cells)) - {type(None)}
    if types and types <= {int, float} and all(abs(cell) < 2**53 for cell in cells if cell):
        return pl.Series(name, cells, pl.Int64 if types == {int} else pl.Float64)
    if types in ({bool}, {dt.date}):
        return pl.Series(name, cells)
    return pl.Series(name, [None if cell is None else _text_of(cell) for cell in cells], pl.String)


def _text_of(cell: Any) -> str:
    if isinstance(cell, dt.datetime):
        return iso(cell)
    if isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, numbers.Integral):
        text = (
            str(cell) if isinstance(cell, decimal.Decimal) else repr(float(cell)).removesuffix(".0")
        )
        # A fourth decimal keeps a true number from being taken for a thousands group.
        return text + "0" if re.match(EITHER_WAY, text) else text
    return str(getattr(cell, "name", cell))  # an enum goes by its name
