"""Add up trades by group, in parts that can be added again.

Money is never added across currencies, nor a Greek in units of one underlying to another's.
"""

import abc
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.book.add_up.report import COUNTS
from jaxgreeks.errors import InputError, suggest
from jaxgreeks.readers.headings import other_name_for
from jaxgreeks.readers.options import as_names
from jaxgreeks.readers.vocabulary import squash
from jaxgreeks.tables.cells import as_text

By = str | Iterable[str] | None


def read_keys(by: By, columns: Sequence[str], results: Sequence[str]) -> dict[str, str]:
    """The columns to group by, each with the caller's name for it; and then the currency."""
    usable = [name for name in columns if name not in (*results, *COUNTS)]
    spellings = {squash(name): name for name in usable}
    keys = {}
    for name in as_names(by):
        key = name if name in usable else spellings.get(squash(str(name)))
        if (key := key or spellings.get(squash(other_name_for(str(name)) or ""))) is None:
            raise InputError(f"by: cannot group by {name!r}{suggest(name, usable)}")
        keys[key] = key if name in (*results, *COUNTS) else str(name)
    return keys | ({"currency": keys.get("currency", "currency")} if "currency" in columns else {})


def key_columns(keys: Mapping[str, str]) -> list[pl.Expr]:
    return [pl.col(column).alias(name) for column, name in keys.items()]


def numbered_groups(table: pl.DataFrame, keys: Mapping[str, str]) -> tuple[pl.DataFrame, Any]:
    """The distinct keys, numbered in `__group`, and each trade's number."""
    if not keys:
        return pl.DataFrame({"__group": [0]}), np.zeros(table.height, np.intp)
    labels = table.select(key_columns(keys))
    groups = labels.unique().with_row_index("__group")
    numbered = labels.join(groups, on=labels.columns, nulls_equal=True, maintain_order="left")
    return groups, numbered["__group"].to_numpy().astype(np.intp)


def sum_or_null(name: str) -> pl.Expr:
    """A total of no numbers is a blank, not a zero."""
    return pl.when(pl.col(name).is_not_null().any()).then(pl.col(name).sum()).alias(name)


def grouped(parts: Sequence[pl.DataFrame], keys: Sequence[str], sums: Any) -> pl.DataFrame:
    """The `sums` over all the parts, by `keys`."""
    whole = pl.concat(parts, how="vertical_relaxed")
    return whole.group_by(keys).agg(sums) if keys else whole.select(sums)


def in_order(totals: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Finished totals: sorted, and marked where a trade is missing from them."""
    marked = totals.with_columns(partial=pl.col("rejected") > 0)
    return marked.sort(keys, nulls_last=True) if keys else marked


class Adder(abc.ABC):
    """Adds up in any number of steps: a `part` of each table, `merge` those, and `finish`."""

    def part(self, table: pl.DataFrame, /) -> pl.DataFrame:
        return self.merge([table])

    @abc.abstractmethod
    def merge(self, parts: Sequence[pl.DataFrame], /) -> pl.DataFrame: ...

    def finish(self, merged: pl.DataFrame, /) -> pl.DataFrame:
        return merged


@dataclass(frozen=True)
class Totals(Adder):
    """How to total a table of trades. A trade was priced if the first of `sums` is a number."""

    keys: Mapping[str, str]
    sums: tuple[str, ...]
    per_underlying: tuple[str, ...] = ()

    def part(self, trades: pl.DataFrame) -> pl.DataFrame:
        priced = pl.col(self.sums[0]).is_finite().fill_null(False)
        has_names = "underlying" in trades and bool(self.per_underlying)
        name = pl.lit(as_text(trades["underlying"])) if has_names else pl.lit(None, pl.String)
        levels = [pl.col(column) for column in UNDERLYING_PRICES if column in trades]
        # Trades that name no underlying are taken to share one if they share its price.
        level = pl.when(priced & name.is_null()).then(pl.coalesce(*levels, 0.0))
        name = pl.when(priced).then(name)
        each = trades.select(
            *key_columns(self.keys),
            pl.col(self.sums).fill_nan(None),
            trades=priced.cast(pl.Int64),
            rejected=(~priced).cast(pl.Int64),
            **{"__first": name, "__last": name, "__low": level, "__high": level},
        )
        return self.merge([each])

    def merge(self, parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
        sums = [
            *map(sum_or_null, self.sums),
            pl.col("trades", "rejected").sum(),
            pl.col("__first", "__low").min(),
            pl.col("__last", "__high").max(),
        ]
        return grouped(parts, [*self.keys.values()], sums)

    def finish(self, merged: pl.DataFrame) -> pl.DataFrame:
        first, last, low, high = map(pl.col, ("__first", "__last", "__low", "__high"))
        is_one = first.eq_missing(last) & low.eq_missing(high) & (first.is_null() | low.is_null())
        blanked = merged.with_columns(pl.when(is_one).then(name) for name in self.per_underlying)
        keys = list(self.keys.values())
        return in_order(blanked.select(*keys, *self.sums, "trades", "rejected"), keys)


@dataclass(frozen=True)
class Summary:
    """What an analysis adds up. It holds no product, so a report that keeps it can be pickled."""

    sums: tuple[str, ...]
    per_underlying: tuple[str, ...] = ()
    usual_key: str | None = None

    def totals(self, by: By, columns: Sequence[str]) -> Totals:
        by = self.usual_key if by is None and self.usual_key in columns else by
        return Totals(read_keys(by, columns, self.sums), self.sums, self.per_underlying)


class RunningTotal:
    """Adds up tables as they come, keeping only their total."""

    def __init__(self, adder: Adder, tables: Iterable[pl.DataFrame] = ()) -> None:
        self._adder = adder
        self._parts: list[pl.DataFrame] = []
        for table in tables:
            self.add(table)

    def add(self, table: pl.DataFrame) -> None:
        self._parts.append(self._adder.part(table))
        # Merging only once the new parts outweigh the old keeps the work linear.
        if sum(part.height for part in self._parts[1:]) >= self._parts[0].height:
            self.merged()

    def merged(self) -> pl.DataFrame:
        self._parts = [self._adder.merge(self._parts)]
        return self._parts[0]

    def finish(self) -> pl.DataFrame:
        return self._adder.finish(self.merged())
