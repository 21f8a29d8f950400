"""Each position's value and Greeks."""

import contextlib
import copy
import functools
import itertools
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxgreeks.arguments.schema import REQUIRED, PriceFunction, schema_of
from jaxgreeks.book.add_up.totals import Summary
from jaxgreeks.book.check.batches import Floats, PricingBatch
from jaxgreeks.book.check.rejects import DataWarning
from jaxgreeks.book.check.values import imply_vols
from jaxgreeks.book.price.holdings import PARALLEL, Holdings
from jaxgreeks.book.price.job import Checked, Job, inputs_used, reject_not_finite
from jaxgreeks.engine.evaluate import trace_groups
from jaxgreeks.engine.inputs import read_inputs
from jaxgreeks.engine.settings import usual_rules
from jaxgreeks.progress import Progress
from jaxgreeks.tables.cells import beside
from jaxgreeks.threads import map_columns
from jaxgreeks.verbs import calls
from jaxgreeks.verbs.definitions import GREEKS
from jaxgreeks.verbs.result import Greeks

STANDARD = tuple(name for name, greek in GREEKS.items() if greek.standard)
# The Greeks that are in units of the underlying, and not in money.
_IN_UNITS = {name for name, greek in GREEKS.items() if {"spot", "strike"} & {*greek.wrt}}
# Cash gamma is for a move of this size.
_ONE_PERCENT = 0.01


def greeks_of(batch: PricingBatch, names: tuple[str, ...], units: calls.Units) -> Greeks:
    """Those of `names` that the batch's product has."""
    has = {n for n, a in batch.arguments.items() if n in batch.inputs or a.default is not None}
    has |= {"expiry"} if schema_of(batch.fn).times(batch.inputs) else set()
    which = [name for name in names if has.issuperset(GREEKS[name].arguments(has))]
    return calls.greeks(batch.fn, which, units, **batch.inputs)


def _is_simulated(fn: PriceFunction) -> bool:
    """Found by tracing it on made-up inputs. If it will not take those, it is taken not to be."""
    schema = schema_of(fn)
    required = {name: a for name, a in schema.arguments.items() if a.default is REQUIRED}
    given = {name: [1.0] if a.is_whole else 1 for name, a in required.items()}
    with contextlib.suppress(Exception), usual_rules():
        inputs = read_inputs(schema, given, (), keep_jax=False)
        return any(group.program.price.method.is_sampled for group in trace_groups(fn, inputs, ()))
    return False


@dataclass(frozen=True)
class Risk(Job):
    greeks: tuple[str, ...]  # the price first
    units: calls.Units

    @property
    def sums(self) -> tuple[str, ...]:
        cash = [f"cash_{name}" for name in ("delta", "gamma") if name in self.greeks]
        return ("value", *self.greeks[1:], *cash)

    @property
    def summary(self) -> Summary:
        in_units = tuple(name for name in self.greeks if name in _IN_UNITS)
        return Summary(self.sums, in_units, usual_key="underlying")

    @functools.cached_property
    def has_simulations(self) -> bool:
        """Known before any trade is read, as every part of a result must have the same columns."""
        return any(map(_is_simulated, self.context.catalogue.own.values()))

    def hold(self, sheet: Checked, table: pl.DataFrame) -> list[Holdings]:
        shows_all = {*PARALLEL.values()} <= {*self.greeks}
        batches = [batch for batch in sheet.batches if batch.wholes or not shows_all]
        return [Holdings(table, batches, sheet.money if batches else np.zeros(0), self.units)]

    def price(self, sheet: Checked, progress: Progress) -> pl.DataFrame:
        trades, rejects = sheet.trades, sheet.rejects
        sheet.batches[:] = [imply_vols(batch, trades, rejects) for batch in sheet.batches]
        batches, done, priced = [batch for batch in sheet.batches if len(batch.rows)], 0, []
        for batch in batches:
            priced.append((batch, greeks_of(batch, self.greeks, self.units)))
            done += len(batch.rows)
            progress(done / trades.count)
        names, sizes = ("price", *self.sums), (sheet.size, sheet.money)
        found = map_columns(lambda pair: _Positions(*pair, *sizes), priced, trades.count)
        columns = _in_book_order(found, names, trades.count)
        if not all(is_finite for _, is_finite in columns):
            for positions, name in itertools.product(found, names):
                if positions.fill(name, values := np.empty(len(positions.batch.rows))):
                    reject_not_finite(positions.batch, name, values, rejects)
            broken = pl.Series(rejects.mask)
            columns = [(column.set(broken, np.nan), True) for column, _ in columns]
        errors = self._errors(found, sheet)
        return beside(inputs_used(sheet, batches), [column for column, _ in columns] + errors)

    def _errors(self, found: list["_Positions"], sheet: Checked) -> list[pl.Series]:
        """A standard error for each result, which is null for a trade that is not simulated."""
        simulated = [errors for positions in found if (errors := positions.errors())]
        if not self.has_simulations:
            kind = "whose standard errors are not shown"
            advice = "give the product's text arguments defaults, or use jaxgreeks.greeks"
            for errors in simulated:
                sheet.rejects.add_warning(DataWarning(errors.batch.rows, kind, advice))
            return []
        columns = _in_book_order(simulated, ("price", *self.sums), sheet.trades.count)
        return [c.abs().fill_nan(None).alias(f"{c.name}_stderr") for c, _ in columns]


