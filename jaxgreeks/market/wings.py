"""A smile beyond its quotes, and how it is kept above the smile of the expiry before.

Each wing goes on from its own last quotes, so two of them can cross: a calendar arbitrage that no
quote is to blame for. The later one is then steepened. It is left exactly as it is otherwise, and
the steepening grows from nothing with the crossing, so prices are continuous in every input.

How much a wing needs is found from the quotes alone, once for all contracts. What may differ by
contract (a shift, the passing of time, the forwards) then moves that need to first order.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.market import pillars
from jaxgreeks.numerics.elementary import inverse_sqrt, reciprocal

# How far from the forward a surface is searched for an arbitrage, and kept from making one.
DEVIATIONS = 4
# Where two wings are compared, as shares of the way from the last quote to that limit.
_SHARES = np.array([0, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 1])
_SIDES = np.array([-1, 1])
# A wing gets this many times the least that would do, so that some forward variance is left.
_AMPLE = 1.12
# A wing turns over this share of its row's span in ln K, and this much more.
_TURN, _LEAST_TURN = 0.015, 0.002
# Nothing can be done once the last quote is itself too low. The steepening fades out as that
# quote's lead over the row before falls from this variance to nothing.
_LEAST_LEAD = 1e-5
# How many later rows a steepening can be handed on to.
_PASSES = 6
# The drift at which a wing is tried, besides none.
_DRIFT = 0.01


def with_wing(vol: Array, rise: Array) -> Array:
    """The variance beyond the last quote, `vol`, to which going straight on would add `rise`.

    It starts as (vol + rise)², so the vol keeps two derivatives. A rising variance then grows
    linearly in ln K, as it must in the end (Lee 2004), and a falling vol levels off at half.
    """
    is_rising = rise > 0
    damped = rise * vol * inverse_sqrt(vol * vol + jnp.where(is_rising, 1, 4) * rise * rise)
    return vol * (vol + 2 * jnp.where(is_rising, rise, damped)) + damped * damped


def _positive(x: Any) -> Array:
    return jnp.where(x > 0, x, 0)


def _before(by_row: Array) -> Array:
    """The row before each. The first has itself."""
    return jnp.concatenate([by_row[:1], by_row[:-1]])


def _ramp(distance: Array, turn: Array) -> Array:
    """Its slope tends to one. It starts as a cube, so that the variance keeps two derivatives, and
    is convex, so that its bend takes nothing from the density."""
    return distance * distance * distance * reciprocal((turn + distance) ** 2)


class Moves(NamedTuple):
    """What a contract's market adds to the quotes. None is nothing."""

    shift: Array | None
    elapsed: Array
    # Of ln F, a year, since the expiry before. It moves strikes against one another.
    drift: Array | None

    def factors(self) -> tuple[list[Any], list[Any]]:
        """A lack is linear in the drift, and that line is linear in the other moves."""
        lists = [1, self.drift], [1, self.elapsed, self.shift]
        by_drift, by_others = ([x for x in each if x is not None] for each in lists)
        return by_drift, by_others


class Steepening(NamedTuple):
    """By (row, side): the slope in ln K that a wing's variance lacks, and where it turns.

    A wing with room to spare lacks less than nothing. The first axes of `lack` are those of
    `Moves.factors`.
    """

    lack: Array
    turn: Array

    def added(self, row: Array, is_right: Array, distance: Array, moves: Moves) -> Array:
        """To the variance, at a `distance` in ln K beyond the quotes."""

        def read(table: Array) -> Array:
            return pillars.take(table.ravel(), 2 * row + is_right)

        by_drift, by_others = moves.factors()
        lack = sum(
            drift * sum(other * read(self.lack[i, j]) for j, other in enumerate(by_others))
            for i, drift in enumerate(by_drift)
        )
        return _AMPLE * _positive(lack) * _ramp(distance, read(self.turn))


# From rows, places on their axis and a shift of every vol, to the variance before any steepening.
Smile = Callable[[Array, Array, Array | None], Array]


class _Gaps(NamedTuple):
    """Each wing against the row before, by (row, side, point), starting at its last quote."""

    shortfall: Array  # in its own variance
    # What a unit of slope adds to that if the row before has it, and takes off if this one has.
    handed_on: Array
    gain: Array


