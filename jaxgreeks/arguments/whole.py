"""Whole inputs: one thing for all the contracts, where a list would be one value for each."""

from dataclasses import dataclass
from enum import Enum
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.errors import InputError

_NEVER_TREES = frozenset({float, int, str, bool, list, tuple, np.ndarray, type(None)})


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Wrapped:
    value: Any


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_one_number(value: Any) -> bool:
    return is_number(value) or (hasattr(value, "__array__") and np.ndim(value) == 0)


def is_array(value: Any) -> bool:
    """Whether a value is an array, a column or a list, of numbers along at least one axis."""
    if type(value) in (list, tuple):
        return all(is_number(item) or is_array(item) for item in value)
    return hasattr(value, "__array__") and np.ndim(value) > 0


def is_tree(value: Any) -> bool:
    """Whether a value is a pytree other than a list, a plain tuple or an array."""
    return type(value) not in _NEVER_TREES and not jax.tree_util.all_leaves([value])


def whole(value: Any) -> Any:
    """Mark an input as one thing for all the contracts, such as a schedule or past fixings.

    The function receives a list of numbers as an array, and any other pytree as it is.

    >>> import jaxgreeks as jg
    >>> def excess(*, strike, past):
    ...     return past.mean() - strike
    >>> jg.price(excess, strike=[90, 95], past=jg.whole([95, 96, 97]))
    array([6., 1.])
    """
    return Wrapped(unwrapped(value))


def unwrapped(value: Any) -> Any:
    """What a function receives for a whole input."""
    if isinstance(value, Wrapped):
        return value.value
    if type(value) in (list, tuple):
        leaves = jax.tree.leaves(value, is_leaf=lambda x: type(x) not in (list, tuple))
        are_flags = bool(leaves) and all(isinstance(x, bool | np.bool_) for x in leaves)
        if not are_flags and not all(map(is_one_number, leaves)):
            return value
        try:
            if any(isinstance(x, jax.Array) for x in leaves):
                return jnp.asarray(value)
            return np.asarray(value, bool if are_flags else float)
        except (ValueError, TypeError):
            return value  # rows of different lengths stay a list
    return value


class Skeleton(NamedTuple):
    """A whole input less its numbers. Equal skeletons of equal shapes trace alike."""

    structure: Any
    # The leaves that are not numbers, such as text and functions, by position.
    others: tuple[tuple[int, Any], ...]

    def fill(self, numbers: Any, *, others: bool = True) -> Any:
        leaves = list(numbers)
        for position, leaf in self.others:
            leaves.insert(position, leaf if others else None)
        return jax.tree.unflatten(self.structure, leaves)


def _as_numbers(name: str, leaf: Any) -> Any:
    """A leaf as an array, or None if it is no number."""
    if isinstance(leaf, jax.Array):
        return leaf
    if isinstance(leaf, Enum | bool | np.bool_ | str | type):
        return None
    if is_number(leaf) and not isinstance(leaf, np.generic):
        return np.asarray(leaf, np.float64)
    if not hasattr(leaf, "__array__"):
        return None
    if np.ma.is_masked(leaf):
        raise InputError(f"{name} has masked values, but a whole input must have none")
    array = np.asarray(leaf)
    if array.dtype.kind in "biuc":
        return array
    try:
        if array.dtype.kind in "fOV" and not any(isinstance(x, str) for x in array.flat[:1]):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} holds {array.dtype} values, but an array in it must be of numbers")


def split(name: str, tree: Any) -> tuple[Skeleton, list[Any]]:
    """A whole input's skeleton, and its numbers as arrays."""
    leaves, structure = jax.tree.flatten(tree)
    arrays = [_as_numbers(name, leaf) for leaf in leaves]
    others = tuple((i, leaves[i]) for i, array in enumerate(arrays) if array is None)
    return Skeleton(structure, others), [array for array in arrays if array is not None]
