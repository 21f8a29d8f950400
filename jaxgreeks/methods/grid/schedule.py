"""The time axis: intervals of two steps, which end on every date that matters.

How many there are is settled at run time. So a contract pays only for the dates before its own
expiry, and new dates compile nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.market.curve import zero_rate
from jaxgreeks.market.pillars import count_below
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.events import EX_DATE, OWN_DATE, SHARP_BEND, events

_SAME_TIME = 1e-9
# Nothing later smooths the errors of the stretch that starts today, so it has more intervals.
_NEAREST = 1.5
# Where an exercise boundary is read, that stretch has so much more, however short it is.
_FIRST = 0.15
# The intervals in which a jump is damped so far that speed does not show it.
_SETTLING = 8
# A period has at most so many intervals.
IN_A_PERIOD = 4


class Intervals(NamedTuple):
    """From expiry back to today, and then idle. What happens on a date is at its interval's end."""

    # Each is (interval, end and start): the time, and ∫r and ∫(r − q) up to it.
    times: Array
    interest: Array
    carry: Array
    # Each is (interval,). First, how far from its end to its start its two steps meet.
    middle: Array
    # Under 1 for an interval that is only just needed, so that it comes in by degrees.
    presence: Array
    dividend: Array | None
    is_ex_date: Array
    is_date: Array
    is_expiry: Array

    def rows(self, first: Array, count: int) -> "Intervals":
        return jax.tree.map(
            lambda x: lax.dynamic_slice_in_dim(x, first, count, allow_negative_indices=False), self
        )

    def row(self, at: Array | int) -> "Intervals":
        return jax.tree.map(
            lambda x: lax.dynamic_index_in_dim(x, at, keepdims=False, allow_negative_indices=False),
            self,
        )

    @property
    def spans(self) -> tuple[Array, Array, Array]:
        """Of one interval: its length, ∫(r − q) and ∫r."""
        time, carry, interest = (x[0] - x[1] for x in (self.times, self.carry, self.interest))
        return time, carry, interest

    @property
    def paid(self) -> Array:
        """What each interval's dividend takes out of today's spot."""
        carry = self.carry[..., 0]
        return jnp.zeros_like(carry) if self.dividend is None else self.dividend * jnp.exp(-carry)


class Schedule(NamedTuple):
    intervals: Intervals
    # The first interval of each period, which is a few with no date of the market inside; and
    # then the first that is idle.
    periods: Array
    # From today to the first date, and the least between two of the claim's own.
    first_gap: Array
    least_gap: Array
    has_sharp_bend: Array


def between(ends: Array, share: Any) -> Array:
    """From the values at an interval's end and start, that `share` of the way back."""
    return ends[0] + share * (ends[1] - ends[0])


class _Grading(NamedTuple):
    """How the steps in each gap lengthen, from its end backwards: a cubic with these slopes."""

    at_end: Array
    at_start: Array
    # Whether they shrink towards its start as a cube, and not as a square.
    is_cubic: Array

    def of(self, u: Array) -> Array:
        rest = 1 - u
        smooth = u * u * (3 - 2 * u + (3 - self.at_end) * self.is_cubic * rest * rest)
        return smooth + u * rest * (self.at_end * rest - self.at_start * u)


def _stretches(ends: Array, is_kink: Array) -> tuple[Array, ...]:
    """The stretch from one kink to the next that each gap is in: its end and its length.

    Steps are short on both sides of a kink, where it is fresh or is about to be read, and take no
    notice of other dates. Next come the gap's share of those steps, and `_Grading`'s slopes.
    """
    starts = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
    opens = lax.cummax(jnp.where(jnp.roll(is_kink, 1), starts, 0))
    closes = lax.cummin(jnp.where(is_kink, ends, ends[-1]), reverse=True)
    length = closes - opens
    has_length = ends > starts
    x = jnp.where(has_length, (jnp.stack([ends, starts]) - opens) / length, np.array([[1], [0]]))
    early, late = jnp.sqrt(x), jnp.sqrt(1 - x)
    # This is how far `early - late` rises, over `x`'s rise, in a form that does not cancel.
    pace = (1 / early.sum(0) + 1 / late.sum(0)) / 2
    slopes = 4 * early * late / (early + late) * pace
    return closes, length, has_length * (x[0] - x[1]) * pace, *jnp.minimum(slopes, 2)


def _shared_out(
    closes: Array, length: Array, share: Array, spare: Array, has_boundary: bool
) -> Array:
    """Each gap's part of `spare`. It goes by the root of a stretch's length."""
    is_first, freshness = length == closes, jnp.where(length > 0, length / closes, 0)
    weights = share * jnp.sqrt(length) * jnp.where(is_first, _NEAREST, 1)
    if has_boundary:
        # After a date that is only days away, the next stretch as good as starts today.
        weights *= 1 + 2 * ~is_first * freshness**4
        weights += share * is_first * _FIRST * weights.sum()
    else:
        # A jump that is still fresh today needs as many steps to settle, however short its gap.
        weights = jnp.maximum(weights / weights.sum() * spare, share * _SETTLING * freshness)
    return weights / weights.sum() * spare


