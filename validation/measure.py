"""How an error is sized.

Relative error means nothing where a Greek crosses zero, and absolute error nothing across nine
decades of spot. So an error is divided by the true size plus the *natural* size: what that Greek
would be for an at-the-money digital with the same notional.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from validation.outputs import OUTPUTS, Columns

Array = NDArray[np.float64]

# Below this a float64 runs out of exponent before it can show ten digits.
UNDERFLOW = 1e-298
# Within so many deviations of an exercise boundary, docs/solver.md states limits this much wider.
BESIDE_BOUNDARY = 0.15
WIDER_BESIDE = dict.fromkeys(["gamma", "vanna", "charm"], 5)
WIDER_BESIDE |= dict.fromkeys(["vomma", "speed", "colour", "zomma"], 30)


def natural_size(output: str, inputs: Mapping[str, ArrayLike], notional: ArrayLike) -> Array:
    """The notional over S·w for each order in spot, σ in vol, T in time and w/T in a rate.

    Here w = min(σ√T, 1).
    """
    vol, expiry = np.asarray(inputs["vol"], float), np.asarray(inputs["expiry"], float)
    w = np.minimum(vol * np.sqrt(expiry), 1.0)
    move = np.asarray(inputs["spot" if "spot" in inputs else "forward"], float) * w
    unit = {"spot": move, "vol": vol, "expiry": expiry, "rate": w / expiry, "div_yield": w / expiry}
    size = np.abs(np.asarray(notional, float))
    for argument in OUTPUTS[output].wrt:
        size = size / unit[argument]
    return size


def scaled_error(got: ArrayLike, true: ArrayLike, size: ArrayLike) -> Array:
    """|got − true| / (|true| + size). A NaN on either side is an infinite error, never a pass."""
    with np.errstate(all="ignore"):
        error = np.abs(np.subtract(got, true)) / (np.abs(true) + size)
    return np.where(np.isnan(error), np.inf, error)


class Measure(NamedTuple):
    name: str
    size: Callable[[str, Columns], ArrayLike]  # (output, inputs) -> what is added to |true|


def natural(*notional: str) -> Measure:
    """The natural-size measure, with the largest of the named arguments as the notional."""

    def size(output: str, inputs: Columns) -> Array:
        return natural_size(output, inputs, np.max([np.abs(inputs[n]) for n in notional], axis=0))

    name = notional[0] if len(notional) == 1 else f"max({', '.join(notional)})"
    return Measure(f"natural, on {name}", size)


RELATIVE = Measure("relative", lambda output, inputs: UNDERFLOW)
