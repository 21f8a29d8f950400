"""Run a kernel over NumPy inputs, a block at a time, on every core."""

import math
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxgreeks import threads
from jaxgreeks.compiler.cpu import tuning
from jaxgreeks.engine.blocks import Columns, Copier, Floats, Streamer
from jaxgreeks.engine.kernel import Kernel, kernel_for
from jaxgreeks.engine.program import DerivativeProgram
from jaxgreeks.engine.sharing import best_line


def choose_kernel(
    program: DerivativeProgram, device: Any, given: Columns
) -> tuple[Kernel, int | None]:
    """The kernel for a batch, and the axis along which it shares work, if it does."""
    line = best_line(program, given.columns, given.shape) if device.platform == "cpu" else None
    axis, shared = line or (None, frozenset())
    return kernel_for(program, device, shared), axis


def checks_as_it_runs(program: DerivativeProgram, device: Any, given: Columns) -> bool:
    """Whether `run` is safe on bad inputs and notices them, in a batch where that saves time."""
    if not any(column.size >= tuning.STREAM_SIZES[0] for column in given.columns):
        return False
    kernel, _ = choose_kernel(program, device, given)
    return kernel.streams(kernel.size_for(math.prod(given.shape)))


def run(program: DerivativeProgram, device: Any, given: Columns) -> tuple[Floats, bool]:
    """The outputs' numbers along the first axis, and whether they are surely all sound."""
    kernel, axis = choose_kernel(program, device, given)
    if axis is None:
        return _run_blocks(kernel, given)
    turned = [np.moveaxis(np.broadcast_to(c, given.shape), axis, -1) for c in given.columns]
    values, sound = _run_blocks(kernel, Columns(turned, turned[0].shape, given.arrays))
    return np.ascontiguousarray(np.moveaxis(values, -1, axis + 1)), sound


def _run_blocks(kernel: Kernel, given: Columns) -> tuple[Floats, bool]:
    columns, shape, arrays = given
    rows, width = math.prod(shape), kernel.program.width
    results = np.empty((width, rows))
    if results.size == 0:
        return results.reshape(width, *shape), True
    tuning.keep_blocks_in_memory()
    size = kernel.size_for(rows)
    carrier = Streamer if kernel.streams(size) else Copier
    # A block that shares work must not run past the end of its line.
    line = shape[-1] if kernel.shared else rows
    at_once = kernel.rows_at_once(size, rows)
    in_a_line = -(-line // at_once)
    blocks = rows // line * in_a_line
    if arrays and (blocks > 1 or any(isinstance(x, jax.Array) for x in arrays)):
        arrays = jax.device_put(list(arrays), kernel.device)

    def work(numbers: Iterable[int]) -> bool:
        with jax.enable_x64(True):
            carry, sound = carrier(kernel, size, Columns(columns, shape, arrays)), True
            for number in numbers:
                offset = number % in_a_line * at_once
                start, count = number // in_a_line * line + offset, min(at_once, line - offset)
                sound &= carry.run(start, results[:, start : start + count])
        return sound

    if kernel.on_cpu and blocks > 1 and (carrier is Streamer or size == kernel.sizes[-1]):
        # Compiled here first, where the caller's JAX settings hold and Ctrl-C is heard.
        work(())
        return results.reshape(width, *shape), all(threads.share(work, blocks))
    return results.reshape(width, *shape), work(range(blocks))
