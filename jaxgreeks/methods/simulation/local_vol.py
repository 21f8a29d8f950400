"""Paths under Dupire's (1994) local vol, by a moment-matched scheme in sub-steps.

A step of ln(S/F) is b·(y + a·√(4 + y²)) less a drift, for a standard normal y. The size b and the
skew a match the true step's variance and third moment, so the bias is of second order in the step.
They are read from tables by cubic B-splines, which have the two derivatives that gamma needs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler.marks import accuracy
from jaxgreeks.market.dupire import Dupire, density_ratio
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.market.wings import DEVIATIONS
from jaxgreeks.methods.simulation.correlation import Mixing, inverted, times
from jaxgreeks.methods.simulation.draws import Draw
from jaxgreeks.methods.simulation.slopes import only_slopes, shielded
from jaxgreeks.methods.simulation.split import Split
from jaxgreeks.numerics.elementary import inverse_sqrt, log_ratio, polynomial, reciprocal

# Steps besides those to the dates.
EXTRA_STEPS = 48
# A table's nodes are even in k/√(k² + reach²), where the reach is this many deviations.
_NODES, _REACH = 64, 3.0
_LEAST_GROWTH, _MOST_SKEW = 1e-4, 0.85
# In vol points. Vanillas miss a smile by about half its fourth difference from node to node.
_TOLERATED_MISS = 0.05


def _moments_of_the_bend() -> tuple[float, float, float]:
    """Of √(4 + y²): its mean, its variance, and its covariance with y²."""
    y, weights = np.polynomial.hermite_e.hermegauss(80)
    bend, weights = np.sqrt(4 + y * y), weights / weights.sum()
    mean = float(weights @ bend)
    return mean, 5 - mean**2, float(weights @ (bend * (y * y - 1)))


_MEAN, _VARIANCE, _COVARIANCE = _moments_of_the_bend()


def sub_steps(dates: Array) -> tuple[Array, Array]:
    """The end of each step, and which of them are the dates. Early steps are shorter."""
    held = lax.stop_gradient(dates)
    share = (held / jnp.where(held[-1] > 0, held[-1], 1)) ** 0.75
    # The odd offset keeps round dates away from where the count changes.
    extra = jnp.floor(EXTRA_STEPS * share + 0.37).astype(int).at[-1].set(EXTRA_STEPS)
    ends, steps = jnp.arange(len(dates)) + extra, jnp.arange(len(dates) + EXTRA_STEPS)
    owner = jnp.searchsorted(ends, steps, method="compare_all")
    left = ((ends[owner] - steps) / jnp.diff(ends, prepend=-1)[owner]).astype(dates.dtype)
    return dates[owner] - left * jnp.diff(dates, prepend=0)[owner], ends


def _shifted(values: Array, most: int) -> list[Array]:
    padded = jnp.pad(values, [(0, 0), (most, most)], mode="edge")
    return [padded[:, i : i + values.shape[1] + most - 1] for i in range(most + 2)]


def _second_difference(values: Array) -> Array:
    below, at, above = _shifted(values, 1)
    return below - 2 * at + above


def _cubics(values: Array) -> Array:
    """Each cell's coefficients of a smooth curve nearly through (step, node) positive values."""
    sharpened = values - _second_difference(values) / 6
    a, b, c, d = _shifted(jnp.where(sharpened > values / 2, sharpened, values / 2), 2)
    return jnp.stack(
        [(d - a) / 6 + (b - c) / 2, (a + c) / 2 - b, (c - a) / 2, (a + 4 * b + c) / 6], -1
    )


def _read(table: Array, reach: Array, k: Array) -> list[Array]:
    """Each curve of a (cell, 4 × curve) table at the points `k`."""
    place = (k * inverse_sqrt(k * k + reach * reach) + 1) * (_NODES / 2) + 0.5
    cell = jnp.floor(lax.stop_gradient(place))
    rows = table.at[cell.astype(np.int32)].get(mode="clip").T
    return [polynomial(list(rows[i : i + 4]), place - cell) for i in range(0, len(rows), 4)]


