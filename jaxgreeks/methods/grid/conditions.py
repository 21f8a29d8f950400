"""What expiry, dates and dividends do to the values, with every kink and jump smoothed.

A sharp one would make the price ripple as it passed between nodes, and autodiff would miss that it
moves: a plain maximum gives vomma the wrong sign on any mesh. The smoothing's own error is of the
fourth order, or else of the second, which extrapolation removes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.mesh import Mesh
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.methods.grid.schedule import Intervals
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import log_ratio
from jaxgreeks.numerics.tridiagonal import folded, neighbours, unfolded

# The deviation of a normal kernel, in cells.
_KERNEL_WIDTH = 0.8
# A corner that has diffused by less than this many deviations does not bear interpolating.
_SHARP = 0.1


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


class DividendJump(NamedTuple):
    """Where each node lands after a dividend, as weights on the nodes."""

    at: Array
    weights: Array
    # Of a barrier that is watched on dates, where it lands.
    survives: Array | None

    def of(self, values: Array) -> Array:
        around = values.at[self.at].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.sum(self.weights * around, 0)


class StepConditions:
    """What happens at the end of an interval.

    A date that is also an ex-date sees the level after the dividend. Its jump or kink is made on
    the dropped levels, as one that was made first would not survive being interpolated.
    """

    def __init__(
        self,
        claim: Claim,
        grid: Grid,
        final: Array,
        intervals: Intervals,
        kept: Callable[[Array], Array | None],
    ) -> None:
        """`kept` is the share of the spot that an interval's dividend leaves, if proportional."""
        self._claim, self._mesh, self._kept, mesh = claim, grid.mesh, kept, grid.mesh
        self._exercise = None if claim.exercise is None else claim.exercise(mesh.levels)
        if claim.has_corners and claim.dates is not None:
            self._exercise = final  # the same payoff, smoothed
        self._folded = jax.tree.map(folded, (self._watched(mesh.levels, mesh.gaps), self._exercise))
        has_sharp_drops = intervals.dividend is not None and claim.exercise is None
        self._lost = self._lost_at_last(intervals, grid.stdev) if has_sharp_drops else None

    def _watched(self, levels: Array, gaps: Array) -> Array | None:
        if self._claim.barriers is None or self._claim.dates is None:
            return None
        return _survival(levels, self._claim.barriers, gaps)

    def _drop(self, dividend: Array, at: Array) -> tuple[DividendJump, Array, Array, Array]:
        """Also the levels after it, their cells, and the share of each that no barrier takes."""
        claim, mesh, gaps = self._claim, self._mesh, self._mesh.gaps
        if (kept := self._kept(at)) is None:
            dropped = jnp.maximum(mesh.levels - dividend, 0)
            # In logs, a cash dividend draws the nodes apart.
            gaps *= lax.stop_gradient(mesh.levels / jnp.maximum(dropped, gaps * mesh.levels))
        else:
            dropped = mesh.levels * kept
        alive = jnp.ones_like(dropped)
        if claim.barriers is not None and claim.dates is None:
            alive = _survival(dropped, claim.barriers[:1], gaps)
        drop = DividendJump(*mesh.weights_at(dropped), self._watched(dropped, gaps))
        return drop, dropped, gaps, alive

    def _lost_at_last(self, intervals: Intervals, stdev: Array) -> tuple[Array, Array]:
        """The last ex-date's interval, and what interpolation loses there of a sharp payoff.

        Just before expiry the payoff itself, which needs no interpolation, is a control.
        """
        assert intervals.dividend is not None
        claim, mesh = self._claim, self._mesh
        last, times = intervals.is_ex_date.argmax(), lax.stop_gradient(intervals.times[:, 0])
        variance = stdev**2 * (1 - times[last] / times[0])
        drop, dropped, gaps, _ = self._drop(intervals.dividend[last], last)
        levels = jnp.stack([mesh.levels, jnp.maximum(dropped, 1e-6 * mesh.levels)])
        here, there = at_expiry(claim, levels, jnp.stack([mesh.gaps, gaps]), variance)
        return last, jnp.where(variance < (_SHARP * stdev) ** 2, there - drop.of(here), 0)

    def _best_of(self, held: Array, exercise: Array) -> Array:
        """The choice on one date, whose kink is as sharp as the two differ in slope."""
        gain = held - exercise
        is_end = folded(jnp.asarray(self._mesh.is_lowest | self._mesh.is_highest))
        before, after = neighbours(lax.stop_gradient(gain))
        steps = jnp.abs(after - before) / 2
        # A polynomial ramp's second derivative would ripple as the kink passed between nodes.
        is_near = (jnp.abs(gain) < 8 * steps) & ~is_end
        width = _KERNEL_WIDTH * jnp.where(is_near, steps, 1)
        z = jnp.where(is_near, gain, 0) / width
        rounded = gain * normal.cdf(z) + width * normal.pdf(z) / 2
        return exercise + jnp.where(is_near, rounded, gain * (gain > 0))

    def _on_a_date(self, values: Array, now: Intervals, survives: Any, exercise: Any) -> Array:
        at_hit = self._claim.at_hit
        if survives is not None:
            values = jnp.where(now.is_date, at_hit + (values - at_hit) * survives, values)
        if exercise is None:
            return values
        is_open = now.paid > 0 if self._claim.dates is None else now.is_date & ~now.is_expiry
        return jnp.where(is_open, self._best_of(values, exercise), values)

    def without_dividend(self, values: Array, now: Intervals) -> Array:
        if self._claim.dates is None:
            return values
        return self._on_a_date(
            values, now._replace(is_date=now.is_date & ~now.is_ex_date), *self._folded
        )

    def over_dividend(self, values: Array, now: Intervals, at: Array) -> Array:
        assert now.dividend is not None
        drop, _, _, alive = self._drop(now.dividend, at)
        lost = 0 if self._lost is None else (at == self._lost[0]) * self._lost[1]
        at_hit, exercise = self._claim.at_hit, self._exercise
        values = at_hit + alive * (drop.of(unfolded(values, len(alive)) - at_hit) + lost)
        if exercise is not None and self._claim.dates is not None:
            exercise = drop.of(exercise)
        values, survives, exercise = jax.tree.map(folded, (values, drop.survives, exercise))
        return self._on_a_date(values, now, survives, exercise)
