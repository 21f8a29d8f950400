"""The P&L between two markets, split by Greek or by steps of full revaluation."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.book.add_up.totals import Summary
from jaxgreeks.book.check.joins import REPLACED, flattened_vols
from jaxgreeks.book.check.lots import Floats, Lot, has_quote, read_lots
from jaxgreeks.book.check.rejects import Rejects
from jaxgreeks.book.check.values import check, imply_vols
from jaxgreeks.book.price.job import Checked, Job, Progress, inputs_used, reject_not_finite
from jaxgreeks.book.price.moves import follow_extreme, worth_after
from jaxgreeks.book.price.risk import STANDARD, greeks_of
from jaxgreeks.book.read.market import MarketTable
from jaxgreeks.book.read.sheet import Sheet
from jaxgreeks.book.read.trades import Trades
from jaxgreeks.tables.cells import as_text, beside
from jaxgreeks.tables.dates import DAYS_IN_A_YEAR
from jaxgreeks.verbs import calls
from jaxgreeks.verbs.definitions import GREEKS

TERMS = ("delta", "gamma", "vega", "theta", "rho", "crho", "vanna", "vomma", "charm", "speed")
# The inputs that each step moves, in order. The last step moves whatever is left.
STEPS = {
    "time_pnl": ("expiry",),
    "spot_pnl": (*UNDERLYING_PRICES, "touched", "extreme"),
    "vol_pnl": ("vol",),
    "rates_pnl": ("rate", "div_yield"),
    "other_pnl": (),
}
METHODS = {"greeks": (*TERMS, "unexplained"), "steps": tuple(STEPS)}


def _pairs(before: list[Lot], after: list[Lot]) -> list[tuple[Lot, Lot]]:
    """Lots of the same trades, before and after."""
    return [
        (old.only(shared), new.only(np.isin(new.rows, old.rows)))
        for old in before
        for new in after
        if old.name == new.name
        and old.fn is new.fn
        and (shared := np.isin(old.rows, new.rows)).any()
    ]


def _term(name: str, greek: Floats, old: Lot, new: Lot) -> Floats:
    """A Greek's term in the series: the derivative, times each move, over the factorials."""
    term = GREEKS[name].sign * greek
    for argument, order in Counter(GREEKS[name].arguments(old.arguments)).items():
        default = old.arguments[argument].default
        move = new.inputs.get(argument, default) - old.inputs.get(argument, default)
        term = term * move**order / math.factorial(order)
    return term


def _by_greek(old: Lot, new: Lot, pnl: Floats) -> dict[str, Floats]:
    """A Taylor series about the earlier market."""
    # The kernel that `risk` uses, so that one compilation serves both.
    greeks = greeks_of(old, STANDARD, "raw")
    found = {name: _term(name, greeks[name], old, new) for name in TERMS if name in greeks}
    return {**found, "unexplained": pnl - sum(found.values())}


def _by_step(old: Lot, new: Lot, start: Floats, end: Floats) -> dict[str, Floats]:
    """Each step's change in value, with the steps before it already taken."""
    names = old.inputs.keys() | new.inputs.keys()
    moving = {n for n in names if not np.array_equal(old.inputs.get(n, ()), new.inputs.get(n, ()))}
    inputs, worth, found = dict(old.inputs), start, {}
    for step, moves in STEPS.items():
        if not (moved := moving.intersection(moves or moving)):
            continue
        moving -= moved
        inputs = {n: v for n, v in inputs.items() if n not in moved}
        inputs |= {n: v for n, v in new.inputs.items() if n in moved}
        before, worth = worth, worth_after(old, inputs) if moving else end
        found[step] = worth - before
    return found


def _reject_dropped_inputs(lot: Lot, before: Trades, after: Trades, rejects: Rejects) -> None:
    """A fall back to the book's value, or to a default, would pass for a move in the market."""
    given = before.market.names if before.market else ()
    # A hit and an expiry carry over from before.
    for name in (n for n in lot.arguments if n in given and n not in ("touched", "expiry")):
        rows = lot.rows[after.market_rows(name, lot.rows).is_null().to_numpy()]
        rows = rows[before.market_rows(name, rows).is_not_null().to_numpy() & ~rejects.mask[rows]]
        if name == "vol":
            rows = rows[~has_quote(after, rows)]
        default = lot.arguments[name].default
        if name in before.context.catalogue.numbers:
            old, new = (trades.number(name).gather(rows) for trades in (before, after))
            new = new.fill_null(default) if isinstance(default, float | int) else new
        else:
            old, new = (as_text(trades.cells(name).gather(rows)) for trades in (before, after))
        complaint = "but the market after has none: give it in both markets, or in neither"
        rejects.add_value(before, rows[old.ne_missing(new).to_numpy()], name, complaint)


