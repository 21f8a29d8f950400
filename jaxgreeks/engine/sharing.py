"""Find the axis of a batch along which most of the work is the same.

On a strike-by-expiry grid, a characteristic function or an exercise boundary is needed once for
each expiry, not once for each contract.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgreeks.compiler import cost
from jaxgreeks.compiler.caching.cache import DiskCache
from jaxgreeks.compiler.cost import Cost
from jaxgreeks.compiler.cpu import tuning
from jaxgreeks.engine.program import DerivativeProgram

# Below this many operations a contract, a block costs more to start than sharing can save.
_HEAVY = 5000
_WORTHWHILE_SHARE = 0.5


@functools.lru_cache(maxsize=256)
def _block_cost(program: DerivativeProgram, shared: frozenset[int]) -> Cost:
    """Of pricing a block of contracts that differ only outside the columns in `shared`."""
    rows = tuning.SHARING_ROWS
    axes = [None if i in shared else 0 for i in range(len(program.columns))]
    columns = [jax.ShapeDtypeStruct(() if axis is None else (rows,), np.float64) for axis in axes]

    def prices(columns: list[jax.Array], arrays: list[jax.Array]) -> jax.Array:
        def price(*numbers: jax.Array) -> jax.Array:
            return program.priced(arrays, dict(zip(program.columns, numbers, strict=True)))

        return jax.vmap(price, axes, axis_size=rows)(*columns)

    def find() -> Cost:
        traced = jax.make_jaxpr(prices)(columns, program.arrays)
        return cost.of_rows(traced, len(columns))._replace(work=cost.work(traced))

    return DiskCache(program.key).keep(("cost", sorted(shared)), find)


@functools.lru_cache(maxsize=256)
def cost_alone(program: DerivativeProgram) -> Cost:
    """Of one contract's price, apart from the work on what all contracts share."""
    return DiskCache(program.key).keep(
        "cost alone", lambda: cost.of_rows(program.price.traced, len(program.columns))
    )


def rows_sharing(program: DerivativeProgram, shared: frozenset[int]) -> int:
    """Rows in a block: fewer where each has large arrays of its own, to bound the memory."""
    room = max(tuning.SHARING_ELEMENTS, cost_alone(program).width)
    fitting = tuning.SHARING_ROWS * room // _block_cost(program, shared).width
    return min(tuning.SHARING_ROWS, fitting)


def best_line(
    program: DerivativeProgram, columns: Sequence[NDArray[Any]], shape: tuple[int, ...]
) -> tuple[int, frozenset[int]] | None:
    """The axis to run blocks along and the columns that are constant along it, if that pays."""
    long_axes = [axis for axis, length in enumerate(shape) if length >= tuning.SHARING_ROWS // 2]
    if not long_axes or 0 in shape or any(program.shapes) or program.price.method.has_sweeps:
        return None
    alone = cost_alone(program).work
    if alone < _HEAVY:
        return None
    lines = []
    for axis in long_axes:
        back = axis - len(shape)
        shared = frozenset(i for i, c in enumerate(columns) if c.ndim < -back or c.shape[back] == 1)
        if shared:
            lines.append((_block_cost(program, shared).work, axis, shared))
    if not lines or min(lines)[0] > _WORTHWHILE_SHARE * alone * tuning.SHARING_ROWS:
        return None
    return min(lines)[1:]
