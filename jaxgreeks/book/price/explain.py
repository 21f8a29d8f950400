"""The P&L between two markets, split by Greek or by steps of full revaluation."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.arguments.roles import MARKET_INPUTS, UNDERLYING_PRICES
from jaxgreeks.book.add_up.totals import Summary
from jaxgreeks.book.check.batches import Floats, PricingBatch, read_batches
from jaxgreeks.book.check.joins import REPLACED, flattened_vols
from jaxgreeks.book.check.rejects import Rejects
from jaxgreeks.book.check.values import check, imply_vols
from jaxgreeks.book.price.ageing import aged, dates_after, dividend_cash, paid_within
from jaxgreeks.book.price.job import Checked, Job, inputs_used, ready, reject_not_finite
from jaxgreeks.book.price.moves import follow_extreme, worth_after
from jaxgreeks.book.price.quote_moves import is_same, movable, split_move
from jaxgreeks.book.price.risk import STANDARD, greeks_of
from jaxgreeks.progress import Progress
from jaxgreeks.readers.market_data import NOUNS, MarketData
from jaxgreeks.readers.sheet import Sheet
from jaxgreeks.readers.trades import Trades
from jaxgreeks.tables.cells import as_text, beside
from jaxgreeks.tables.dates import DAYS_IN_A_YEAR, iso
from jaxgreeks.verbs import calls
from jaxgreeks.verbs.definitions import GREEKS

TERMS = ("delta", "gamma", "vega", "theta", "rho", "crho", "vanna", "vomma", "charm", "speed")
_MOVING = (*sorted(MARKET_INPUTS), "expiry", "dividends")
# The term that takes what a change in an object's shape is worth.
_TERM_OF = {"vol": "vega", "rate": "rho", "div_yield": "crho", "dividends": "crho"}
# The inputs that each step moves, in order. The first moves every date, and the last what is left.
STEPS = {
    "time_pnl": (),
    "spot_pnl": (*UNDERLYING_PRICES, "touched", "extreme"),
    "vol_pnl": ("vol",),
    "rates_pnl": ("rate", "div_yield", "dividends"),
    "other_pnl": (),
}
METHODS = {"greeks": (*TERMS, "unexplained"), "steps": tuple(STEPS)}


def _pairs(
    before: list[PricingBatch], after: list[PricingBatch], count: int
) -> Iterator[tuple[PricingBatch, PricingBatch]]:
    """Batches of the same trades, before and after."""
    batch_of, place = np.full((2, count), -1)
    for number, batch in enumerate(after):
        batch_of[batch.rows], place[batch.rows] = number, np.arange(len(batch.rows))
    for old in before:
        numbers = batch_of[old.rows]
        for number in np.flatnonzero(np.bincount(numbers + 1)[1:]).tolist():
            some = old.only(numbers == number)
            is_all = len(some.rows) == len(after[number].rows)
            yield some, after[number] if is_all else after[number].only(place[some.rows])


def _by_greek(old: PricingBatch, new: PricingBatch, pnl: Floats, years: float) -> dict[str, Floats]:
    """A Taylor series about the earlier market."""
    # The kernel that `risk` uses, so that one compilation serves both.
    greeks, later = greeks_of(old, STANDARD, "raw"), aged(old, years)
    moves, found = {"expiry": -years}, dict.fromkeys(TERMS, np.zeros(len(pnl)))
    for name in (name for name in _MOVING if name in old.arguments):
        was, now = (batch.inputs.get(name, batch.arguments[name].default) for batch in (old, new))
        if name in (*old.wholes, *new.wholes):
            moves[name], reshaped = split_move(old, later, name, now)
            found[_TERM_OF[name]] = found[_TERM_OF[name]] + reshaped
        elif name != "dividends" and was is not None and now is not None:
            moves[name] = now - was
    if old.dividends is not None:
        moves["spot"] = moves["spot"] + paid_within(old, years)  # going ex is no move
    for name in (name for name in TERMS if name in greeks):
        # The derivative, times each move, over the factorials.
        term = GREEKS[name].sign * greeks[name]
        for argument, order in Counter(GREEKS[name].arguments(old.arguments)).items():
            term = term * moves[argument] ** order / math.factorial(order)
        found[name] = found[name] + term
    return {**found, "unexplained": pnl - sum(found.values())}


def _by_step(
    old: PricingBatch, new: PricingBatch, ends: tuple[Floats, Floats], years: float, cash: Any
) -> dict[str, Floats]:
    """Each step's change in value, with the steps before it already taken."""
    (worth, end), inputs, found = ends, dict(old.inputs), {}

    def differing(target: Mapping[str, Any]) -> set[str]:
        return {n for n in {*inputs, *target} if not is_same(inputs.get(n), target.get(n))}

    for step, moves in STEPS.items():
        target = aged(old, years) if step == "time_pnl" else new.inputs
        moved = differing(target)
        if not (moved := moved.intersection(moves or moved)):
            continue
        inputs = {n: v for n, v in inputs.items() if n not in moved}
        inputs |= {n: v for n, v in target.items() if n in moved}
        before, worth = worth, end
        if differing(new.inputs):
            # A barrier's date is judged on the later spot, and so not before that has moved.
            passed = 0 if old.level in differing(new.inputs) else years
            worth = worth_after(old, movable(old, inputs), passed) + cash
        found[step] = worth - before
    return found


