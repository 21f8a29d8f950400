"""Price trades after the market has moved, minding what their paths remember.

A product is known here only by its arguments' names, so a user's is treated as ours are.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgreeks.arguments.choice import Choice
from jaxgreeks.book.check.batches import Floats, Lot
from jaxgreeks.verbs import calls


def _is_named(lot: Lot, argument: str, prefix: str) -> Any:
    """Which trades' choice for `argument` has a name that starts with `prefix`."""
    if argument not in lot.inputs:
        return False
    kind, value = lot.arguments[argument].kind, lot.inputs[argument]
    if isinstance(kind, Choice):
        return np.isin(value, [c for name, c in kind.codes.items() if name.startswith(prefix)])
    return isinstance(value, str) and value.lower().startswith(prefix)


def is_breached(lot: Lot) -> Any:
    """Which trades are hit today. A barrier with dates is watched on those alone."""
    return np.False_ if "dates" in lot.inputs else _is_past(lot, lot.inputs[lot.level or ""])


def _is_past(lot: Lot, spot: Any) -> Any:
    """Whether `spot` is at or past a barrier."""
    inputs = lot.inputs
    breached = (spot <= inputs.get("lower", -np.inf)) | (spot >= inputs.get("upper", np.inf))
    for side in ("barrier_type", "direction") if "barrier" in inputs else ():
        breached |= _is_named(lot, side, "up") & (spot >= inputs["barrier"])
        breached |= _is_named(lot, side, "down") & (spot <= inputs["barrier"])
    return breached


def follow_extreme(lot: Lot, moved: Mapping[str, Any]) -> dict[str, Any]:
    """`moved`, with a lookback's minimum or maximum taking in the new spot."""
    if not {"extreme", "option", "spot"} <= moved.keys():
        return dict(moved)
    spot, extreme, is_call = moved["spot"], moved["extreme"], _is_named(lot, "option", "c")
    followed = np.where(is_call, np.minimum(extreme, spot), np.maximum(extreme, spot))
    return {**moved, "extreme": followed}


def _paid_at_hit(lot: Lot) -> Floats:
    """What falls due as the barrier is reached: all that `touched` takes off the price there."""
    at_hit, level = dict(lot.inputs), lot.level or ""
    at_hit.pop("dates", None)
    if "barrier" in at_hit:
        at_hit[level] = np.where(is_breached(lot), at_hit[level], at_hit["barrier"])
    elif not np.any(is_breached(lot)):
        return np.zeros(len(lot.rows))
    due, paid = (
        calls.price(lot.fn, errors="nan", **at_hit | {"touched": t}) for t in (False, True)
    )
    return np.where(is_breached(lot) | ("barrier" in at_hit), due - paid, 0)


def worth_after(lot: Lot, moved: Mapping[str, Any], years: Any = 0.0) -> Floats:
    """The price at the `moved` inputs, and any cash received on the way; NaN if there is none.

    A barrier that the move crosses is the product's own business. One that was already reached
    stays hit, wherever the spot goes. One with dates is hit if one of them came in the `years`
    that have passed.
    """
    moved, cash = follow_extreme(lot, moved), np.zeros(len(lot.rows))
    if "touched" in lot.arguments and lot.level:
        before, after = (np.asarray(i.get("touched", False), bool) for i in (lot.inputs, moved))
        hit = before | after | is_breached(lot)
        if hit.any():
            moved["touched"] = hit
        if (newly := hit & ~before).any():
            cash[newly] = _paid_at_hit(lot.only(newly))
    worth = calls.price(lot.fn, errors="nan", **moved)
    if "touched" in lot.arguments and lot.level and lot.inputs.get("dates"):
        is_watched = lot.inputs["dates"][0] <= np.minimum(years, lot.inputs.get("expiry", np.inf))
        if np.any(is_hit := is_watched & _is_past(lot, moved[lot.level])):
            always = {name: value for name, value in moved.items() if name != "dates"}
            worth = np.where(is_hit, calls.price(lot.fn, errors="nan", **always), worth)
    return worth + cash
