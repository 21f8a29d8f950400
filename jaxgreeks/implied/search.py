"""Find the vols at which any price function meets a quote, with no derivative and no assumption.

The range is scanned for crossings, the nearest miss is examined by golden-section search for a pair
of crossings that the scan stepped over, and a lone crossing is narrowed to the last digit by
Chandrupatla's (1997) blend of bisection and inverse quadratic interpolation.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.implied.status import Code, unless

# The price less the quote, as a function of vol.
Miss = Callable[[Array], Array]
# A vol and the miss there.
Point = tuple[Array, Array]

_CELLS = 32
_ROUNDINGS = 8
_MOST_STEPS = 100
_GOLDEN = (3 - math.sqrt(5)) / 2
# Each end has a close neighbour, so that a turn in an end cell shows as any other does.
_STEPS = np.concatenate([[0, 1e-3], np.arange(1, _CELLS), [_CELLS - 1e-3, _CELLS]]) / _CELLS
# Shares of the range that are even steps apart near its start and 28% apart further up.
LADDER = np.sinh(8 * _STEPS) / np.sinh(8)


def _ladder(low: Array, high: Array) -> Array:
    # Many a formula is NaN at a vol of exactly zero.
    low = jnp.where(low > 0, low, 1e-9 * high)
    return low + (high - low) * jnp.asarray(LADDER, low.dtype)


def _choose(condition: Array, this: Point, that: Point) -> Point:
    return jnp.where(condition, this[0], that[0]), jnp.where(condition, this[1], that[1])


def _turns_on_the_quote(miss: Miss, vols: Array, misses: Array, tolerance: Array) -> Array:
    """Whether the price reaches the quote where it comes nearest and turns back.

    A golden-section search, given up once the gap is wide beside the depth of the turn.
    """
    side = jnp.sign(misses[1:-1])
    before, gaps, after = side * misses[:-2], side * misses[1:-1], side * misses[2:]
    depths = jnp.maximum(before, after) - gaps
    turns = (gaps > tolerance) & (gaps <= jnp.minimum(before, after)) & (depths > tolerance)
    i = jnp.argmin(jnp.where(turns, gaps / depths, jnp.inf))

    def undecided(state: Any) -> Array:
        steps, left, best, right = state
        depth = jnp.maximum(left[1], right[1]) - best[1]
        lopsided = (right[0] - left[0]) / jnp.minimum(best[0] - left[0], right[0] - best[0])
        return (
            turns[i] & (steps < _MOST_STEPS) & (best[1] > tolerance) & (best[1] < lopsided * depth)
        )

    def shrink(state: Any) -> Any:
        steps, left, best, right = state
        rightwards = right[0] - best[0] > best[0] - left[0]
        vol = best[0] + _GOLDEN * (jnp.where(rightwards, right[0], left[0]) - best[0])
        new = vol, side[i] * miss(vol)
        better = new[1] < best[1]
        best, other = _choose(better, new, best), _choose(better, best, new)
        on_left = other[0] < best[0]
        return steps + 1, _choose(on_left, other, left), best, _choose(on_left, right, other)

    start = 0, (vols[i], before[i]), (vols[i + 1], gaps[i]), (vols[i + 2], after[i])
    return turns[i] & (lax.while_loop(undecided, shrink, start)[2][1] <= tolerance)


def _chandrupatla(miss: Miss, left: Point, right: Point, wanted: Array, close: Array) -> Point:
    """The crossing between two points, by Chandrupatla's (1997) method."""
    resolution = 2 * jnp.finfo(close.dtype).eps

    def unfinished(state: Any) -> Array:
        steps, (a, at_a), (b, at_b), _ = state
        apart = jnp.abs(b - a) > 2 * resolution * a
        far = jnp.minimum(jnp.abs(at_a), jnp.abs(at_b)) > close
        return wanted & (steps < _MOST_STEPS) & apart & far

    def refine(state: Any) -> Any:
        steps, newest, opposite, fraction = state
        vol = newest[0] + fraction * (opposite[0] - newest[0])
        a, at_a = vol, miss(vol)
        same_side = (at_a > 0) == (newest[1] > 0)
        b, at_b = _choose(same_side, opposite, newest)
        c, at_c = _choose(same_side, newest, opposite)
        along, up = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
        quadratic = at_a / (at_b - at_a) * (at_c / (at_b - at_c))
        quadratic += (c - a) / (b - a) * (at_a / (at_c - at_a)) * (at_b / (at_c - at_b))
        fraction = jnp.where((up**2 < along) & ((1 - up) ** 2 < 1 - along), quadratic, 0.5)
        least = resolution * a / jnp.abs(b - a)
        return steps + 1, (a, at_a), (b, at_b), jnp.clip(fraction, least, 1 - least)

    _, a, b, _ = lax.while_loop(unfinished, refine, (0, left, right, jnp.full_like(close, 0.5)))
    return _choose(jnp.abs(b[1]) < jnp.abs(a[1]), b, a)


def search(miss: Miss, quote: Array, low: Array, high: Array) -> Array:
    """The outcome for one quote, among the vols from `low` to `high`."""
    rounding = jnp.finfo(quote.dtype).eps * jnp.abs(quote)
    tolerance = _ROUNDINGS * rounding
    vols = _ladder(low, high)
    misses = lax.map(miss, vols)
    # A vol that the function cannot price is passed over: the one before it stands in.
    priced = jnp.isfinite(misses)
    stand_in = lax.cummax(jnp.where(priced, jnp.arange(len(vols)), jnp.argmax(priced)))
    vols, misses = vols[stand_in], misses[stand_in]

    hits = priced & (jnp.abs(misses) <= tolerance)
    above, below = misses > tolerance, misses < -tolerance
    crossings = (above[:-1] & below[1:]) | (below[:-1] & above[1:])
    count = jnp.sum(crossings) + jnp.sum(hits)
    flat = jnp.any(hits[:-1] & hits[1:]) | (hits[0] & (low == 0))
    several = (count > 1) | _turns_on_the_quote(miss, vols, misses, tolerance)

    i = jnp.argmax(crossings)
    left, right = (vols[i], misses[i]), (vols[i + 1], misses[i + 1])
    vol, left_over = _chandrupatla(miss, left, right, crossings[i] & ~several, rounding)
    jumps = crossings[i] & ~(jnp.abs(left_over) <= tolerance + 1e-4 * jnp.abs(right[1] - left[1]))
    return unless(
        jnp.where(crossings[i], vol, vols[jnp.argmax(hits)]),
        (flat, Code.NO_INFORMATION),
        (several, Code.MULTIPLE_SOLUTIONS),
        (jumps | ~jnp.any(priced), Code.NO_SOLUTION),
        (jnp.all(above), Code.BELOW_LOWER_BOUND),
        (jnp.all(below), Code.ABOVE_UPPER_BOUND),
    )
