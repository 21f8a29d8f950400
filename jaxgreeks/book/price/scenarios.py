"""Full revaluation over a grid of shifts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.schema import Violation, as_array
from jaxgreeks.book.add_up import totals
from jaxgreeks.book.check.batches import Floats, PricingBatch
from jaxgreeks.book.check.values import imply_vols
from jaxgreeks.book.price.ageing import dividend_cash, ex_dividend, shifted
from jaxgreeks.book.price.job import Checked, Job, reject_not_finite
from jaxgreeks.book.price.moves import worth_after
from jaxgreeks.errors import InputError
from jaxgreeks.progress import Progress
from jaxgreeks.readers.options import Options
from jaxgreeks.tables.dates import DAYS_IN_A_YEAR
from jaxgreeks.verbs import calls

MOST_SCENARIOS = 100_000
MOST_RESULT_ROWS = 20_000_000
AXES = ("spot", "vol", "days")
_DOMAINS = {"spot": Domain(above=-1), "vol": Domain(), "days": Domain(at_least=0)}
_LARGEST_LIKELY = {"spot": 3.0, "vol": 0.99, "days": math.inf}
_PRICES_AT_ONCE = 2**20
_WHERE = " in a scenario; does one take an input out of its range, such as expiry or vol to 0?"


def read_axis(name: str, shifts: Any, options: Options) -> Floats:
    """The distinct shifts, in the order given."""
    given = as_array(name, 0.0 if shifts is None else shifts)
    if given.ndim > 1 or not given.size:
        raise InputError(f"{name} must be a number or a list of numbers")
    values = _DOMAINS[name].encode(given)
    hint = "; write -0.1 for -10%" if name != "days" else ""
    if not np.all(holds := _DOMAINS[name].holds(values)):
        raise Violation(name, _DOMAINS[name].requirement + hint, ~holds).error(given)
    largest = np.abs(values).max()
    has_no_fraction = name == "spot" and largest >= 1 and not np.any(values % 1)
    if options.checks_for_percent and (largest > _LARGEST_LIKELY[name] or has_no_fraction):
        raise InputError(
            f"a {name} shift of {largest:g} is probably in percent: write {largest / 100:g} for "
            f"{largest:g}%, or if it is meant as it is, pass percent=[] (--percent none)"
        )
    values = values.ravel() + 0.0
    return values[np.sort(np.unique(values, return_index=True)[1])]


def read_grid(spot: Any, vol: Any, days: Any, options: Options) -> Floats:
    """A row for each of `AXES` and a column for each scenario."""
    axes = [read_axis(*pair, options) for pair in zip(AXES, (spot, vol, days), strict=True)]
    if (count := math.prod(map(len, axes))) > MOST_SCENARIOS:
        raise InputError(f"the shifts make {count:,} scenarios; the limit is {MOST_SCENARIOS:,}")
    return np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(AXES), -1)


@dataclass(frozen=True)
class Scenarios(Job, totals.Adder):
    """A sheet's result has a row for each scenario and group, to be merged with other sheets'."""

    grid: Floats
    by: tuple[str, ...]

    def _pnl(self, batch: PricingBatch) -> Floats:
        """Per unit, with a row for each scenario."""
        # On objects, today's price is one more scenario, which saves compiling a kernel for it.
        grid = np.pad(self.grid, [(0, 0), (0, 1)]) if batch.wholes else self.grid
        spot, vol, days = grid[:, :, None]
        moved, years = dict(batch.inputs), days / DAYS_IN_A_YEAR
        if batch.level:
            moved[batch.level] = moved[batch.level] * (1 + spot)
        if "vol" in batch.wholes:
            moved["vol"] = shifted(moved["vol"], vol)
        elif "vol" in moved:
            moved["vol"] = np.maximum(moved["vol"] + vol, 0)
        worth = worth_after(batch, ex_dividend(batch, moved, years), years)
        worth = worth + dividend_cash(batch, moved, years)
        if batch.wholes:
            pnl = worth[:-1] - worth[-1]
        else:
            pnl = worth - calls.price(batch.fn, **batch.inputs)
        # Kernels for two batch sizes may round differently, but no shift must be no P&L.
        return pnl * np.any(self.grid[:, :, None], axis=0)

    def _check_size(self, rows: int) -> None:
        if rows > MOST_RESULT_ROWS:
            raise InputError(
                f"the scenarios and groups make at least {rows:,} rows; the limit is "
                f"{MOST_RESULT_ROWS:,}. Use fewer shifts, or a coarser by="
            )

    def price(self, sheet: Checked, progress: Progress) -> pl.DataFrame:
        trades, rejects, count = sheet.trades, sheet.rejects, self.grid.shape[1]
        table, money = sheet.table(), sheet.money
        keys = totals.read_keys(self.by, table.columns, (*AXES, "pnl"))
        groups, group_of = totals.numbered_groups(table, keys)
        self._check_size(count * groups.height)
        sums, step, done = np.zeros((count, groups.height)), max(1, _PRICES_AT_ONCE // count), 0
        for whole in (imply_vols(batch, trades, rejects) for batch in sheet.batches):
            whole = whole.only(np.argsort(group_of[whole.rows], kind="stable"))
            for start in range(0, len(whole.rows), step):
                batch = whole.only(slice(start, start + step))
                pnl = self._pnl(batch) * money[batch.rows]
                reject_not_finite(batch, "the price", pnl, rejects, _WHERE)
                pnl[:, rejects.mask[batch.rows]] = 0
                present, firsts = np.unique(group_of[batch.rows], return_index=True)
                sums[:, present] += np.add.reduceat(pnl, firsts, axis=1)
                done += len(batch.rows)
                progress(done / trades.count)
        priced, rejected = (
            np.bincount(group_of[chosen], minlength=groups.height)
            for chosen in (~rejects.mask, rejects.mask)
        )
        sums[:, (priced == 0) & (rejected > 0)] = np.nan
        counted = groups.with_columns(trades=priced, rejected=rejected).drop("__group")
        return counted[np.tile(np.arange(groups.height), count)].with_columns(
            __scenario=np.repeat(np.arange(count), groups.height),
            pnl=pl.Series(sums.ravel(), nan_to_null=True),
        )

    @staticmethod
    def _keys(part: pl.DataFrame) -> list[str]:
        others = ("__scenario", "pnl", "trades", "rejected")
        return ["__scenario", *(name for name in part.columns if name not in others)]

    def part(self, table: pl.DataFrame) -> pl.DataFrame:
        return table.select(*self._keys(table), "pnl", "trades", "rejected")

    def merge(self, parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
        sums = [totals.sum_or_null("pnl"), pl.col("trades", "rejected").sum()]
        merged = totals.grouped(parts, self._keys(parts[0]), sums)
        self._check_size(merged.height)
        return merged

    def finish(self, merged: pl.DataFrame) -> pl.DataFrame:
        table = totals.in_order(merged, self._keys(merged))
        shifts = self.grid[:, table["__scenario"].to_numpy()]
        return pl.DataFrame(dict(zip(AXES, shifts, strict=True))).hstack(table.drop("__scenario"))
