"""The variance of the spot at each node: flat, by term, or a smile's local variance."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.market.dupire import Dupire, density_ratio, with_growth
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.mesh import Mesh
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.methods.grid.schedule import Intervals
from jaxgreeks.numerics.elementary import log_ratio, reciprocal

_NOWHERE = 1e3
# Gauss's two points, as shares of an interval. A local variance is taken as linear through them.
_EARLY, _LATE = 0.5 - 12**-0.5, 0.5 + 12**-0.5


class NegativeVariance(NamedTuple):
    """The likeliest place where the local variance is negative, and how many deviations out."""

    distance: Array
    time: Array
    level: Array


class Diffusion(NamedTuple):
    """By interval: the local variance of the lognormal part, and what that part leaves out."""

    variance: Array  # (interval, 1, 1), or under a smile (interval, Gauss point, node)
    escrow: Array | None = None  # (interval,), as of today
    # (interval,): the share of the spot that a proportional dividend at its end leaves.
    kept: Array | None = None

    def over(self, now: Intervals, mesh: Mesh) -> Array:
        """For one interval: the variance of the spot's return in each step, (step, node)."""
        variance, edges = self.variance, lax.stop_gradient(now.times)
        if len(variance) > 1:
            span = jnp.where(edges[0] > edges[-1], edges[0] - edges[-1], 1)
            middles = ((edges[:-1] + edges[1:]) / 2 - edges[-1]) / span
            share = mesh.on_nodes((middles - _EARLY) / (_LATE - _EARLY))
            variance = variance[0] + share * (variance[1] - variance[0])
            variance = jnp.where(variance > 0, variance, 0)
        variance *= mesh.on_nodes(now.times[:-1] - now.times[1:])
        if self.escrow is None:
            return variance
        held = mesh.on_nodes(self.escrow * jnp.exp((now.carry[:-1] + now.carry[1:]) / 2))
        return variance * jnp.where(held < mesh.levels, 1 - held / mesh.levels, 0) ** 2


def _across(values: Array) -> tuple[Array, Array]:
    """First and second differences from node to node."""
    below, above = jnp.roll(values, 1, -1), jnp.roll(values, -1, -1)
    return (above - below) / 2, above - 2 * values + below


def _flaw(is_bad: Array, distance: Array, t: Array, levels: Array) -> NegativeVariance:
    distance, t, levels = jnp.broadcast_arrays(*lax.stop_gradient((distance, t, levels)))
    distance = jnp.where(is_bad, distance, _NOWHERE).ravel()
    at = jnp.argmin(distance)
    return NegativeVariance(distance[at], t.ravel()[at], levels.ravel()[at])


def _kept(spot: Array, paid: Array) -> Array:
    """The forward after each interval's dividend, over the forward before it."""
    after = spot - lax.cumsum(paid, reverse=True)
    return jnp.where(after > 0, after, 0) / jnp.where(after > 0, after + paid, 1)


def diffusion(
    market: Underlying, intervals: Intervals, grid: Grid, expiry: Array
) -> tuple[Diffusion, NegativeVariance | None]:
    escrow = jnp.cumsum(intervals.paid) if market.is_escrowed else None
    kept = _kept(market.spot, intervals.paid) if market.is_proportional else None
    variance, flaw = _variance(market, intervals, grid, expiry, escrow)
    return Diffusion(variance, escrow, kept), flaw


def _variance(
    market: Underlying, intervals: Intervals, grid: Grid, expiry: Array, escrow: Array | None
) -> tuple[Array, NegativeVariance | None]:
    mesh = grid.mesh
    if not market.has_surface:
        return jnp.full((len(intervals.times), 1, 1), market.vol**2), None
    shares = jnp.array([[_EARLY], [_LATE]] if market.has_smile else [[0.5]], expiry.dtype)

    def within(edges: Array) -> Array:
        return edges[:, -1:, 1:] + shares * (edges[:, :1, 1:] - edges[:, -1:, 1:])

    t = within(intervals.times)
    has_length = t > intervals.times[:, -1:, 1:]
    if not market.has_smile:
        growth = with_growth(market.variance, jnp.zeros_like(t), t)[1]
        flaw = _flaw((growth < 0) & has_length, jnp.zeros_like(t), t, market.spot)
        return jnp.where(growth > 0, growth, 0), flaw

    carry = within(intervals.carry)
    if market.is_proportional:
        earlier = lax.cumsum(intervals.paid, reverse=True) - intervals.paid
        carry += jnp.log1p(-earlier / market.spot)[:, None, None]
    if escrow is None:
        in_logs = log_ratio(mesh.fine, jnp.broadcast_to(market.spot, mesh.fine.shape))
        k, even = in_logs - carry, in_logs
    else:
        lognormal = mesh.fine * jnp.exp(-carry) - escrow[:, None, None]
        # Levels under the escrow are never reached, but their logs must exist and differ.
        least = lax.stop_gradient(1e-4 * mesh.fine[0])
        lognormal = jnp.where(lognormal > least, lognormal, least * mesh.fine / mesh.fine[-1])
        k = even = log_ratio(lognormal, jnp.broadcast_to(market.spot - escrow[-1], lognormal.shape))
    k, variance, growth = map(mesh.on_both, (k, *with_growth(market.variance, k, t)))
    # A spline has two derivatives, and gamma needs two more of Dupire's formula. Differences have.
    (rise, bend), (run, uneven) = _across(variance), _across(mesh.on_both(even))
    per_run = reciprocal(run)
    slope = rise * per_run
    bend = (bend - slope * uneven) * per_run**2
    dupire = Dupire(growth, density_ratio(k, t, variance, slope, bend))
    is_inner = mesh.is_fine & ~mesh.is_lowest & ~mesh.is_highest
    is_bad = dupire.is_arbitrage & is_inner & has_length
    flaw = _flaw(is_bad, jnp.abs(k) / grid.stdev * jnp.sqrt(expiry / t), t, mesh.levels)
    return dupire.local_variance, flaw
