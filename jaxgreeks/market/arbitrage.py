"""Where a surface has an arbitrage, which is where its local variance is negative."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.arguments.quoted import Quoted
from jaxgreeks.compiler import internals, xla
from jaxgreeks.errors import InputError
from jaxgreeks.market.surface import VolSurface
from jaxgreeks.market.wings import DEVIATIONS

_POINTS_A_GAP, _POINTS_A_WING = 8, 60
# Between two expiries that have no butterfly there can be one, so these times are tried too.
SHARES_OF_A_GAP = (0.25, 0.5, 0.75, 1.0)
_ROUNDING = 1e-10
# How many points a block of the survey has.
_POINTS_A_QUOTE, _MOST_POINTS = 32, 2**18


class Dupire(NamedTuple):
    """The local variance is `growth` / `density`, in Gatheral's (2006) form.

    `growth` is the slope of total variance in time, and is negative in a calendar arbitrage.
    `density` is the forward's own over a lognormal one, and is negative in a butterfly.
    """

    growth: Array
    density: Array


def dupire(variance: Callable[[Array, Array], Array], k: Array, t: Array) -> Dupire:
    """From the squared implied vol as a function of k = ln(K/F) and time."""

    def with_slope(k: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda k: variance(k, t), (k,), (jnp.ones_like(k),))

    (v, slope), (_, bend) = jax.jvp(with_slope, (k,), (jnp.ones_like(k),))
    _, in_time = jax.jvp(lambda t: variance(k, t), (t,), (jnp.ones_like(t),))
    return Dupire(v + t * in_time, density_ratio(k, t, v, slope, bend))


def density_ratio(k: Array, t: Array, v: Array, slope: Array, bend: Array) -> Array:
    """From the squared vol and its two derivatives in k."""
    return (1 - 0.5 * k * slope / v) ** 2 - 0.25 * t * slope**2 * (1 / v + t / 4) + 0.5 * t * bend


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


class _Survey(NamedTuple):
    growth: Any
    density: Any
    log_forward: Any
    variance: Any


@xla.jit_to_compile_quickly
def _survey_block(market: Any, k: Array, t: Array) -> Array:
    return jnp.stack([*market._dupire(k, t), market._log_forward(t), market._variance(k, t)])


def _survey(market: Any, k: Any, t: Any) -> _Survey:
    """In padded blocks, so that markets of many shapes share a compilation."""
    is_object = lambda x: isinstance(x, Quoted)  # noqa: E731
    market = jax.tree.map(lambda x: x._padded() if is_object(x) else x, market, is_leaf=is_object)
    k, t = np.broadcast_arrays(k, t)
    size = min(_POINTS_A_QUOTE * market.vol.vols.size, _MOST_POINTS)
    blocks = (np.resize(x, (-(-x.size // size), size)) for x in (k, t))
    with jax.enable_x64(True):
        found = np.hstack([_survey_block(market, *each) for each in zip(*blocks, strict=True)])
    return _Survey(*found[:, : k.size].reshape(-1, *k.shape))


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


def search(market: Any) -> list[Arbitrage]:
    if not isinstance(surface := market.vol, VolSurface):
        return []
    if internals.is_tracing() or any(
        np.ndim(x) for x in (market.spot, market.rate, market.div_yield)
    ):
        raise InputError("arbitrage() needs one market's own numbers, outside jit, grad and vmap")
    expiries = np.asarray(surface.expiries)
    expiries = expiries[np.isfinite(expiries)]
    market = jax.tree.map(lambda x: np.asarray(x, float), market)
    _, _, log_forwards, variances = _survey(market, 0.0, expiries)
    if not np.isfinite(log_forwards).all():
        raise InputError(
            "the forward is not above zero at every expiry: are the dividends too large?"
        )
    knots = np.zeros((len(expiries), 1))
    if surface._axis is not None:
        quoted = np.where(np.isnan(surface.vols), np.nan, surface._axis)[: len(expiries)]
        knots = np.log(quoted) - (0 if surface.strikes is None else log_forwards[:, None])
    before, widths = np.r_[knots[:1], knots[:-1]], np.sqrt(variances * expiries)
    k = np.array([*map(_points, np.c_[before, knots], DEVIATIONS * widths)])[:, None]
    starts, shares = np.r_[0, expiries[:-1]], np.array(SHARES_OF_A_GAP)
    times = expiries[:, None] - np.outer(expiries - starts, 1 - shares)
    growth, density, log_forwards, _ = _survey(market, k, times[..., None])
    strikes = np.exp(k + log_forwards)
    places = []
    for i, expiry in enumerate(expiries.tolist()):
        falls = _stretches(growth[i, 1] < -_ROUNDING, strikes[i, -1])
        places += [Arbitrage("calendar", expiry, each, float(starts[i])) for each in falls]
        # One between two expiries is only news if neither has its own.
        is_known = i == 0 or (density[i - 1 : i + 1, -1] < -_ROUNDING).any()
        j = -1 if is_known else density[i].min(axis=1).argmin()
        dips = _stretches(density[i, j] < -_ROUNDING, strikes[i, j])
        places += [Arbitrage("butterfly", float(times[i, j]), each) for each in dips]
    return places
