"""Greeks that jump as a payoff's strike passes a quote of a smile by moneyness.

Such a smile moves with the spot, and its spline's third derivative jumps at each quote. So does
the speed of a call struck there, or the gamma of a digital. A mesh spreads that over a few cells.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.marks import accuracy
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.mesh import derivative
from jaxgreeks.methods.grid.mesher import Grid
from jaxgreeks.numerics import normal

# The stated accuracy of gamma and of speed, over their natural sizes, less a quarter for the mesh's
# other errors.
_GAMMA, _SPEED = 0.75 * 1e-3, 0.75 * 3e-3
_SPREAD = 5  # cells


def _blur(levels: Array, k: Array, variance: Array, final: Array) -> Array:
    """At each inner node of one mesh: its payoff's corner times the smile's jump about it."""
    # A second difference has each jump twice, within a few cells. What it also has further off, on
    # both sides, is the smile's smooth part. These are between nodes.
    bends = jnp.abs(jnp.diff(derivative(3, k, variance), 2))
    smooth = jnp.minimum(jnp.roll(bends, _SPREAD), jnp.roll(bends, -_SPREAD))
    jumps = jnp.pad(jnp.maximum(bends - smooth, 0) / 2, 2)
    # The payoff is a strip of calls, by Breeden and Litzenberger (1978).
    calls = jnp.abs(jnp.diff(derivative(1, levels, final)))
    return jnp.pad(calls * (jumps[1:] + jumps[:-1]), 1)


def flagged(
    price: Array,
    market: Underlying,
    expiry: Array,
    grid: Grid,
    final: Array,
    notional: Array,
    is_solved: Array,
) -> Array:
    """The price, with a flag on Greeks that a corner of the `final` values puts out of bounds."""
    mesh, width = grid.mesh, jnp.minimum(grid.stdev, 1)
    market, (expiry, levels, final) = market.held(), lax.stop_gradient((expiry, mesh.levels, final))
    k = jnp.log(levels) - market.log_forward(expiry)
    variance = market.variance(k, expiry[None])
    both = zip(*(jnp.split(x, [mesh.cells + 1]) for x in (levels, k, variance, final)), strict=True)
    coarse, fine = (_blur(*each) for each in both)
    stdev = jnp.sqrt(variance * expiry)
    by_variance = levels * normal.pdf(k / stdev + stdev / 2) * expiry / (2 * stdev)
    # Each mesh counts as it does in the extrapolation.
    in_speed = jnp.concatenate([coarse, 4 * fine]) / 3 * by_variance * width**3 / notional
    is_gamma, is_speed = (in_speed * mesh.gaps / width).sum() > _GAMMA, in_speed.sum() > _SPEED
    holds, moneyness = is_solved & is_speed, jnp.exp(k[in_speed.argmax()])
    return accuracy.of_greeks(accuracy.KNOT, price, holds, moneyness, jnp.where(is_gamma, 2, 3))
