"""The dates on which a contract's time is cut: its own, ex-dates, and the market's pillars."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.marks.implicit import dated
from jaxgreeks.market.curve import Curve, zero_rate
from jaxgreeks.market.underlying import Underlying

# The kinds of date. Zero is any other.
EX_DATE, OWN_DATE, SHARP_BEND = 1, 2, -1
# A sharp bend's jump is over this share of the rate, and this much more.
_SHARP, _SLIGHT = 0.3, 1e-4
_MOST_BENDS = 8


def is_due(dates: Array, expiry: Array) -> Array:
    """Dates that are summed from steps can pass the expiry by a rounding."""
    return (dates > 0) & (dates <= expiry * (1 + 64 * jnp.finfo(dates.dtype).eps))


def _pillars(times: Any, expiry: Array) -> tuple[Array, Array]:
    """A curve's or a surface's times, with any padding at zero, and which are before expiry."""
    times = jnp.asarray(times, expiry.dtype)
    times = dated(jnp.where(times < jnp.inf, times, 0))
    return times, (times > 0) & (times < expiry)


class Bends(NamedTuple):
    """The pillars at which a curve's forward rate jumps most, and which are before expiry."""

    times: Array
    due: Array
    # Whether it is due, and the jump is a large part of the rate: exercise may then start or stop.
    is_sharp: Array
    # The most that the forward rate is before expiry, in size.
    steepest: Array


def bends(curve: Curve, expiry: Array) -> Bends:
    times, due = _pillars(curve.times, expiry)
    held = lax.stop_gradient(jnp.where(due, times, jnp.where(times > 0, expiry, 0)))
    ends = jnp.append(lax.cummax(held), lax.stop_gradient(expiry))
    accrued = lax.stop_gradient(zero_rate(curve, ends) * ends)
    spans = jnp.diff(ends, prepend=0)
    forwards = jnp.where(spans > 0, jnp.diff(accrued, prepend=0) / spans, 0)
    # Padding has no span, and stands between the last pillar and the expiry.
    after = jnp.where(spans[1:] > 0, forwards[1:], forwards[-1])
    jumps = due * jnp.abs(after - forwards[:-1])
    is_sharp = jumps > _SHARP * jnp.maximum(jnp.abs(after), jnp.abs(forwards[:-1])) + _SLIGHT
    chosen = (
        jnp.argsort(jnp.where(due, -jumps, 1))[:_MOST_BENDS] if len(times) > _MOST_BENDS else ...
    )
    return Bends(times[chosen], due[chosen], is_sharp[chosen], jnp.abs(forwards).max())


def events(market: Underlying, expiry: Array, dates: Array | None) -> list[Array]:
    """The time, dividend and kind of each, and whether it is due. Ties keep this order."""
    parts: list[tuple[Any, ...]] = []
    if market.dividends is not None:
        times, amounts = market.payments(expiry)
        parts.append((times, amounts, EX_DATE, (times > 0) & (times <= expiry)))
    if dates is not None:
        parts.append((dates, 0, OWN_DATE, is_due(dates, expiry)))
    if market.has_surface:
        times, due = _pillars(market.vol.expiries, expiry)
        parts.append((times, 0, 0, due))
    for curve in (x for x in (market.rate, market.div_yield) if isinstance(x, Curve)):
        times, due, is_sharp, _ = bends(curve, expiry)
        parts.append((times, 0, SHARP_BEND * is_sharp, due))
    parts.append((expiry[None], 0, 0, True))
    columns = zip(*(jnp.broadcast_arrays(*part) for part in parts), strict=True)
    return [jnp.concatenate(column) for column in columns]