def _gaps(smile: Smile, edges: Array, turn: Array, expiries: Array, moves: Moves) -> _Gaps:
    rows = np.arange(len(edges), dtype=np.int32)
    sides, edges, turn = _SIDES[:, None].astype(edges.dtype), edges[..., None], turn[..., None]
    times = (expiries - moves.elapsed)[:, None, None]
    is_compared = (_before(times) > 0) & (times > _before(times))
    times = jnp.where(times > 0, times, 1)
    if moves.drift is None:
        centre = slack = apart = jnp.zeros_like(times)
    else:  # strikes do not say where the forward is, so it is allowed their middle half
        centre, slack = (edges[:, :1] + edges[:, 1:]) / 2, jnp.diff(edges, axis=1) / 4
        apart = moves.drift * (times - _before(times))
    deviation = jnp.sqrt(smile(jnp.asarray(rows)[:, None, None], centre, moves.shift) * times)
    limit, earlier_edge = sides * centre + slack + DEVIATIONS * deviation, _before(edges) + apart
    length = jnp.where(sides * earlier_edge > limit, sides * earlier_edge, limit) - sides * edges
    distances = _SHARES.astype(edges.dtype) * _positive(length)
    places = edges + sides * distances
    both = jnp.asarray(np.stack([np.maximum(rows - 1, 0), rows])[..., None, None])
    earlier, own = smile(both, jnp.stack([places - apart, places]), moves.shift)
    # An earlier variance counts for less, as it is total variance that must not fall.
    weight = jnp.where(is_compared, _before(times) / times, 0)
    handed_on = weight * _ramp(_positive(sides * (places - earlier_edge)), _before(turn))
    gain = _ramp(jnp.where(distances > turn, distances, turn), turn)
    return _Gaps(weight * earlier - own, handed_on, gain)


def _lacks(gaps: _Gaps, fade: Array) -> Array:
    """A steepened wing may cross the next in its turn, and each pass takes that one row on."""
    lack = fade * (gaps.shortfall / gaps.gain).max(axis=-1)
    for _ in range(min(_PASSES, len(lack) - 2)):
        handed_on = _positive(_before(lack))[..., None] * gaps.handed_on
        # Only half of any room is given up to it, so that this wing too has some left.
        kept = jnp.minimum(handed_on, _positive(-gaps.shortfall) / 2)
        lack = fade * ((gaps.shortfall + handed_on + kept) / gaps.gain).max(axis=-1)
    return lack


def steepening(
    smile: Smile, edges: Array, expiries: Array, *, is_shifted: bool, by_strike: bool
) -> Steepening:
    """`edges` are the places of each row's outer quotes. A row with one quote stays flat."""
    span = jnp.diff(edges)
    turn = jnp.broadcast_to(_TURN * span + _LEAST_TURN, edges.shape)
    # Differences are one copy of the code to compile, where tangents would be several.
    step, count = float(jnp.finfo(edges.dtype).eps) ** 0.4, 1 + is_shifted
    steps = step * np.r_[np.zeros((1, count)), np.eye(count), -np.eye(count)]
    drifts = [0, _DRIFT] if by_strike else [0]
    tried = jnp.array([[drift, *each] for drift in drifts for each in steps], edges.dtype)
    shift = tried[:, 2] if is_shifted else None
    moves = Moves(shift, tried[:, 1], tried[:, 0] if by_strike else None)
    gaps = jax.vmap(functools.partial(_gaps, smile, edges, turn, expiries))(moves)
    fade = jnp.clip(-gaps.shortfall[0, ..., 0] / _LEAST_LEAD, 0, 1) * (span > 0)
    lacks = jax.vmap(_lacks, (0, None))(gaps, fade).reshape(len(drifts), -1, *edges.shape)
    lacks = jnp.concatenate([lacks[:1], (lacks[1:] - lacks[:1]) / _DRIFT])
    still, up, down = jnp.split(lacks, [1, 1 + count], axis=1)
    return Steepening(jnp.concatenate([still, (up - down) / (2 * step)], axis=1), turn)
