"""Price trades after the market has moved, minding what their paths remember.

A product is known here only by its arguments' names, so a user's is treated as ours are.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgreeks.arguments.choice import Choice
from jaxgreeks.book.check.batches import Floats, PricingBatch
from jaxgreeks.verbs import calls


def _is_named(batch: PricingBatch, argument: str, prefix: str) -> Any:
    """Which trades' choice for `argument` has a name that starts with `prefix`."""
    if argument not in batch.inputs:
        return False
    kind, value = batch.arguments[argument].kind, batch.inputs[argument]
    if isinstance(kind, Choice):
        return np.isin(value, [c for name, c in kind.codes.items() if name.startswith(prefix)])
    return isinstance(value, str) and value.lower().startswith(prefix)


def is_breached(batch: PricingBatch) -> Any:
    """Which trades are hit today. A barrier with dates is watched on those alone."""
    return np.False_ if "dates" in batch.inputs else _is_past(batch, batch.inputs)


def _is_past(batch: PricingBatch, market: Mapping[str, Any]) -> Any:
    """Whether the spot in `market` is at or past a barrier."""
    inputs, spot = batch.inputs, market[batch.level or ""]
    breached = (spot <= inputs.get("lower", -np.inf)) | (spot >= inputs.get("upper", np.inf))
    for side in ("barrier_type", "direction") if "barrier" in inputs else ():
        breached |= _is_named(batch, side, "up") & (spot >= inputs["barrier"])
        breached |= _is_named(batch, side, "down") & (spot <= inputs["barrier"])
    return breached


def follow_extreme(batch: PricingBatch, moved: Mapping[str, Any]) -> dict[str, Any]:
    """`moved`, with a lookback's minimum or maximum taking in the new spot."""
    if not {"extreme", "option", "spot"} <= moved.keys():
        return dict(moved)
    spot, extreme, is_call = moved["spot"], moved["extreme"], _is_named(batch, "option", "c")
    followed = np.where(is_call, np.minimum(extreme, spot), np.maximum(extreme, spot))
    return {**moved, "extreme": followed}


def _paid_at_hit(batch: PricingBatch) -> Floats:
    """What falls due as the barrier is reached: all that `touched` takes off the price there."""
    at_hit, level = dict(batch.inputs), batch.level or ""
    at_hit.pop("dates", None)
    if "barrier" in at_hit:
        at_hit[level] = np.where(is_breached(batch), at_hit[level], at_hit["barrier"])
    elif not np.any(is_breached(batch)):
        return np.zeros(len(batch.rows))
    due, paid = (
        calls.price(batch.fn, errors="nan", **at_hit | {"touched": t}) for t in (False, True)
    )
    return np.where(is_breached(batch) | ("barrier" in at_hit), due - paid, 0)


def worth_after(batch: PricingBatch, moved: Mapping[str, Any], years: Any = 0.0) -> Floats:
    """The price at the `moved` inputs, and any cash received on the way; NaN if there is none.

    A barrier that the move crosses is the product's own business. One that was already reached
    stays hit, wherever the spot goes. One with dates is hit if one of them came in the `years`
    that have passed.
    """
    moved, cash = follow_extreme(batch, moved), np.zeros(len(batch.rows))
    if batch.has_barrier:
        before, after = (np.asarray(i.get("touched", False), bool) for i in (batch.inputs, moved))
        hit = before | after | is_breached(batch)
        if hit.any():
            moved["touched"] = hit
        if (newly := hit & ~before).any():
            cash[newly] = _paid_at_hit(batch.only(newly))
    worth = calls.price(batch.fn, errors="nan", **moved)
    if batch.has_barrier and (dates := batch.inputs.get("dates")):
        is_watched = dates[0] <= np.minimum(years, batch.inputs.get("expiry", np.inf))
        if np.any(is_hit := is_watched & _is_past(batch, moved)):
            always = {name: value for name, value in moved.items() if name != "dates"}
            worth = np.where(is_hit, calls.price(batch.fn, errors="nan", **always), worth)
    return worth + cash
