"""Choices made gradual, each over a width that suits the scatter of what it compares.

Every function here is exact away from its switch, and has three continuous derivatives.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.extremes import extreme
from jaxgreeks.compiler.xla import optimisation_barrier
from jaxgreeks.numerics.elementary import polynomial, reciprocal

# A kink is milder than a jump, and is rounded over this share of a jump's width.
_KINK = 0.6
# An extreme of many is weighted by exp(−gap/width), which reaches much further than its width.
_EXTREME = 0.02
# A margin that is met again and again counts as a tie if it is within so many deviations of zero,
# as when a payoff writes `> 1e-9` for `> 0`. Where it never varies, within this much.
_NEARLY_TIED, _NEARLY_ZERO = 0.02, 1e-4
# The nearest tenth of a normal margin lies within an eighth of a deviation of its mode.
_NEAREST_SHARE, _NEAREST_REACH = 0.1, 0.125
# A close deviation is at most so many times the way to a margin that is met again and again.
_TO_AN_ATOM = 6


def _rid_of_rounding(x: Array, size: Array) -> Array:
    """XLA may round one price two ways. A ramp as narrow as that difference would be a jump."""
    return jnp.where(jnp.abs(x) <= 64 * jnp.finfo(x.dtype).eps * size, 0, x)


def _close_deviation(margins: Array, stdev: Array) -> Array:
    """Less than `stdev` where margins crowd near zero, as a running sum's do by a small target."""
    sizes = jnp.sort(jnp.abs(margins), axis=0)
    is_atom = sizes[1:] == sizes[:-1]
    is_nearest = jnp.cumsum(~is_atom, axis=0) >= _NEAREST_SHARE * len(sizes)
    stdev = jnp.minimum(stdev, jnp.where(is_nearest, sizes[1:], jnp.inf).min(0) / _NEAREST_REACH)
    atoms = jnp.where(is_atom & (sizes[1:] > _NEARLY_TIED / 10 * stdev), sizes[1:], jnp.inf)
    return jnp.minimum(stdev, _TO_AN_ATOM * atoms.min(axis=0))


class Scatter(NamedTuple):
    """What some trial paths show of one switch's margin, which is zero where it switches."""

    stdev: Array
    # Half the way to the nearest margin, if that is met again and again, as a count's is; else 0.
    room: Array
    # The margin of the ties, or NaN if there are none.
    tie: Array
    least: Array

    @classmethod
    def of(cls, margins: Array, *, is_close: bool) -> "Scatter":
        """From each path's margins, along the first axis. `is_close` is for a narrow smoothing."""
        margins = jnp.where(jnp.isfinite(margins), margins, 1)
        margins = _rid_of_rounding(margins, jnp.abs(margins).mean())
        stdev = _rid_of_rounding((margins - margins[0]).std(axis=0), jnp.abs(margins[0]))
        stdev = _close_deviation(margins, stdev) if is_close else stdev

        def nearest_of(sizes: Array) -> tuple[Array, Array]:
            nearest = sizes.min(axis=0)
            return nearest, (sizes == nearest).sum(axis=0) > 1

        nearest, is_atom = nearest_of(jnp.abs(margins))
        slight = jnp.where(stdev > 0, _NEARLY_TIED * stdev, _NEARLY_ZERO)
        tie = jnp.where((margins == nearest).any(axis=0), nearest, -nearest)
        tie = jnp.where((nearest == 0) | (is_atom & (nearest < slight)), tie, jnp.nan)
        nearest, is_atom = nearest_of(jnp.where(abs(margins) < slight, jnp.inf, abs(margins)))
        room = jnp.where(nearest < jnp.inf, nearest / 2, 0.25) * is_atom
        return cls(stdev, room, tie, margins.min(axis=0))


def ramp(x: Array) -> Array:
    """0 up to −1, and 1 from 1."""
    inside = jnp.abs(x) < 1
    safe = jnp.where(inside, x, 0)
    rise = 0.5 + safe * polynomial([-5 / 32, 21 / 32, -35 / 32, 35 / 32], safe * safe)
    return jnp.where(inside, rise, x > 0)


def _rounded_maximum(a: Array, b: Array, width: Array) -> Array:
    x = (a - b) * (1 / width)
    return jnp.where(x >= 1, a, b) + jnp.where(jnp.abs(x) < 1, a - b, 0) * ramp(x)


