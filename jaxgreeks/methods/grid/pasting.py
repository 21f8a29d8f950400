"""Today's price beside an exercise boundary, by smooth pasting.

The solver smooths the boundary over a few nodes, and a quintic across them would blend its two
sides. So the time value, which is the price less the payoff, is continued from the nodes beyond
them, up to the level where it meets three conditions: it is zero, it has no slope, and its gamma
alone pays for the loss from holding on, as the pricing equation then demands.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.methods.grid.claim import OfLevel
from jaxgreeks.methods.grid.mesh import Mesh, extrapolated
from jaxgreeks.numerics.elementary import polynomial, reciprocal
from jaxgreeks.numerics.implicit import invert

# The time value is continued from this many coarse nodes, which are looked for among the second.
_POINTS, _SEARCHED = 5, 24
# A node with a smaller share of exercise than this is clear of the smoothing.
_CLEAR = 3e-3
# In coarse cells: how far the boundary may be from its edge, and how well it is then known.
_LEEWAY, _KNOWN = 2.0, 0.015
# Gamma's decay over a cell: the least that rounding can tell from a polynomial's, the most that the
# mesh resolves, and the most that is tried.
_LEAST_DECAY, _RESOLVED_DECAY, _MOST_DECAY = 0.2, 0.3, 3.0
# A continuation has gone astray if it misses the payoff by more than both of these: a share of the
# notional, and the smoothing's own offset, as a share of gamma's jump times a cell squared.
_ASTRAY, _SLIP = 1e-5, 0.2


class Exercise(NamedTuple):
    """What the last step of time says of each node."""

    # 1 where it is exercised and 0 where it is held, but for the few nodes of the smoothing.
    share: Array
    # By how much gamma would jump, were the boundary there.
    jump: Array

    @classmethod
    def of(
        cls, mesh: Mesh, payoff: Array, taken: Array, loss: Array, variance: Array
    ) -> "Exercise":
        """`taken` is a share of the `loss` by waiting. That and the variance are in a year."""
        rounding = jnp.finfo(loss.dtype).eps * variance * jnp.abs(payoff) / mesh.gaps**2
        is_lost = (loss > 2 * rounding) & (payoff != 0)
        share = lax.stop_gradient(jnp.where(is_lost, taken, 0))
        return cls(share, 2 * loss / (jnp.where(variance > 0, variance, 1) * mesh.levels**2))


class PastedPrice(NamedTuple):
    price: Array
    # Whether gamma may be wrong, by as much as its `jump`; and whether delta may be too.
    is_unsure: Array
    is_blurred: Array
    jump: Array


class Edge(NamedTuple):
    """The nearest pair of fine nodes of which one is exercised and the other held."""

    exists: Array
    node: Array  # the lower of them
    level: Array
    # A coarse cell there, signed so that it points to the side that is held.
    cell: Array

    @classmethod
    def nearest(cls, levels: Array, is_taken: Array, spot: Array) -> "Edge":
        is_edge, middles = is_taken[:-1] != is_taken[1:], (levels[:-1] + levels[1:]) / 2
        node = jnp.argmin(jnp.where(is_edge, jnp.abs(jnp.log(middles / spot)), jnp.inf))
        cell = jnp.where(is_taken[node], 2, -2) * jnp.diff(levels)[node]
        return cls(is_edge.any(), node, middles[node], cell)

    def cells_to(self, level: Array) -> Array:
        return (level - self.level) / self.cell


def _clear_nodes(mesh: Mesh, share: Array, edge: Edge) -> tuple[Array, Array]:
    """The first coarse nodes beyond the smoothing, and whether there are enough of them."""
    steps = jnp.where(edge.cell > 0, 1, -1) * np.arange(_SEARCHED)
    outwards = (edge.node + 1) // 2 + steps
    is_clear = (jnp.abs(mesh.at_coarse(share)) < _CLEAR).all(0)[outwards]
    is_clear &= (outwards > 0) & (outwards < mesh.cells)
    # The share passes through zero within the smoothing, so one clear node shows nothing.
    chosen = jnp.argmax(is_clear[:-1] & is_clear[1:]) + 1 + np.arange(_POINTS)
    chosen = jnp.minimum(chosen, _SEARCHED - 1)
    return outwards[chosen], is_clear[chosen].all() & (chosen[-2] < chosen[-1])


class Curves(NamedTuple):
    """Each is a quartic in x, the cells from the edge, plus a multiple of exp(−decay·x)."""

    # (term, order of derivative, curve): the powers from the highest, and then that multiple.
    coefficients: Array
    decay: Array

    @classmethod
    def of(cls, curves: Array, decay: Array) -> "Curves":
        """From (curve, term), with the powers from the lowest."""
        slope = jnp.diag(jnp.append(np.zeros(_POINTS), -decay)) + np.diag(
            [*range(1, _POINTS), 0], 1
        )
        orders = jnp.stack([np.eye(_POINTS + 1), slope, (slope[..., None] * slope).sum(1)], 1)
        in_turn = orders[np.r_[_POINTS - 1 : -1 : -1, _POINTS]].astype(decay.dtype)
        return cls(jnp.sum(in_turn[:, :, None] * curves, axis=-1), decay)

    def at(self, x: Array) -> Array:
        """Their values, slopes and second derivatives, as (order, curve)."""
        *powers, layer = self.coefficients
        return polynomial(powers, x) + layer * jnp.exp(-self.decay * x)


def _through(x: Array, y: Array) -> Array:
    """The coefficients of the quartic through these points, and a zero."""
    return jnp.pad(jnp.sum(invert(jnp.vander(x, increasing=True)) * y, axis=1), (0, 1))


def _curves(nodes: Array, time_values: Array, around: Array, jumps: Array) -> Curves:
    """The time value through the nodes; a layer that is zero at them; and gamma's jump.

    Beside a boundary that moves steadily, gamma = jump − decay·slope, so it falls off as
    exp(−decay·x). A small dividend can make that steeper than any polynomial could follow.
    """
    slopes = jnp.diff(time_values[:3]) / jnp.diff(nodes[:3])
    gamma = 2 * (slopes[1] - slopes[0]) / (nodes[2] - nodes[0])
    decay = lax.stop_gradient((jumps[2] - gamma) / slopes.mean())
    decay = jnp.where(decay > _LEAST_DECAY, jnp.minimum(decay, _MOST_DECAY), _LEAST_DECAY)
    heights = jnp.stack([time_values, -jnp.exp(-decay * nodes), jumps])
    return Curves.of(
        jax.vmap(_through)(jnp.stack([nodes, nodes, around]), heights).at[1, -1].set(1), decay
    )


def _pasted(curves: Curves, x: Array) -> tuple[Array, Array]:
    """Were the boundary at `x`: by how much gamma misses its jump, and the layer's weight."""
    value, slope, gamma = curves.at(x)
    weight = -slope[0] * reciprocal(slope[1])
    return gamma[0] + weight * gamma[1] - value[2], weight


