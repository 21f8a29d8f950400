"""From expiry back to today, by TR-BDF2 (Bank and others 1985), which damps every fresh kink."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.methods.grid import conditions
from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.diffusion import Diffusion
from jaxgreeks.methods.grid.mesh import Mesh
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.methods.grid.pasting import Exercise
from jaxgreeks.methods.grid.schedule import SHARES, Intervals
from jaxgreeks.numerics.tridiagonal import Tridiagonal, is_sweep, neighbours

# The share of a step that both stages take implicitly, and the second's weight on the first.
_IMPLICIT, _AHEAD = 1 - math.sqrt(0.5), (1 + math.sqrt(2)) / 2


def _differences(mesh: Mesh, is_free: Any) -> Array:
    """The weights on the node below and the node above, of S·∂ and of ½S²·∂².

    They are exact for a parabola in the level, so a forward has no error. At an end of the mesh a
    claim is straight.
    """
    low, high, levels = mesh.is_lowest, mesh.is_highest, mesh.levels
    down = jnp.where(low, 1, 1 - jnp.roll(levels, 1) / levels)
    up = jnp.where(high, 1, jnp.roll(levels, -1) / levels - 1)
    below, above = (jnp.where(low | high, 0, 1 / (gap * (down + up))) for gap in (down, up))
    return is_free * jnp.array(
        [[-up * below - high / down, below], [down * above + low / up, above]]
    )


def march(
    claim: Claim, intervals: Intervals, grid: Grid, diffusion: Diffusion, final: Array
) -> tuple[Array, Exercise | None]:
    """Today's values at the nodes, from the `final` ones, and which of them are exercised."""
    mesh = grid.mesh
    is_pinned = (mesh.is_lowest & grid.is_barrier[0]) | (mesh.is_highest & grid.is_barrier[1])
    differences = _differences(mesh, ~is_pinned)
    dates = conditions.StepConditions(claim, mesh, final)
    anytime = dates.exercise if claim.has_boundary else None

    def implicit(variance: Array, *per_mesh: Array) -> tuple[Tridiagonal, Array, Any]:
        """What a step's stages invert, the time that it spans, and the loss from waiting."""
        carry, interest, length = (mesh.on_nodes(_IMPLICIT * x) for x in per_mesh)
        below, above = (
            -carry * first - _IMPLICIT * variance * second for first, second in differences
        )
        operator = Tridiagonal(below, 1 + ~is_pinned * interest - below - above, above)
        if anytime is None:
            return operator, length, None
        # By differences, as a short step's loss would drown in the rounding of the payoff itself.
        before, after = (x - anytime for x in neighbours(anytime))
        return operator, length, below * before + above * after + interest * anytime

    def steps(now: Intervals, variances: Diffusion) -> tuple[Array, ...]:
        is_step = np.diff(SHARES, axis=0) > 0
        spans = ((x[:-1] - x[1:]) * is_step for x in (now.carry, now.interest, now.times))
        return variances.over(now, mesh), *spans

    # A reverse pass keeps the solves, and does the arithmetic again, which is quicker than storing.
    @functools.partial(jax.checkpoint, prevent_cse=False, policy=is_sweep)
    def step(pace: Array, state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[Any, None]:
        (start, cost), (operator, length, loss) = state, implicit(*now)
        solve = operator.solver()
        if anytime is None:
            halfway = 2 * solve(start) - start
            return (solve(start + _AHEAD * (halfway - start)), cost), None
        choose = conditions.AmericanCondition.of(anytime, loss, length, pace * length, grid)

        def stage(state: tuple[Array, Array], lengths: Array) -> tuple[Any, None]:
            last, cost = state
            ahead = start + _AHEAD * (last - start)
            free = ahead + lengths * (solve(ahead + length * cost) - ahead)
            return choose(ahead, free, cost, lengths), None

        return lax.scan(stage, state, jnp.array([2, 1], start.dtype))

    def cross(
        state: tuple[Array, Array], each: tuple[Intervals, Diffusion, Any]
    ) -> tuple[Any, None]:
        (values, cost), (now, variances, drop) = state, each
        # An interval of no length leaves a barrier's node alone, for a dividend to read.
        is_hit = is_pinned & (now.times[0, 1] > now.times[-1, 1])
        values = jnp.where(is_hit, claim.at_hit, dates(values, now, drop))
        cost = cost if now.dividend is None else jnp.where(now.dividend > 0, 0, cost)
        # Beside an escrow the spot's own variance vanishes, and would set no pace for exercise.
        paced = functools.partial(step, variances.variance[0])
        return lax.scan(paced, (values, cost), steps(now, variances))[0], None

    each = intervals, diffusion, dates.drops(intervals, diffusion.kept, grid.stdev)
    values, cost = lax.scan(cross, (final, jnp.zeros_like(final)), each)[0]
    if anytime is None:
        return values, None
    last = steps(*jax.tree.map(lambda x: x[-1], (intervals, diffusion)))
    variance, *spans = (x[-1] for x in last)
    _, length, loss = implicit(variance, *spans)
    return values, Exercise.of(anytime, loss, cost * length, _IMPLICIT * variance, mesh)
