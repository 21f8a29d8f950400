"""A claim's value when there is no vol or no time left, so that the path is known."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.methods.grid.claim import Claim, OfLevel
from jaxgreeks.methods.grid.schedule import Intervals, between


def _at_hit(
    claim: Claim, levels: Array, interest: Array, is_open: Array, otherwise: Array
) -> Array:
    assert claim.barriers is not None
    lower, upper = claim.barriers
    is_hit = is_open & ((levels <= lower) | (levels >= upper))
    at = jnp.argmax(is_hit)
    last = jnp.maximum(at - 1, 0)
    # A barrier that is always watched is met part of the way through a step.
    is_crossed = (
        is_hit.any() & (levels[last] != levels[at]) & (levels[at] > 0) & (claim.dates is None)
    )
    barrier = jnp.where(levels[at] <= lower, lower, upper)
    before, after, barrier = (
        jnp.log(jnp.where(is_crossed, level, safe))
        for level, safe in ((levels[last], 1), (levels[at], 2), (barrier, 2))
    )
    until = interest[at] - (after - barrier) / (after - before) * (interest[at] - interest[last])
    return jnp.where(is_hit.any(), claim.at_hit * jnp.exp(-until), otherwise)


def on_certain_path(spot: Array, claim: Claim, intervals: Intervals, time_scale: Array) -> Array:
    """`time_scale` scales the times, which may have been laid out for a longer expiry."""
    paid = intervals.paid[::-1]
    net = jnp.maximum(spot - jnp.cumsum(paid) + paid, 0)[:, None]
    carry, interest = (
        between(x.T, np.linspace(0, 1, 5, dtype=x.dtype)[:, None]).T[::-1, ::-1]
        for x in (intervals.carry, intervals.interest)
    )
    is_open = jnp.ones(carry.shape, bool)
    if claim.dates is not None:
        is_open = jnp.zeros_like(is_open).at[:, -1].set(intervals.is_date[::-1])

    def path(scale: Array | float) -> tuple[Array, Array]:
        return (net * jnp.exp(carry * scale)).ravel(), interest.ravel() * scale

    def worth(pays: OfLevel, path: tuple[Array, Array], at: Any = slice(None)) -> Array:
        return pays(path[0][at]) * jnp.exp(-path[1][at])

    levels, accrued = actual = path(time_scale)
    value = worth(claim.payoff, actual, slice(-1, None))[0]
    if claim.exercise is not None:
        # With no time left the values tie, and which is best is seen over the longer expiry.
        laid_out = lax.stop_gradient(path(1.0))
        choices = jnp.where(is_open.ravel(), worth(claim.exercise, laid_out), -jnp.inf)
        choices = choices.at[-1].set(-jnp.inf)
        best = jnp.argmax(choices)
        is_early = choices[best] > worth(claim.payoff, laid_out, slice(-1, None))[0]
        value = jnp.where(is_early, worth(claim.exercise, actual, best[None])[0], value)
    if claim.barriers is not None:
        value = _at_hit(claim, levels, accrued, is_open.ravel(), value)
    return value
