"""A book's buckets, for a person to read: a grid for each surface, and a list for the rest."""

import click
import polars as pl

from jaxgreeks.book.add_up.buckets import COLUMNS
from jaxgreeks.cli.columns import print_columns
from jaxgreeks.cli.summary import figure
from jaxgreeks.readers.reading import printable
from jaxgreeks.report.document import decimals_for

_MOST_GROUPS = 20
# Beside the largest in its table, less than this is rounding, or a spline's far tail.
_NEGLIGIBLE = 1e-6


def _when(date: object) -> str:
    return "any" if date is None else f"{date:.4g}" if isinstance(date, float) else str(date)


def _print_grid(vols: pl.DataFrame) -> None:
    axis = "strike" if vols["strike"].is_not_null().any() else "moneyness"
    cells = {(y, level): x for y, level, x in vols.select("years", axis, "sensitivity").rows()}
    dates = dict(vols.select("years", "date").rows())
    # Four digits in the largest, and the points lined up.
    decimals = decimals_for(cells.values())

    def text(vega: float | None) -> str:
        return "" if vega is None else f"{vega:z,.{decimals}f}"

    figures = {
        f"{level:.10g}" if axis == "strike" else f"{level * 100:.6g}%": [
            text(cells.get((years, level))) for years in dates
        ]
        for level in vols[axis].unique().sort()
    }
    totals = [text(sum(x for (y, _), x in cells.items() if y == years)) for years in dates]
    print_columns({"vega": [*map(_when, dates.values())]}, figures | {"total": totals}, ["vega"])


def _title(group: pl.DataFrame, keys: list[str]) -> str:
    said = {key: group[key][0] for key in keys if key != "local_currency"}
    money = said.pop("currency", None)
    names = ", ".join(str(name) for name in said.values() if name is not None)
    names = names or group.row(0, named=True).get("local_currency") or "the book"
    return printable(f"{names}, in {money}" if money else names)


def print_buckets(buckets: pl.DataFrame) -> None:
    keys = [name for name in buckets.columns if name not in COLUMNS]
    size = pl.col("sensitivity").abs()
    shown = buckets.filter(size > _NEGLIGIBLE * size.max().over(*keys, "factor"))
    groups = shown.partition_by(keys, maintain_order=True) if keys else [shown]
    for group in (group for group in groups[:_MOST_GROUPS] if group.height):
        partial = " (partial)" if group["partial"].any() else ""
        click.echo(f"\nBuckets of {_title(group, keys)}{partial}")
        is_grid = pl.col("strike").is_not_null() | pl.col("moneyness").is_not_null()
        if (vols := group.filter(is_grid)).height:
            _print_grid(vols)
        if (rest := group.filter(~is_grid)).height:
            labels = {"factor": rest["factor"].to_list(), "date": [*map(_when, rest["date"])]}
            print_columns(labels, {"sensitivity": [*map(figure, rest["sensitivity"])]}, labels)
    if len(groups) > _MOST_GROUPS:
        click.echo(f"\nThese are {_MOST_GROUPS} of {len(groups):,}; --buckets-output has them all.")
