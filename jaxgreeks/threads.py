"""Share numbered blocks of work among the cores."""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path
from typing import TypeVar

from jaxgreeks.errors import InputError

Result = TypeVar("Result")
Item = TypeVar("Item")
_MOST_THREADS, _WORTH_THREADS = 1024, 50_000


def _quota_in(folder: Path) -> float:
    """The cores that one control group allows, in either version of them."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError, ZeroDivisionError):
            allowed, period = " ".join((folder / name).read_text() for name in names).split()
            return int(allowed) / int(period) if int(allowed) > 0 else math.inf
    return math.inf


@functools.cache
def _quota(root: Path = Path("/")) -> float:
    """A container sees all its host's cores, but is stopped once it has had its share."""
    folders = []
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(group.lstrip("/"))
                folders += [root / "sys/fs/cgroup" / controllers / p for p in (own, *own.parents)]
    return min(map(_quota_in, folders), default=math.inf)


def cores() -> int:
    """How many threads share a batch: JAXGREEKS_THREADS, or the cores that may be used."""
    if text := os.environ.get("JAXGREEKS_THREADS", "").strip():
        if not text.isdecimal() or not 0 < int(text) <= _MOST_THREADS:
            raise InputError(
                f"JAXGREEKS_THREADS is {text!r}, but must be from 1 to {_MOST_THREADS}"
            )
        return int(text)
    has = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(has, _quota()))


@functools.cache
def _pool(workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(workers, "jaxgreeks")


def _drain(take: Callable[[], int]) -> Iterator[int]:
    with suppress(IndexError):
        while True:
            yield take()


def share(work: Callable[[Iterator[int]], Result], blocks: int) -> list[Result]:
    """Call `work` here and on other threads, each with some of the numbers below `blocks`.

    A thread has a stretch of its own, so that its memory is its own too. When that is done it
    takes from the far end of the others'. An error or Ctrl-C stops them all after their block.
    """
    count = min(cores(), blocks)
    stretches = [deque(range(blocks * i // count, blocks * (i + 1) // count)) for i in range(count)]

    def numbers(own: int) -> Iterator[int]:
        yield from _drain(stretches[own].popleft)
        for other in stretches[own + 1 :] + stretches[:own]:
            yield from _drain(other.pop)

    def take_part(own: int) -> Result:
        try:
            return work(numbers(own))
        finally:
            for stretch in stretches:
                stretch.clear()

    others = []
    # Once the main thread has ended no other may start, and this one takes all the blocks.
    with suppress(RuntimeError):
        for own in range(1, count):
            others.append(_pool(cores()).submit(copy_context().run, take_part, own))
    try:
        mine = take_part(0)
    finally:
        # One that is still queued behind another call's work has nothing left to do.
        started = [other for other in others if not other.cancel()]
        wait(started)
    return [mine, *(other.result() for other in started)]


def map_columns(work: Callable[[Item], Result], items: Sequence[Item], rows: int) -> list[Result]:
    """`work` on each item, where each is a column of this many rows. NumPy frees the GIL."""
    if rows < _WORTH_THREADS or not items:
        return list(map(work, items))
    done: dict[int, Result] = {}
    share(lambda numbers: done.update((i, work(items[i])) for i in numbers), len(items))
    return [done[i] for i in range(len(items))]
