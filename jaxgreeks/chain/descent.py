"""The least of a cost whose Hessian is banded, by SciPy's Newton method with a line search.

SciPy's dense methods take the cube of the size, on threads that stall on a busy machine, and its
sparse ones take no preconditioner. So each step is made in units where the Hessian is near one.

Newton-CG is called for its line search, which fails quietly. `scipy.optimize.line_search` warns
where a penalty defeats it, as on real chains, and only a process-wide filter could stop that.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded, lapack
from scipy.optimize import minimize

from jaxgreeks.chain.quotes import Floats

_MOST_STEPS = 60
# A step is slow if it gains less than this, plus this share of the cost.
_SLOW, _SLOW_SHARE = 0.02, 1e-3
_DAMPING = 3.0


class Local(NamedTuple):
    """A cost at one point. The Hessian is sparse, and is only worked out where a step starts."""

    value: float
    gradient: Floats
    hessian: Callable[[], Any]


def _banded_root(matrix: Any) -> Floats:
    lower = sparse.tril(matrix, format="coo")
    bands = np.zeros((np.max(lower.row - lower.col) + 1, matrix.shape[0]))
    bands[lower.row - lower.col, lower.col] = lower.data
    return cholesky_banded(bands, lower=True)


def _step(cost: Callable[[Floats], Local], start: Floats, damping: float) -> Floats:
    hessian = cost(start).hessian()
    # The second part outweighs the rounding of a very stiff Hessian.
    root = _banded_root(hessian + sparse.diags_array(damping + 1e-12 * hessian.diagonal()))

    def place(y: Floats) -> Floats:
        return start + lapack.dtbtrs(root, y, uplo="L", trans="T")[0]

    found = minimize(
        lambda y: cost(place(y)).value,
        np.zeros(len(start)),
        jac=lambda y: lapack.dtbtrs(root, cost(place(y)).gradient, uplo="L")[0],
        hessp=lambda _, direction: direction,
        method="Newton-CG",
        options={"maxiter": 1},
    )
    return place(found.x)


def minimum(cost: Callable[[Floats], Local], start: Floats) -> Floats:
    remembered = functools.lru_cache(8)(lambda key: cost(np.frombuffer(key)))

    def known(x: Floats) -> Local:
        return remembered(x.tobytes())

    damping, slow_steps = _DAMPING, 0
    for _ in range(_MOST_STEPS):
        before = known(start).value
        start = _step(known, start, damping)
        gain = before - known(start).value
        # One short step may only have met a penalty, which the next one knows of.
        slow_steps = 0 if gain > _SLOW + _SLOW_SHARE * before else slow_steps + 1
        if slow_steps == 3:
            break
        damping = max(damping / 10, _DAMPING) if gain > 0 else damping * 100
    return start
