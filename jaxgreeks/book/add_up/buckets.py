"""Add up the sensitivities to each quote, in parts that can be added again."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from jaxgreeks.book.add_up.totals import Adder, By, grouped, read_keys
from jaxgreeks.readers.options import as_names
from jaxgreeks.tables.dates import DAYS_IN_A_YEAR

# By input, in the order that they are listed.
FACTORS = {"vol": "vol", "rate": "rate", "div_yield": "div_yield", "dividends": "dividend"}
# Which quote a row is about.
PLACE: dict[str, Any] = {
    "factor": pl.String,
    **dict.fromkeys(("years", "strike", "moneyness", "quote"), pl.Float64),
    "__is_shared": pl.Boolean,  # of a currency's curve
}
COLUMNS = ("factor", "date", "strike", "moneyness", "sensitivity", "years", "quote", "partial")


@dataclass(frozen=True)
class Buckets(Adder):
    keys: Mapping[str, str]
    as_of: dt.datetime | None
    joins_underlyings: bool  # on a currency's curve

    @classmethod
    def of(
        cls, by: By, columns: Sequence[str], results: Sequence[str], as_of: dt.datetime | None
    ) -> "Buckets":
        asked = read_keys(by, columns, results)
        # A column of the book that has the name of one of ours stays apart from it.
        keys = {k: f"trade_{name}" if name in COLUMNS else name for k, name in asked.items()}
        always = ("underlying", "currency", "local_currency")
        own = {name: keys.pop(name, name) for name in always if name in columns}
        return cls(keys | own, as_of, by is not None and not as_names(by))

    def merge(self, parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
        return grouped(parts, [*self.keys.values(), *PLACE], pl.col("sensitivity").sum())

    def _date(self) -> pl.Expr:
        if self.as_of is None:
            return pl.col("years")
        # Some hours are added, lest a change of the clocks put a midnight in the day before.
        start = self.as_of.replace(tzinfo=None) + dt.timedelta(minutes=90)
        seconds = (pl.col("years") * DAYS_IN_A_YEAR * 86_400).round().cast(pl.Int64)
        return (pl.lit(start) + pl.duration(seconds=seconds)).dt.date()

    def finish(self, merged: pl.DataFrame) -> pl.DataFrame:
        keys, lacks = list(self.keys.values()), pl.col("factor").is_null().any()
        table = merged.with_columns(partial=lacks.over(keys) if keys else lacks)
        if self.joins_underlyings and "underlying" in keys:
            is_shared, others = pl.col("__is_shared").fill_null(False), keys[1:]
            partial = pl.when(is_shared).then(lacks.over(others) if others else lacks)
            joined = table.with_columns(
                pl.when(~is_shared).then("underlying"), partial=partial.otherwise("partial")
            )
            sums = pl.col("sensitivity").sum(), pl.col("partial").any()
            table = joined.group_by(*keys, *PLACE).agg(sums)
        order = pl.col("factor").cast(pl.Enum(list(FACTORS.values())))
        table = table.drop_nulls("factor").sort(*keys, order, *list(PLACE)[1:4], nulls_last=True)
        table = table.with_columns(pl.col("sensitivity") + 0.0, date=self._date())
        return table.select(*keys, *COLUMNS)
