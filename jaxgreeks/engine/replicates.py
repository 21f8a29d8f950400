"""Standard errors and progress for a price that is estimated by random sampling.

Such a price is the mean of `COUNT` independent replicates. A verb runs the user's whole function
once for each, and every sampler inside it reads which one to give. So the scatter is that of
whatever was asked for, also where the estimate is one term among others.
"""

import itertools
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.engine import threads
from jaxgreeks.tracing import ambient

COUNT = 32
_SECONDS_BEFORE_PROGRESS = 2.0
# From a replicate's number, its outputs.
Replicate = Callable[[Any], list[Any]]


class Estimate(NamedTuple):
    values: list[Any]
    stderr: list[Any] | None = None


@contextmanager
def _progress(name: str) -> Iterator[Callable[[], None]]:
    """What to call after each replicate but the first. A long run shows a bar on a terminal."""
    started, done, lock = time.monotonic(), itertools.count(2), threading.Lock()
    bars: list[Any] = []
    with ExitStack() as stack:

        def advance() -> None:
            with lock:
                count = next(done)
                is_long = (time.monotonic() - started) / (
                    count - 1
                ) * COUNT > _SECONDS_BEFORE_PROGRESS
                if is_long and not bars and sys.stderr is not None and sys.stderr.isatty():
                    from rich.console import Console
                    from rich.markup import escape
                    from rich.progress import Progress

                    bars.append(Progress(console=Console(stderr=True), transient=True))
                    bars[0].add_task(escape(name), total=COUNT, completed=count)
                    stack.enter_context(bars[0])
                for bar in bars:
                    bar.update(bar.task_ids[0], completed=count)

        yield advance


def _summary(stacks: list[Any]) -> Estimate:
    # Taken about the first, so that an output with no scatter is returned exactly.
    with np.errstate(all="ignore"):
        offsets = [runs - runs[0] for runs in stacks]
        means = [runs[0] + each.mean(axis=0) for runs, each in zip(stacks, offsets, strict=True)]
        return Estimate(means, [each.std(axis=0, ddof=1) / COUNT**0.5 for each in offsets])


def in_turn(name: str, one: Replicate, *, on_every_core: bool) -> Estimate:
    """`on_every_core` is for a replicate that does not share its own work among them."""
    runs = {1: one(np.float64(1))}  # this one compiles, where the caller's settings hold
    with _progress(name) as advance:

        def work(others: Iterable[int]) -> None:
            with jax.enable_x64(True):
                for other in others:
                    runs[other + 2] = one(np.float64(other + 2))
                    advance()

        if on_every_core:
            threads.share(work, COUNT - 1)
        else:
            work(range(COUNT - 1))
    join: Any = jnp.stack if isinstance(runs[1][0], Array) else np.stack
    return _summary([join(values) for values in zip(*map(runs.get, sorted(runs)), strict=True)])


def traced(one: Replicate, dtype: Any) -> Estimate:
    """Inside a function that is itself being replicated, only that one replicate is run."""
    asked = ambient.read(ambient.REPLICATE).astype(dtype)
    numbers = jnp.arange(1, COUNT + 1, dtype=dtype)
    first = one(jnp.maximum(asked, 1))
    rest = lax.map(lambda n: lax.cond(asked == 0, one, lambda _: first, n), numbers[1:])
    return _summary(jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, rest))
