"""NAG's routine for the Black-Scholes implied vol."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxgreeks.arguments import Domain
from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.arguments.schema import as_array
from jaxgreeks.implied.solve import implied_vol
from jaxgreeks.nag.constraints import NON_NEGATIVE, POSITIVE, Checker, NagValueError
from jaxgreeks.products.vanilla import vanilla

_MODES = (0, 1, 2)
_LENGTHS_DIFFER, _NO_SUCH_MODE = 2, 3
_NO_VOL = 5


class ImpliedVols(NamedTuple):
    """`sigma` is NaN wherever `ivalid` is not 0."""

    sigma: NDArray[np.float64]
    ivalid: NDArray[np.int64]


def opt_imp_vol(
    calput: str,
    p: ArrayLike,
    k: ArrayLike,
    s0: ArrayLike,
    t: ArrayLike,
    r: ArrayLike,
    mode: int = 1,
) -> ImpliedVols:
    """s30ac: the implied vols of European options, from five arrays of one length.

    A bad element does not raise. Its `ivalid` is 1 for p < 0, 2 for k ≤ 0, 3 for s0 ≤ 0, 4 for
    t ≤ 0, and 5 if the five values together imply no vol. NAG's `mode` of 0, 1 or 2 chooses an
    algorithm; here all three give full accuracy.
    """
    option = Checker().read(calput=calput)["option"]
    given = {"p": p, "k": k, "s0": s0, "t": t, "r": r}
    arrays: list[Any] = [np.atleast_1d(Domain().encode(as_array(*item))) for item in given.items()]
    if any(array.shape != (arrays[0].size,) for array in arrays):
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(given, arrays, strict=True))
        raise NagValueError(f"five 1-D arrays of one length are needed: {shapes}", _LENGTHS_DIFFER)
    if np.ndim(mode) or mode not in _MODES:
        raise NagValueError(f"mode is {mode!r}, but must be 0, 1 or 2", _NO_SUCH_MODE)
    price, strike, spot, expiry, rate = arrays
    market = {"spot": spot, "strike": strike, "expiry": expiry, "rate": rate}
    with as_written():
        found = implied_vol(vanilla, price=price, option=option, errors="nan", **market)
    faults = [~NON_NEGATIVE.holds(price), *(~POSITIVE.holds(x) for x in (strike, spot, expiry))]
    return ImpliedVols(found.vol, np.select([*faults, ~found.ok], range(1, _NO_VOL + 1)))
