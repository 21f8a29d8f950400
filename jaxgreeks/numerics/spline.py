"""Natural cubic splines through rows of points, any of which may be missing.

SciPy's cannot be traced, and those written for JAX take no missing points.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Pieces(NamedTuple):
    """For each row of n points, n + 1 cubics in x − `origin`: the one after k `knots` is at k.

    Before a row's first point and after its last they are straight. Missing knots come last, as
    infinities.
    """

    knots: Array
    origin: Array
    coefficients: tuple[Array, Array, Array, Array]


def _curvatures(gaps: Array, chords: Array, is_inner: Array) -> Array:
    """The second derivative at each point, by Thomas's elimination along the first axis."""
    left, right = gaps[:-1] * is_inner, gaps[1:] * is_inner
    middle = jnp.where(is_inner, 2 * (left + right), 1)

    def eliminate(before: tuple[Array, Array], row: tuple[Array, ...]) -> Any:
        left, middle, right, bend = row
        pivot = middle - left * before[0]
        reduced = right / pivot, (bend - left * before[1]) / pivot
        return reduced, reduced

    def substitute(after: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] * after
        return value, value

    zero, bends = jnp.zeros_like(gaps[0]), 6 * (chords[1:] - chords[:-1]) * is_inner
    reduced: Any = lax.scan(eliminate, (zero, zero), (left, middle, right, bends))[1]
    return lax.scan(substitute, zero, reduced, reverse=True)[1]


def natural_splines(x: Array, y: Array, is_given: Array) -> Pieces:
    """`x` increases along each row, where `is_given`. A row with one point is flat."""
    n = x.shape[1]
    # Each row's points are moved to its start.
    places = jnp.where(is_given, jnp.cumsum(is_given, axis=1) - 1, n)
    rows = jnp.arange(len(x))[:, None]
    x, y = (
        jnp.zeros_like(v).at[rows, places].set(jnp.where(is_given, v, 0), mode="drop").T
        for v in (x, y)
    )
    count, k = jnp.sum(is_given, axis=1), jnp.arange(n + 1)[:, None]

    def before(v: Array) -> Array:
        return jnp.concatenate([v[:1], v])

    def after(v: Array) -> Array:
        return jnp.concatenate([v, v[-1:]])

    is_between = (k > 0) & (k < count)
    gaps = jnp.where(is_between, after(x) - before(x), 1)
    chords = jnp.where(is_between, after(y) - before(y), 0) / gaps
    bends = _curvatures(gaps, chords, is_between[:-1] & is_between[1:])
    start, end = before(bends) * is_between, after(bends) * is_between
    leaving, arriving = chords - gaps * (2 * start + end) / 6, chords + gaps * (start + 2 * end) / 6
    slopes = jnp.where(is_between, leaving, jnp.where(k == 0, leaving[1], before(arriving[:-1])))
    coefficients = before(y).T, slopes.T, start.T / 2, ((end - start) / (6 * gaps)).T
    return Pieces(jnp.where(k[:-1] < count, x, jnp.inf).T, before(x).T, coefficients)
