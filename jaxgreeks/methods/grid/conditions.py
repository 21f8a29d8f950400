"""What exercise, barriers and dividends do to the values, with every kink and jump smoothed.

A sharp one would make the price ripple as it passed between nodes, and autodiff would miss that it
moves: a plain maximum gives vomma the wrong sign on any mesh. The smoothing's own error is of the
fourth order, or else of the second, which extrapolation removes.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.mesh import Mesh
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.methods.grid.schedule import Intervals
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import log_ratio, polynomial
from jaxgreeks.numerics.partials import by_partials

# The deviation of a normal kernel, in cells.
_KERNEL_WIDTH = 0.8
# A corner that has diffused by less than this many deviations does not bear interpolating.
_SHARP = 0.1
# For exercise at any time. These were chosen for the least error in price and vomma.
_FLATNESS, _DIP, _WIDTH, _CELL_TIMES, _PACE = 8, 4.7, 3.5, 3.6, 0.5
_WIDE_LAW = 1.2  # σ√T


def _rounded_corner() -> list[float]:
    """max(u, 0) − u/2 as a polynomial in u², under the kernel (1 − u²)^flatness·(1 − dip·u²).

    The flatter the kernel ends, the less vomma ripples as a boundary crosses the nodes. Its dip
    takes out some of its variance, and so of its bias.
    """
    u = np.polynomial.Polynomial([0, 1])
    kernel = (1 - u**2) ** _FLATNESS * (1 - _DIP * u**2)
    corner = kernel.integ(2) / (2 * kernel.integ()(1))
    return (corner - corner(1) + 0.5).coef[::-2].tolist()


_ROUNDED_CORNER = _rounded_corner()


def at_expiry(claim: Claim, levels: Array, gaps: Array, variance: Array | float = 0.0) -> Array:
    """The payoff, smoothed for cells of these `gaps`, and diffused by any `variance`."""
    stdevs = jnp.sqrt(jnp.stack([n * (_KERNEL_WIDTH * gaps) ** 2 for n in (1, 2)]) + variance)
    narrow, wide = claim.blurred(jnp.broadcast_to(levels, stdevs.shape), stdevs)
    return 2 * narrow - wide


def sharpest_corner(claim: Claim, mesh: Mesh, spot: Array, stdev: Array) -> Array:
    """The most that exercise at a peak, a cap or a jump can be missed by, times its likelihood.

    On dates, only a jump can be missed, and then by a share of the chance of landing in its cell.
    """
    assert claim.exercise is not None
    levels = mesh.fine
    gaps = jnp.diff(levels)
    bends = -jnp.diff(jnp.diff(claim.exercise(levels)) / gaps) * gaps[1:]
    # A corner shows in one or two bends, and a smooth payoff in them all alike.
    spikes = bends[2:-2] - 2 * jnp.maximum(jnp.abs(bends[:-4]), jnp.abs(bends[4:]))
    if claim.dates is not None:  # a jump bends one way and then the other
        is_jump = bends[2:-2] * bends[3:-1] < 0
        least = jnp.minimum(jnp.abs(bends[2:-2]), jnp.abs(bends[3:-1])) - jnp.abs(bends[:-4])
        spikes = is_jump * least * 0.1 * gaps[2:-3] / (levels[3:-3] * stdev)
    chances = jnp.exp(-0.5 * (jnp.log(levels[3:-3] / spot) / (1.5 * stdev)) ** 2)
    return lax.stop_gradient(jnp.max(spikes * chances))


def _survival(levels: Array, barriers: tuple[Array, ...], gaps: Array) -> Array:
    """One above the first barrier and below any second, and zero beyond them."""
    share = jnp.ones_like(levels)
    for side, barrier in zip((1, -1), barriers, strict=False):
        exists = (barrier > 0) & (barrier < jnp.inf)
        safe = jnp.broadcast_to(jnp.where(exists, barrier, 1), levels.shape)
        z = side * log_ratio(jnp.maximum(levels, 1e-6 * safe), safe) / (_KERNEL_WIDTH * gaps)
        share -= jnp.where(exists, normal.cdf(-z) - z * normal.pdf(z) / 2, 0)
    return share


def _ramp(moved: tuple[Array, ...], width: Array) -> Array:
    """max(x, 0), rounded within `width` of zero."""
    (x,) = moved
    is_near = jnp.abs(x) < width
    u = x * jnp.where(is_near, 1 / width, 0)
    return jnp.where(is_near, x / 2 + width * polynomial(_ROUNDED_CORNER, u * u), x * (x > 0))


class AmericanCondition(NamedTuple):
    """Exercise within a step, by Ikonen and Toivanen's (2004) splitting.

    Each stage is a plain solve, with the cost of holding on as a source. That cost then moves
    towards what keeps the value above `exercise`, over a time `delay`. The delay is four times as
    long on the coarse mesh as on the fine, as a second-order error must be.
    """

    exercise: Array
    length: Array
    per_length: Array  # the loss in a year, where exercise is best
    diffusing: Array  # the time that it takes to cross a cell
    slowness: Any

    @classmethod
    def of(
        cls, exercise: Array, loss: Array, length: Array, variance: Array, grid: Grid
    ) -> "AmericanCondition":
        loss, held, variance = lax.stop_gradient((loss, length, variance))
        # A wide law has large cells, over which the same smoothing would bias the price.
        mesh, times = grid.mesh, _CELL_TIMES * jnp.minimum(_WIDE_LAW / grid.stdev, 1) ** 1.5
        diffusing = times * held * mesh.gaps**2 / (variance + 0.003 * mesh.gaps**2)
        # With no rate or yield waiting is free, and rounding must not say otherwise.
        rounding = 2 * jnp.finfo(loss.dtype).eps * variance * jnp.abs(exercise) / mesh.gaps**2
        loss = jnp.where(loss < rounding, jnp.minimum(loss, -lax.stop_gradient(rounding)), loss)
        slowness = np.where(mesh.is_fine, 1, 2).astype(loss.dtype)
        return cls(exercise, length, loss / jnp.where(held > 0, held, 1), diffusing, slowness)

    def __call__(
        self, start: Array, free: Array, cost: Array, lengths: Array
    ) -> tuple[Array, Array]:
        length = lengths * self.length
        delay = lax.stop_gradient(jnp.where(length > 0, self.slowness * length + self.diffusing, 1))
        short = self.exercise + delay * cost - free
        # Near expiry a value can cross the whole ramp in a step, which would spike its Greeks.
        width = _WIDTH * delay * self.per_length + _PACE * lax.stop_gradient(jnp.abs(free - start))
        # Where waiting pays, exercise never does, and would only clip a smoothed kink's dip.
        moved = by_partials(_ramp, (short,), width) * jnp.where(self.per_length < 0, 0, 1 / delay)
        moved = jnp.where(length > 0, moved, cost)
        return free + length * (moved - cost), moved


class DividendJump(NamedTuple):
    """For each interval, where each node lands after its dividend, as weights on the nodes."""

    at: Array
    weights: Array
    # Of a barrier that is watched on dates, where it lands.
    survives: Array | None
    # What interpolation loses of a payoff whose corners are still sharp.
    lost: Array | None = None

    def of(self, values: Array) -> Array:
        around = values.at[self.at].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.sum(self.weights * around, 0)


class StepConditions:
    """What happens at the end of an interval.

    A date that is also an ex-date sees the level after the dividend. Its jump or kink is made on
    the dropped levels, as one that was made first would not survive being interpolated.
    """

    def __init__(self, claim: Claim, mesh: Mesh, final: Array) -> None:
        self._claim, self._mesh = claim, mesh
        self.exercise = None if claim.exercise is None else claim.exercise(mesh.levels)
        if claim.has_corners and claim.dates is not None:
            self.exercise = final  # the same payoff, smoothed
        self._survives = self._watched(mesh.levels, mesh.gaps)

    def _watched(self, levels: Array, gaps: Array) -> Array | None:
        if self._claim.barriers is None or self._claim.dates is None:
            return None
        return _survival(levels, self._claim.barriers, gaps)

    def drops(self, intervals: Intervals, kept: Array | None, stdev: Array) -> DividendJump | None:
        if intervals.dividend is None:
            return None
        claim, mesh, gaps = self._claim, self._mesh, self._mesh.gaps[None]
        if kept is None:
            dropped = jnp.maximum(mesh.levels - intervals.dividend[:, None], 0)
            # In logs, a cash dividend draws the nodes apart.
            gaps *= lax.stop_gradient(mesh.levels / jnp.maximum(dropped, gaps * mesh.levels))
        else:
            dropped = mesh.levels * kept[:, None]
        at, weights = mesh.weights_at(dropped)
        alive = jnp.ones_like(dropped)
        if claim.barriers is not None and claim.dates is None:
            alive = _survival(dropped, claim.barriers[:1], gaps)
        drop = DividendJump(at, weights * alive[:, None], self._watched(dropped, gaps))
        if claim.exercise is not None:
            return drop
        # Just before expiry the payoff itself, which needs no interpolation, is a control.
        last, times = intervals.is_ex_date.argmax(), lax.stop_gradient(intervals.times[:, 0, 1])
        variance = stdev**2 * (1 - times[last] / times[0])
        levels = jnp.stack([mesh.levels, jnp.maximum(dropped[last], 1e-6 * mesh.levels)])
        gaps = jnp.stack([mesh.gaps, jnp.broadcast_to(gaps, dropped.shape)[last]])
        here, there = at_expiry(claim, levels, gaps, variance)
        lost = alive[last] * (there - DividendJump(at[last], weights[last], None).of(here))
        is_sharp = (np.arange(len(times)) == last) & (variance < (_SHARP * stdev) ** 2)
        return drop._replace(lost=jnp.where(is_sharp[:, None], lost, 0))

    def _best_of(self, held: Array, exercise: Array) -> Array:
        """The choice on one date, whose kink is as sharp as the two differ in slope."""
        gain, is_end = held - exercise, self._mesh.is_lowest | self._mesh.is_highest
        steps = lax.stop_gradient(jnp.abs(jnp.roll(gain, -1) - jnp.roll(gain, 1))) / 2
        # A polynomial ramp's second derivative would ripple as the kink passed between nodes.
        is_near = (jnp.abs(gain) < 8 * steps) & ~is_end
        width = _KERNEL_WIDTH * jnp.where(is_near, steps, 1)
        z = jnp.where(is_near, gain, 0) / width
        rounded = gain * normal.cdf(z) + width * normal.pdf(z) / 2
        return exercise + jnp.where(is_near, rounded, gain * (gain > 0))

    def __call__(self, values: Array, now: Intervals, drop: DividendJump | None) -> Array:
        at_hit, survives, exercise = self._claim.at_hit, self._survives, self.exercise
        if drop is not None:
            landed = at_hit + drop.of(values - at_hit) + (0 if drop.lost is None else drop.lost)
            values = jnp.where(now.is_ex_date, landed, values)
            survives = drop.survives
        if survives is not None:
            values = jnp.where(now.is_date, at_hit + (values - at_hit) * survives, values)
        if exercise is None:
            return values
        if self._claim.dates is not None:
            if drop is not None:
                exercise = jnp.where(now.is_ex_date, drop.of(exercise), exercise)
            return jnp.where(now.is_date & ~now.is_expiry, self._best_of(values, exercise), values)
        if now.dividend is None:
            return values
        return jnp.where(now.dividend > 0, self._best_of(values, exercise), values)
