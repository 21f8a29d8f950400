"""Numbers, however people write them."""

import math
import re
from collections.abc import Iterable

import polars as pl

# 1,234 and 1.234 are each a whole number in one country and a fraction in another.
EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


def _bare(text: pl.Expr) -> pl.Expr:
    """A number without its currency sign or percent sign, and with a minus sign in front."""
    return (
        text.str.normalize("NFKC")
        .str.replace_all("[−–]", "-")
        .str.replace_all(r"^\s*[$€£¥]|[$€£¥%]\s*$", "")
        .str.strip_chars()
        .str.replace(r"^\(\s*[$€£¥]?([^-+]*?)\s*%?\)$", "-${1}")
        .str.replace(r"^([^-+]*)-$", "-${1}")
        .str.replace(r"^-[$€£¥]", "-")
    )


def _pattern(mark: str) -> str:
    """A number with this decimal mark, its thousands grouped in threes or as in India."""
    gap = "[, '’]" if mark == "." else "[. '’]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({gap}\d{{3}})+|[1-9]\d?({gap}\d\d)+{gap}\d{{3}})"
    return rf"^[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


def decimal_mark_of(columns: Iterable[pl.Series]) -> str | None:
    """The mark shown by most of the numbers that can be read only one way."""
    votes = {".": 0, ",": 0}
    for column in columns:
        marked = column.filter(column.str.contains("[.,]"))
        bare = pl.select(_bare(pl.lit(marked))).to_series()
        point, comma = (bare.str.contains(_pattern(mark)) for mark in votes)
        votes["."] += int((point & ~comma).sum())
        votes[","] += int((comma & ~point).sum())
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def needs_mark(text: pl.Series) -> bool:
    """Whether any cell's value depends on which decimal mark the table uses."""
    return bool(text.str.contains(r"[,，]|(^|[^\d.])[1-9]\d{0,2}\.\d{3}($|[^\deE])").any())


def is_ambiguous(text: str) -> bool:
    return bool(re.match(EITHER_WAY, text.strip("()%$€£¥−- ")))


def read_numbers(text: pl.Series, mark: str | None, *, percent: bool) -> pl.Series:
    """Null for a blank and NaN for what is no number, or is two without a `mark` to say which."""
    if mark == ".":
        plain = text.cast(pl.Float64, strict=False)
        if plain.null_count() == text.null_count():
            return hundredths(plain) if percent else plain
    cell, bare = pl.col("cell"), pl.col("bare")

    def read(mark: str) -> pl.Expr:
        digits = bare.str.replace_all(rf"[^-+\deE{mark}]", "").str.replace(",", ".", literal=True)
        return pl.when(bare.str.contains(_pattern(mark))).then(digits.cast(float, strict=False))

    either = pl.when(~bare.str.contains(EITHER_WAY)).then(pl.coalesce(read("."), read(",")))
    value = (read(mark) if mark else either).fill_null(math.nan)
    frame = text.to_frame("cell").with_columns(bare=_bare(cell))
    values = frame.select(pl.when(cell.str.strip_chars() != "").then(value)).to_series()
    if percent:
        return hundredths(values)
    signed = text.str.contains("[%％]").fill_null(False)
    return hundredths(values).zip_with(signed, values) if signed.any() else values


def hundredths(values: pl.Series) -> pl.Series:
    """Moves the point in the digits: 21.7% must be the float 0.217, which 21.7 / 100 need not."""
    moved = (values.cast(pl.String) + "e-2").cast(pl.Float64, strict=False)
    return moved.zip_with(moved.is_not_null(), values / 100)
