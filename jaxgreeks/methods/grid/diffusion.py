"""The variance of the spot at each node: flat, by term, or a smile's local variance."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.market import arbitrage
from jaxgreeks.market.market import Market
from jaxgreeks.market.surface import VolSurface
from jaxgreeks.methods.grid.mesh import Mesh
from jaxgreeks.methods.grid.schedule import Stretches
from jaxgreeks.numerics.elementary import log_ratio

# A local variance is found at two shares of each stretch, and taken as linear in time.
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_LEAST_DENSITY = 1e-3


class Flaw(NamedTuple):
    """Whether the local variance is negative within reach, and its likeliest time and level."""

    is_found: Array
    time: Array
    level: Array


class Diffusion(NamedTuple):
    """For each stretch, the local variance of the lognormal part, and what that part leaves out."""

    middle: Array  # (stretch, node or 1), at the stretch's middle
    slope: Array | None  # the same, in time
    escrow: Array | None  # (stretch,), as of today

    def over(self, now: Stretches, mesh: Mesh) -> Array:
        """For one stretch: the variance of the spot's return in each step, (step, node)."""
        times, carry = now.times, now.carry
        lengths, middles = times[:-1] - times[1:], (times[:-1] + times[1:]) / 2
        variance = self.middle
        if self.slope is not None:
            variance += self.slope * mesh.on_nodes(middles - (times[0] + times[-1]) / 2)
            variance = jnp.where(variance > 0, variance, 0)
        if self.escrow is not None:
            held = mesh.on_nodes(self.escrow * jnp.exp((carry[:-1] + carry[1:]) / 2))
            variance *= jnp.where(held < mesh.levels, 1 - held / mesh.levels, 0) ** 2
        return variance * mesh.on_nodes(lengths)


def _across(values: Array) -> tuple[Array, Array]:
    """First and second differences from node to node."""
    below, above = jnp.roll(values, 1, -1), jnp.roll(values, -1, -1)
    return (above - below) / 2, above - 2 * values + below


def _with_growth(market: Market, k: Array, t: Array) -> tuple[Array, Array]:
    variance, in_time = jax.jvp(lambda t: market._variance(k, t), (t,), (jnp.ones_like(t),))
    return variance, variance + t * in_time


def _flaw(is_bad: Array, distance: Array, t: Array, levels: Array) -> Flaw:
    distance, t, levels = jnp.broadcast_arrays(*lax.stop_gradient((distance, t, levels)))
    distance = jnp.where(is_bad, distance, jnp.inf).ravel()
    at = jnp.argmin(distance)
    return Flaw(distance[at] < arbitrage.DEVIATIONS, t.ravel()[at], levels.ravel()[at])


def diffusion(market: Market, stretches: Stretches, mesh: Mesh) -> tuple[Diffusion, Flaw | None]:
    is_escrowed = market.dividends is not None and not market._drops
    escrow = jnp.cumsum(stretches.paid) if is_escrowed else None
    if not isinstance(market.vol, VolSurface):
        return Diffusion(jnp.full((len(stretches.times), 1), market.vol**2), None, escrow), None
    end, start = stretches.times[:, :1, 1:], stretches.times[:, -1:, 1:]
    length = end - start
    if not market._has_smile:
        t = (start + end)[:, 0] / 2
        growth = _with_growth(market, jnp.zeros_like(t), t)[1]
        flaw = _flaw((growth < 0) & (length[:, 0] > 0), jnp.zeros_like(t), t, market.spot)
        return Diffusion(jnp.where(growth > 0, growth, 0), None, escrow), flaw

    t = start + length * _GAUSS[:, None].astype(end.dtype)
    lognormal, net = mesh.levels * jnp.exp(-market._carry(t)), market.spot
    if escrow is not None:
        net, lognormal = net - escrow[-1], lognormal - escrow[:, None, None]
        # Levels under the escrow are never reached, but their logs must exist and differ.
        lognormal = (lognormal + jnp.sqrt(lognormal**2 + (1e-4 * net) ** 2)) / 2
    k = log_ratio(lognormal, jnp.broadcast_to(net, lognormal.shape))
    variance, growth = _with_growth(market, k, t)
    # A spline has two derivatives, and gamma needs two more of Dupire's formula. Differences have.
    (rise, bend), (run, stretch) = _across(variance), _across(k)
    slope = rise / run
    density = arbitrage.density_ratio(k, t, variance, slope, (bend - slope * stretch) / run**2)
    local = jnp.where(growth > 0, growth, 0) / jnp.where(
        density > _LEAST_DENSITY, density, _LEAST_DENSITY
    )

    at_the_money = lax.stop_gradient(market)._variance(jnp.zeros_like(t), lax.stop_gradient(t))
    is_inner = mesh.is_fine & ~mesh.is_lowest & ~mesh.is_highest
    is_bad = ((growth < 0) | (density < 0)) & is_inner & (length > 0)
    flaw = _flaw(is_bad, jnp.abs(k) * lax.rsqrt(at_the_money * t), t, mesh.levels)
    apart = jnp.where(length > 0, length, 1)[:, 0] * float(_GAUSS[1] - _GAUSS[0])
    return Diffusion(local.mean(axis=1), (local[:, 1] - local[:, 0]) / apart, escrow), flaw
