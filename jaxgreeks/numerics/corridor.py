"""Where a Brownian motion with drift ends, if it has stayed between two levels.

Two series give the answer: the method of images (Kunitomo and Ikeda 1992) converges fast in a wide
corridor, and the Fourier sine series (Pelsser 2000) in a narrow one. With no drift, variance v and
a start at x in (0, 1), the density at y is

    Σ [φᵥ(y − x − 2n) − φᵥ(y + x − 2n)] = 2·Σ exp(−k²π²v/2)·sin(kπx)·sin(kπy).

The terms lie along an array axis, which keeps the differentiated program short.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import reciprocal
from jaxgreeks.numerics.passage import level_score
from jaxgreeks.numerics.scale import Scale

# At this width in deviations, the first reflection and wave left out are each below exp(−36).
_NARROW = 3.0
_SINE_TERMS = 8
# The start is reflected to 2·(i·ceiling + k·floor), and counts negatively where i + k = 1.
_CEILINGS = (0, 1, 0, 1, -1, 2, -1, 2)
_FLOORS = (0, 0, 1, -1, 1, -1, 2, -2)


class Corridor(NamedTuple):
    """Two levels, floor < 0 < ceiling, and a cut between them, all measured from the start."""

    floor: Array
    ceiling: Array
    cut: Array
    # The same again, for the waves. These do not move with the start, so cost no derivatives.
    width: Array
    cut_above_floor: Array


@jax.custom_jvp
def _sin_cos(x: Array) -> tuple[Array, Array]:
    # As quotients, XLA finds them once. It would call `sin` again for every derivative.
    t = jnp.tan(x / 2)
    return 2 * t / (1 + t * t), (1 - t * t) / (1 + t * t)


@_sin_cos.defjvp
def _sin_cos_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    sin, cos = _sin_cos(*primals)
    return (sin, cos), (cos * tangents[0], -sin * tangents[0])


def _at_both_ends(terms: Sequence[int], like: Array) -> tuple[NDArray[Any], NDArray[Any]]:
    """The terms twice over, and which are at the cut; the rest are at the floor or the ceiling."""
    return np.array([*terms, *terms], like.dtype), np.repeat([False, True], len(terms))


def _by_reflection(corridor: Corridor, side: Array, drift: Array, scale: Scale) -> Array:
    floor, ceiling = level_score(corridor.floor, scale), level_score(corridor.ceiling, scale)
    cut, drift = scale.standardise(corridor.cut), scale.standardise(drift)
    cut = jnp.where(cut <= floor, floor, jnp.where(cut >= ceiling, ceiling, cut))
    (i, at_cut), (k, _) = _at_both_ends(_CEILINGS, drift), _at_both_ends(_FLOORS, drift)
    image = 2 * i * ceiling + 2 * k * floor
    end = jnp.where(at_cut, cut, jnp.where(side > 0, ceiling, floor))

    # Integrating from the far side of an image reads its weight only where that is below one.
    # The start itself has no far side, and takes the one that keeps small chances accurate.
    facing = jnp.where(i == k, jnp.where(drift > cut, 1, -1), np.sign(i - k))
    weight = jnp.exp(jnp.where(facing * drift <= 0, drift, 0) * image)
    density = normal.pdf(end - drift) * jnp.exp(image * (end - image / 2))
    up_to_end = normal.weighted_cdf(facing * (end - image - drift), weight, density)
    return side * jnp.sum(jnp.where((i + k == 1) != at_cut, -facing, facing) * up_to_end)


def _by_sine_series(corridor: Corridor, side: Array, drift: Array, variance: Array) -> Array:
    # Lengths are in widths, from the floor.
    per_width = reciprocal(corridor.width)
    start, time = -corridor.floor * per_width, variance * per_width * per_width
    pull = drift * corridor.width * reciprocal(variance)
    k, at_cut = _at_both_ends(range(1, _SINE_TERMS + 1), drift)
    frequency = math.pi * k
    end = jnp.where(at_cut, corridor.cut_above_floor * per_width, side > 0)

    size = jnp.exp(pull * (end - start - pull * time / 2) - frequency * frequency / 2 * time)
    (at_start, _), (sin, cos) = _sin_cos(frequency * start), _sin_cos(frequency * end)
    area = (pull * sin - frequency * cos) * reciprocal(pull * pull + frequency * frequency)
    return 2 * side * jnp.sum(jnp.where(at_cut, -1, 1) * area * size * at_start)


def chance_within(corridor: Corridor, side: Array, drift: Array, scale: Scale) -> Array:
    """The chance of never leaving, and of ending above (`side` 1) or below (−1) the cut."""
    leaves, tree = jax.tree.flatten((corridor, side, drift, scale))

    def of_scalars(*scalars: Array) -> Array:
        corridor, side, drift, scale = jax.tree.unflatten(tree, scalars)
        wide = corridor.width * scale.per_stdev >= _NARROW
        variance = jnp.where(wide, corridor.width**2, scale.variance)
        sine_series = _by_sine_series(corridor, side, jnp.where(wide, 0, drift), variance)
        return jnp.where(wide, _by_reflection(corridor, side, drift, scale), sine_series)

    return jnp.vectorize(of_scalars)(*leaves)
