"""Whole inputs that hold one number or one market object for each of several assets."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.arguments.whole import is_one_number
from jaxgreeks.errors import InputError


@dataclass(frozen=True)
class PerAsset:
    """Marks such an argument. A Greek by it has a last axis, with each asset moved alone."""

    count: int


def for_each_asset(name: str, value: Any, count: int) -> list[Any]:
    """One given for all the assets is repeated."""
    if value is None or isinstance(value, MarketObject) or is_one_number(value):
        return [value] * count
    is_list = type(value) in (list, tuple) or hasattr(value, "__array__")
    items = list(value) if is_list else []
    is_flat = all(x is None or isinstance(x, MarketObject) or is_one_number(x) for x in items)
    if len(items) != count or not is_flat:
        what = f"has {len(items)} entries" if is_list and is_flat else f"is {value!r}"
        raise InputError(
            f"{name} {what}, but must be one for each of {count} assets, or one for all"
        )
    return items


def ready_to_move(name: str, value: Any, count: int) -> Any:
    """An array, or a list with objects in it, in a form that `shocked` keeps."""
    items = for_each_asset(name, value, count)
    if any(isinstance(x, MarketObject) for x in items):
        return [x.shockable() if isinstance(x, MarketObject) else x * 1.0 for x in items]
    return (jnp if any(isinstance(x, jax.Array) for x in items) else np).asarray(items) * 1.0


def shocked(value: Any, by: Any) -> Any:
    """A number or all of an object's quotes, moved; in a list, each asset's by its own amount."""
    if isinstance(value, list):
        return [*map(shocked, value, by)]
    return value.shock(by) if isinstance(value, MarketObject) else value + by
