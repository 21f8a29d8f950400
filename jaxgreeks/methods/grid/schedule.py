"""The time axis: a fixed number of intervals, which end on every date that matters.

How many intervals fall between two dates is settled at run time, so new dates compile nothing.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments.quoted import unshocked_quotes
from jaxgreeks.compiler.marks.implicit import dated
from jaxgreeks.market.curve import Curve, zero_rate
from jaxgreeks.market.pillars import count_below
from jaxgreeks.market.underlying import Underlying

# The steps of one interval, from its end backwards, on the coarse mesh and on the fine. The coarse
# one idles at every other step, so that both go through one loop.
SHARES = np.array([[0, 0, 0.5, 0.5, 1], [0, 0.25, 0.5, 0.75, 1]]).T
# The kinds of date. Zero is any other.
_EX_DATE, _OWN_DATE = 1, 2
_MOST_BENDS, _SAME_TIME = 8, 1e-9
# Where an exercise boundary is read, the first gap has so much more, however short it is.
_FIRST = 0.2
# The intervals in which a jump is damped so far that speed does not show it.
_SETTLING = 8


class Intervals(NamedTuple):
    """From expiry back to today. What happens on a date is at its interval's end."""

    # Each is (interval, step's edge, mesh): the time, and ∫r and ∫(r − q) up to it.
    times: Array
    interest: Array
    carry: Array
    # Each is (interval,).
    dividend: Array | None
    is_ex_date: Array
    is_date: Array
    is_expiry: Array

    @property
    def paid(self) -> Array:
        """What each interval's dividend takes out of today's spot."""
        carry = self.carry[:, 0, 1]
        return jnp.zeros_like(carry) if self.dividend is None else self.dividend * jnp.exp(-carry)


class Schedule(NamedTuple):
    intervals: Intervals
    # From today to the first date, and the least between two of the claim's own.
    first_gap: Array
    least_gap: Array


def is_due(dates: Array, expiry: Array) -> Array:
    """Dates that are summed from steps can pass the expiry by a rounding."""
    return (dates > 0) & (dates <= expiry * (1 + 64 * jnp.finfo(dates.dtype).eps))


def _pillars(times: Any, expiry: Array) -> tuple[Array, Array]:
    """A curve's or a surface's times, with any padding at zero, and which are before expiry."""
    times = jnp.asarray(times, expiry.dtype)
    times = dated(jnp.where(times < jnp.inf, times, 0))
    return times, (times > 0) & (times < expiry)


def _bends(curve: Curve, expiry: Array) -> tuple[Array, Array]:
    """The pillars before expiry at which the forward rate jumps most, and which of them are due."""
    times, due = _pillars(curve.times, expiry)
    if len(times) <= _MOST_BENDS:
        return times, due
    held, rates = lax.stop_gradient((times, unshocked_quotes(curve)))
    forwards = jnp.diff(held * rates, prepend=0) / jnp.diff(held, prepend=0)
    chosen = jnp.argsort(jnp.where(due[:-1], -jnp.abs(jnp.diff(forwards)), 1))[:_MOST_BENDS]
    return times[chosen], due[chosen]


def _events(market: Underlying, expiry: Array, dates: Array | None) -> list[Array]:
    """The time, dividend and kind of each, and whether it is due. Ties keep this order."""
    parts: list[tuple[Any, ...]] = []
    if market.dividends is not None:
        times, amounts = market.payments(expiry)
        parts.append((times, amounts, _EX_DATE, (times > 0) & (times <= expiry)))
    if dates is not None:
        parts.append((dates, 0, _OWN_DATE, is_due(dates, expiry)))
    if market.has_surface:
        times, due = _pillars(market.vol.expiries, expiry)
        parts.append((times, 0, 0, due))
    for curve in (x for x in (market.rate, market.div_yield) if isinstance(x, Curve)):
        times, due = _bends(curve, expiry)
        parts.append((times, 0, 0, due))
    parts.append((expiry[None], 0, 0, True))
    columns = zip(*(jnp.broadcast_arrays(*part) for part in parts), strict=True)
    return [jnp.concatenate(column) for column in columns]


