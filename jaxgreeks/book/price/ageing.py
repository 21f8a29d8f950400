"""The passing of days: dates come nearer, and over an ex-date the spot drops by the dividend."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgreeks.arguments.quoted import Quoted, Shifted
from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.book.check.batches import Floats, Lot
from jaxgreeks.engine.inputs import TIME
from jaxgreeks.products import PRODUCTS
from jaxgreeks.verbs import calls

# Three seconds, in years.
_A_MOMENT = 1e-7
# A gain of less than this share of a dividend is a solver's rounding.
_LEAST_GAIN = 1e-2


def paid_within(lot: Lot, years: Any) -> Any:
    """The dividends that go ex in that time, and while each trade lives."""
    if lot.dividends is None:
        return 0.0
    until = np.minimum(years, lot.inputs.get("expiry", np.inf))
    totals = np.concatenate([[0], np.cumsum(lot.dividends.amounts)])
    return totals[np.searchsorted(lot.dividends.times, until, "right")]


def passing(lot: Lot, inputs: Mapping[str, Any], years: Any) -> dict[str, Any]:
    """`inputs` after `years`, which may differ by scenario. The spot is left as it is."""
    moved, times = dict(inputs), schema_of(lot.fn).times(inputs)
    # A function of the user's may hold dates of its own, which only `TIME` reaches.
    if lot.fn in PRODUCTS.values() and not lot.wholes and {*times} <= {"expiry"} & moved.keys():
        return moved | {name: np.maximum(moved[name] - years, 0) for name in times}
    if "expiry" in moved:
        moved["expiry"] = np.maximum(moved["expiry"], years)  # so that it stops at zero
    return moved | {TIME: -years}


def dates_after(lot: Lot, years: float) -> dict[str, Any]:
    """The trades' own dates after one span of time. A schedule loses those that have passed."""
    dates = {}
    for name in {*schema_of(lot.fn).times(lot.inputs), *{"dates"}.intersection(lot.wholes)}:
        value = lot.inputs.get(name, lot.arguments[name].default)
        if lot.arguments[name].is_whole:
            left = np.ravel(value) - years
            dates[name] = tuple((left[left > 0] if name == "dates" else left).tolist())
        else:
            dates[name] = np.maximum(value - years, 0) if name == "expiry" else value - years
    return dates


def aged(lot: Lot, years: float) -> dict[str, Any]:
    """The lot's inputs after one span of time, in a form that later objects can be put into."""
    inputs = {**lot.inputs, **dates_after(lot, years)}
    for name, value in lot.inputs.items():
        if isinstance(value, Quoted):
            pillars = value._arrays[0]
            inputs[name] = value._replace(**{pillars: getattr(value, pillars) - years})
    if lot.dividends is not None:
        inputs["spot"] = inputs["spot"] - paid_within(lot, years)
    return inputs


def shifted(value: Any, by: Any) -> Any:
    """A number, or every quote of an object."""
    return Shifted(value, by) if isinstance(value, Quoted) else value + by


def dividend_cash(lot: Lot, inputs: Mapping[str, Any], years: Any) -> Any:
    """What the holder takes as ex-dates pass, from a market that starts at `inputs`.

    A share earns the dividend. An option that can be exercised just before it earns what its price
    would otherwise lose.
    """
    if lot.dividends is None or lot.is_stock:
        return paid_within(lot, years)
    cash: Floats | float = 0.0
    if {"dates", "expiry", "dividends"} <= lot.arguments.keys() and "touched" not in lot.arguments:
        for time, amount in zip(lot.dividends.times, lot.dividends.amounts, strict=True):
            if not np.any(is_passed := (time <= years) & (time <= inputs["expiry"])):
                break
            before, after = (
                calls.price(lot.fn, errors="nan", **ex_dividend(lot, inputs, t + 0 * years))
                for t in (max(time - _A_MOMENT, 0), time)
            )
            cash = cash + np.where(
                is_passed & (before - after > _LEAST_GAIN * amount), before - after, 0
            )
    return cash


def ex_dividend(lot: Lot, inputs: Mapping[str, Any], years: Any) -> dict[str, Any]:
    """`passing`, with the spot lower by the dividends that have gone ex."""
    moved = passing(lot, inputs, years)
    if lot.dividends is not None:
        moved["spot"] = moved["spot"] - paid_within(lot, years)
    return moved
