"""The exercise boundary of an American put with a unit strike and a unit expiry.

The method is that of Andersen, Lake and Offengenden (2016): collocation of the integral equation
that says delta is −1 on the boundary. Newton's method replaces their fixed-point iteration,
because its Jacobian also gives the boundary's derivatives.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import log_ratio, reciprocal
from jaxgreeks.numerics.implicit import Solution, implicit_root, invert
from jaxgreeks.numerics.nodes import gauss_legendre, lagrange_basis

_NODES = 20
_LAGS = 20
_MOST_STEPS = 30
# Once the drift has carried this many deviations, the boundary is the perpetual one.
_SETTLED = 5.0


class UnitMarket(NamedTuple):
    """σ√T, rT and qT."""

    stdev: Array
    rate: Array
    div_yield: Array

    def until(self, root_time: Array) -> "UnitMarket":
        """The same market over the fraction `root_time`² of the time."""
        return UnitMarket(
            self.stdev * root_time, self.rate * root_time**2, self.div_yield * root_time**2
        )

    @property
    def drift(self) -> Array:
        return self.rate - self.div_yield - 0.5 * self.stdev**2

    @property
    def log_ceiling(self) -> Array:
        """The log of the boundary at expiry, min(1, r/q)."""
        lowered = self.div_yield > self.rate
        return log_ratio(jnp.where(lowered, self.rate, 1), jnp.where(lowered, self.div_yield, 1))


class _Collocation(NamedTuple):
    """Nodes in the time left, τ, and for each a quadrature over the lag u from 0 to τ."""

    root_time: Any
    root_lag: Any
    weight: Any
    interpolate: Any  # from the nodes to every τ − u


def _nodes() -> Any:
    # Chebyshev-like in √τ, with none at expiry: pinning the boundary there, where it has a kink
    # in r − q, would spoil rho.
    return np.sin(np.pi / 2 * (np.arange(_NODES) + 0.75) / (_NODES - 0.25)) ** 2


@functools.cache
def _mesh(dtype: Any) -> _Collocation:
    nodes = _nodes()[:, None]
    # With u = τ·sin²θ the integrands have no square root left at either end.
    angle, weight = (np.pi / 2 * column for column in gauss_legendre(_LAGS))
    mesh = _Collocation(
        root_time=nodes[:, 0],
        root_lag=nodes * np.sin(angle),
        weight=nodes**2 * np.sin(2 * angle) * weight,
        interpolate=lagrange_basis(_nodes(), nodes * np.cos(angle)),
    )
    return _Collocation(*(part.astype(dtype) for part in mesh))


def _residuals(depth: Array, later: Array, market: UnitMarket) -> Array:
    """The log ratio of the two sides of the boundary's equation, at each node.

    `depth` is ln(ceiling/B(τ)) and `later` the same at τ − u. With d₁ taken from B(τ) to the
    strike on the left, and to B(τ − u) under the integrals,

        exp(−qτ)·Φ(d₁) = ∫ exp(−qu)·[(r/B(τ − u) − q)·φ(d₁)/σ√u − q·Φ(d₁)] du.
    """
    mesh = _mesh(depth.dtype)
    stdev, r, q = market
    per_stdev, drift = reciprocal(stdev), r - q + 0.5 * stdev**2
    time, lag = mesh.root_time**2, mesh.root_lag**2

    to_strike = (market.log_ceiling - depth + drift * time) * per_stdev * (1 / mesh.root_time)
    per_move = per_stdev * (1 / mesh.root_lag)
    d1 = (later - depth[:, None] + drift * lag) * per_move
    top = jnp.where(q > r, q, r)
    gain = top * jnp.expm1(later) + (top - q)
    weight = mesh.weight * jnp.exp(-q * lag)
    dividends = q * jnp.sum(weight * normal.cdf(d1), axis=1)
    interest = jnp.sum(weight * gain * normal.pdf(d1) * per_move, axis=1)
    # The dividends go to the side where they are positive.
    left = jnp.exp(-q * time) * normal.cdf(to_strike) + jnp.where(q > 0, dividends, 0)
    return log_ratio(left, interest - jnp.where(q > 0, 0, dividends))


def _later(depth: Array) -> Array:
    # The depths come first, so that under `vmap` the result needs no transposing.
    return jnp.tensordot(depth, _mesh(depth.dtype).interpolate, (0, 2))


def _equations(depth: Array, *market: Array) -> Array:
    return _residuals(depth, _later(depth), UnitMarket(*market))


def _perpetual_depth(market: UnitMarket) -> Array:
    """The depth for a put that never expires, whose value goes as S to the minus `power`."""
    drift, variance = market.drift, market.stdev**2
    total = jnp.abs(drift) + jnp.sqrt(drift**2 + 2 * market.rate * variance)
    power = jnp.where(drift > 0, total / variance, 2 * market.rate / total)
    lowered = market.div_yield > market.rate
    depth = jnp.log1p(
        jnp.where(lowered, variance * (1 + power) / (2 * market.div_yield), 1 / power)
    )
    # With no interest the boundary may sink without end.
    return jnp.where(depth < 1e3, depth, 1e3)


def _first_guess(market: UnitMarket) -> Array:
    """The behaviour near expiry, bent so that it levels off at the perpetual boundary."""
    stdev, r, q = market
    root_time = _mesh(stdev.dtype).root_time
    move = stdev * root_time
    gain = (jnp.maximum(r - q, 0) + jnp.maximum(r, q) * move) * root_time**2
    score = jnp.sqrt(2 * jnp.log1p(move / (math.sqrt(8 * math.pi) * gain)))
    near_expiry = jnp.maximum(score * move + market.log_ceiling, 0.64 * move)
    near_expiry += jnp.maximum(r - q + 0.5 * stdev**2, 0) * root_time**2
    limit = _perpetual_depth(market)
    return near_expiry * lax.rsqrt(1 + (near_expiry / limit) ** 2)


def _solve(market: UnitMarket) -> Solution:
    """Newton's method. The root is NaN if it does not converge."""
    guess = _first_guess(market)
    tolerance = float(jnp.finfo(guess.dtype).eps) ** 0.4
    residuals = functools.partial(_residuals, market=market)

    def unfinished(state: tuple[Array, Array, Solution]) -> Array:
        count, change, _ = state
        return (count < _MOST_STEPS) & (change > tolerance)

    def improve(state: tuple[Array, Array, Solution]) -> tuple[Array, Array, Solution]:
        count, _, (depth, _) = state
        # Each equation reads only its own row of both arguments, so one pass gives every slope.
        residual, pull_back = jax.vjp(residuals, depth, _later(depth))
        own, through_later = pull_back(jnp.ones_like(residual))
        interpolate = _mesh(depth.dtype).interpolate
        inverse = invert(jnp.diag(own) + jnp.einsum("ij,ijk->ik", through_later, interpolate))
        step = -jnp.sum(inverse * residual, axis=1)
        moved = depth + jnp.clip(step, -0.5 * depth, depth)
        return count + 1, jnp.max(jnp.abs(step / depth)), Solution(moved, inverse)

    start = Solution(guess, jnp.zeros((_NODES, _NODES), guess.dtype))
    _, change, (depth, inverse) = lax.while_loop(
        unfinished, improve, (jnp.array(0), jnp.ones_like(market.stdev), start)
    )
    return Solution(depth * jnp.where(change <= tolerance, 1, jnp.nan), inverse)


