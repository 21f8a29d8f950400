"""Block sizes and compiler options for XLA's CPU back end."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxgreeks.compiler import xla
from jaxgreeks.threads import cores

# Rows in a block of one loop; the larger are streamed from the caller's memory. They are not
# powers of two, whose columns would compete for the same cache lines.
STREAM_SIZES = (50008, 125008)
ONE_LOOP_SIZES = (136, 4104, *STREAM_SIZES)
# Starting a streamed block, with caches that the last has emptied, costs as much as this many rows.
_ROWS_TO_START = 10_000
# XLA reads an array in place if it starts at a multiple of this many float64s.
ALIGNMENT = 8
# Elements in each temporary array of a block that runs through `vmap`.
BLOCK_ELEMENTS = 8200
# Rows in a block along one axis of a grid, which share the work that does not vary along it.
SHARING_ROWS = 128
# The most elements in each of such a block's temporary arrays.
SHARING_ELEMENTS = 2**20
# A contract is run as a few loops if it has so many steps, and no array of more elements than this.
FEW_LOOPS_STEPS, FEW_LOOPS_ELEMENTS = 1000, 2048
# About how many rows such a block has room for.
FEW_LOOPS_ROWS = 1000
# A contract of so little work takes less time than starting its loops, or its block, unless there
# are this many lanes and rows. XLA takes about a millisecond to set up each run of such a kernel.
SLIGHT_WORK, SLIGHT_LANES, SLIGHT_SIZES = 12_000, 504, (5 * 504, 75 * 504)
# Rows in a block of contracts that run one after another, and the fewest such blocks for a core.
ROWS_IN_TURN, GOES_IN_TURN = 32, 2
# So many operations take a fraction of a millisecond.
LIGHT_WORK = 3_000_000


def lanes_and_sizes(width: int, work: int, has_loops: bool) -> tuple[int, tuple[int, ...]]:
    """Contracts to run side by side, and in a block.

    The lanes are an odd number of vectors, which spreads them in the cache. A few stay in the
    nearest cache. But each turn of a loop has a cost that more can share.
    """
    if work <= SLIGHT_WORK and not has_loops:
        return SLIGHT_LANES, SLIGHT_SIZES
    vectors = min(BLOCK_ELEMENTS // (8 * width), 31) if has_loops else min(128 // width, 3)
    lanes = 8 * max(1, vectors - 1 + vectors % 2)
    return lanes, (lanes * math.ceil(FEW_LOOPS_ROWS / lanes),)


def stream_size(rows: int) -> int:
    """The size at which the busiest core finishes first, padding included."""
    return min(STREAM_SIZES, key=lambda n: math.ceil(rows / (n * cores())) * (n + _ROWS_TO_START))


@functools.cache
def keep_blocks_in_memory() -> None:
    """Stop glibc from returning each block's buffers to the system, to fault them in again.

    Freeing one large array raises the size below which it keeps freed memory.
    """
    np.empty(24 * 2**20, np.uint8)


def compile_tuned(
    lowered: jax.stages.Lowered, rows: int, needed: Mapping[str, Any], wished: Mapping[str, Any]
) -> Any:
    """With options for this kernel alone: those `needed`, and any `wished` for that XLA has."""
    # A block stays on one thread, as each core has a block of its own.
    usual = (xla.ONE_THREAD if rows > 1 else {}) | xla.WIDE_VECTORS
    return lowered.compile(xla.accepted({**usual, **wished}) | dict(needed))
