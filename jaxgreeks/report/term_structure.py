"""Vega by expiry and strike, and rho by pillar: by quote if there are quotes, or else in bands."""

from dataclasses import replace

import polars as pl

from jaxgreeks.report.document import ORDER, Figure, Part, ReportTable
from jaxgreeks.tables.cells import as_text

_PANELS = ("currency", "underlying", "basis")
_BANDED = "by trade, strike ÷ spot"


def _quotes(buckets: pl.DataFrame, factor: str) -> pl.DataFrame:
    """Those of an object, with every column that a book may lack, and the date as text."""
    rows = buckets.filter(pl.col("factor") == factor, pl.col("date").is_not_null())
    lacking = (name for name in ("underlying", "local_currency") if name not in rows.columns)
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in lacking)
    dates = [f"{x:.4g}Y" if isinstance(x, float) else str(x) for x in rows["date"]]
    return rows.with_columns(as_text(rows["underlying"]), date=pl.Series(dates, dtype=pl.String))


def _in_bands(bands: pl.DataFrame) -> pl.DataFrame:
    keys = "currency", "underlying", "expiry_band", "strike_band"
    rows = bands.filter(pl.col("vega") != 0).group_by(keys).agg(pl.col("vega").sum())
    return rows.sort(keys, nulls_last=True).select(
        "currency",
        "underlying",
        pl.lit(_BANDED).alias("basis"),
        pl.col("expiry_band").cast(pl.String).alias("expiry"),
        pl.col("strike_band").cast(pl.String).alias("strike"),
        # After any strike or moneyness, where one sheet has them all.
        (1e15 + pl.col("strike_band").to_physical()).alias(ORDER),
        "vega",
    )


def _largest_first(rows: pl.DataFrame, name: str, panels: tuple[str, ...]) -> pl.DataFrame:
    """In each currency, the panels that have any risk, by how much."""
    gross = pl.col(name).abs().sum().over(panels)
    order: list[str | pl.Expr] = ["currency", -gross, *panels[1:]]
    return rows.filter(gross > 0).sort(order, nulls_last=True, maintain_order=True)


def vega(buckets: pl.DataFrame, bands: pl.DataFrame, figure: Figure, when: str) -> Part:
    quotes, bands = _quotes(buckets, "vol"), bands.with_columns(as_text(bands["underlying"]))
    strikes = [
        f"{strike:.10g}" if strike else f"{100 * moneyness:.6g}%" if moneyness else "any"
        for strike, moneyness in quotes.select("strike", "moneyness").rows()
    ]
    is_relative = pl.col("moneyness").is_not_null()
    quoted = quotes.select(
        "currency",
        "underlying",
        pl.when(is_relative)
        .then(pl.lit("by quote, strike ÷ forward"))
        .otherwise(pl.lit("by quote"))
        .alias("basis"),
        pl.col("date").alias("expiry"),
        pl.Series("strike", strikes, pl.String),
        pl.coalesce("strike", "moneyness", 0).alias(ORDER),
        pl.col("sensitivity").alias("vega"),
    )
    rows = pl.concat([quoted, _in_bands(bands.filter(~pl.col("on_surface")))])
    table = ReportTable(_largest_first(rows, "vega", _PANELS), {"vega": figure}, "grid", _PANELS)
    has_several = pl.col("underlying").n_unique().over("currency") > 1
    several = bands.filter(pl.col("vega") != 0).filter(has_several)
    whole = _in_bands(several.with_columns(underlying=pl.lit("All underlyings")))
    note = (
        "By quote: the risk to each quote of a surface. By trade: each trade's vega at its own "
        "expiry and strike, as for a vol that is one number."
    )
    views = replace(table, rows=whole), table
    return Part("Vega", "Vega by expiry and strike", note, when, table, views)


def rho(buckets: pl.DataFrame, bands: pl.DataFrame, figure: Figure, when: str) -> Part:
    keys = "currency", "own_currency", "expiry_band"
    flat = bands.filter(~pl.col("on_curve"), pl.col("rho") != 0)
    flat = flat.group_by(keys).agg(pl.col("rho").sum())

    def named(owner: pl.Expr, what: str) -> pl.Expr:
        return pl.concat_str(owner, pl.lit(what), separator=" ", ignore_nulls=True).alias("curve")

    quoted = _quotes(buckets, "rate").select(
        "currency",
        named(pl.coalesce("underlying", "local_currency", "currency"), "curve"),
        pl.col("date").alias("pillar"),
        pl.col("sensitivity").alias("rho"),
    )
    banded = flat.sort(keys, nulls_last=True).select(
        "currency",
        named(pl.col("own_currency"), "flat rates"),
        pl.col("expiry_band").cast(pl.String).alias("pillar"),
        "rho",
    )
    rows = _largest_first(pl.concat([quoted, banded]), "rho", ("currency", "curve"))
    note = (
        "The risk to each zero rate of a curve. Where the rate is one number, a trade's rho is put "
        "at its expiry."
    )
    table = ReportTable(rows, {"rho": figure}, "bars", ("currency", "curve"), most=60)
    return Part("Rho", "Rho by pillar", note, when, table)
