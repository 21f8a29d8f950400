"""What a report takes from single trades: the largest, and their risk in bands of their terms."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.book.add_up.totals import Adder, grouped
from jaxgreeks.book.price.holdings import Holdings
from jaxgreeks.readers.source import Context
from jaxgreeks.tables.cells import as_text, distinct

MEASURES = ("cash_delta", "cash_gamma", "vega", "theta")
HEADLINE = ("value", *MEASURES, "rho")
MOST_LARGEST = 25
# Each band, and the most that it holds. Days allow for the longest months and a leap year.
_DAYS = {"to 1M": 31, "1–3M": 92, "3–6M": 184, "6M–1Y": 366, "1–2Y": 731, "2–5Y": 1827}
_PERCENTS = {
    "to 80%": 80,
    "80–90%": 90,
    "90–97%": 97,
    "97–103%": 103,
    "103–110%": 110,
    "110–120%": 120,
}
EXPIRY_BANDS = pl.Enum([*_DAYS, "over 5Y", "no expiry"])
STRIKE_BANDS = pl.Enum([*_PERCENTS, "over 120%", "other"])
_TERMS = ("product", "barrier_type", "option", "strike", "expiry")
_OWNERS = ("currency", "own_currency", "underlying")
_BANDS = ("expiry_band", "strike_band", "on_surface", "on_curve")


def _banded(values: pl.Expr, tops: dict[str, int], bands: pl.Enum) -> pl.Expr:
    place = pl.sum_horizontal(values.round(9) > top for top in tops.values())
    place = pl.when(values.is_finite()).then(place).otherwise(len(tops) + 1)
    return pl.lit(pl.Series(bands.categories, dtype=bands)).gather(place)


def described(held: Holdings, context: Context, start: int) -> pl.DataFrame:
    """A sheet's priced trades under fixed names. `start` is the book's row that it starts at."""
    table, catalogue = held.trades, context.catalogue
    spellings, places = distinct(table["product"])
    products = [catalogue.products.get(catalogue.find(text) or "") for text in spellings]

    def cells(name: str) -> pl.Expr:
        return pl.col(name) if name in table.columns else pl.lit(None, pl.String)

    def used(name: str, column: str | None = None) -> pl.Expr:
        """Blank for a product that has no such argument."""
        takes = [fn is not None and name in schema_of(fn).arguments for fn in products]
        is_used = pl.Series(np.array([*takes, False]).take(places))
        return pl.when(is_used).then(cells(column or name))

    def number(name: str, column: str | None = None) -> pl.Expr:
        return used(name, column).cast(pl.Float64, strict=False)

    def is_quoted(name: str) -> pl.Series:
        mask = np.zeros(table.height, bool)
        for batch in held.batches:
            mask[batch.rows] = name in batch.wholes
        return pl.Series(mask)

    if table.schema.get("expiry") in (pl.Categorical, pl.Enum):
        table = table.with_columns(as_text(table["expiry"]))
    years = number("expiry", "years_left" if context.as_of else None)
    level = pl.coalesce(number("spot"), number("forward"))
    moneyness = pl.when(level > 0).then(100 * number("strike") / level)
    return table.select(
        *(cells(name).alias(name) for name in ("currency", "trade_id", "underlying", "product")),
        *(used(name).alias(name) for name in _TERMS[1:]),
        *MEASURES,
        "rho",
        "price",
        quantity=cells("quantity").cast(pl.Float64).fill_null(1),
        own_currency=cells("local_currency" if context.currency else "currency"),
        row=pl.int_range(start, start + table.height),
        expiry_band=_banded(365 * years, _DAYS, EXPIRY_BANDS),
        strike_band=_banded(moneyness, _PERCENTS, STRIKE_BANDS),
        on_surface=is_quoted("vol"),
        on_curve=is_quoted("rate"),
    ).filter(pl.col("price").is_finite())


class Bands(Adder):
    """Adds up vega and rho by band, since an input that is a number has no quotes to go by."""

    def merge(self, parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
        return grouped(parts, _OWNERS + _BANDS, pl.col("vega", "rho").sum())


class Largest(Adder):
    """Keeps the trades with the most of each measure, long or short, in each currency."""

    def part(self, trades: pl.DataFrame) -> pl.DataFrame:
        parts = []
        for name in MEASURES:
            size = pl.col(name).abs()
            least = size.top_k(MOST_LARGEST).min().over("currency")
            chosen = trades.filter(size >= least, size > 0)
            parts.append(chosen.with_columns(measure=pl.lit(name, pl.Enum(MEASURES)), amount=name))
        return self.merge(parts)

    def merge(self, parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
        whole = pl.concat(parts, how="vertical_relaxed")
        ranked = whole.sort("currency", "measure", -pl.col("amount").abs(), "row", nulls_last=True)
        return ranked.filter(pl.int_range(pl.len()).over("currency", "measure") < MOST_LARGEST)

    def finish(self, merged: pl.DataFrame) -> pl.DataFrame:
        words = [pl.lit(as_text(merged[name])) for name in _TERMS]
        by_place = pl.format("no. {}", pl.col("row") + 1)
        return merged.select(
            "currency",
            "measure",
            pl.coalesce(as_text(merged["trade_id"]), by_place).alias("trade"),
            "underlying",
            pl.concat_str(words, separator=" ", ignore_nulls=True).alias("contract"),
            "quantity",
            "amount",
        )


class StandardErrors(Adder):
    """Adds up the standard errors of simulated trades, which bounds that of their total."""

    def part(self, trades: pl.DataFrame) -> pl.DataFrame:
        results = trades.columns[trades.columns.index("price") :]
        if "value_stderr" not in results:
            return pl.DataFrame()
        currency = pl.col("currency") if "currency" in trades else pl.lit(None, pl.String)
        simulated = trades.filter(pl.col("value_stderr").is_not_null(), pl.col("value").is_finite())
        errors = {name: pl.col(f"{name}_stderr") for name in HEADLINE}
        return self.merge([simulated.select(currency.alias("currency"), **errors, trades=1)])

    def merge(self, parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
        whole = pl.concat(parts, how="vertical_relaxed")
        return whole.group_by("currency").sum() if whole.width else whole
