"""Exercise at any time, as a penalty that is smooth in every input.

Where exercise is best, it saves the loss from waiting: the interest on a put's strike, say. Here a
node whose value is u above the payoff saves the share (1 − u / width)⁸ of that loss, or none beyond
`width`. So its value comes to rest on the payoff, and vomma does not ripple as the boundary crosses
the nodes. The width is four times as great on the coarse mesh as on the fine, so extrapolation
removes its bias. Each stage of a step is implicit in the penalty, node by node.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.methods.grid.claim import OfLevel
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.methods.grid.schedule import Intervals, Schedule
from jaxgreeks.numerics.elementary import log_ratio, polynomial, reciprocal
from jaxgreeks.numerics.tridiagonal import folded, neighbours

_POWER, _TINY = 8, 1e-30
# x⁸ over this polynomial is `_ramp`, by least squares. It is straight beyond the second.
_RAMP_FIT, _STRAIGHT = (1.0, 1.48493, -0.11684, 2.03099, 1.0992, -1.48444, 0.27009, 1.0), 100.0
_SLOPE_FIT = tuple(n * term for n, term in enumerate(_RAMP_FIT, 1))

# The rest were chosen for the least error in price and vomma. The width is the loss in so many
# times to cross a cell, beside a boundary that rests and one that a dividend sweeps away; and in
# this share of an interval.
_AT_REST, _SWEPT, _OF_AN_INTERVAL = 14.0, 3.0, 0.19
# A boundary counts as half swept if dividends keep it away for this share of the time.
_HALF_SWEPT = 0.15
# The same width would bias the price past this σ√T, in a coarse cell of this size in logs, and
# where ∫(r − q) nears 1.
_WIDE_LAW, _LARGE_CELL = 1.25, 0.04
# A cell is crossed at no less than this share of the usual variance, or a lull would blur exercise.
_LEAST_VARIANCE = 0.8
# A bend is a fresh kink if it is this many times a boundary's, and adds so much to the width.
_KINKED, _OF_A_KINK = 4.0, 2.5
# The least share of a peak's loss that counts towards its width.
_OF_A_PEAK = 0.01


def _within(x: Array) -> Array:
    return jnp.where(x > 0, jnp.where(x < _STRAIGHT, x, _STRAIGHT), 0)


@jax.custom_jvp
def _ramp(x: Array) -> Array:
    """τ⁸ for the τ > 0 at which τ⁸ + τ = x, or else zero."""
    z = _within(x)
    return z**_POWER / polynomial(_RAMP_FIT, z) + jnp.where(x < _STRAIGHT, 0, x - z)


@_ramp.defjvp
def _ramp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The slope is the fit's own. The true one would not match the values, and would bias vomma.
    (x,), z = primals, _within(*primals)
    per_fit = reciprocal(polynomial(_RAMP_FIT, z))
    slope = z ** (_POWER - 1) * polynomial(_SLOPE_FIT, z) * per_fit**2
    return _ramp(x), jnp.where(x < _STRAIGHT, slope, 1) * tangents[0]


def scale_of(length: Array) -> Array:
    """The factor that a stage of this `length` puts on `Penalty.scale`."""
    return length ** (-1 / (_POWER - 1))


class Penalty(NamedTuple):
    """Through one interval. A stage's equation for a node is `_ramp`'s, in units of `scale`."""

    # The payoff plus the width.
    threshold: Array
    scale: Array
    per_scale: Array
    # From waiting for a year, where exercise is best.
    loss: Array
    per_loss: Array

    def saved(self, held: Array, scale: Array, per_scale: Array) -> Array:
        """In a stage that would leave the values `held` if nothing were saved."""
        short = (self.threshold - held) * (self.per_scale * per_scale)
        return self.scale * scale * _ramp(short)


class Waiting:
    """What waiting costs at each folded node, and the penalty that follows from that."""

    def __init__(self, exercise: OfLevel, grid: Grid, spot: Array, times: Schedule) -> None:
        mesh, payoff = grid.mesh, exercise(grid.mesh.levels)
        self._mesh, self._payoff, self._gaps = mesh, folded(payoff), folded(mesh.gaps)
        self._differences = folded(mesh.differences(), fill=0)
        self._slope, self._bend = self._derivatives(self._payoff)
        # What a node bends down by, beyond twice its milder neighbour.
        milder = jnp.minimum(*neighbours(jnp.abs(self._bend)))
        self._peak = jnp.minimum(self._bend + 2 * milder, 0)
        spot, held = lax.stop_gradient((spot, times.intervals))
        self._least_variance = _LEAST_VARIANCE * grid.stdev**2 / held.times[0, 0]
        before, after = exercise(jnp.stack([spot, spot - held.paid.sum()]))
        swept = jnp.maximum(after - before, 0) / (spot * jnp.abs(held.interest[0, 0]) + _TINY)
        swept += times.has_sharp_bend
        crossings = _SWEPT + (_AT_REST - _SWEPT) / (1 + lax.stop_gradient(swept) / _HALF_SWEPT)
        coarse_cell = self._gaps * mesh.on_nodes(jnp.array([1, 2], spot.dtype))
        biasing = (coarse_cell / _LARGE_CELL) ** 2 + 1.5 * held.carry[0, 0] ** 2
        narrowing = jnp.minimum(_WIDE_LAW / grid.stdev, 1) ** 1.5
        # Each ex-date stirs the boundary up, and then vomma has nothing to spare.
        is_stirred = held.paid.any()
        self._crossings = crossings * lax.rsqrt(1 + biasing * jnp.where(is_stirred, 0.25, 1))
        self._of_an_interval = _OF_AN_INTERVAL * jnp.where(is_stirred, 1.3, narrowing)

    def _derivatives(self, values: Array) -> Array:
        """S·∂ and ½S²·∂². They are of differences, which rounding spares."""
        (below, above), (before, after) = self._differences, neighbours(values)
        return below * (before - values) + above * (after - values)

    def loss(self, now: Intervals, variance: Array) -> Array:
        """In a year, where exercise is best."""
        time, carry, interest = now.spans
        carry, interest = (x / jnp.where(time > 0, time, 1) for x in (carry, interest))
        return interest * self._payoff - carry * self._slope - variance * self._bend

    def penalty(self, values: Array, now: Intervals, variance: Array, lognormal: Array) -> Penalty:
        """Beside an escrow the spot's `variance` vanishes, so the `lognormal` one is the pace."""
        loss, cell = self.loss(now, variance), self._gaps**2
        # With no rate or yield waiting is free, and rounding must not say otherwise.
        rounding = 2 * jnp.finfo(loss.dtype).eps * variance * jnp.abs(self._payoff) / cell
        loss = jnp.where(loss > rounding, loss, 0)
        pace = jnp.maximum(lognormal, self._least_variance)
        # A smoothed kink dips under the payoff. To clip that sharply would spike its Greeks.
        kink = jnp.abs(self._derivatives(lax.stop_gradient(values - self._payoff))[1])
        kink = jnp.maximum(kink - _KINKED * loss / pace, 0) * cell
        kink = sum(neighbours(kink), kink)
        interval = now.spans[0] * self._mesh.on_nodes(jnp.array([4, 1], loss.dtype))
        delay = self._crossings * cell / pace + self._of_an_interval * interval
        # At a peak of the payoff the loss has no bound, and the value must not be lifted with it.
        usual = jnp.maximum(loss + variance * self._peak, _OF_A_PEAK * loss)
        width, loss = lax.stop_gradient((delay * usual + _OF_A_KINK * kink, loss))
        scale = jnp.where(loss > _TINY, width * jnp.exp(log_ratio(width, loss) / (_POWER - 1)), 0)
        per_scale, per_loss = (jnp.where(x > _TINY, 1 / x, 0) for x in (scale, loss))
        return Penalty(self._payoff + width, scale, per_scale, loss, per_loss)
