"""Standard errors and progress for a price that is estimated by random sampling.

Such a price is the mean of `COUNT` independent replicates. A verb runs the user's whole function
once for each, and every sampler inside it reads which one to give. So the scatter is that of
whatever was asked for, also where the estimate is one term among others.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.tracing import ambient

COUNT = 32
_SECONDS_BEFORE_PROGRESS = 2.0
# From a replicate's number, its outputs.
Replicate = Callable[[Any], list[Any]]


class Estimate(NamedTuple):
    values: list[Any]
    stderr: list[Any] | None = None


def _with_progress(name: str) -> Iterator[int]:
    """Each replicate's number. Once a run has proved long, a terminal shows a bar."""
    started, bar = time.monotonic(), None
    with ExitStack() as stack:
        for index in range(COUNT):
            yield index + 1
            if index == 0:
                started = time.monotonic()  # the first one compiles, and says little of the rest
            elif bar is None and sys.stderr is not None and sys.stderr.isatty():
                expected = (time.monotonic() - started) / index * COUNT
                if expected > _SECONDS_BEFORE_PROGRESS:
                    from rich.console import Console
                    from rich.markup import escape
                    from rich.progress import Progress

                    bar = Progress(console=Console(stderr=True), transient=True)
                    task = bar.add_task(escape(name), total=COUNT, completed=index + 1)
                    stack.enter_context(bar)
            if bar is not None:
                bar.update(task, completed=index + 1)


def _summary(stacks: list[Any]) -> Estimate:
    # Taken about the first, so that an output with no scatter is returned exactly.
    with np.errstate(all="ignore"):
        offsets = [runs - runs[0] for runs in stacks]
        means = [runs[0] + each.mean(axis=0) for runs, each in zip(stacks, offsets, strict=True)]
        return Estimate(means, [each.std(axis=0, ddof=1) / COUNT**0.5 for each in offsets])


def in_turn(name: str, one: Replicate) -> Estimate:
    with closing(_with_progress(name)) as numbers:  # type: ignore[type-var]
        runs = [one(np.float64(number)) for number in numbers]
    join: Any = jnp.stack if isinstance(runs[0][0], Array) else np.stack
    return _summary([join(values) for values in zip(*runs, strict=True)])


def traced(one: Replicate, dtype: Any) -> Estimate:
    """Inside a function that is itself being replicated, only that one replicate is run."""
    asked = ambient.read(ambient.REPLICATE).astype(dtype)
    numbers = jnp.arange(1, COUNT + 1, dtype=dtype)
    first = one(jnp.maximum(asked, 1))
    rest = lax.map(lambda n: lax.cond(asked == 0, one, lambda _: first, n), numbers[1:])
    return _summary(jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, rest))
