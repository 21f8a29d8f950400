"""Run a kernel over NumPy inputs, a block at a time, on every core."""

import math
from collections.abc import Iterable, Sequence

import jax
import numpy as np

from jaxgreeks.engine import threads
from jaxgreeks.engine.contract import Contract
from jaxgreeks.engine.cpu import tuning
from jaxgreeks.engine.cpu.blocks import Copier, Floats, Streamer
from jaxgreeks.engine.cpu.sharing import best_line
from jaxgreeks.engine.kernel import Kernel, kernel_for


def checks_as_it_runs(
    contract: Contract, platform: str, columns: Sequence[Floats], shape: tuple[int, ...]
) -> bool:
    """Whether `run` is safe on bad inputs and notices them, in a batch where that saves time."""
    is_large = any(column.size >= tuning.STREAM_SIZES[0] for column in columns)
    if not is_large or platform != "cpu" or best_line(contract, columns, shape):
        return False
    kernel = kernel_for(contract, platform, frozenset())
    return kernel.streams(kernel.size_for(math.prod(shape)))


def run(
    contract: Contract, platform: str, columns: Sequence[Floats], shape: tuple[int, ...]
) -> tuple[Floats, bool]:
    """The outputs as an (outputs, *shape) array, and whether they are surely all sound."""
    n = len(contract.outputs)
    line = best_line(contract, columns, shape) if platform == "cpu" else None
    if line is None:
        values, sound = _run_blocks(kernel_for(contract, platform, frozenset()), columns, shape, n)
        return values.reshape(n, *shape), sound
    axis, shared = line
    turned = [np.moveaxis(np.broadcast_to(column, shape), axis, -1) for column in columns]
    values, sound = _run_blocks(kernel_for(contract, platform, shared), turned, turned[0].shape, n)
    values = np.moveaxis(values.reshape(n, *turned[0].shape), -1, axis + 1)
    return np.ascontiguousarray(values), sound


def _run_blocks(
    kernel: Kernel, columns: Sequence[Floats], shape: tuple[int, ...], n_outputs: int
) -> tuple[Floats, bool]:
    rows = math.prod(shape)
    results = np.empty((n_outputs, rows))
    if rows == 0:
        return results, True
    tuning.keep_blocks_in_memory()
    size = kernel.size_for(rows)
    carrier = Streamer if kernel.streams(size) else Copier
    # A block that shares work must not run past the end of its line.
    line = shape[-1] if kernel.shared else rows
    in_a_line = -(-line // size)
    blocks = rows // line * in_a_line

    def work(numbers: Iterable[int]) -> bool:
        with jax.enable_x64(True):
            carry, sound = carrier(kernel, size, columns, shape), True
            for number in numbers:
                offset = number % in_a_line * size
                start, count = number // in_a_line * line + offset, min(size, line - offset)
                sound &= carry.run(start, results[:, start : start + count])
        return sound

    if kernel.on_cpu and blocks > 1 and (carrier is Streamer or size == kernel.sizes[-1]):
        # Compiled here first, where the caller's JAX settings hold and Ctrl-C is heard.
        work(())
        return results, all(threads.share(work, blocks))
    return results, work(range(blocks))
