"""The steps through one interval, by TR-BDF2 (Bank and others 1985), which damps a fresh kink."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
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
    # What exercise saves in a year, if it is allowed at any time.
    saving: Array | None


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
        time, carry, interest = now.spans
        shares = _IMPLICIT * jnp.diff(now.shares, axis=0)
        middles = (now.shares[:-1] + now.shares[1:]) / 2
        lengths = jnp.where(shares * time > 0, shares * time, 1)

        def step(last: State, each: tuple[Array, ...]) -> tuple[State, None]:
            share, middle, per_length, scale, per_scale = map(self._mesh.on_nodes, each)
            length, start = share * time, last.values
            variance = length * self.variance(now, local, middle)
            below, above = (
                -share * carry * first - variance * second for first, second in self._differences
            )
            diagonal = 1 + ~self.is_pinned * share * interest - below - above
            solve = Tridiagonal(below, diagonal, above).solver()

            def stage(last: State, reach: Array) -> tuple[State, None]:
                ahead = start + _AHEAD * (last.values - start)
                # The last saving stands in for the new one (Ikonen and Toivanen 2004).
                source = 0 if last.saving is None else length * last.saving
                held = ahead + reach * (solve(ahead + source) - ahead) - source
                if penalty is None or last.saving is None:
                    return State(held, None), None
                saved = jnp.where(length > 0, penalty.saved(held, scale, per_scale), 0)
                saving = jnp.where(length > 0, saved * per_length, last.saving)
                return State(held + saved, saving), None

            # The trapezoid rule reaches twice as far as its implicit half.
            return lax.scan(stage, last, jnp.array([2, 1], start.dtype))

        scales = scale_of(lengths)
        return lax.scan(step, state, (shares, middles, 1 / lengths, scales, 1 / scales))[0]