class Solved(NamedTuple):
    """The boundary's depths as plain numbers. With more time left than the horizon it is flat."""

    solution: Solution
    root_horizon: Array


def solve(market: UnitMarket) -> Solved:
    """Find the boundary, where there is exactly one: r > 0, or r = 0 and q < 0."""
    market = lax.stop_gradient(market)
    speed = jnp.sqrt((market.drift / market.stdev) ** 2 + 2 * market.rate)
    travel = 4 * speed * _perpetual_depth(market) / market.stdev
    root_horizon = jnp.minimum((_SETTLED + jnp.sqrt(_SETTLED**2 + travel)) / (2 * speed), 1)
    return Solved(_solve(market.until(root_horizon)), root_horizon)


class Boundary(NamedTuple):
    """How far below its ceiling the boundary lies, in logs, as a function of the market."""

    depths: Array
    root_horizon: Array

    @classmethod
    def of(cls, market: UnitMarket, solved: Solved) -> "Boundary":
        parameters = tuple(market.until(solved.root_horizon))
        return cls(implicit_root(_equations, parameters, solved.solution), solved.root_horizon)

    @property
    def depth_now(self) -> Array:
        return self.depths[-1]

    def depth_at(self, root_time: Array) -> Array:
        """The depth where the square root of the time left is `root_time`, a constant."""
        basis = lagrange_basis(_nodes(), jnp.minimum(root_time / self.root_horizon, 1))
        return jnp.sum(basis * self.depths, axis=-1)
