"""The variance of the spot at each node: flat, by term, or a smile's local variance."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.market.dupire import Dupire, density_ratio, with_growth
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.methods.grid.schedule import Intervals, between
from jaxgreeks.numerics.elementary import log_ratio, reciprocal
from jaxgreeks.numerics.tridiagonal import folded

_NOWHERE = 1e3
# Gauss's two points, as shares of a period from its end. A local variance is linear through them.
_GAUSS = 0.5 + 12**-0.5 * np.array([[1], [-1]])


class NegativeVariance(NamedTuple):
    """The likeliest place where the local variance is negative, and how many deviations out."""

    distance: Array
    time: Array
    level: Array


class LocalVariance(NamedTuple):
    """Through a period, on folded nodes or the same on all."""

    # The lognormal part's, in a year: at a `time`, and how fast it grows.
    variance: Array
    time: Array | None = None
    growth: Array | None = None
    # What the dividends still to come take out of today's spot, if they are escrowed.
    escrow: Array | None = None


def _on_both(values: Array) -> Array:
    """From values on the fine mesh, along the last axis, one for each node of both."""
    return jnp.concatenate([values[..., ::2], values], axis=-1)


def _across(values: Array) -> tuple[Array, Array]:
    """First and second differences from node to node."""
    below, above = jnp.roll(values, 1, -1), jnp.roll(values, -1, -1)
    return (above - below) / 2, above - 2 * values + below


def _flaw(is_bad: Array, distance: Array, t: Array, levels: Array) -> NegativeVariance:
    distance, t, levels = jnp.broadcast_arrays(*lax.stop_gradient((distance, t, levels)))
    distance = jnp.where(is_bad, distance, _NOWHERE).ravel()
    at = jnp.argmin(distance)
    return NegativeVariance(distance[at], t.ravel()[at], levels.ravel()[at])


class Diffusion:
    """Reads the local variance, a period at a time."""

    def __init__(self, market: Underlying, grid: Grid, intervals: Intervals) -> None:
        self._market, self._grid, self._expiry = market, grid, intervals.times[0, 0]
        # One more node fills the fold, and spares each loop a remainder.
        fine = grid.mesh.fine
        self._fine = jnp.append(fine, fine[-1] ** 2 / fine[-2])
        paid, zero = intervals.paid, jnp.zeros_like(self._expiry)
        self._net_spot = market.spot - paid.sum() if market.is_escrowed else market.spot
        # For each interval, what its own dividend and the later ones take out of today's spot.
        self._paid, self._to_come = paid, jnp.cumsum(paid)
        self.no_flaw = NegativeVariance(zero + _NOWHERE, zero, zero) if market.has_surface else None

    def _left(self, at: Array) -> Array:
        """Of today's spot, after the dividends before an interval's."""
        return self._market.spot - self._to_come[-1] + self._to_come[at]

    def kept(self, at: Array) -> Array | None:
        """The share of the spot that an interval's dividend leaves, if it is proportional."""
        if not self._market.is_proportional:
            return None
        after = self._left(at) - self._paid[at]
        return jnp.where(after > 0, after, 0) / jnp.where(after > 0, self._left(at), 1)

    def read(
        self, latest: Intervals, earliest: Intervals, at: Array, so_far: NegativeVariance | None
    ) -> tuple[LocalVariance, NegativeVariance | None]:
        """For a period, from its first interval and its last. The `latest` is the one `at`."""
        market = self._market
        escrow = self._to_come[at] if market.is_escrowed else None
        if so_far is None:
            return LocalVariance(market.vol**2, escrow=escrow), None
        t, carry = (
            between(jnp.stack([end[0], start[1]]), _GAUSS.astype(end.dtype))
            for end, start in ((latest.times, earliest.times), (latest.carry, earliest.carry))
        )
        if market.is_proportional:
            carry += jnp.log(self._left(at) / market.spot)
        if market.has_smile:
            variance, is_bad, distance = self._of_a_smile(t, carry, escrow)
            levels = _on_both(self._fine)
        else:
            rise = with_growth(market.variance, jnp.zeros_like(t), t)[1]
            variance, is_bad = jnp.where(rise > 0, rise, 0)[:, 0], rise < 0
            distance, levels = jnp.zeros_like(t), market.spot
        apart = t[1, 0] - t[0, 0]
        flaw = _flaw(is_bad & (apart > 0), distance, t, levels)
        flaw = jax.tree.map(
            functools.partial(jnp.where, flaw.distance < so_far.distance), flaw, so_far
        )
        growth = (variance[1] - variance[0]) * ((apart > 0) / jnp.where(apart > 0, apart, 1))
        return LocalVariance(variance[0], t[0, 0], growth, escrow), flaw

    def _of_a_smile(
        self, t: Array, carry: Array, escrow: Array | None
    ) -> tuple[Array, Array, Array]:
        """Also where it is negative, and how many deviations out each node is."""
        market, mesh, fine = self._market, self._grid.mesh, self._fine
        if escrow is None:
            in_logs = log_ratio(fine, jnp.broadcast_to(market.spot, fine.shape))
            k, even = in_logs - carry, in_logs
        else:
            lognormal = fine * jnp.exp(-carry) - escrow
            # Levels under the escrow are never reached, but their logs must exist and differ.
            least = lax.stop_gradient(1e-4 * fine[0])
            lognormal = jnp.where(lognormal > least, lognormal, least * fine / fine[-1])
            k = even = log_ratio(lognormal, jnp.broadcast_to(self._net_spot, lognormal.shape))
        k, variance, growth = map(_on_both, (k, *with_growth(market.variance, k, t)))
        # A spline has two derivatives, and gamma needs two more than Dupire's. Differences have.
        (rise, bend), (run, uneven) = _across(variance), _across(_on_both(even))
        per_run = reciprocal(run)
        slope = rise * per_run
        bend = (bend - slope * uneven) * per_run**2
        dupire = Dupire(growth, density_ratio(k, t, variance, slope, bend))
        is_inner = np.append(mesh.is_fine & ~mesh.is_lowest & ~mesh.is_highest, False)
        distance = jnp.abs(k) / self._grid.stdev * jnp.sqrt(self._expiry / t)
        return folded(dupire.local_variance), dupire.is_arbitrage & is_inner, distance
