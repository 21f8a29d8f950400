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

Places = NDArray[np.unsignedinteger[Any]]  # of the smallest type that will do
TEXT = (pl.String, pl.Categorical, pl.Enum)
_SAMPLE, _SLOTS, _A_FEW = 2000, 2**15, 8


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


def trimmed_text(cells: pl.Series) -> pl.Series:
    return pl.select(trimmed(pl.lit(as_text(cells)))).to_series()


def nulls(count: int, dtype: Any = pl.String) -> pl.Series:
    return pl.Series(dtype=dtype).extend_constant(None, count)


def _looked_up(text: pl.Series, known: pl.Series) -> Places:
    places = text.cast(pl.Enum(known), strict=False).to_physical().cast(pl.UInt32)
    return places.fill_null(len(known)).to_numpy().astype(np.min_scalar_type(len(known)))


def _by_comparing(hashes: NDArray[np.int64], known: NDArray[np.int64]) -> tuple[Places, Any]:
    places = np.zeros(len(hashes), np.uint8)
    for count, one in enumerate(known, 1):
        places += (hashes == one).view(np.uint8) * np.uint8(count)
    return places - np.uint8(1), places == 0


def _by_slot(hashes: NDArray[np.int64], known: NDArray[np.int64]) -> tuple[Places, Any]:
    places = np.zeros(_SLOTS, np.min_scalar_type(len(known) - 1))
    owners = np.arange(1, _SLOTS + 1)  # no hash in an empty slot can equal these
    places[known % _SLOTS], owners[known % _SLOTS] = np.arange(len(known)), known
    slots = hashes & (_SLOTS - 1)
    return places.take(slots), owners.take(slots) != hashes


def places_among(text: pl.Series, known: pl.Series) -> Places:
    """Each text's place among distinct ones. A blank's or a stranger's is one past the end.

    In a long column, texts with the same 64-bit hash count as the same. That is a third of the
    work, and wrong for one pair of different texts in 10¹⁹.
    """
    if len(text) < _SLOTS or len(known) > _SLOTS // 4:
        return _looked_up(text, known)
    with_blank = known.extend_constant(None, 1)
    hashes = (column.hash().to_numpy().view(np.int64) for column in (text, with_blank))
    places, is_missed = (_by_comparing if len(known) <= _A_FEW else _by_slot)(*hashes)
    if len(missed := np.flatnonzero(is_missed)):  # strangers, and texts that share a slot
        places[missed] = _looked_up(text.gather(missed), known)
    return places


def distinct(cells: pl.Series) -> tuple[list[str], Any]:
    """The distinct texts, and each cell's place among them. A blank's is one past the end."""
    text = as_text(cells)
    # The first rows nearly always hold every spelling, which saves a pass over the rest.
    for sample in (text.head(_SAMPLE), text):
        spellings = sample.drop_nulls().unique(maintain_order=True)
        places = places_among(text, spellings)
        if np.count_nonzero(places == len(spellings)) == text.null_count():
            break
    return spellings.to_list(), places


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
        is_decimal = isinstance(cell, decimal.Decimal)
        text = str(cell) if is_decimal else repr(float(cell)).removesuffix(".0")
        # A fourth decimal keeps a true number from being taken for a thousands group.
        return text + "0" if re.match(EITHER_WAY, text) else text
    return str(getattr(cell, "name", cell))  # an enum goes by its name