def _periods(is_last: Array, is_used: Array, most: int) -> Array:
    """`Schedule.periods`, counted back from each interval that `is_last` of one."""
    place = np.arange(len(is_last), dtype=np.int32)
    last = lax.cummin(jnp.where(is_last, place, place[-1]), reverse=True)
    ended = jnp.cumsum(is_used & ((last - place) % IN_A_PERIOD == 0), dtype=np.int32)
    firsts = 1 + count_below(ended, jnp.arange(most + 1, dtype=np.int32))
    return jnp.minimum(firsts.at[0].set(0), is_used.sum(dtype=np.int32))


def schedule(
    market: Underlying,
    expiry: Array,
    dates: Array | None,
    spare: Array,
    most_spare: int,
    *,
    has_boundary: bool,
) -> Schedule:
    """An interval for each date, and about `spare` more, which need not be a whole number.

    With `has_boundary`, steps gather near today, where the exercise boundary is read. They gather
    most if there are dividends, as it moves fast ahead of an ex-date.
    """
    times, amounts, kinds, due = events(market, expiry, dates)
    # What is not due goes to the front, at time zero, and gets no interval.
    times = jnp.where(due, jnp.where(times < expiry, times, expiry), 0)
    order = jnp.argsort(jnp.where(due, lax.stop_gradient(times), -1), stable=True)
    ends, amounts, kinds, due = (x[order] for x in (times, amounts.astype(times.dtype), kinds, due))
    gaps = jnp.diff(ends, prepend=0)
    held_ends, held = lax.stop_gradient((ends, gaps))

    closes, length, share, *slopes = _stretches(
        held_ends, due & (kinds != 0 if has_boundary else kinds > 0)
    )
    wanted = _shared_out(closes, length, share, spare, has_boundary)
    # Only an American's `spare` moves with the market. Its intervals must come in by degrees.
    wanted = jnp.maximum(wanted, 1) if has_boundary else 1 + jnp.round(wanted)
    counts = jnp.where(due, jnp.ceil(wanted), 0).astype(np.int32)
    after = jnp.cumsum(counts, dtype=np.int32)
    # Rounding may add half an interval to a gap, and a period is read past its end.
    room = len(ends) + most_spare + min(len(ends) // 2, most_spare) + IN_A_PERIOD
    interval = after[-1] - 1 - np.arange(room, dtype=np.int32)
    is_used, gap = interval >= 0, count_below(after, jnp.maximum(interval, 0) + 1)
    back = after[gap] - 1 - interval
    # The interval at the gap's end takes what is left over from whole ones.
    wanted, further = wanted[gap], counts[gap] - 1 - back
    presence = jnp.minimum(wanted - further, 1)
    places = (further + presence * np.array([[1], [0.5], [0]], times.dtype)) / wanted
    is_cubic = (held == held_ends) & has_boundary & jnp.any(due & (amounts > 0))
    end, middle, start = _Grading(*(x[gap] for x in (*slopes, is_cubic))).of(1 - places)
    middle = jnp.where(start > end, jnp.clip((middle - end) / (start - end), 0.1, 0.9), 0.5)
    finish = jnp.where(is_used, ends[gap] - gaps[gap] * end, 0)

    def with_start(at_end: Array) -> Array:
        return jnp.stack([at_end, jnp.append(at_end[1:], 0)], axis=1)

    interest = zero_rate(market.rate, finish) * finish
    # A date that falls on an ex-date is handed to that one's interval.
    is_own, is_ex_date = kinds == OWN_DATE, kinds == EX_DATE
    is_handed = is_own & due & jnp.roll(is_ex_date & due, 1) & (held < _SAME_TIME * expiry)
    is_date = is_own & ~is_handed | jnp.roll(is_handed, -1)
    is_date, is_ex_date, is_markets = (
        x[gap] & (back == 0) & is_used for x in (is_date, is_ex_date, ~is_own)
    )
    own = lax.cummax(jnp.where(due & is_own, held_ends, 0))
    own = jnp.diff(own, prepend=0)
    # An ex-date makes no fresh kink in a claim that acts on its own dates alone.
    is_kink = due & (kinds > 0 if dates is None else is_own)
    intervals = Intervals(
        with_start(finish),
        with_start(interest),
        with_start(interest - zero_rate(market.div_yield, finish) * finish),
        middle,
        presence,
        None if market.dividends is None else jnp.where(is_ex_date, amounts[gap], 0),
        is_ex_date,
        is_date,
        is_used & (ends[gap] >= expiry),
    )
    first_gap = lax.stop_gradient(jnp.min(jnp.where(is_kink, ends, expiry)))
    least_gap = jnp.min(jnp.where(own > 0, own, lax.stop_gradient(expiry)))
    most = len(ends) - (0 if dates is None else len(dates)) + len(interval) // IN_A_PERIOD
    periods = _periods(jnp.roll(is_markets, -1) | (interval == 0), is_used, most)
    return Schedule(intervals, periods, first_gap, least_gap, jnp.any(kinds == SHARP_BEND))
