"""From expiry back to today: a period at a time, and within it an interval at a time."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler.marks.turns import first_turns
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.conditions import StepConditions
from jaxgreeks.methods.grid.diffusion import Diffusion, LocalVariance, NegativeVariance
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.methods.grid.pasting import Exercise
from jaxgreeks.methods.grid.penalty import Waiting
from jaxgreeks.methods.grid.schedule import IN_A_PERIOD, Intervals, Schedule
from jaxgreeks.methods.grid.steps import State, Steps
from jaxgreeks.numerics.tridiagonal import folded, unfolded


class _Progress(NamedTuple):
    state: State
    flaw: NegativeVariance | None
    # With exercise at any time: the loss from waiting and the variance, each in a year.
    rates: tuple[Array, Array] | None


def march(
    market: Underlying, claim: Claim, times: Schedule, grid: Grid, final: Array, is_needed: Array
) -> tuple[Array, Exercise | None, NegativeVariance | None]:
    """Today's values at the nodes, from the `final` ones, and which of them are exercised."""
    mesh, intervals = grid.mesh, times.intervals
    diffusion, steps = Diffusion(market, grid, intervals), Steps(grid)
    dates = StepConditions(claim, grid, final, intervals, diffusion.kept)
    anytime = claim.exercise if claim.has_boundary else None
    waiting = Waiting(anytime, grid, market.spot, times) if anytime else None

    def cross(local: LocalVariance, state: State, now: Intervals) -> State:
        values = dates.without_dividend(state.values, now)
        if claim.barriers is not None:
            # An interval of no length leaves a barrier's node alone, for a dividend to read.
            values = jnp.where(steps.is_pinned & (now.spans[0] > 0), claim.at_hit, values)
        variance = steps.variance(now, local, 0.5)
        penalty = waiting.penalty(values, now, variance, local.variance) if waiting else None
        return steps.through(State(values, state.taken), now, local, penalty)

    def cross_period(last: _Progress, bounds: tuple[Array, Array]) -> _Progress:
        (values, taken), (first, after) = last.state, bounds
        own = intervals.rows(first, IN_A_PERIOD)
        latest, earliest = own.row(0), own.row(after - first - 1)
        if latest.dividend is not None:
            values = lax.cond(
                latest.is_ex_date,
                lambda x: dates.over_dividend(x, latest, first),
                lambda x: x,
                values,
            )
            taken = None if taken is None else jnp.where(latest.dividend > 0, 0, taken)
        local, flaw = diffusion.read(latest, earliest, first, last.flaw)
        state = first_turns(partial(cross, local), State(values, taken), own, after - first)
        variance = jnp.broadcast_to(steps.variance(earliest, local, 1), values.shape)
        rates = (waiting.loss(earliest, variance), variance) if waiting else None
        return _Progress(state, flaw, rates)

    zeros = jnp.zeros_like(values := folded(final))
    taken, rates = (zeros, (zeros, zeros)) if waiting else (None, None)
    start = _Progress(State(values, taken), diffusion.no_flaw, rates)
    count = jnp.sum(is_needed & (times.periods < times.periods[-1]), dtype=np.int32)
    today = first_turns(cross_period, start, (times.periods[:-1], times.periods[1:]), count)
    values, *found = (unfolded(x, len(final)) for x in jax.tree.leaves((today.state, today.rates)))
    return values, Exercise.of(mesh, anytime(mesh.levels), *found) if anytime else None, today.flaw
