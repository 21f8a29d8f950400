"""The bivariate normal law, times a weight that may be too large to hold as a number.

Owen (1956) cuts the quadrant at its corner into half-planes and wedges. Here each piece is a
density at a point on the quadrant's edge times a factor of ordinary size, so the tails keep their
relative accuracy, and the weight only ever appears inside the exponent of a density.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import chain_rule, inverse_sqrt
from jaxgreeks.numerics.nodes import gauss_legendre

_POINTS = 7


def _along(a: Array, b: Array, rho: Array) -> Array:
    """The corner's distance along the edge at `a`, from that edge's nearest point to the mean."""
    return (b - rho * a) * inverse_sqrt((1 - rho) * (1 + rho))


def _corner_density(a: Array, b: Array, rho: Array, log_weight: Array) -> Array:
    along = _along(a, b, rho)
    return jnp.exp(log_weight - 0.5 * (a * a + along * along)) * (0.5 / math.pi)


def _edge_density(a: Array, along: Array, log_weight: Array) -> Array:
    """The weighted φ(a), if the edge reaches its nearest point to the mean; else it is unread."""
    exponent = jnp.where(along >= 0, log_weight - 0.5 * a * a, 0)
    return jnp.exp(exponent) * (1 / math.sqrt(2 * math.pi))


def _mills(x: Array) -> Array:
    return jnp.where(x > 0, -normal.tail_derivatives(x)[0], math.sqrt(math.pi / 2))


def _wedge(h: Array, k: Array) -> Array:
    """The mass between the upward and the outward ray from (h, k) ≥ 0, over the density there."""
    # It and its mirror image make up a right angle. Only the narrower of the two is integrated:
    # over the angle θ from the outward ray, in tan(θ/2), by half of a symmetric rule.
    nodes, weights = (column[_POINTS:].astype(h.dtype) for column in gauss_legendre(2 * _POINTS))
    radius = jnp.sqrt(h * h + k * k)
    widest = jnp.minimum(h, k) / (radius + jnp.maximum(h, k))
    square = (widest[..., None] * (2 * nodes - 1)) ** 2
    scale = 1 / (1 + square)
    along_ray = normal.tail_derivatives(radius[..., None] * (1 - square) * scale)[1]
    narrower = 4 * widest * jnp.sum(weights * scale * along_ray, axis=-1)
    return jnp.where(h <= k, narrower, _mills(h) * _mills(k) - narrower)


@jax.jit
def _evaluate(a: Array, b: Array, rho: Array, log_weight: Array) -> Array:
    # A corner on the mean has no direction.
    tiny = float(jnp.finfo(a.dtype).eps) ** 2
    a = jnp.where(jnp.abs(a) + jnp.abs(b) < tiny, tiny, a)
    holds_mean = normal.step(a) * normal.step(b)
    total = holds_mean * jnp.exp(jnp.where(holds_mean > 0, log_weight, 0))
    corner = _corner_density(a, b, rho, log_weight)
    for h, k in (a, _along(a, b, rho)), (b, _along(b, a, rho)):
        half_plane = normal.step(k) * _edge_density(h, k, log_weight) * _mills(jnp.abs(h))
        wedge = jnp.sign(k) * corner * _wedge(jnp.abs(h), jnp.abs(k))
        total += jnp.sign(h) * (wedge - half_plane)
    return total


def _on_edges(a: Array, b: Array, rho: Array, log_weight: Array, corner: Array) -> list[Array]:
    """The weighted density, integrated along the quadrant's edge at `a`, and along that at `b`."""
    edges = (a, _along(a, b, rho)), (b, _along(b, a, rho))
    return [normal.weighted_cdf(k, _edge_density(h, k, log_weight), corner) for h, k in edges]


@jax.custom_jvp
def weighted_moments(a: Array, b: Array, rho: Array, log_weight: Array) -> tuple[Array, Array]:
    """exp(log_weight) times the integrals of 1 and of b − Y over X ≤ a, Y ≤ b.

    X and Y are standard normals with correlation −1 < rho < 1.
    """
    mass, corner = _evaluate(a, b, rho, log_weight), _corner_density(a, b, rho, log_weight)
    on_a, on_b = _on_edges(a, b, rho, log_weight, corner)
    return mass, b * mass + rho * on_a + on_b


@partial(weighted_moments.defjvp, symbolic_zeros=True)
def _weighted_moments_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    a, b, rho, log_weight = primals
    (mass, shortfall), corner = weighted_moments(*primals), _corner_density(*primals)
    on_a, on_b = _on_edges(a, b, rho, log_weight, corner)
    square = (1 - rho) * (1 + rho)
    at_corner = corner * inverse_sqrt(square)
    mass_tangent = chain_rule(
        mass, tangents, lambda: on_a, lambda: on_b, lambda: at_corner, lambda: mass
    )
    shortfall_tangent = chain_rule(
        shortfall,
        tangents,
        lambda: (b - rho * a) * on_a + square * at_corner,
        lambda: mass,
        lambda: on_a,
        lambda: shortfall,
    )
    return (mass, shortfall), (mass_tangent, shortfall_tangent)
