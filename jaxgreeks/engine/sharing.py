"""Find the axis of a batch along which most of the work is the same.

On a strike-by-expiry grid, a characteristic function or an exercise boundary is needed once for
each expiry, not once for each contract.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgreeks.compiler import interpreter, ir, primitives
from jaxgreeks.compiler.caching.cache import DiskCache
from jaxgreeks.compiler.cpu import tuning
from jaxgreeks.engine.program import DerivativeProgram, row_width

_PASSES_OF_A_WHILE_LOOP = 8
# Below this many operations a contract, a block costs more to start than sharing can save.
_HEAVY = 5000
_WORTHWHILE_SHARE = 0.5


class _Cost(NamedTuple):
    work: int
    width: int  # of the largest array


def _work_of(equation: ir.Equation) -> int:
    """Roughly how many numbers a step computes."""
    inner = sum(map(_work, ir.inner(equation)))
    is_while = equation.primitive.name == "while"
    passes = _PASSES_OF_A_WHILE_LOOP if is_while else equation.params.get("length", 1)
    return passes * inner or sum(getattr(v.aval, "size", 1) for v in equation.outvars)


def _work(jaxpr: ir.Jaxpr) -> int:
    return sum(map(_work_of, jaxpr.eqns))


def _row_work(traced: ir.Jaxpr, columns: int) -> int:
    """The part of `_work` that depends on the first `columns` operands."""
    total = 0

    def apply(equation: ir.Equation, varies: list[bool]) -> list[bool]:
        nonlocal total
        if any(varies) and equation.primitive.name in primitives.CALLS | primitives.CUSTOM_CALLS:
            return interpreter.interpret(ir.inner(equation)[0], varies, apply, lambda *_: False)
        total += _work_of(equation) if any(varies) else 0
        return [any(varies)] * len(equation.outvars)

    varies = [i < columns for i in range(len(traced.in_avals))]
    interpreter.interpret(traced, varies, apply, lambda *_: False)
    return total


def _trace_cost(program: DerivativeProgram, shared: frozenset[int], rows: int) -> tuple[int, int]:
    axes = [None if i in shared else 0 for i in range(len(program.columns))]
    columns = [jax.ShapeDtypeStruct(() if axis is None else (rows,), np.float64) for axis in axes]

    def prices(columns: list[jax.Array], arrays: list[jax.Array]) -> jax.Array:
        def price(*numbers: jax.Array) -> jax.Array:
            return program.priced(arrays, dict(zip(program.columns, numbers, strict=True)))

        return jax.vmap(price, axes, axis_size=rows)(*columns)

    traced = jax.make_jaxpr(prices)(columns, program.arrays)
    return _work(traced), row_width(traced, len(columns))


@functools.lru_cache(maxsize=256)
def _cost(program: DerivativeProgram, shared: frozenset[int], rows: int) -> _Cost:
    """Of pricing `rows` contracts that differ only outside the columns in `shared`."""
    find = functools.partial(_trace_cost, program, shared, rows)
    return _Cost(*DiskCache(program.key).keep(("cost", sorted(shared), rows), find))


@functools.lru_cache(maxsize=256)
def cost_alone(program: DerivativeProgram) -> _Cost:
    """Of one contract's price, apart from the work on what all contracts share."""

    def find() -> tuple[int, int]:
        traced, columns = program.price.traced, len(program.columns)
        return _row_work(traced, columns), row_width(traced, columns)

    return _Cost(*DiskCache(program.key).keep("cost alone", find))


def rows_sharing(program: DerivativeProgram, shared: frozenset[int]) -> int:
    """Rows in a block: fewer where each has large arrays of its own, to bound the memory."""
    room = max(tuning.SHARING_ELEMENTS, cost_alone(program).width)
    width = _cost(program, shared, tuning.SHARING_ROWS).width
    return min(tuning.SHARING_ROWS, tuning.SHARING_ROWS * room // width)


def best_line(
    program: DerivativeProgram, columns: Sequence[NDArray[Any]], shape: tuple[int, ...]
) -> tuple[int, frozenset[int]] | None:
    """The axis to run blocks along and the columns that are constant along it, if that pays."""
    long_axes = [axis for axis, length in enumerate(shape) if length >= tuning.SHARING_ROWS // 2]
    if not long_axes or 0 in shape or any(program.shapes):
        return None
    alone = cost_alone(program).work
    if alone < _HEAVY:
        return None
    lines = []
    for axis in long_axes:
        back = axis - len(shape)
        shared = frozenset(i for i, c in enumerate(columns) if c.ndim < -back or c.shape[back] == 1)
        if shared:
            lines.append((_cost(program, shared, tuning.SHARING_ROWS).work, axis, shared))
    if not lines or min(lines)[0] > _WORTHWHILE_SHARE * alone * tuning.SHARING_ROWS:
        return None
    return min(lines)[1:]
