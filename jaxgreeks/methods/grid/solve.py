"""Finite differences for the Black-Scholes equation, with Richardson extrapolation.

    ∂V/∂t + (r − q)·S·∂V/∂S + ½·σ(S, t)²·S²·∂²V/∂S² − r·V = 0

is solved back from expiry on a coarse mesh and a fine one (Tavella and Randall 2000). `mesher`
places the nodes and `schedule` the times, as many as `effort` says. `march` goes through them by
`steps`, with a `penalty` for exercise at any time, and `conditions` on dates. A price whose two
meshes are far apart is flagged.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.marks import accuracy
from jaxgreeks.compiler.marks.implicit import dated, fixed, smooth_in
from jaxgreeks.compiler.marks.method import Method, declare
from jaxgreeks.market.underlying import Underlying, each_contract
from jaxgreeks.market.wings import DEVIATIONS
from jaxgreeks.methods.grid import conditions, knots, pasting
from jaxgreeks.methods.grid.certain import on_certain_path
from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.effort import effort
from jaxgreeks.methods.grid.march import march
from jaxgreeks.methods.grid.mesh import Mesh, extrapolated
from jaxgreeks.methods.grid.mesher import lay_out, stdevs
from jaxgreeks.methods.grid.schedule import schedule

# A reverse pass takes each step three times.
GRID = declare(Method("jaxgreeks_grid", "forward", runs_alone=True, has_sweeps=True))
# A shorter expiry is laid out as this long.
_INSTANT = 1e-9
# The most by which the two meshes may differ, and a corner be missed, over the payoff's size.
_APART, _MISSED_CORNER = 2e-3, 1e-5
# The same for their gammas, over gamma's size. Extrapolation leaves about its square.
_GAMMAS_APART = 0.03
# Over gamma's natural size: a jump in it that cannot spoil delta, and one too small to matter.
_SLIGHT_JUMP, _NO_JUMP = 1e-3, 1e-6
# Over the same: a gamma that is less negative than this is the mesh's error.
_SLIGHT_BEND = 3e-4
# A drift of more deviations than this carries a kink further than the mesh can follow it.
_FASTEST = 8.0
# In deviations. A shorter step would show the noise of an exercise boundary in speed.
_SPOT_STEP = 4e-3


def _size(claim: Claim, levels: Array, final: Array, spot: Array) -> Array:
    """The most that is paid at levels near the spot or the strike, against which errors count."""
    is_near = jnp.abs(jnp.log(levels / spot)) < 1
    centre = spot if claim.strike is None else claim.strike
    paid = final * is_near, claim.payoff(jnp.stack([centre / 2, 2 * centre])), claim.at_hit
    return lax.stop_gradient(jnp.nanmax(jnp.abs(jnp.hstack(paid))))


def _up_to_convex(mesh: Mesh, values: Array, spot: Array, slight: Array) -> Array:
    """Nothing, with the bend that a call or a put lacks where the mesh's error made it concave."""
    values, at, levels = lax.stop_gradient((values, spot, mesh.levels))
    mesh = mesh._replace(levels=levels)
    bend = jax.jacfwd(jax.jacfwd(lambda level: extrapolated(mesh.read(values, level))))(at)
    return jnp.where((bend < 0) & (bend > -slight), -bend, 0) * (spot - at) ** 2 / 2