def _holding_vols(batch: PricingBatch, trades: Trades, other: PricingBatch) -> PricingBatch:
    """With the vol of the `other` market, where this one has no price that could imply one."""
    vols = batch.inputs.get("vol")
    if not isinstance(vols, np.ndarray) or "vol" in other.wholes or not np.isnan(vols).any():
        return batch
    is_stale = trades.market_rows("market_price", batch.rows).is_null().to_numpy()
    is_held = np.isnan(vols) & (is_stale | np.equal(batch.inputs.get("expiry", 1), 0))
    return batch.with_inputs(vol=np.where(is_held, other.inputs["vol"], vols))


def _reject_dropped_objects(
    old: PricingBatch, new: PricingBatch, after: MarketData, rejects: Rejects
) -> None:
    """A market with dividends may well have none left for one underlying."""
    for name in old.owners.keys() - new.owners.keys():
        is_paid_up = name == "dividends" and np.all(
            paid_within(old, np.inf) == paid_within(old, after.days / DAYS_IN_A_YEAR)
        )
        if name != "dividends" or not (is_paid_up or "dividends" in after.kinds):
            reason = (
                f"the market before has the {NOUNS[name]} of {old.owners[name].key}, but the "
                "market after has none: give it in both markets, or in neither"
            )
            rejects.add(old.rows[~rejects.mask[old.rows]], name, None, reason)


def _reject_dropped_inputs(
    batch: PricingBatch, before: Trades, after: Trades, rejects: Rejects
) -> None:
    """A fall back to the book's value, or to a default, would pass for a move in the market."""
    given = before.market_data.names
    # A hit and an expiry carry over from before.
    for name in (n for n in batch.arguments if n in given and n not in ("touched", "expiry")):
        rows = batch.rows[after.market_rows(name, batch.rows).is_null().to_numpy()]
        rows = rows[before.market_rows(name, rows).is_not_null().to_numpy() & ~rejects.mask[rows]]
        rows = rows[~before.is_bound(name, rows) & ~after.is_bound(name, rows)]
        if name == "vol":
            rows = rows[~after.has_quote(rows)]
        default = batch.arguments[name].default
        if name in before.catalogue.numbers:
            old, new = (trades.number(name).gather(rows) for trades in (before, after))
            new = new.fill_null(default) if isinstance(default, float | int) else new
        else:
            old, new = (as_text(trades.cells(name).gather(rows)) for trades in (before, after))
        complaint = "but the market after has none: give it in both markets, or in neither"
        rejects.add_value(before, rows[old.ne_missing(new).to_numpy()], name, complaint)


