"""A contract compiled for blocks of rows, in a few fixed sizes."""

import functools
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from jaxgreeks.engine.contract import Contract, row_width
from jaxgreeks.engine.cpu import tuning
from jaxgreeks.engine.cpu.one_loop import KEEP_REDUCER, OneLoop
from jaxgreeks.engine.cpu.sharing import rows_sharing
from jaxgreeks.engine.cpu.straight_line import NotStraightError

_ACCELERATOR_ELEMENTS = 2**20
# What one compilation is for: a block size, and for a stream, the columns that vary.
Variant = tuple[int, tuple[int, ...]]


def block_rows(traced: core.ClosedJaxpr, platform: str) -> int:
    """How many contracts to `vmap` over at once."""
    elements = tuning.BLOCK_ELEMENTS if platform == "cpu" else _ACCELERATOR_ELEMENTS
    return max(1, elements // row_width(traced))


class Kernel:
    """Maps a block of float64 columns to its outputs.

    The columns in `shared` are the same throughout a block, so work on them alone is done once.
    """

    def __init__(self, contract: Contract, platform: str, shared: frozenset[int]) -> None:
        numbers = [jax.ShapeDtypeStruct((), np.float64)] * len(contract.columns)
        self._traced = jax.make_jaxpr(lambda *x: [*contract(*x), contract.admits(*x)])(*numbers)
        self.on_cpu = platform == "cpu"
        self.shared = shared
        self._one_loop = None
        if self.on_cpu and not shared:
            with suppress(NotStraightError):
                self._one_loop = OneLoop(self._traced)
        if self._one_loop:
            self.sizes: tuple[int, ...] = tuning.ONE_LOOP_SIZES
        elif shared:
            self.sizes = (rows_sharing(contract, shared),)
        else:
            most = block_rows(self._traced, platform)
            self.sizes = (1, most // 32, most) if most >= 512 else (1, most)
        self._compiled: dict[Variant, Callable[..., Any]] = {}
        self._compiling = threading.Lock()

    def size_for(self, rows: int) -> int:
        """The block size for a batch: a few runs of a small block beat one mostly of padding."""
        size = next((size for size in self.sizes if rows <= 4 * size), self.sizes[-1])
        return tuning.stream_size(rows) if self.streams(size) else size

    def streams(self, size: int) -> bool:
        """Whether `stream` is what is compiled at this size, and not `block`."""
        return self.sizes == tuning.ONE_LOOP_SIZES and size in tuning.STREAM_SIZES

    def block(self, columns: Array) -> Array:
        """(columns, rows) to (outputs, rows). One array each way is the quickest call to start."""
        if self._one_loop:
            return jnp.stack(self._one_loop(list(columns))[0])
        axes = [None if i in self.shared else 0 for i in range(len(columns))]
        each = jax.vmap(core.jaxpr_as_fun(self._traced), axes, axis_size=columns.shape[1])
        *outputs, _ = each(*(c[0] if i in self.shared else c for i, c in enumerate(columns)))
        return jnp.stack(outputs)

    def stream(
        self, size: int, windows: Mapping[int, Array], offsets: Array, numbers: Array
    ) -> tuple[list[Array], list[Array]]:
        """`OneLoop`'s results. A column starts at its offset in its window, or is one number."""
        assert self._one_loop
        shape = [size]
        columns = [lax.broadcast(number, shape) for number in numbers]
        for i, rows in windows.items():
            columns[i] = lax.dynamic_slice(rows, [offsets[i]], shape, allow_negative_indices=False)
        return self._one_loop(columns)

    def _lower(self, size: int, varying: tuple[int, ...]) -> jax.stages.Lowered:
        n, spec = len(self._traced.in_avals), jax.ShapeDtypeStruct
        if not self.streams(size):
            return jax.jit(self.block).lower(spec((n, size), np.float64))
        windows = dict.fromkeys(varying, spec((size + tuning.ALIGNMENT,), np.float64))
        stream = jax.jit(self.stream, static_argnums=0)
        return stream.lower(size, windows, spec((n,), np.int32), spec((n,), np.float64))

    def compiled(self, size: int, varying: tuple[int, ...] = ()) -> Callable[..., Any]:
        """`block`, or `stream` with a window for each column in `varying`."""
        with self._compiling:
            if (size, varying) not in self._compiled:
                lowered = self._lower(size, varying)
                needed = KEEP_REDUCER if self._one_loop else {}
                self._compiled[size, varying] = (
                    tuning.compile_tuned(lowered, size, needed)
                    if self.on_cpu
                    else lowered.compile()
                )
            return self._compiled[size, varying]


# The command sets one that keeps kernels on disk.
kernel_maker: ContextVar[Callable[..., Kernel]] = ContextVar("kernel_maker", default=Kernel)


@functools.lru_cache(maxsize=256)
def kernel_for(contract: Contract, platform: str, shared: frozenset[int]) -> Kernel:
    return kernel_maker.get()(contract, platform, shared)
