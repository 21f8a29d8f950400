"""Share column work among the cores. NumPy and Polars release the GIL while they do it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from jaxgreeks.threads import share

T = TypeVar("T")
R = TypeVar("R")
_WORTH_THREADS = 50_000


def map_columns(work: Callable[[T], R], items: Sequence[T], rows: int) -> list[R]:
    """`work` on each item, where each is a column of this many rows."""
    if rows < _WORTH_THREADS or not items:
        return list(map(work, items))
    done: dict[int, R] = {}
    share(lambda numbers: done.update((i, work(items[i])) for i in numbers), len(items))
    return [done[i] for i in range(len(items))]
