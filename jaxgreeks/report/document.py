"""What a report says, in a form that the page and the workbook both set out."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import polars as pl

# Where a table has this column, it gives the order of a grid's columns.
ORDER = "__order"
MAIN = ("value", "delta", "cash_delta", "gamma", "cash_gamma", "vega", "theta", "rho")
_TITLES = {"pnl": "P&L", "trade_id": "Trade", "fx_pnl": "FX", "crho": "Carry rho"}


class Figure(NamedTuple):
    """A column of numbers. Money is in the currency of its row, and `unit` is what it is per."""

    title: str
    unit: str = ""
    kind: Literal["money", "size", "count"] = "money"


@dataclass(frozen=True)
class ReportTable:
    """`rows` has labels and then `figures`. The page has a panel for each value of `panels`.

    A grid has one figure, with its last label across the top and the one before down the side.
    Bars and a waterfall draw their last figure.
    """

    rows: pl.DataFrame
    figures: Mapping[str, Figure] = field(default_factory=dict)
    look: Literal["list", "cards", "grid", "bars", "waterfall"] = "list"
    panels: tuple[str, ...] = ()
    title: str = ""
    # For the page: the most rows in a panel, and whether a grid's rows and columns add up.
    most: int = 100
    adds_up: bool = True

    @property
    def labels(self) -> list[str]:
        return [name for name in self.rows.columns if name not in (*self.figures, ORDER)]


@dataclass(frozen=True)
class Part:
    """A section of the page, and a sheet of the workbook."""

    name: str
    title: str
    note: str
    when: str
    table: ReportTable
    # What the page shows in place of `table`, if it has better.
    views: tuple[ReportTable, ...] = ()
    if_empty: str = "There is none."


@dataclass(frozen=True)
class Document:
    when: str
    facts: Mapping[str, str]
    alerts: list[str]
    parts: list[Part]


def main_first(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: MAIN.index(name) if name in MAIN else len(MAIN))


def title_of(name: str) -> str:
    """A column's heading. One that the book spelt with capitals stays as it is."""
    plain = name.removesuffix("_pnl").replace("_", " ").capitalize()
    return _TITLES.get(name, plain if name.islower() else name)


def decimals_for(values: Iterable[float | None]) -> int:
    """Enough for four digits in the largest."""
    largest = max((abs(x) for x in values if x is not None and math.isfinite(x)), default=0)
    return min(max(0, 3 - math.floor(math.log10(largest))), 8) if largest else 0


def money_decimals(rows: pl.DataFrame, figures: Mapping[str, Figure]) -> dict[str, int]:
    """By column. Beside large sums there are no cents, but for a column that has nothing else."""
    names = [name for name, figure in figures.items() if figure.kind == "money"]
    largest = {name: rows.select(pl.col(name).abs().max()).item() or 0 for name in names}
    is_large = max(largest.values(), default=0) >= 10_000
    return {n: 0 if is_large and x >= 1 else decimals_for([x]) for n, x in largest.items()}


def decimals_of(value: float) -> int:
    """For a number on its own, which needs none if it is whole."""
    return 0 if value == round(value) else decimals_for([value])


def across(table: ReportTable, rows: pl.DataFrame) -> list[str]:
    """The headings of a grid's columns."""
    return rows.sort(ORDER)[table.labels[-1]].unique(maintain_order=True).to_list()