class _Positions:
    """A batch's Greeks per unit, from which its share of each result column is made."""

    def __init__(self, batch: PricingBatch, unit: Greeks, sizes: Floats, money: Floats) -> None:
        self.batch, self._unit, self._size = batch, unit, sizes.take(batch.rows)
        self._money = self._size if money is sizes else money.take(batch.rows)

    def errors(self) -> "_Positions | None":
        """The same for the standard errors, if it is simulated."""
        if self._unit.stderr is None:
            return None
        errors = copy.copy(self)
        errors._unit = self._unit.stderr
        return errors

    def fill(self, name: str, out: Floats) -> bool:
        """Write the column `name` to `out`. False if the product has no such Greek."""
        greek = "price" if name == "value" else name.removeprefix("cash_")
        if greek not in self._unit:
            return False
        with np.errstate(all="ignore"):  # an overflow is found later, and its trade named
            size = self._size if name in _IN_UNITS else self._money
            np.multiply(self._unit[greek], 1 if name == "price" else size, out=out)
            if name == "value" and self.batch.is_future:
                out *= self.batch.has_value
            if name.startswith("cash_"):
                level = self.batch.inputs.get(self.batch.level or "", np.nan)
                out *= level if greek == "delta" else level * level * _ONE_PERCENT
        out += 0.0  # a short position's zero is not −0.0
        return True


def _is_finite(values: Floats) -> bool:
    """False too if their sum overflows, which costs only a closer look."""
    with np.errstate(all="ignore"):
        return bool(np.isfinite(np.einsum("i->", values)))


def _in_book_order(
    found: list[_Positions], names: tuple[str, ...], count: int
) -> list[tuple[pl.Series, bool]]:
    """Each column, and whether all that was computed for it is finite.

    A Greek that a product lacks is null, and a trade that was not priced is NaN.
    """
    bounds = np.cumsum([0, *(len(positions.batch.rows) for positions in found)])
    # Laying the batches end to end and gathering once is quicker than scattering each.
    place = np.full(count, bounds[-1])

    def note_places(i: int) -> None:
        place[found[i].batch.rows] = np.arange(bounds[i], bounds[i + 1])

    map_columns(note_places, range(len(found)), count)
    results = np.empty((len(names), count))

    def column(index: int) -> tuple[pl.Series, bool]:
        name, by_batch, lacking = names[index], np.empty(bounds[-1] + 1), []
        for positions, (start, end) in zip(found, itertools.pairwise(bounds), strict=True):
            if not positions.fill(name, by_batch[start:end]):
                by_batch[start:end] = 0
                lacking.append(positions.batch.rows)
        by_batch[-1] = np.nan
        series = pl.Series(name, by_batch.take(place, out=results[index], mode="clip"))
        if lacking:
            series = series.scatter(np.sort(np.concatenate(lacking)), None)
        return series, _is_finite(by_batch[:-1])

    return map_columns(column, range(len(names)), count)