@dataclass(frozen=True)
class Explain(Job):
    """`market` is the earlier one."""

    after: MarketTable | None
    days: float
    method: str

    @property
    def sums(self) -> tuple[str, ...]:
        return ("pnl", *METHODS[self.method])

    @property
    def summary(self) -> Summary:
        return Summary(self.sums)

    @property
    def markets(self) -> dict[str, MarketTable]:
        both = {"before": self.market, "after": self.after}
        return {role: market for role, market in both.items() if market}

    def check(self, sheet: Sheet) -> Checked:
        checked = super().check(sheet)
        later, rejects = Trades(sheet, self.after), checked.rejects
        live = ~rejects.mask
        if len(changed := np.flatnonzero(live & self._is_another_product(checked.trades, later))):
            rejects.add_value(later, changed, "product", "but was another product before")
        lots, doubts = [], dict(rejects.doubts)
        for lot in read_lots(later, rejects, among=live):
            _reject_dropped_inputs(lot, checked.trades, later, rejects)
            # The later spot may well be past the extreme that the book holds.
            lots.append(check(replace(lot, inputs=follow_extreme(lot, lot.inputs)), later, rejects))
        for old, new in itertools.product(checked.lots, lots):
            if old.name == new.name and old.fn is not new.fn:
                reason = f"one market gives this {old.name} a spot, and the other only a forward"
                rejects.add(np.intersect1d(old.rows, new.rows), "spot", None, reason)
        # The later market is there to replace the book's values, but not many vols with one.
        rejects.doubts = {k: v for k, v in rejects.doubts.items() if not k.startswith(REPLACED)}
        rejects.doubts |= doubts
        if "vol" not in checked.trades.replaced:
            for doubt in flattened_vols(later):
                rejects.doubt(doubt)
        return checked._replace(later=(later, lots))

    @staticmethod
    def _is_another_product(before: Trades, after: Trades) -> Any:
        if not any(t.market and "product" in t.market.names for t in (before, after)):
            return False
        old, new = (np.array(t.products[0], object)[t.products[1]] for t in (before, after))
        return old != new

    def _aged(self, old: Lot, new: Lot, later: Trades) -> Lot:
        """The later lot, nearer its expiry, and with the earlier vol where no quote gives one."""
        inputs = dict(new.inputs)
        if "expiry" in old.inputs:
            inputs["expiry"] = np.maximum(old.inputs["expiry"] - self.days / DAYS_IN_A_YEAR, 0)
        if "vol" in inputs and np.any(quoted := np.isnan(inputs["vol"])):
            is_stale = later.market_rows("market_price", new.rows).is_null().to_numpy()
            is_moot = is_stale | np.equal(inputs.get("expiry", 1), 0)
            inputs["vol"] = np.where(quoted & is_moot, old.inputs["vol"], inputs["vol"])
        return replace(new, inputs=inputs)

    def price(self, sheet: Checked, progress: Progress) -> pl.DataFrame:
        assert sheet.later is not None
        (later, later_lots), rejects = sheet.later, sheet.rejects
        lots = [imply_vols(lot, sheet.trades, rejects) for lot in sheet.lots]
        results = {name: np.zeros(later.count) for name in self.sums}
        done = 0
        for old, new in _pairs(lots, later_lots):
            new = imply_vols(self._aged(old, new, later), later, rejects)
            old = old.only(~rejects.mask[old.rows])
            if not len(old.rows):
                continue
            size = sheet.size[old.rows]
            start, end = calls.price(old.fn, **old.inputs), worth_after(old, new.inputs)
            pnl = end - start
            is_stepped = self.method == "steps"
            found = _by_step(old, new, start, end) if is_stepped else _by_greek(old, new, pnl)
            for name, values in {"pnl": pnl, **found}.items():
                results[name][old.rows] = values * size + 0.0
                reject_not_finite(old, name, values, rejects)
            done += len(old.rows)
            progress(done / later.count)
        columns = [pl.Series(n, np.where(rejects.mask, np.nan, v)) for n, v in results.items()]
        return beside(inputs_used(sheet, lots), columns)