@dataclass(frozen=True)
class Explain(Job):
    """`market` is the earlier one."""

    after: MarketData
    days: float
    method: str

    @property
    def sums(self) -> tuple[str, ...]:
        return ("pnl", *METHODS[self.method], *(["fx_pnl"] if self.context.currency else []))

    @property
    def summary(self) -> Summary:
        return Summary(self.sums)

    @property
    def markets(self) -> dict[str, MarketData]:
        return {"before": self.market, "after": self.after}

    @property
    def years(self) -> float:
        return self.days / DAYS_IN_A_YEAR

    @property
    def when(self) -> str:
        if (start := self.context.as_of) is None:
            return f"over {self.days:g} day{'' if self.days == 1 else 's'}"
        return f"from {iso(start)} to {iso(start + dt.timedelta(self.days))}"

    def check(self, sheet: Sheet) -> Checked:
        checked = super().check(sheet)
        later, rejects = Trades(sheet, self.after), checked.rejects
        live = ~rejects.mask
        if len(changed := np.flatnonzero(live & self._is_another_product(checked.trades, later))):
            rejects.add_value(later, changed, "product", "but was another product before")
        batches, warnings = [], dict(rejects.warnings)
        for batch in read_batches(later, rejects, among=live):
            _reject_dropped_inputs(batch, checked.trades, later, rejects)
            # The later spot may well be past the extreme that the book holds.
            followed = replace(batch, inputs=follow_extreme(batch, batch.inputs))
            batches.append(check(followed, later, rejects))
        after = ready(later, batches, checked.size, rejects)
        for old, new in _pairs(checked.batches, after.batches, later.count):
            _reject_dropped_objects(old, new, self.after, rejects)
            if old.fn is not new.fn:
                reason = f"one market gives this {old.name} a spot, and the other only a forward"
                rejects.add(old.rows, "spot", None, reason)
        # The later market is there to replace the book's values, but not many vols with one.
        rejects.warnings = {k: v for k, v in rejects.warnings.items() if not k.startswith(REPLACED)}
        rejects.warnings |= warnings
        if "vol" not in checked.trades.replaced:
            for warning in flattened_vols(later):
                rejects.add_warning(warning)
        return checked._replace(later=after)

    @staticmethod
    def _is_another_product(before: Trades, after: Trades) -> Any:
        if not any("product" in t.market_data.names for t in (before, after)):
            return False
        old, new = (np.array(t.products[0], object)[t.products[1]] for t in (before, after))
        return old != new

    def _with_vols(
        self, old: PricingBatch, new: PricingBatch, sheet: Checked
    ) -> tuple[PricingBatch, PricingBatch]:
        """The live trades, aged in the later batch. The vol of a price in the book is held."""
        assert sheet.later is not None
        rejects = sheet.rejects
        new = new.with_inputs(**dates_after(old, self.years))
        batches, trades = [old, new], [sheet.trades, sheet.later.trades]
        # The market of the book's own day goes first.
        first, second = (1, 0) if self.context.book_days else (0, 1)
        for side in (first, second):
            batches = [batch.without(rejects) for batch in batches]
            if side == second:
                batches[side] = _holding_vols(batches[side], trades[side], batches[first])
            batches[side] = imply_vols(batches[side], trades[side], rejects)
        old, new = (batch.without(rejects) for batch in batches)
        return old, new

    def price(self, sheet: Checked, progress: Progress) -> pl.DataFrame:
        assert sheet.later is not None
        later, rejects, money = sheet.later.trades, sheet.rejects, sheet.later.money
        batches = sheet.batches
        if not self.context.book_days:
            batches = [imply_vols(batch, sheet.trades, rejects) for batch in batches]
        results = {name: np.zeros(later.count) for name in self.sums}
        done, revalued = 0, money - sheet.money
        for old, new in _pairs(batches, sheet.later.batches, later.count):
            old, new = self._with_vols(old, new, sheet)
            if not len(old.rows):
                continue
            start = calls.price(old.fn, **movable(old, old.inputs))
            cash = dividend_cash(old, old.inputs, self.years)
            end = worth_after(old, movable(old, new.inputs), self.years) + cash
            if self.method == "steps":
                found = _by_step(old, new, (start, end), self.years, cash)
            else:
                found = _by_greek(old, new, end - start, self.years)
            for name, values in {"pnl": end - start, **found}.items():
                results[name][old.rows] = values * money[old.rows] + 0.0
                reject_not_finite(old, name, values, rejects)
            if "fx_pnl" in results:
                results["fx_pnl"][old.rows] = start * old.has_value * revalued[old.rows] + 0.0
                results["pnl"][old.rows] += results["fx_pnl"][old.rows]
            done += len(old.rows)
            progress(done / later.count)
        columns = [pl.Series(n, np.where(rejects.mask, np.nan, v)) for n, v in results.items()]
        return beside(inputs_used(sheet, batches), columns)