def _local_variance(market: Underlying, ends: Array, k: Array) -> tuple[Array, Array, Array]:
    """At (step, node): Dupire's over the step, where it is negative, and Black's at its end."""
    starts = jnp.concatenate([jnp.zeros(1, ends.dtype), ends[:-1]])
    t = jnp.stack([starts, jnp.where(ends > starts, ends, starts + 1)])[..., None]
    before, after = t * market.variance(*jnp.broadcast_arrays(k, t))
    growth, middle = (after - before) / (t[1] - t[0]), t.mean(axis=0)
    variance = (before + after) / (2 * middle)
    # A spline has two derivatives, and gamma needs two more of Dupire's formula. Differences have.
    gaps = jnp.diff(k)
    rises, spans = jnp.diff(variance) / gaps, gaps[:, 1:] + gaps[:, :-1]
    slope = (rises[:, 1:] * gaps[:, :-1] + rises[:, :-1] * gaps[:, 1:]) / spans
    slope, bend = (jnp.pad(x, [(0, 0), (1, 1)]) for x in (slope, 2 * jnp.diff(rises) / spans))
    # Left blurred, the differences would share each quote's vega with its neighbours.
    slope, bend = slope - _second_difference(slope) / 6, bend - _second_difference(bend) / 12
    safe = jnp.where(variance > 0, variance, 1)
    dupire = Dupire(growth, density_ratio(k, middle, safe, slope, bend))
    # A step with no noise would have no density to weight it by.
    floored = jnp.where(growth > _LEAST_GROWTH * safe, growth, _LEAST_GROWTH * variance)
    local, has_length = dupire._replace(growth=floored).local_variance, (ends > starts)[:, None]
    return local, dupire.is_arbitrage & has_length, after / t[1] * has_length


def _flag_of_corners(variance: Array, deviations: Array, dates: Array) -> Array:
    """A step jumps over a corner of the smile that is narrower than itself. From (date, node)."""
    vega = np.exp(-(deviations[2:-2] ** 2) / 2)
    misses = 100 * (jnp.abs(jnp.diff(jnp.sqrt(variance), 4)) * vega).max(axis=1) / 2
    worst = jnp.argmax(misses)
    return accuracy.flag(
        accuracy.SHARP_SMILE, misses[worst] > _TOLERATED_MISS, misses[worst], dates[worst]
    )


def _tables(market: Underlying, ends: Array, dates: Array) -> tuple[Array, Array, Array]:
    """One asset's table and reach for each step, and a factor to flag its local vol."""
    held = lax.stop_gradient(ends)
    stdev = jnp.sqrt(lax.stop_gradient(market.variance(jnp.zeros_like(held), held)) * held)
    reach = _REACH * jnp.where(stdev > 0, stdev, 1)
    even = (2 * np.arange(_NODES, dtype=ends.dtype) + 1) / _NODES - 1
    deviations = _REACH * even / np.sqrt(1 - even * even)
    k = reach[:, None] * deviations / _REACH
    local, is_bad, variance_at_ends = _local_variance(market, ends, k)

    length = jnp.diff(ends, prepend=0)[:, None]
    has_variance = local * length > 0
    variance = jnp.where(has_variance, local * length, 1)
    # A step meets the local variance all around its start. Three points give its mean and slope.
    span = jnp.sqrt(1.5 * variance)
    around = jax.vmap(_read)(_cubics(variance), reach, jnp.concatenate([k - span, k + span], 1))
    below, above = jnp.split(around[0], 2, axis=1)
    slope = (above - below) / (2 * span)
    skew = slope / (2 * _COVARIANCE * jnp.sqrt(variance))
    skew *= (1 + (skew / _MOST_SKEW) ** 8) ** -0.125
    spread = (below + 4 * variance + above) / 6 * jnp.exp(-0.75 * jnp.tanh(slope))
    size = jnp.sqrt(spread / (1 + _VARIANCE * skew * skew)) * has_variance
    table = jnp.concatenate([_cubics(size), _cubics(1 + skew * has_variance)], -1)

    distance = jnp.where(is_bad, np.abs(deviations), jnp.inf)
    step, node = jnp.unravel_index(jnp.argmin(distance), distance.shape)
    level = jnp.exp(k[step, node] + market.log_forward(held[step]))
    is_near = distance.min() < DEVIATIONS
    flag = accuracy.flag(accuracy.NEGATIVE_VARIANCE, is_near, held[step], level)
    on_dates = lax.stop_gradient(variance_at_ends)[dates]
    return table, reach, flag * _flag_of_corners(on_dates, deviations, held[dates])


