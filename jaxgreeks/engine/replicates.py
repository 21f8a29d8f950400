"""Standard errors and progress for a price that is estimated by random sampling.

Such a price is the mean of `COUNT` independent replicates. A verb runs the user's whole function
once for each, and every sampler inside it reads which one to give. So the scatter is that of
whatever was asked for, also where the estimate is one term among others.

A derivative may rest on a smoothing, whose bias no scatter shows. So each replicate has a twin, on
the same draws and smoothed twice as widely, and the mean difference is counted in the error.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks import threads
from jaxgreeks.compiler.marks import implicit
from jaxgreeks.progress import showing

COUNT = 32
# From a replicate's number, or minus that for its twin, its outputs.
Replicate = Callable[[Any], list[Any]]


class Estimate(NamedTuple):
    values: list[Any]
    stderr: list[Any] | None = None


def _summary(stacks: list[Any], twins: list[Any]) -> Estimate:
    # Taken about the first, so that an output with no scatter is returned exactly.
    with np.errstate(all="ignore"):
        offsets = [runs - runs[0] for runs in stacks]
        means = [runs[0] + each.mean(axis=0) for runs, each in zip(stacks, offsets, strict=True)]
        errors = [
            (each.var(axis=0, ddof=1) / COUNT + (twin - runs).mean(axis=0) ** 2) ** 0.5
            for runs, each, twin in zip(stacks, offsets, twins, strict=True)
        ]
        return Estimate(means, errors)


def _differ(first: list[Any], twin: list[Any]) -> Any:
    """If a replicate's twin is the same, nothing rests on a smoothing, and no other is run."""
    with np.errstate(all="ignore"):
        return sum((abs(a - b) > 0).any() for a, b in zip(first, twin, strict=True)) > 0


def in_turn(name: str, one: Replicate, *, on_every_core: bool) -> Estimate:
    """`on_every_core` is for a replicate that does not share its own work among them."""
    runs = {1: one(np.float64(1))}  # this one compiles, where the caller's settings hold

    def run_all(numbers: list[int]) -> None:
        before = len(runs)
        with showing(name) as progress:

            def work(places: Iterable[int]) -> None:
                with jax.enable_x64(True):
                    for place in places:
                        runs[numbers[place]] = one(np.float64(numbers[place]))
                        progress((len(runs) - before) / len(numbers))

            if on_every_core:
                threads.share(work, len(numbers))
            else:
                work(range(len(numbers)))

    def stacked(sign: int) -> list[Any]:
        join: Any = jnp.stack if isinstance(runs[1][0], Array) else np.stack
        each = (runs[sign * number] for number in range(1, COUNT + 1))
        return [join(values) for values in zip(*each, strict=True)]

    run_all([*range(2, COUNT + 1), -1])
    if has_twins := _differ(runs[1], runs[-1]):
        run_all([*range(-COUNT, -1)])
    return _summary(stacks := stacked(1), stacked(-1) if has_twins else stacks)


def traced(one: Replicate, dtype: Any) -> Estimate:
    """Inside a function that is itself being replicated, only that one replicate is run."""
    asked = implicit.read(implicit.REPLICATE).astype(dtype)
    first = one(jnp.where(asked == 0, 1, asked))

    def step(state: tuple[Any, Array], number: Any) -> tuple[Any, list[Any]]:
        last, has_twins = state
        is_run = (asked == 0) & (has_twins | (number >= -1))
        found = lax.cond(is_run, one, lambda _: last, number)
        return (found, jnp.where(number == -1, _differ(first, found), has_twins)), found

    # Each replicate is followed by its twin.
    numbers = np.outer(np.arange(1, COUNT + 1), [1, -1]).ravel().astype(dtype)
    rest = lax.scan(step, (first, jnp.asarray(False)), numbers[1:])[1]
    runs = [jnp.concatenate([a[None], b]) for a, b in zip(first, rest, strict=True)]
    return _summary([x[::2] for x in runs], [x[1::2] for x in runs])
