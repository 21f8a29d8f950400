"""Where a surface has an arbitrage, which is where its local variance is negative."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.compiler import internals, xla
from jaxgreeks.compiler.padding import in_blocks
from jaxgreeks.errors import InputError
from jaxgreeks.market.dupire import ROUNDING, Dupire
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.market.wings import DEVIATIONS

_POINTS_A_GAP, _POINTS_A_WING = 8, 60
# Between two expiries that have no butterfly there can be one, so these times are tried too.
SHARES_OF_A_GAP = (0.25, 0.5, 0.75, 1.0)
# How many points a block of the survey has.
_POINTS_A_QUOTE, _MOST_POINTS = 32, 2**18


class Arbitrage(NamedTuple):
    kind: str  # "calendar" or "butterfly"
    expiry: float
    strikes: tuple[float, float]
    earlier: float | None = None

    def __repr__(self) -> str:
        when = f"at expiry {self.expiry:.4g}"
        if self.earlier is not None:
            when = f"between expiries {self.earlier:.4g} and {self.expiry:.4g}"
        low, high = self.strikes
        return f"{self.kind} arbitrage {when}, from strike {low:.5g} to {high:.5g}"


@xla.jit_to_compile_quickly
def _survey_block(market: Underlying, k: Array, t: Array) -> list[Array]:
    return [*Dupire.of(market.variance, k, t), market.log_forward(t), market.variance(k, t)]


def _survey(market: Underlying, k: Any, t: Any) -> list[Any]:
    """Dupire's growth and density, ln F, and the squared vol, at each ln(K/F) and time."""
    k, t = np.broadcast_arrays(k, t)
    size = min(_POINTS_A_QUOTE * market.vol.quotes.size, _MOST_POINTS)
    found = in_blocks(functools.partial(_survey_block, market), size, k.ravel(), t.ravel())
    return [x.reshape(k.shape) for x in found]


def _points(knots: Any, reach: float) -> Any:
    """Some points in each gap between these knots, and on to `reach` on both sides."""
    knots = np.sort(np.where(np.isfinite(knots), knots, np.nanmax(knots)))
    shares = np.arange(_POINTS_A_GAP) / _POINTS_A_GAP
    inside = knots[:-1, None] + np.diff(knots)[:, None] * shares
    return np.sort([*inside.ravel(), knots[-1], *np.linspace(-reach, reach, 2 * _POINTS_A_WING)])


def _stretches(is_bad: Any, strikes: Any) -> Iterator[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(np.r_[False, is_bad, False]))
    for first, after in edges.reshape(-1, 2):
        yield float(strikes[first]), float(strikes[after - 1])


def search(market: Underlying) -> list[Arbitrage]:
    if not market.has_surface:
        return []
    is_batch = any(np.ndim(x) for x in (market.spot, market.rate, market.div_yield))
    if internals.is_tracing() or is_batch:
        raise InputError("arbitrage() needs one market's own numbers, outside jit, grad and vmap")
    expiries = np.asarray(market.vol.expiries)
    expiries = expiries[np.isfinite(expiries)]
    market = jax.tree.map(lambda x: np.asarray(x, float), market)
    surface, parts = market.vol, vars(market).items()
    market = replace(market, **{n: x.padded() for n, x in parts if isinstance(x, MarketObject)})
    _, _, log_forwards, variances = _survey(market, 0.0, expiries)
    if not np.isfinite(log_forwards).all():
        raise InputError(
            "the forward is not above zero at every expiry: are the dividends too large?"
        )
    knots = surface._knots(log_forwards)
    before, widths = np.r_[knots[:1], knots[:-1]], np.sqrt(variances * expiries)
    k = np.array([*map(_points, np.c_[before, knots], DEVIATIONS * widths)])[:, None]
    starts, shares = np.r_[0, expiries[:-1]], np.array(SHARES_OF_A_GAP)
    times = expiries[:, None] - np.outer(expiries - starts, 1 - shares)
    growth, density, log_forwards, _ = _survey(market, k, times[..., None])
    strikes = np.exp(k + log_forwards)
    places = []
    for i, expiry in enumerate(expiries.tolist()):
        falls = _stretches(growth[i, 1] < -ROUNDING, strikes[i, -1])
        places += [Arbitrage("calendar", expiry, each, float(starts[i])) for each in falls]
        # One between two expiries is only news if neither has its own.
        is_known = i == 0 or (density[i - 1 : i + 1, -1] < -ROUNDING).any()
        j = -1 if is_known else density[i].min(axis=1).argmin()
        dips = _stretches(density[i, j] < -ROUNDING, strikes[i, j])
        places += [Arbitrage("butterfly", float(times[i, j]), each) for each in dips]
    return places
