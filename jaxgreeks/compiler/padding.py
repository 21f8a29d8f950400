"""A kernel is compiled for each shape, so sizes are rounded up to a few."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def length_class(length: int) -> int:
    """Padding costs next to nothing: it is only looked past."""
    return next(n for n in (16, 64, 256, 1024, 4096, length) if n >= length)


def pad(values: Any, shape: tuple[int, ...], fill: float) -> Any:
    widths = [(0, n - own) for n, own in zip(shape, values.shape, strict=True)]
    return np.pad(values, widths, constant_values=fill)


def in_blocks(fn: Callable[..., Any], size: int, *arrays: Any) -> list[Any]:
    """`fn`'s results for any number of rows, in float64, from calls on `size` rows at a time."""
    count = len(arrays[0])
    blocks = (np.resize(x, (-(-count // size), size, *x.shape[1:])) for x in arrays)
    with jax.enable_x64(True):
        found = [fn(*block) for block in zip(*blocks, strict=True)]
    return [np.concatenate(part)[:count] for part in zip(*found, strict=True)]
