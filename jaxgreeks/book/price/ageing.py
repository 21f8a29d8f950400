"""The passing of days: dates come nearer, and over an ex-date the spot drops by the dividend."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgreeks.arguments.quoted import MarketObject, Shifted
from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.book.check.batches import Floats, PricingBatch
from jaxgreeks.engine.inputs import TIME
from jaxgreeks.products import PRODUCTS
from jaxgreeks.verbs import calls

# Three seconds, in years.
_A_MOMENT = 1e-7
# A gain of less than this share of a dividend is a solver's rounding.
_LEAST_GAIN = 1e-2


def paid_within(batch: PricingBatch, years: Any) -> Any:
    """The dividends that go ex in that time, and while each trade lives."""
    if batch.dividends is None:
        return 0.0
    until = np.minimum(years, batch.inputs.get("expiry", np.inf))
    totals = np.concatenate([[0], np.cumsum(batch.dividends.amounts)])
    return totals[np.searchsorted(batch.dividends.times, until, "right")]


def passing(batch: PricingBatch, inputs: Mapping[str, Any], years: Any) -> dict[str, Any]:
    """`inputs` after `years`, which may differ by scenario. The spot is left as it is."""
    moved, times = dict(inputs), schema_of(batch.fn).times(inputs)
    # A function of the user's may hold dates of its own, which only `TIME` reaches.
    if batch.fn in PRODUCTS.values() and not batch.wholes and {*times} <= {"expiry"} & moved.keys():
        return moved | {name: np.maximum(moved[name] - years, 0) for name in times}
    if "expiry" in moved:
        moved["expiry"] = np.maximum(moved["expiry"], years)  # so that it stops at zero
    return moved | {TIME: -years}


def dates_after(batch: PricingBatch, years: float) -> dict[str, Any]:
    """The trades' own dates after one span of time. A schedule loses those that have passed."""
    dates = {}
    for name in {*schema_of(batch.fn).times(batch.inputs), *{"dates"}.intersection(batch.wholes)}:
        value = batch.inputs.get(name, batch.arguments[name].default)
        if batch.arguments[name].is_whole:
            left = np.ravel(value) - years
            dates[name] = tuple((left[left > 0] if name == "dates" else left).tolist())
        else:
            dates[name] = np.maximum(value - years, 0) if name == "expiry" else value - years
    return dates


def aged(batch: PricingBatch, years: float) -> dict[str, Any]:
    """The batch's inputs after one span of time, in a form that later objects can be put into."""
    objects = {n: x.advance(years) for n, x in batch.inputs.items() if isinstance(x, MarketObject)}
    inputs = {**batch.inputs, **dates_after(batch, years), **objects}
    if batch.dividends is not None:
        inputs["spot"] = inputs["spot"] - paid_within(batch, years)
    return inputs


def shifted(value: Any, by: Any) -> Any:
    """A number, or every quote of an object."""
    return Shifted(value, by) if isinstance(value, MarketObject) else value + by


def dividend_cash(batch: PricingBatch, inputs: Mapping[str, Any], years: Any) -> Any:
    """What the holder takes as ex-dates pass, from a market that starts at `inputs`.

    A share earns the dividend. An option that can be exercised just before it earns what its price
    would otherwise lose.
    """
    if batch.dividends is None or batch.is_stock:
        return paid_within(batch, years)
    cash: Floats | float = 0.0
    names = batch.arguments.keys()
    if {"dates", "expiry", "dividends"} <= names and "touched" not in names:
        for time, amount in zip(batch.dividends.times, batch.dividends.amounts, strict=True):
            if not np.any(is_passed := (time <= years) & (time <= inputs["expiry"])):
                break
            before, after = (
                calls.price(batch.fn, errors="nan", **ex_dividend(batch, inputs, t + 0 * years))
                for t in (max(time - _A_MOMENT, 0), time)
            )
            gain = before - after
            cash = cash + np.where(is_passed & (gain > _LEAST_GAIN * amount), gain, 0)
    return cash


def ex_dividend(batch: PricingBatch, inputs: Mapping[str, Any], years: Any) -> dict[str, Any]:
    """`passing`, with the spot lower by the dividends that have gone ex."""
    moved = passing(batch, inputs, years)
    if batch.dividends is not None:
        moved["spot"] = moved["spot"] - paid_within(batch, years)
    return moved
