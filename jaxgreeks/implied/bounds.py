"""The bound that a quote broke: the least or the greatest price that any vol gives."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.arguments.schema import PriceFunction
from jaxgreeks.errors import AccuracyWarning, collecting
from jaxgreeks.implied.search import LADDER
from jaxgreeks.implied.status import ImpliedVol
from jaxgreeks.verbs import calls

_CLOSER_LOOKS = 20


def _least(value: Callable[[Any], Any], low: Any, high: Any, xp: Any) -> Any:
    """The least value on the search's own vols, then at ever shorter steps around that vol."""
    low = xp.where(low > 0, low, 1e-9 * high)
    best, least = low, value(low)

    def look(vol: Any) -> None:
        nonlocal best, least
        found = value(vol)
        best, least = xp.where((found < least) | xp.isnan(least), vol, best), xp.fmin(found, least)

    for share in LADDER[1:]:
        look(low + (high - low) * float(share))
    for halvings in range(2, 2 + _CLOSER_LOOKS):
        for vol in [best * (1 + side * 0.5**halvings) for side in (-1, 1)]:
            look(xp.clip(vol, low, high))
    return least


def with_bound(
    found: ImpliedVol,
    fn: PriceFunction,
    inputs: Mapping[str, Any],
    vols: tuple[Any, Any],
    *,
    rises_with_vol: bool,
) -> ImpliedVol:
    """`found`, able to work out its bounds over the range `vols` when it is asked for them."""
    xp: Any = jnp if isinstance(found.vol, jax.Array) else np
    below, above = (found.status == name for name in ("below lower bound", "above upper bound"))
    if xp is np and not np.any(below | above):
        return found
    # The caller may change an array before asking.
    held = {k: copy.copy(v) if isinstance(v, np.ndarray | list) else v for k, v in inputs.items()}
    low, high = (xp.array(end, float) for end in vols)

    def price(vol: Any) -> Any:
        return calls.price(fn, errors="nan", vol=vol, **held)

    def bound() -> Any:
        sign = xp.where(below, 1.0, -1.0)
        # These vols are ours, and a NaN is passed over.
        with collecting(AccuracyWarning), as_written():
            if rises_with_vol:
                extreme = price(xp.where(below, low, high))
            else:
                extreme = sign * _least(lambda vol: sign * price(vol), low + 0 * sign, high, xp)
        return xp.where(below | above, extreme, np.nan)[()]

    vars(found)["_find_bound"] = bound
    return found
