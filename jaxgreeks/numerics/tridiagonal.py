"""Tridiagonal systems, solved in a few wide steps, and factorised once for every derivative.

Thomas's elimination takes one unknown at a time. Here the unknowns are cut into `SEGMENTS` runs,
which are eliminated side by side (Wang 1981). That leaves a small system in the last unknown of
each run, for parallel cyclic reduction (Hockney and Jesshope 1981). Nothing pivots, so the diagonal
must be strong.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Over fewer, XLA unrolls a loop where it should vectorise it.
SEGMENTS = 48
_STRIDES: Any = 2 ** np.arange((SEGMENTS - 1).bit_length(), dtype=np.int32)
_MARGIN = int(_STRIDES[-1])


def folded(values: Array, fill: float | None = None) -> Array:
    """The last axis as (place in its run, run). It is filled out with `fill`, or its last value."""
    *others, length = values.shape
    last = values[..., -1:] if fill is None else jnp.full((*others, 1), fill, values.dtype)
    whole = jnp.concatenate([values, *[last] * (-length % SEGMENTS)], axis=-1)
    return whole.reshape(*others, SEGMENTS, -1).swapaxes(-1, -2)


def unfolded(values: Array, length: int) -> Array:
    return values.T.ravel()[:length]


def _slice(values: Array, start: Array | int, length: int) -> Array:
    return lax.dynamic_slice_in_dim(values, start, length, allow_negative_indices=False)


def _put(values: Array, start: Array | int, part: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(values, part, start, 0, allow_negative_indices=False)


def _along_runs(
    update: Callable[[Array, Array, Array], Array], weights: Array, values: Array, *, up: bool
) -> Array:
    """Each row becomes `update(row, weight, new row before)`. Going up leaves out the last."""
    rows = len(values)

    def step(turn: Array, values: Array) -> Array:
        at, before = (rows - 3 - turn, rows - 2 - turn) if up else (turn + 1, turn)
        row = update(_slice(values, at, 1), _slice(weights, at, 1), _slice(values, before, 1))
        return _put(values, at, row)

    return lax.fori_loop(0, rows - 1 - up, step, values)


def _sweep(weights: Array, values: Array, *, up: bool) -> Array:
    return _along_runs(lambda row, weight, last: row - weight * last, weights, values, up=up)


def _spaced(values: Array) -> Array:
    return _put(jnp.zeros_like(values, shape=SEGMENTS + 2 * _MARGIN), _MARGIN, values)


def _at(spaced: Array, offset: Array | int) -> Array:
    return _slice(spaced, _MARGIN + offset, SEGMENTS)


def _shifted(row: Array, offset: int) -> Array:
    return _at(_spaced(row), offset)


def neighbours(values: Array) -> tuple[Array, Array]:
    """The folded value before each and the one after it, or zero at an end."""
    # Joined arrays would be read through a branch, and that loop not vectorised.
    rows = len(values)
    around = _put(jnp.zeros_like(values, shape=(rows + 2, SEGMENTS)), 1, values)
    around = _put(around, 0, _shifted(values[-1], -1)[None])
    around = _put(around, rows + 1, _shifted(values[0], 1)[None])
    return around[:-2], around[2:]


class _Reduction(NamedTuple):
    """At each stride, an equation takes in the two that far away, by these weights."""

    own: Array
    below: Array
    above: Array

    @classmethod
    def of(cls, below: Array, above: Array) -> "_Reduction":
        """For a diagonal of ones."""

        def halve(
            bands: tuple[Array, Array], stride: Array
        ) -> tuple[tuple[Array, Array], "_Reduction"]:
            lower, upper = bands
            below, above = _at(lower, 0), _at(upper, 0)
            own = 1 / (1 - below * _at(upper, -stride) - above * _at(lower, stride))
            level = cls(own, -own * below, -own * above)
            further = level.below * _at(lower, -stride), level.above * _at(upper, stride)
            return (_put(lower, _MARGIN, further[0]), _put(upper, _MARGIN, further[1])), level

        return lax.scan(halve, (_spaced(below), _spaced(above)), _STRIDES)[1]

    def solve(self, values: Array) -> Array:
        """The solution, with a margin of zeros."""

        def halve(x: Array, each: tuple[Array, _Reduction]) -> tuple[Array, None]:
            stride, level = each
            taken_in = level.below * _at(x, -stride) + level.above * _at(x, stride)
            return _put(x, _MARGIN, level.own * _at(x, 0) + taken_in), None

        return lax.scan(halve, _spaced(values), (_STRIDES, self))[0]


class Tridiagonal(NamedTuple):
    """Folded bands, with zeros where they would reach past an end."""

    below: Array
    middle: Array
    above: Array

    def times(self, values: Array) -> Array:
        before, after = neighbours(values)
        return self.below * before + self.middle * values + self.above * after

    def _inverse(self) -> Callable[[Array], Array]:
        row = np.arange(len(self.middle))[:, None]
        is_first, is_last = row == 0, row == row[-1]
        couplings = self.below * jnp.roll(self.above, 1, axis=0)
        pivots = _along_runs(lambda x, c, last: x - c / last, couplings, self.middle, up=False)
        scales = 1 / pivots
        below, above = self.below * scales, self.above * scales
        # How each unknown leans on the last of the run before, and on the last of its own.
        on_before = _sweep(above, _sweep(below, is_first * below, up=False), up=True)
        on_own = _sweep(above, (row == row[-2]) * above, up=True)

        def of_next(values: Array) -> Array:
            """What the last equation of a run takes from the first unknown of the next."""
            return above[-1] * _shifted(values[0], 1)

        scale = 1 / (1 - of_next(on_before))
        reduction = _Reduction.of(scale * on_before[-1], -scale * of_next(on_own))

        def solve(values: Array) -> Array:
            apart = _sweep(above, _sweep(below, values * scales, up=False), up=True)
            lasts = reduction.solve(scale * (apart[-1] - of_next(apart)))
            before, own = _at(lasts, -1), _at(lasts, 0)
            return jnp.where(is_last, own, apart - on_before * before - on_own * own)

        return solve

    def _transposed(self) -> "Tridiagonal":
        return Tridiagonal(neighbours(self.above)[0], self.middle, neighbours(self.below)[1])

    def solver(self) -> Callable[[Array], Array]:
        held: Tridiagonal = lax.stop_gradient(self)
        direct = held._inverse()
        return lambda values: lax.custom_linear_solve(
            self.times,
            values,
            lambda _, b: direct(b),
            lambda _, b: held._transposed()._inverse()(b),
        )