def _graded(share: Array, is_cubic: Array) -> Array:
    """Steps are short on both sides of a date, where a kink is fresh or is about to be read.

    Where `is_cubic`, they shrink towards the gap's start as a cube, and not as a square.
    """
    return share * share * (3 - 2 * share + 3 * is_cubic * (1 - share) ** 2)


def schedule(
    market: Underlying, expiry: Array, dates: Array | None, spare: int, *, has_boundary: bool
) -> Schedule:
    """An interval for each date, and `spare` more shared out by the roots of the gaps.

    With `has_boundary`, steps gather near today, where the exercise boundary is read. They gather
    most if there are dividends, as it moves fast ahead of an ex-date.
    """
    times, amounts, kinds, due = _events(market, expiry, dates)
    # What is not due goes to the front, at time zero, and gets no interval.
    times = jnp.where(due, jnp.where(times < expiry, times, expiry), 0)
    order = jnp.argsort(jnp.where(due, lax.stop_gradient(times), -1), stable=True)
    ends, amounts, kinds, due = (x[order] for x in (times, amounts.astype(times.dtype), kinds, due))
    gaps = jnp.diff(ends, prepend=0)

    held, count = lax.stop_gradient(gaps), len(ends) + spare
    # Nothing later smooths the errors of the gap that starts today, so it has more.
    is_first = (held > 0) & (held == lax.stop_gradient(ends))
    weights = jnp.sqrt(held) * jnp.where(is_first, 1.5, 1)
    if has_boundary:
        # After a date that is only days away, the next gap as good as starts today.
        soon = jnp.where((held > 0) & ~is_first, held / lax.stop_gradient(ends), 0) ** 4
        weights *= 1 + 2 * soon
        weights += is_first * _FIRST * weights.sum()
    else:
        # A jump that is still fresh today needs as many steps to settle, however short its gap.
        freshness = jnp.where(held > 0, held / lax.stop_gradient(ends), 0)
        weights = jnp.maximum(weights / weights.sum() * spare, _SETTLING * freshness)
    is_cubic = is_first & has_boundary & jnp.any(due & (amounts > 0))
    weights = jnp.cumsum(weights)
    shared = jnp.round(weights / weights[-1] * (count - due.sum())).astype(np.int32)
    after = jnp.cumsum(due, dtype=np.int32) + shared
    interval = np.arange(count, dtype=np.int32)[::-1]
    gap = count_below(after, jnp.asarray(interval + 1))
    back, of = after[gap] - 1 - interval, jnp.diff(after, prepend=0)[gap]

    shares = (back[:, None, None] + SHARES.astype(times.dtype)) / of[:, None, None]
    at = gap, None, None
    edges = ends[at] - gaps[at] * _graded(shares, is_cubic[at])
    interest = zero_rate(market.rate, edges) * edges
    # A date that falls on an ex-date is handed to that one's interval.
    is_own, is_ex_date = kinds == _OWN_DATE, kinds == _EX_DATE
    is_handed = is_own & due & jnp.roll(is_ex_date & due, 1) & (held < _SAME_TIME * expiry)
    is_date = is_own & ~is_handed | jnp.roll(is_handed, -1)
    is_date, is_ex_date = (x[gap] & (back == 0) for x in (is_date, is_ex_date))
    own = lax.stop_gradient(jnp.where(due & is_own, ends, 0))
    own = jnp.diff(lax.cummax(own), prepend=0)
    # An ex-date makes no fresh kink in a claim that acts on its own dates alone.
    is_kink = due & (kinds > 0 if dates is None else is_own)
    intervals = Intervals(
        edges,
        interest,
        interest - zero_rate(market.div_yield, edges) * edges,
        None if market.dividends is None else jnp.where(is_ex_date, amounts[gap], 0),
        is_ex_date,
        is_date,
        ends[gap] >= expiry,
    )
    first_gap = lax.stop_gradient(jnp.min(jnp.where(is_kink, ends, expiry)))
    least_gap = jnp.min(jnp.where(own > 0, own, lax.stop_gradient(expiry)))
    return Schedule(intervals, first_gap, least_gap)
