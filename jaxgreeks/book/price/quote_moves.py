"""What the move of a curve or a surface is to one trade: a parallel move, and a change of shape."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.book.check.batches import Floats, PricingBatch
from jaxgreeks.book.price.ageing import shifted
from jaxgreeks.market.inputs import rate_to, vol_at
from jaxgreeks.verbs import calls


def is_same(one: Any, other: Any) -> bool:
    """Of two inputs, either of which may be an object or absent."""
    if not isinstance(one, MarketObject) and not isinstance(other, MarketObject):
        return (one is None) == (other is None) and np.array_equal(one, other)
    (ours, form), (theirs, other_form) = jax.tree.flatten(one), jax.tree.flatten(other)
    pairs = zip(ours, theirs, strict=False)
    return form == other_form and all(np.array_equal(*p, equal_nan=True) for p in pairs)  # type: ignore[operator]


def _seen_by(batch: PricingBatch, inputs: Mapping[str, Any], name: str, value: Any) -> Any:
    """The zero rate to each trade's expiry, or the vol at its strike and expiry."""
    if not isinstance(value, MarketObject):
        return value
    expiry = inputs.get("expiry", max(inputs.get("dates") or [1.0]))
    if name != "vol":
        return calls.price(rate_to, errors="nan", expiry=expiry, rate=value)
    spot = inputs.get(batch.level or "", 1.0)
    carry = ("rate", "div_yield", "dividends") if batch.level == "spot" else ()
    others = {name: inputs[name] for name in carry if name in inputs}
    strike = inputs.get("strike", spot)
    return calls.price(
        vol_at, errors="nan", spot=spot, strike=strike, expiry=expiry, vol=value, **others
    )


def movable(batch: PricingBatch, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """With each curve and surface shifted by nothing, so that one kernel serves every step."""
    still = np.zeros(len(batch.rows))
    names = (n for n in ("vol", "rate", "div_yield") if isinstance(inputs.get(n), MarketObject))
    return {**inputs, **{name: shifted(inputs[name], still) for name in names}}


def split_move(
    batch: PricingBatch, inputs: Mapping[str, Any], name: str, new: Any
) -> tuple[Any, Any]:
    """The parallel move that each trade sees, and the change in price that it leaves out.

    `inputs` are those of the earlier market, aged. For a vanilla the move is all there is.
    """
    old = inputs.get(name, batch.arguments[name].default)
    if is_same(old, new):
        return 0.0, 0.0
    move, base = np.zeros(len(batch.rows)), movable(batch, inputs)
    if name != "dividends":
        seen = _seen_by(batch, inputs, name, new) - _seen_by(batch, inputs, name, old)
        move += np.where(np.isfinite(seen), seen, 0)
        base[name] = shifted(old, move)
    swapped: Floats = calls.price(batch.fn, errors="nan", **movable(batch, {**inputs, name: new}))
    return move, swapped - calls.price(batch.fn, errors="nan", **base)
