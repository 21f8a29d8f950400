"""Natural cubic splines through rows of points, any of which may be missing.

SciPy's cannot be traced, and those written for JAX take no missing points.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Cubics(NamedTuple):
    """For each row of n points, n + 1 cubics in x − `origin`: the one after k `knots` is at k.

    Before a row's first point and after its last they are straight. Missing knots come last, as
    infinities.
    """

    knots: Array
    origin: Array
    is_between: Array
    coefficients: tuple[Array, Array, Array, Array]


def _curvatures(gaps: Array, chords: Array, is_inner: Array) -> Array:
    """The second derivative at each point."""
    left, right = gaps[:, :-1] * is_inner, gaps[:, 1:] * is_inner
    middle, bends = jnp.where(is_inner, 2 * (left + right), 1), 6 * jnp.diff(chords) * is_inner
    return lax.linalg.tridiagonal_solve(left, middle, right, bends[..., None])[..., 0]


def natural_splines(x: Array, y: Array) -> Cubics:
    """A point is missing if its `x` is infinity. A row with one point is flat."""
    knots, y = lax.sort((x, y), num_keys=1)

    def before(v: Array) -> Array:
        return jnp.concatenate([v[:, :1], v], axis=1)

    def after(v: Array) -> Array:
        return jnp.concatenate([v, v[:, -1:]], axis=1)

    is_first = jnp.arange(x.shape[1] + 1) == 0
    is_between = ~is_first & jnp.pad(knots != jnp.inf, [(0, 0), (0, 1)])
    x = jnp.where(knots != jnp.inf, knots, 0)
    gaps = jnp.where(is_between, after(x) - before(x), 1)
    chords = jnp.where(is_between, after(y) - before(y), 0) / gaps
    bends = _curvatures(gaps, chords, is_between[:, :-1] & is_between[:, 1:])
    start, end = before(bends) * is_between, after(bends) * is_between
    leaving, arriving = chords - gaps * (2 * start + end) / 6, chords + gaps * (start + 2 * end) / 6
    beyond = jnp.where(is_first, leaving[:, 1:2], before(arriving[:, :-1]))
    slopes = jnp.where(is_between, leaving, beyond)
    coefficients = before(y), slopes, start / 2, (end - start) / (6 * gaps)
    return Cubics(knots, before(x), is_between, coefficients)
