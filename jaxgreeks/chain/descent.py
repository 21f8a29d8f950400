"""The least of a cost whose Hessian is banded, by damped Gauss-Newton steps with a line search.

SciPy's least squares takes the cube of the size when dense, on threads that stall on a busy
machine, and takes no preconditioner when sparse.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.optimize import minimize_scalar

from jaxgreeks.chain.quotes import Floats

_MOST_STEPS = 60
# A step is slow if it gains less than this, plus this share of the cost.
_SLOW, _SLOW_SHARE = 0.02, 1e-3
_DAMPING, _LEAST_SHARE = 3.0, 1e-3


class Local(NamedTuple):
    """A cost at one point. The Hessian is sparse, and is only worked out where a step starts."""

    value: float
    gradient: Floats
    hessian: Callable[[], Any]


def _direction(here: Local, damping: float) -> Floats:
    hessian = here.hessian()
    # The second part outweighs the rounding of a very stiff Hessian.
    damped = hessian + sparse.diags_array(damping + 1e-12 * hessian.diagonal())
    lower = sparse.tril(damped, format="coo")
    bands = np.zeros((np.max(lower.row - lower.col) + 1, hessian.shape[0]))
    bands[lower.row - lower.col, lower.col] = lower.data
    return -solveh_banded(bands, here.gradient, lower=True)


def _step(cost: Callable[[Floats], Local], start: Floats, direction: Floats) -> Floats:
    """The whole step if it gains, and else the best share of it. A penalty can make that tiny."""

    def after(log_share: float) -> float:
        return cost(start + np.exp(log_share) * direction).value

    if after(0) < cost(start).value:
        return start + direction
    found = minimize_scalar(after, bounds=(np.log(_LEAST_SHARE), 0), options={"xatol": 1})
    return start + np.exp(found.x) * direction if found.fun < cost(start).value else start


def minimum(cost: Callable[[Floats], Local], start: Floats) -> Floats:
    remembered = functools.lru_cache(16)(lambda key: cost(np.frombuffer(key)))

    def known(x: Floats) -> Local:
        return remembered(x.tobytes())

    damping, slow_steps = _DAMPING, 0
    for _ in range(_MOST_STEPS):
        before = known(start)
        start = _step(known, start, _direction(before, damping))
        gain = before.value - known(start).value
        # One short step may only have met a penalty, which the next one knows of.
        slow_steps = 0 if gain > _SLOW + _SLOW_SHARE * before.value else slow_steps + 1
        if slow_steps == 3:
            break
        damping = max(damping / 10, _DAMPING) if gain > 0 else damping * 100
    return start