def _solve(market: Underlying, expiry: Array, claim: Claim) -> Array:
    widths = stdevs(market, expiry)
    cells, spare, most_spare = effort(market, expiry, claim, widths[0])
    is_instant = expiry < _INSTANT
    horizon = jnp.where(is_instant, _INSTANT, expiry)
    times = schedule(
        market, horizon, claim.dates, spare, most_spare, has_boundary=claim.has_boundary
    )
    grid = lay_out(market, expiry, claim, times, widths, cells)
    mesh = grid.mesh
    final = conditions.at_expiry(claim, mesh.levels, mesh.gaps)

    is_certain = grid.is_certain | is_instant
    is_solved = claim.is_needed & ~is_certain

    def at_nodes(spot: Array) -> Any:
        return march(replace(market, spot=spot), claim, times, grid, final, is_solved)

    # A local vol and a proportional dividend depend on today's spot, through the forward. Nothing
    # else on the mesh does.
    moves = market.has_smile or market.is_proportional
    step = _SPOT_STEP * jnp.minimum(grid.stdev, 1) * market.spot
    solved = smooth_in(at_nodes, market.spot, step) if moves else at_nodes(market.spot)
    values, exercise, flaw = solved
    pair = mesh.read(values, market.spot)
    price, apart = extrapolated(pair), lax.stop_gradient(jnp.abs(pair[1] - pair[0]))
    size = _size(claim, mesh.levels, final, market.spot)
    notional = size if claim.strike is None else claim.strike
    natural_gamma = notional / (market.spot * jnp.minimum(grid.stdev, 1)) ** 2
    if claim.has_boundary and not claim.has_corners and not moves:
        price += _up_to_convex(mesh, values, market.spot, _SLIGHT_BEND * natural_gamma)
    if claim.exercise is not None and exercise is not None:
        read = pasting.read(mesh, values, exercise, claim.exercise, market.spot, price, notional)
        jump = read.jump / natural_gamma
        is_unsure = read.is_unsure & is_solved & (jump > _NO_JUMP)
        order = jnp.where(read.is_blurred & (jump > _SLIGHT_JUMP), 1, 2)
        price = accuracy.of_greeks(accuracy.BOUNDARY, read.price, is_unsure, read.jump, order)
    if claim.dates is not None:
        gap = mesh.gammas_apart(values, market.spot, natural_gamma)
        is_unsure = is_solved & (gap > _GAMMAS_APART)
        price = accuracy.of_greeks(accuracy.NEAR_DATE, price, is_unsure, gap, jnp.array(2))
    if market.has_smile and not market.is_sticky_strike:
        price = knots.flagged(price, market, horizon, grid, final, notional, is_solved)
    time_scale = jnp.where(is_instant, expiry / _INSTANT, 1)
    if_certain = on_certain_path(market.spot, claim, times.intervals, time_scale)
    price = jnp.where(is_certain, if_certain, price)
    if claim.exercise is not None and claim.dates is not None:
        now = claim.exercise(market.spot[None])[0]
        price = jnp.where(jnp.any(claim.dates == 0) & (price < now), now, price)

    is_rough = apart > _APART * size
    is_rough |= jnp.abs(times.intervals.carry).max() > _FASTEST * grid.stdev
    if claim.has_corners and claim.exercise is not None:
        missed = conditions.sharpest_corner(claim, mesh, market.spot, grid.stdev)
        is_rough, apart = is_rough | (missed > _MISSED_CORNER * size), jnp.maximum(apart, missed)
    flag = accuracy.flag(accuracy.UNRESOLVED, is_solved & is_rough, apart)
    if flaw is not None:
        is_within_reach = is_solved & (flaw.distance < DEVIATIONS)
        flag *= accuracy.flag(accuracy.NEGATIVE_VARIANCE, is_within_reach, flaw.time, flaw.level)
    return price * flag.astype(price.dtype)


def on_grid(
    claim_of: Callable[..., Claim], market: Underlying, expiry: Array, dates: Any, *terms: Array
) -> Array:
    """The price of `claim_of(*terms)`. Numbers broadcast, and objects are shared."""
    if dates is not None:
        dates = dated(fixed(jnp.atleast_1d(dates).astype(expiry.dtype)))

    def one(own: Underlying, expiry: Array, *terms: Array) -> Array:
        return _solve(own, expiry, claim_of(*terms)._replace(dates=dates))

    return GRID.marked(each_contract(one, market.tabulated(expiry.dtype), expiry, *terms))