def _with_slope(curves: Curves, x: Array) -> tuple[Array, Array]:
    return jax.jvp(lambda x: _pasted(curves, x)[0], (x,), (jnp.ones_like(x),))


@jax.custom_jvp
def _root(curves: Curves, x: Array, is_found: Array) -> Array:
    """`x`, where gamma meets its jump, as it moves with the `curves`."""
    return x


@_root.defjvp
def _root_jvp(given: tuple[Curves, Array, Array], moves: Any) -> tuple[Array, Array]:
    (curves, _, is_found), x = given, _root(*given)

    def miss(coefficients: Array) -> Array:
        return _pasted(Curves(coefficients, curves.decay), x)[0]

    change = jax.jvp(miss, (curves.coefficients,), (moves[0].coefficients,))[1]
    return x, -change * is_found * reciprocal(jnp.where(is_found, _with_slope(curves, x)[1], 1))


def _boundary(curves: Curves) -> tuple[Array, Array]:
    """Where gamma meets its jump, and whether that was found."""
    held = lax.stop_gradient(curves)

    def newton(x: Array, _: None) -> tuple[Array, Array]:
        miss, slope = _with_slope(held, x)
        return jnp.clip(x - miss / slope, -_LEEWAY, _LEEWAY), jnp.abs(miss) < 1e-4 * jnp.abs(slope)

    root, is_near = lax.scan(newton, jnp.zeros_like(held.decay), length=9)
    return _root(curves, jnp.where(is_near[-2], root, 0), is_near[-2]), is_near[-2]


