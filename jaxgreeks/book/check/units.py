"""Checks on numbers that seem to be in another unit, and on times."""

from collections.abc import Iterator

import numpy as np

from jaxgreeks.arguments.plausible import has_normal_vol
from jaxgreeks.book.check.batches import Floats, PricingBatch
from jaxgreeks.book.check.rejects import DataWarning, Fault
from jaxgreeks.readers.options import LARGEST_LIKELY, SMALLEST_LIKELY_VOL, USUAL, if_percent
from jaxgreeks.readers.trades import Trades
from jaxgreeks.tables.cells import as_text

_LEVELS = ("strike", "barrier", "lower", "upper", "extreme")
_VOLS = ("vol", "long_run_vol", "jump_vol")
# Beside an input in percent, a bare yield of 0.8 is more likely 0.8% than 80%.
_LARGEST_BESIDE_PERCENT = 0.099
_LONGEST_LIKELY_YEARS = 50
_GIVE_A_TIME = "pass expiry_time= (--expiry-time 16:00)"


def _are_within(values: Floats, low: float, high: float) -> bool:
    """As they nearly always are, which is quicker to see than which are not."""
    return bool(values.min(initial=low) >= low and values.max(initial=high) <= high)


def rates_in_percent(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    is_normal = has_normal_vol(batch.arguments, batch.inputs)
    for name, largest in LARGEST_LIKELY.items() if trades.options.checks_for_percent else ():
        values = batch.inputs.get(name)
        if not isinstance(values, np.ndarray) or (name == "vol" and is_normal):
            continue
        usual = largest if name in _VOLS else _LARGEST_BESIDE_PERCENT
        if _are_within(values, -usual, usual):
            continue
        sizes = np.abs(values)
        large = np.flatnonzero(sizes > usual)
        large = large[np.isfinite(sizes[large])]
        marks = [trades.is_in_percent(other, batch.rows[large]) for other in LARGEST_LIKELY]
        rows = batch.rows[large[(sizes[large] > largest) | np.any(marks, axis=0)]]
        complaint = f"which is probably in percent: {if_percent(name)}"
        yield Fault(rows[~trades.is_in_percent(name, rows)], name, complaint)


def unlikely_rates(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    for name, (low, high) in USUAL.items() if trades.options.checks_for_percent else ():
        values = batch.inputs.get(name) if name in trades.names else None
        if isinstance(values, np.ndarray) and not _are_within(values, low, high):
            rows = batch.rows[(values < low) | (values > high)]
            if len(rows := rows[~trades.is_in_percent(name, rows)]):
                first = trades.array(name)[rows[0]]
                advice = f"{first:g} is priced as {first:.1%}, but may be in percent: "
                advice += if_percent(name)
                yield DataWarning(rows, f"whose {name} looks like percent", advice)


def vols_shrunk_by_percent(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    """`percent=` applies to every table, though only some may be in percent."""
    if not trades.options.percent or has_normal_vol(batch.arguments, batch.inputs):
        return
    for name in (name for name in _VOLS if name in batch.inputs and name in trades.names):
        values = trades.array(name)[batch.rows]
        rows = batch.rows[(values > 0) & (values <= SMALLEST_LIKELY_VOL)]
        rows = rows[trades.is_in_percent(name, rows)]
        complaint = (
            "which percent= (--percent) makes 1% or less: if only some tables are in percent, "
            f"drop the option and head their columns '{name} (%)'; if it is meant, write a % sign"
        )
        yield Fault(rows[~trades.is_in_percent(name, rows, by_option=False)], name, complaint)


def levels_in_percent(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    """A strike of 105% is of some first spot that the book does not hold. It is not 1.05."""
    for name in (name for name in _LEVELS if name in batch.inputs and "spot" in batch.inputs):
        rows = batch.rows[trades.is_in_percent(name, batch.rows)]
        rows = rows[~trades.is_in_percent("spot", rows)]
        yield Fault(rows, name, "in percent, but must be a level, as spot is")


def long_expiries(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    years = batch.inputs.get("expiry")
    if isinstance(years, np.ndarray) and (long := years > _LONGEST_LIKELY_YEARS).any():
        advice = (
            f"an expiry is {years[long.argmax()]:g} years. A number is read as days only under a "
            "heading that says so, such as 'expiry (days)'"
        )
        kind = f"with over {_LONGEST_LIKELY_YEARS} years to run"
        yield DataWarning(batch.rows[long], kind, advice)


def expiring_today(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    years = batch.inputs.get("expiry")
    if "vol" not in batch.arguments or not isinstance(years, np.ndarray) or years.all():
        return
    rows = batch.rows[years == 0]
    texts = as_text(trades.cells("expiry").gather(rows))
    dated = [text for text in texts.drop_nulls().unique() if trades.book.is_date_alone(text)]
    is_counted = trades.book.source.time_unit != "years"
    if is_counted or trades.options.expiry_time is None:
        advice = "it is worth its payoff, with no time value or gamma; if it has hours to run, "
        advice += "give a fraction of a day" if is_counted else _GIVE_A_TIME
        rows = rows[texts.is_in(dated).to_numpy()]
        yield DataWarning(rows, "expiring today at no stated time", advice)
