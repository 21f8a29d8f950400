"""Where a claim's mesh ends, and where its nodes gather."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.mesh import Concentration, Mesh, spread
from jaxgreeks.methods.grid.schedule import Intervals, Schedule

# The mesh reaches this many deviations, but no further in logs than the second.
_REACH, _FURTHEST = 5.2, 25.0
# Where dividends can empty the spot, the mesh ends and nodes gather near this share of it.
_NEAR_ZERO = 0.02
# With σ√T below this, the path is taken to be certain.
LEAST_STDEV = 1e-7


class Grid(NamedTuple):
    mesh: Mesh
    # Whether each end of the mesh is a barrier that is watched at all times.
    is_barrier: tuple[Array | bool, Array | bool]
    is_certain: Array
    stdev: Array


def stdevs(market: Underlying, expiry: Array) -> tuple[Array, Array]:
    """σ√T at the money, and the most that it is within reach to either side."""
    market, expiry = market.held(), lax.stop_gradient(expiry)
    typical = market.typical_vol(expiry[None]) if market.has_smile else 0
    k = typical * jnp.sqrt(expiry) * _REACH * jnp.array([0, -1, 1, -4, 4], expiry.dtype)
    # A held surface still ages, which must not move the nodes.
    variances = lax.stop_gradient(market.variance(k.astype(expiry.dtype), expiry[None]))
    each = jnp.sqrt(variances * expiry)
    # A steep wing brings far levels within reach. One counts less the further beyond it is.
    weights = jnp.where(k == 0, 1, jnp.minimum(_REACH * each / jnp.abs(k), 1))
    return each[0], jnp.max(each * weights)


def _reach(market: Underlying, times: Intervals, stdev: Array) -> tuple[Array, Array]:
    """The logs of the least and the greatest level that matter, over the spot."""
    down = jnp.maximum(times.carry.min() - _REACH * stdev - stdev**2 / 2, -_FURTHEST)
    up = jnp.minimum(times.carry.max() + _REACH * stdev, _FURTHEST)
    if market.spot_drops and times.dividend is not None:
        # Under a small share of one dividend, a claim is linear all the way to zero.
        small = _NEAR_ZERO * jnp.minimum(times.dividend.max() / market.spot, 1)
        least = jnp.minimum(jnp.exp(down), small)
        return jnp.log(jnp.maximum(jnp.exp(down) - times.dividend.sum() / market.spot, least)), up
    return down + jnp.log1p(-times.paid.sum() / market.spot), up


def _concentration(
    market: Underlying, expiry: Array, claim: Claim, times: Schedule, stdev: Array
) -> Concentration:
    spot, carry = market.spot, times.intervals.carry[0, 0]
    forward = jnp.log(jnp.maximum(1 - times.intervals.paid.sum() / spot, _NEAR_ZERO)) + carry

    def near(level: Array, width: Array, weight: float) -> tuple[Array, Array, Array]:
        x = jnp.clip(jnp.log(level / spot), -_FURTHEST, _FURTHEST)
        away = jnp.abs(x - jnp.clip(x, jnp.minimum(forward, 0), jnp.maximum(forward, 0))) / stdev
        return x, width, weight * jnp.exp(-away * away / 8)

    def over(gap: Array) -> Array:
        return stdev * jnp.sqrt(jnp.clip(gap / expiry, 1e-5, 1))

    # A near date leaves a sharp turn beside the spot, and so does a strong drift off a boundary.
    sharpest = jnp.minimum(over(times.first_gap), stdev**2 / (jnp.abs(carry) + stdev / 2))
    sharpest = jnp.clip(sharpest, 0.003 * stdev, 0.4 * stdev)
    bulk: tuple[Any, ...] = forward - stdev**2 / 4, stdev, 1.0
    exercised = []
    if claim.exercise is not None and claim.strike is not None and claim.dates is None:
        # A call is exercised above the spot, and in a wide law its error comes from there.
        below, above = lax.stop_gradient(claim.exercise(spot * jnp.array([0.5, 2], spot.dtype)))
        raised = forward + stdev**2 / 4, stdev / (1 + stdev**2 / 2), 1 + stdev**2 / 4
        bulk = tuple(jnp.where(above > below, *pair) for pair in zip(raised, bulk, strict=True))
        bulk = bulk[0], 1.15 * bulk[1], bulk[2]
        in_the_money = claim.strike * jnp.exp(jnp.where(above > below, 0.8, -0.8) * stdev)
        exercised = [near(in_the_money, 0.9 * stdev, 0.3)]
    # A date's kink or jump may lie a few of its deviations from the spot.
    wider = 1 if claim.dates is None else 2
    at_spot = 0.65 + stdev**2 / 5 if claim.has_boundary else wider
    places = [
        # A narrow concentration holds more nodes at the same weight, and would starve the rest.
        (0.0, wider * sharpest, at_spot * (sharpest / (0.4 * stdev)) ** 0.2),
        bulk,
        *exercised,
    ]
    if claim.dates is not None and market.dividends is not None:
        # The first date finds the spot less any dividend until then.
        is_before = times.intervals.times[:, 0] <= times.first_gap
        left = jnp.maximum(1 - (is_before * times.intervals.paid).sum() / spot, _NEAR_ZERO)
        _, width, weight = places[0]
        shift = jnp.log(left)
        places.append((shift, width, weight * shift**2 / (shift**2 + width**2)))
    if claim.has_boundary:
        # Should the spot be beside the exercise boundary, its time value turns over this distance.
        turn = 1 / (1.5 + 0.85 / stdev + 2 * jnp.abs(carry) / stdev**2)
        # Ahead of an ex-date the boundary moves fast, and the turn is sharper.
        before_ex_date = jnp.maximum(over(times.first_gap) / 4, stdev / 20)
        turn = jnp.where(times.intervals.paid.any(), jnp.minimum(turn, before_ex_date), turn)
        places.append((0.0, 0.15 * turn, 0.2))
    if claim.strike is not None:
        places.append(near(claim.strike, 0.6 * stdev, 0.35 if claim.has_boundary else 0.5))
    for barrier in claim.barriers or ():
        if claim.dates is None:
            places.append(near(barrier, 0.5 * stdev, 0.5))
        else:
            places.append(near(barrier, jnp.minimum(over(times.least_gap), 0.5 * stdev), 1.5))
    return Concentration(*(jnp.array(each, spot.dtype) for each in zip(*places, strict=True)))


def lay_out(
    market: Underlying,
    expiry: Array,
    claim: Claim,
    times: Schedule,
    widths: tuple[Array, Array],
    cells: int,
) -> Grid:
    """`widths` are its `stdevs`."""
    held: tuple[Underlying, Array, Schedule] = lax.stop_gradient((market, expiry, times))
    (market, expiry, times), (stdev, widest) = held, widths
    is_certain = ~(stdev >= LEAST_STDEV) & ~jnp.isnan(stdev)
    # The solution is then not used, but must stay finite.
    stdev, widest, expiry = (jnp.where(is_certain, 1, x) for x in (stdev, widest, expiry))
    low, high = (market.spot * jnp.exp(x) for x in _reach(market, times.intervals, widest))
    is_barrier: tuple[Array | bool, Array | bool] = False, False
    if claim.barriers is not None and claim.dates is None:
        lower, upper = claim.barriers
        is_barrier = (low < lower) & (lower < market.spot), (market.spot < upper) & (upper < high)
        low, high = jnp.where(is_barrier[0], lower, low), jnp.where(is_barrier[1], upper, high)
    strike, barriers, ends = lax.stop_gradient((claim.strike, claim.barriers, (low, high)))
    claim = claim._replace(strike=strike, barriers=barriers)
    concentration = _concentration(market, expiry, claim, times, stdev)
    bottom, top = (jnp.log(end / market.spot) for end in ends)
    shares = spread(bottom, top, concentration, 2 * cells)
    return Grid(Mesh.between(low, high, shares), is_barrier, is_certain, stdev)