def _time_value(curves: Curves, boundary: Array, x: Array, reach: Array) -> tuple[Array, Array]:
    """At `x`, which is between the boundary and `reach`; and how far off the values there were."""
    weight = _pasted(curves, boundary)[1]
    offset, value = (v[0] + weight * v[1] for v in (curves.at(boundary)[0], curves.at(x)[0]))
    # The smoothing leaves all the values a little off, so the curve is moved to touch zero. That
    # is undone on the way to `reach`, to meet the mesh's price, by a term held still like the mesh.
    way = (x - boundary) / (reach - boundary)
    return value - offset + lax.stop_gradient(offset * way**3 * (4 - 3 * way)), offset


def read(
    mesh: Mesh,
    values: Array,
    exercise: Exercise,
    payoff: OfLevel,
    spot: Array,
    across: Array,
    notional: Array,
) -> PastedPrice:
    """`across` is the price off the nodes on both sides, which serves away from the boundary."""
    levels, held = lax.stop_gradient((mesh.fine, spot))
    share, jump = (x[mesh.cells + 1 :] for x in exercise)
    edge = Edge.nearest(levels, share > 0.5, held)
    at, is_clear = _clear_nodes(mesh, exercise.share, edge)
    # What is not used must stay finite.
    nodes = jnp.where(is_clear, edge.cells_to(levels[2 * at]), 3 + np.arange(_POINTS))
    around = jnp.clip(edge.node, 2, len(levels) - 3) + np.arange(-2, 3)
    time_values = extrapolated(mesh.at_coarse(values))[at] - payoff(levels[2 * at])
    curves = _curves(nodes, time_values, edge.cells_to(levels[around]), jump[around] * edge.cell**2)
    boundary, is_found = _boundary(curves)
    here = edge.cells_to(spot)
    is_beside = (here > boundary) & (here < nodes[0])
    time_value, offset = _time_value(curves, boundary, jnp.where(is_beside, here, 0), nodes[0])
    slip = jnp.abs(offset / (jump[edge.node] * edge.cell**2))
    is_found &= edge.exists & is_clear & ((slip < _SLIP) | (jnp.abs(offset) < _ASTRAY * notional))

    nearest, now = jnp.argmin(jnp.abs(levels - held)), payoff(spot[None])[0]
    price = jnp.where(is_found & is_beside, now + time_value, across)
    # With no boundary found, only a spot well past the edge is known to be exercised.
    past = jnp.where(is_found, boundary, -_LEEWAY)
    is_taken = jnp.where(edge.exists, here <= past, share[nearest] > 0.5)

    is_within = jnp.abs(np.arange(mesh.cells + 1) - nearest // 2) <= _POINTS
    is_smoothed = is_within & (jnp.abs(mesh.at_coarse(exercise.share)) > _CLEAR)
    is_steep = (curves.decay > _RESOLVED_DECAY) & (here > boundary - 0.5) & (here < nodes[0])
    is_blurred = jnp.where(is_found, is_steep, is_smoothed.any() & ~is_taken)
    is_on = is_found & (jnp.abs(here - boundary) < _KNOWN)
    price = jnp.where(is_taken | (price < now), now, price)
    return PastedPrice(price, is_blurred | is_on, is_blurred, jump[nearest])
