"""The gradient of a weighted sum of prices by what the rows share, in one reverse pass a block."""

import functools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks import jax_internals as ji
from jaxgreeks.engine import threads
from jaxgreeks.engine.contract import Contract, either_mode, row_width
from jaxgreeks.engine.cpu import tuning
from jaxgreeks.engine.cpu.blocks import Floats, copy_padded
from jaxgreeks.engine.cpu.cache import Shelf
from jaxgreeks.engine.host import Batch
from jaxgreeks.engine.waiting import compiling

_BLOCK_ELEMENTS = 2**16


def total_gradient(
    contract: Contract, arrays: Sequence[Array], weights: Array, columns: Sequence[Array]
) -> Array:
    """The weighted sum, then its derivatives by what each of the contract's outputs is by.

    A column is one number, or has one for each weight.
    """
    point, dtype = dict(zip(contract.columns, columns, strict=True)), weights.dtype
    names = [name for (name,), _ in contract.outputs]
    start = [jnp.zeros(shape, dtype) for shape in contract.shapes]

    def total(moves: list[Array]) -> tuple[Array, Array]:
        moved = point | {n: point.get(n, 0) + move for n, move in zip(names, moves, strict=True)}
        axes = {name: 0 if name in point and x.ndim else None for name, x in moved.items()}
        each = jax.vmap(lambda row: contract.priced(arrays, row), [axes], axis_size=len(weights))
        return (jnp.sum(weights * each(moved)),) * 2

    def gradient(reverse: bool) -> Any:
        return (jax.grad if reverse else jax.jacfwd)(total, has_aux=True)(start)

    slopes, value = either_mode(gradient)
    return jnp.concatenate([x.ravel() for x in (value, *slopes)])


class TotalKernel:
    """`total_gradient` for blocks in which only the columns at `varying` differ by row."""

    def __init__(self, contract: Contract, device: Any, varying: tuple[int, ...]) -> None:
        self.contract, self.device, self.varying = contract, device, varying
        key = contract.key if device.platform == "cpu" else None
        self._shelf = Shelf(key, "total", contract.outputs, device.id, varying)
        self._compiled: dict[int, Callable[..., Any]] = {}
        self._compiling = threading.Lock()
        self._most = self._shelf.keep("rows", self._most_rows)

    def _most_rows(self) -> int:
        width = row_width(self.contract.price.traced, len(self.contract.columns))
        return min(4096, max(1, _BLOCK_ELEMENTS // width))

    def size_for(self, rows: int) -> int:
        few = 1 if self._most < 1024 else 128
        return few if rows <= 8 * few else self._most

    def _block(self, rows: Array, numbers: Array, *arrays: Array) -> Array:
        """`rows` holds the weights and then the varying columns."""
        columns = list(numbers)
        for i, values in zip(self.varying, rows[1:], strict=True):
            columns[i] = values
        return total_gradient(self.contract, arrays, rows[0], columns)

    def _compile(self, size: int) -> Any:
        shapes = (1 + len(self.varying), size), (len(self.contract.columns),)
        forms = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
        with compiling(self.contract.name), jax.default_device(self.device):
            lowered = jax.jit(self._block).lower(*forms, *self.contract.arrays)
            on_cpu = self.device.platform == "cpu"
            return tuning.compile_tuned(lowered, size, {}) if on_cpu else lowered.compile()

    def compiled(self, size: int) -> Callable[..., Any]:
        with self._compiling:
            if size not in self._compiled:
                load = functools.partial(ji.deserialise, device=self.device)
                make = functools.partial(self._compile, size)
                self._compiled[size] = self._shelf.keep(size, make, ji.serialise, load)
            return self._compiled[size]


_kernel_for = functools.lru_cache(maxsize=256)(TotalKernel)


def run_total(contract: Contract, device: Any, batch: Batch, weights: Floats) -> Floats:
    """`total_gradient` over a batch of any size, in memory that does not grow with it."""
    columns, shape, arrays = batch
    varying = tuple(i for i, column in enumerate(columns) if column.size != 1)
    if not (rows := math.prod(shape)):
        return np.zeros(1 + contract.width)
    kernel = _kernel_for(contract, device, varying)
    size = kernel.size_for(rows)
    compiled, blocks = kernel.compiled(size), -(-rows // size)
    numbers = np.array([column.flat[0] for column in columns], float)
    shared = jax.device_put([numbers, *arrays], device) if blocks > 1 else [numbers, *arrays]
    sources = [np.broadcast_to(x, shape or (1,)) for x in (weights, *(columns[i] for i in varying))]
    # Blocks are added in a fixed order, so that the threads' timing cannot change the last digit.
    stretch = -(-blocks // 64)
    sums = np.zeros((-(-blocks // stretch), 1 + contract.width))

    def work(parts: Iterable[int]) -> None:
        block = np.empty((len(sources), size))
        with jax.enable_x64(True):
            for part in parts:
                for start in range(
                    part * stretch * size, min((part + 1) * stretch * size, rows), size
                ):
                    count = min(size, rows - start)
                    for source, target in zip(sources, block, strict=True):
                        copy_padded(source, start, count, target)
                    block[0, count:] = 0
                    sums[part] += np.asarray(compiled(block, *shared))

    threads.share(work, len(sums))
    return sums.sum(axis=0)
