"""The steps through one interval, by TR-BDF2 (Bank and others 1985), which damps a fresh kink."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.methods.grid.diffusion import LocalVariance
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.methods.grid.penalty import Penalty, scale_of
from jaxgreeks.methods.grid.schedule import Intervals, between
from jaxgreeks.numerics.tridiagonal import Tridiagonal, folded

# The share of a step that both stages take implicitly, and the second's weight on the first.
_IMPLICIT, _AHEAD = 1 - math.sqrt(0.5), (1 + math.sqrt(2)) / 2


class State(NamedTuple):
    """On folded nodes."""

    values: Array
    # With exercise at any time, the share of the loss from waiting that it saves.
    taken: Array | None


class Steps:
    def __init__(self, grid: Grid) -> None:
        mesh = self._mesh = grid.mesh
        is_pinned = (mesh.is_lowest & grid.is_barrier[0]) | (mesh.is_highest & grid.is_barrier[1])
        self._differences = folded(mesh.differences() * ~is_pinned, fill=0)
        self.is_pinned, self._per_level = folded(jnp.asarray(is_pinned)), folded(1 / mesh.levels)

    def variance(self, now: Intervals, local: LocalVariance, share: Any) -> Array:
        """Of the spot's return in a year, that `share` of the way back through an interval."""
        variance = local.variance
        if local.growth is not None and local.time is not None:
            variance += between(now.times - local.time, share) * local.growth
            variance = jnp.where(variance > 0, variance, 0)
        if local.escrow is None:
            return variance
        risky = 1 - between(local.escrow * jnp.exp(now.carry), share) * self._per_level
        return variance * jnp.where(risky > 0, risky, 0) ** 2

    def through(
        self, state: State, now: Intervals, local: LocalVariance, penalty: Penalty | None
    ) -> State:
        """Two steps on the coarse mesh. The fine one halves each, with one matrix for both."""
        (time, carry, interest), on_nodes = now.spans, self._mesh.on_nodes
        edges = jnp.stack([0 * now.middle, now.middle, 0 * now.middle + 1])
        shares = _IMPLICIT * jnp.diff(edges)[:, None] * np.array([1, 0.5], time.dtype)
        lengths = jnp.where(shares * time > 0, shares * time, 1)
        scales = scale_of(lengths)
        # Read a third further out than their middles, the two make a changing variance's error of
        # the fourth order (Blanes and Moan 2006).
        read_at = 0.5 + (edges[:-1] + edges[1:] - 1) * 2 / 3

        def step(last: State, each: tuple[Array, ...]) -> tuple[State, None]:
            share, per_length, scale, per_scale = map(on_nodes, each[1:])
            length = share * time
            variance = length * self.variance(now, local, each[0])
            below, above = (
                -share * carry * first - variance * second for first, second in self._differences
            )
            diagonal = 1 + ~self.is_pinned * share * interest - below - above
            solve = Tridiagonal(below, diagonal, above).solver()

            def half(start: State, moving: Array) -> tuple[State, None]:
                moves = on_nodes(moving) & (length > 0)

                def solved(ahead: Array, source: Any, reach: Array) -> Array:
                    return ahead + reach * on_nodes(moving) * (solve(ahead + source) - ahead)

                def stage(last: State, reach: Array) -> tuple[State, None]:
                    ahead = start.values + _AHEAD * (last.values - start.values)
                    if penalty is None or last.taken is None:
                        return State(solved(ahead, 0, reach), None), None
                    # The last share stands in for the new one (Ikonen and Toivanen 2004).
                    source = jnp.where(moves, length * penalty.loss * last.taken, 0)
                    held = solved(ahead, source, reach) - source
                    saved = jnp.where(moves, penalty.saved(held, scale, per_scale), 0)
                    taken = saved * (per_length * penalty.per_loss)
                    change = jnp.where(moves, now.presence, 0) * (taken - last.taken)
                    return State(held + saved, last.taken + change), None

                # The trapezoid rule reaches twice as far as its implicit half.
                return lax.scan(stage, start, jnp.array([2, 1], time.dtype))[0], None

            # The coarse mesh idles in the first half, so that both go through one loop.
            return lax.scan(half, last, jnp.array([[False, True], [True, True]]))

        return lax.scan(step, state, (read_at, shares, 1 / lengths, scales, 1 / scales))[0]
