"""Check a lot's inputs, and imply the vols that it lacks."""

from dataclasses import replace

import numpy as np

from jaxgreeks.arguments.plausible import has_normal_vol
from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.book.check.lots import Lot, has_quote
from jaxgreeks.book.check.rejects import Rejects
from jaxgreeks.book.read.options import LARGEST_LIKELY
from jaxgreeks.book.read.trades import Trades
from jaxgreeks.engine.inputs import read_inputs
from jaxgreeks.errors import InputWarning, warn
from jaxgreeks.implied.solve import implied_vol
from jaxgreeks.tables.dates import EXPIRED

_LEVELS = ("strike", "barrier", "lower", "upper", "extreme")
# Stands in for a vol that is still to be implied.
_PLACEHOLDER = 0.2
_VOLS = ("vol", "long_run_vol", "jump_vol")
_SMALLEST_LIKELY_VOL = 0.01
# Beside an input in percent, a bare yield of 0.8 is more likely 0.8% than 80%.
_LARGEST_BESIDE_PERCENT = 0.099
_LONGEST_LIKELY_YEARS = 50


def _query_large_rates(lot: Lot, trades: Trades, rejects: Rejects) -> None:
    is_normal = has_normal_vol(lot.arguments, lot.inputs)
    for name, largest in LARGEST_LIKELY.items():
        values = lot.inputs.get(name)
        if not isinstance(values, np.ndarray) or (name == "vol" and is_normal):
            continue
        sizes = np.abs(values)
        large = np.flatnonzero(sizes > (largest if name in _VOLS else _LARGEST_BESIDE_PERCENT))
        large = large[np.isfinite(sizes[large])]
        marks = [trades.is_in_percent(other, lot.rows[large]) for other in LARGEST_LIKELY]
        rows = lot.rows[large[(sizes[large] > largest) | np.any(marks, axis=0)]]
        complaint = (
            f"which is probably in percent: if so, pass percent=[{name!r}] (--percent {name}) or "
            "write a % sign; if it is meant as it is, percent=[] (--percent none)"
        )
        rejects.add_value(trades, rows[~trades.is_in_percent(name, rows)], name, complaint)


def _query_small_vols(lot: Lot, trades: Trades, rejects: Rejects) -> None:
    """`percent=` applies to every table, though only some may be in percent."""
    if has_normal_vol(lot.arguments, lot.inputs):
        return
    for name in (name for name in _VOLS if name in lot.inputs and name in trades.names):
        values = trades.array(name)[lot.rows]
        rows = lot.rows[(values > 0) & (values <= _SMALLEST_LIKELY_VOL)]
        rows = rows[trades.is_in_percent(name, rows)]
        complaint = (
            "which percent= (--percent) makes 1% or less: if only some tables are in percent, "
            f"drop the option and head their columns '{name} (%)'; if it is meant, write a % sign"
        )
        is_marked = trades.is_in_percent(name, rows, by_option=False)
        rejects.add_value(trades, rows[~is_marked], name, complaint)


def _query_relative_levels(lot: Lot, trades: Trades, rejects: Rejects) -> None:
    """A strike of 105% is of some first spot that the book does not hold. It is not 1.05."""
    for name in (name for name in _LEVELS if name in lot.inputs and "spot" in lot.inputs):
        if len(rows := lot.rows[trades.is_in_percent(name, lot.rows)]):
            rows = rows[~trades.is_in_percent("spot", rows)]
            rejects.add_value(trades, rows, name, "in percent, but must be a level, as spot is")


def _warn_of_long_expiries(lot: Lot) -> None:
    if (longest := np.max(lot.inputs.get("expiry", 0), initial=0)) > _LONGEST_LIKELY_YEARS:
        warn(f"an expiry is {longest:g} years; a number there is never read as days", InputWarning)


def check(lot: Lot, trades: Trades, rejects: Rejects) -> Lot:
    """The trades that are live and break no requirement. A vol still to be implied is NaN."""
    if trades.context.as_of and np.any(expired := np.equal(lot.inputs.get("expiry", 0), EXPIRED)):
        complaint = "so the trade has expired"
        rejects.add_value(trades, lot.rows[expired], "expiry", complaint, expired=True)
        lot = lot.only(~expired)
    inputs = dict(lot.inputs)
    if "vol" in inputs and (quoted := has_quote(trades, lot.rows)).any():
        inputs["vol"] = np.where(quoted, _PLACEHOLDER, inputs["vol"])
    checked = read_inputs(schema_of(lot.fn), inputs, (), keep_jax=False)
    for name, requirement, bad in checked.violations():
        rows = lot.rows[np.broadcast_to(bad, lot.rows.shape)]
        is_rule = name not in checked.kinds or requirement != checked.kinds[name].requirement
        # A blank has been reported already, and a bad value breaks every rule that reads it.
        rows = rows[~(rejects.mask[rows] if is_rule else trades.is_blank(name, rows))]
        rejects.add_value(trades, rows, name, f"but must be {requirement}")
    if trades.context.reading.doubts_large_rates:
        _query_large_rates(lot, trades, rejects)
    if trades.context.reading.percent:
        _query_small_vols(lot, trades, rejects)
    _query_relative_levels(lot, trades, rejects)
    lot = lot.only(~rejects.mask[lot.rows])
    _warn_of_long_expiries(lot)
    return lot


def imply_vols(lot: Lot, trades: Trades, rejects: Rejects) -> Lot:
    """The trades that have a vol, given or implied by their market price."""
    if "vol" not in lot.inputs or not np.any(wanted := np.isnan(lot.inputs["vol"])):
        return lot
    quoted = lot.only(wanted)
    inputs = {name: value for name, value in quoted.inputs.items() if name != "vol"}
    found = implied_vol(lot.fn, price=trades.array("market_price")[quoted.rows], **inputs)
    if len(failed := np.flatnonzero(np.isnan(found.vol))):
        statuses = np.asarray(found.status)[failed]
        for status in np.unique(statuses):
            rows = quoted.rows[failed[statuses == status]]
            rejects.add_value(trades, rows, "market_price", f"which implies no one vol: {status}")
    vols = lot.inputs["vol"].copy()
    vols[wanted] = found.vol
    return replace(lot, inputs={**lot.inputs, "vol": vols}).only(~np.isnan(vols))