def _shape_of_step(table: Array, reach: Array, k: Array) -> tuple[Array, Array, Array]:
    """For (asset, path): the size, the skew, and the drift that keeps the forward."""
    size, skew = jax.vmap(_read)(table, reach, k)
    skew -= 1
    cumulants = 0.5 * (1 + _VARIANCE * skew * skew) + 0.5 * _COVARIANCE * size * skew
    return size, skew, -size * (_MEAN * skew + size * cumulants)


class LocalVol(NamedTuple):
    """The first two axes are (step, asset)."""

    centre: Array  # the log of the forward
    tables: Array
    reach: Array
    # How far through the time to the first date each step ends, at most 1; the steps to the dates.
    progress: Array
    dates: Array
    mixing: Mixing

    @property
    def bandwidth(self) -> float:
        """Narrower than a lognormal law's, as the residual is taken at one point."""
        return 0.25

    @classmethod
    def of(
        cls, markets: Sequence[Underlying], starts: Array, dates: Array, mixing: Mixing
    ) -> tuple["LocalVol", Array]:
        """From each asset's market and log price today. Also a factor for any accuracy flag."""
        ends, at = sub_steps(dates)
        tables, reach, flag = zip(*(_tables(market, ends, at) for market in markets), strict=True)
        log_forward = starts + jnp.stack([market.carry(ends) for market in markets], 1)
        progress = lax.stop_gradient(jnp.where(ends < dates[0], ends / dates[0], 1))
        law = cls(log_forward, jnp.stack(tables, 1), jnp.stack(reach, 1), progress, at, mixing)
        return law, jnp.stack(flag).prod()

    @property
    def stdevs(self) -> Array:
        """Of each step, at the forward."""
        return self.tables[:, :, _NODES // 2, 3]

    @property
    def width(self) -> Array:
        return jnp.sqrt((self.stdevs**2).sum(axis=0).max())

    @property
    def log_forwards(self) -> Array:
        return self.centre[self.dates]

    def _walk(self, shocks: Array) -> Array:
        def step(k: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            (size, skew, drift), y = _shape_of_step(*row[:2], k), row[2]
            k += drift + size * (y + skew * jnp.sqrt(4 + y * y))
            return k, k

        rows = self.tables, self.reach, self.mixing(shocks)
        return lax.scan(step, jnp.zeros_like(shocks[0]), rows)[1]

    def levels(self, shocks: Array) -> Array:
        return jnp.exp(self._walk(shocks)[self.dates] + self.log_forwards[..., None])

    def _ratio(self, walk: Array) -> Array:
        # A move of the forward is taken up evenly by the steps before the first date.
        moved = (self.centre - lax.stop_gradient(self.centre)) * self.progress[:, None]
        ends = walk - moved[..., None]
        starts = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
        size, skew, drift = jax.vmap(_shape_of_step)(self.tables, self.reach, starts)
        bent, square = (ends - starts - drift) * reciprocal(size), 1 - skew * skew
        root = jnp.sqrt(bent * bent + 4 * square)
        y = (bent - skew * root) * reciprocal(square)
        precision, log_det = inverted(self.mixing.matrix)
        each = log_ratio(root - skew * bent, size * square * root) - 0.5 * y * times(precision, y)
        return jnp.exp(only_slopes(each.sum((0, 1)) - 0.5 * len(walk) * log_det))

    def prepare_ratio(self, _: Array) -> None:
        """It needs no preparing."""

    def estimate(self, payoff: Split, _: None, draw: Draw) -> Array:
        """For each path, the smooth payoff, and the residual times its likelihood ratio."""
        walk = self._walk(draw.shocks)
        levels = jnp.exp(walk[self.dates] + self.log_forwards[..., None])
        held = lax.stop_gradient(levels)
        ratio = shielded(self, payoff.has_density)._ratio(lax.stop_gradient(walk))
        residual = payoff.exact(held) - payoff.smooth(held)
        return payoff.smooth(levels) + residual * jnp.where(payoff.has_density, ratio, 1)