def tamed(fill: Array, beside: Array) -> Array:
    """A `fill` such as −∞ or 1e9, that is there to lose, brought to just beyond what it is beside.

    Blended with the number itself, a smoothed mask would be as sharp as a jump.
    """
    reach = 1 + 2 * (1 + (beside**8).sum()) ** 0.125
    size = jnp.clip(jnp.abs(fill), 1, 1e30)
    share = ramp(2 * jnp.log10(size / reach) - 5)  # from 100 times the reach to 1,000
    return jnp.where(share < 1, fill, 0) * (1 - share) + jnp.sign(fill) * reach * share


def soft_extreme(x: Array, axes: tuple[int, ...], sign: int, width: Any) -> Array:
    """The mean of `x`, weighted to its extreme. Equal numbers give that number."""
    top = extreme(lax.stop_gradient(x), axes, sign)
    gaps = x - jnp.expand_dims(top, axes)
    gaps *= jnp.expand_dims(jnp.full_like(top, sign) / width, axes)
    gaps = jnp.where(gaps > -60, gaps, -60)
    weights = jnp.exp(gaps)
    moment = optimisation_barrier((weights * gaps).sum(axes))
    total = optimisation_barrier(weights.sum(axes))
    return top + sign * width * moment * reciprocal(total)


class Switches:
    """Makes each choice in turn over `bandwidth` times its scatter.

    With no `scatters` the choices are sharp, and their margins are gathered in `seen`. With
    `hard_max`, the extreme of many is left sharp, which is far cheaper and nearly the same.
    """

    def __init__(
        self, scatters: list[Any] | None, bandwidth: Any, *, hard_max: bool = False
    ) -> None:
        self.scatters: Iterator[Any] | None = None if scatters is None else iter(scatters)
        self.bandwidth, self.hard_max = bandwidth, hard_max
        self.seen: list[Any] = []

    def _next(self, margin: Array) -> Scatter | None:
        self.seen.append(margin)
        return None if self.scatters is None else next(self.scatters)

    def margin(self, a: Array, b: Array) -> Array:
        return a - b if self.scatters is not None else _rid_of_rounding(a - b, jnp.abs(a))

    def _width(self, scatter: Scatter, share: float) -> Array:
        return jnp.where(scatter.room > 0, scatter.room, share * self.bandwidth * scatter.stdev)

    def above(self, margin: Array, *, or_equal: bool = False, most: float = jnp.inf) -> Array:
        """Whether `margin` > 0. Where ties are common, the ramp stands to one side of them."""
        if (scatter := self._next(margin)) is None:
            return (margin >= 0 if or_equal else margin > 0).astype(margin.dtype)
        per_width = 1 / jnp.minimum(self._width(scatter, 1), most)
        tie = scatter.tie
        side = jnp.where(tie >= 0 if or_equal else tie > 0, 1, -1)
        in_widths = margin * per_width + jnp.where(tie == tie, side - tie * per_width, 0)
        return optimisation_barrier(ramp(in_widths))

    def larger(self, a: Array, b: Array) -> Array:
        if (scatter := self._next(self.margin(a, b))) is None:
            return jnp.maximum(a, b)
        return optimisation_barrier(_rounded_maximum(a, b, self._width(scatter, _KINK)))

    def positive(self, x: Array) -> Array:
        """What is under a root or a log, or divides, kept off zero if no trial path was below it.

        A rounded maximum dips under its floor, and a smoothed count comes as near zero as it likes.
        """
        if (scatter := self._next(x)) is None:
            return x
        floor = self.bandwidth * jnp.maximum(scatter.least / 4, 0.05 * scatter.stdev)
        is_kept = (scatter.least >= 0) & (floor > 0)
        floor = jnp.where(is_kept, floor, 1)
        return jnp.where(is_kept, _rounded_maximum(x, floor, floor), x)

    def extreme(self, x: Array, axes: tuple[int, ...], sign: int) -> Array:
        if (scatter := self._next(sharp := extreme(x, axes, sign))) is None or self.hard_max:
            return sharp
        scale = jnp.where(scatter.stdev > 0, scatter.stdev, 0.1 * scatter.room)
        return soft_extreme(x, axes, sign, _EXTREME * self.bandwidth * scale)

    def eased(self, x: Array) -> Array:
        """The argument of a sigmoid, scaled down if that would make it as sharp as a jump."""
        if (scatter := self._next(x)) is None:
            return x
        return x / jnp.maximum(1, 0.5 * self.bandwidth * scatter.stdev)
