"""Interleaved timing, and the rows of the report."""

import random
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

# OpenMP and Rayon workers spin after their work, which would be charged to whoever ran next.
_SETTLE_SECONDS = 0.03
# A virtual machine gives back memory that has lain free, and is slow to fetch it again. A quick
# runner is therefore called just before it is timed.
_QUICK_SECONDS = 0.5


class Seconds(float):
    """The median of some turns. It keeps them, and scales them with itself."""

    turns: np.ndarray

    def __new__(cls, turns: Any) -> "Seconds":
        median = super().__new__(cls, np.median(turns))
        median.turns = np.asarray(turns, float)
        return median

    def __mul__(self, factor: float) -> "Seconds":
        return Seconds(self.turns * factor)

    __rmul__ = __mul__

    def __truediv__(self, other: float) -> float:
        return float(self) / float(other) if isinstance(other, Seconds) else self * (1 / other)


class Figure(NamedTuple):
    """Two costs of the same work. `goal` is the least `peer / ours` that we hold ourselves to."""

    work: str
    against: str
    ours: float
    peer: float
    goal: float | None = None
    unit: str = "s"
    spread: tuple[float, float] | None = None

    def with_spread(self) -> "Figure":
        """The least and the greatest ratio: turn by turn, where the two sides took turns."""
        ours, peer = (getattr(cost, "turns", np.array([cost])) for cost in (self.ours, self.peer))
        ratios = peer / ours if len(ours) == len(peer) else np.divide.outer(peer, ours)
        return self._replace(spread=(ratios.min(), ratios.max())) if ratios.size > 1 else self


def race(runners: Mapping[str, Callable[[], Any]], rounds: int = 9) -> dict[str, Seconds]:
    """Median seconds of each runner, taking turns, after one call each to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    # Threaded code runs slower for a while after serial code, so nobody keeps a place in the order.
    order = random.Random(0)
    for _ in range(rounds + 1):
        for name, runner in order.sample(list(runners.items()), len(runners)):
            time.sleep(_SETTLE_SECONDS)
            if seconds[name] and min(seconds[name]) < _QUICK_SECONDS:
                runner()
            start = time.perf_counter()
            result = runner()
            seconds[name].append(time.perf_counter() - start)
            del result
    return {name: Seconds(times[1:]) for name, times in seconds.items()}


def gap(ours: Any, theirs: Any) -> float:
    """The worst difference in any output, relative to its largest value."""
    pairs = zip(np.atleast_2d(ours), np.atleast_2d(theirs), strict=True)
    return np.max([np.max(np.abs(mine - other)) / np.max(np.abs(other)) for mine, other in pairs])


def agree(what: str, ours: Any, theirs: Any, tolerance: float = 1e-9) -> None:
    """Stop unless each output agrees."""
    if not (found := gap(ours, theirs)) <= tolerance:
        raise SystemExit(f"jaxgreeks and {what} differ by {found:.1e}, over {tolerance:g}")
