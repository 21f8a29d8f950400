"""A term structure of interest rates or of yields."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import MarketObject, unshocked_quotes
from jaxgreeks.compiler.padding import pad
from jaxgreeks.errors import InputError
from jaxgreeks.market import pillars

MOST_PILLARS = 20_000


class Curve(MarketObject, arrays=("times", "rates"), serves=("rate", "div_yield")):
    """Continuously compounded zero `rates` at `times` in years, for a `rate` or a `div_yield`.

    Rate × time is linear from zero and between pillars, and the last forward rate goes on.

    >>> import jaxgreeks as jg
    >>> jg.Curve(times=[0.25, 1, 5], rates=[0.042, 0.040, 0.038])
    Curve
      time   rate
      0.25  0.042
         1   0.04
         5  0.038
    """

    times: Any
    rates: Any

    def __init__(self, times: Any, rates: Any) -> None:
        times = pillars.read_times("Curve", "times", times, MOST_PILLARS, Domain(above=0))
        if not len(times):
            raise InputError("Curve has no times, but needs at least one")
        rates, where = pillars.read_quotes("Curve", "rates", rates, times), {"time": times}
        pillars.require("Curve", "rates", rates, np.isfinite, "but must be a finite number", where)
        pillars.require("Curve", "rates", rates, lambda r: abs(r) <= 1, pillars.IN_PERCENT, where)
        vars(self).update(times=times, rates=rates)

    def _zero_rate(self, t: Array) -> Array:
        times, rates = (
            jnp.asarray(self.times, t.dtype),
            jnp.asarray(unshocked_quotes(self), t.dtype),
        )
        at = pillars.Bracket.around(times, [rates], t)
        return self._shocked(at.later[0] + at.weight * (at.earlier[0] - at.later[0]))

    def _labels(self) -> dict[str, Any]:
        return {"time": self.times}

    def _padded_to(self, shape: tuple[int, ...]) -> Self:
        return self._replace(
            times=pad(self.times, shape, np.inf), rates=pad(unshocked_quotes(self), shape, 0)
        )

    def __repr__(self) -> str:
        if not pillars.is_printable(self.times, self.rates):
            return f"Curve(times={self.times}, rates={self.rates})"
        return pillars.as_table("Curve", ["time", "rate"], np.c_[self.times, self.rates].tolist())


def zero_rate(rate: Any, t: Array) -> Array:
    """To the time `t`, from a number or a `Curve`."""
    return rate._zero_rate(t) if isinstance(rate, Curve) else rate
