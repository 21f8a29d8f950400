"""A claim's price: solved on two meshes, extrapolated, and doubted if they are far apart."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.arguments.quoted import Quoted
from jaxgreeks.market.arbitrage import DEVIATIONS
from jaxgreeks.market.market import Market
from jaxgreeks.market.pillars import padded_count
from jaxgreeks.methods.grid import conditions
from jaxgreeks.methods.grid.certain import on_certain_path
from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.diffusion import Flaw, diffusion
from jaxgreeks.methods.grid.layout import lay_out
from jaxgreeks.methods.grid.march import march
from jaxgreeks.methods.grid.schedule import schedule
from jaxgreeks.tracing import doubts
from jaxgreeks.tracing.ambient import dated, fixed, smooth_in

# A shorter expiry is laid out as this long.
_INSTANT = 1e-9
# The most by which the two meshes may differ, and a corner be missed, over the payoff's size.
_APART, _CORNER = 2e-3, 1e-5
# A drift of more deviations than this carries a kink further than the mesh can follow it.
_FASTEST = 8.0
# In deviations. A shorter step would show the noise of an exercise boundary in speed.
_SPOT_STEP = 4e-3


def _sizes(market: Market, claim: Claim) -> tuple[int, int]:
    """The coarse mesh's cells, and the stretches of time beyond one for each date.

    Each date makes a fresh kink or jump, and each ex-date a boundary that must then be followed.
    They are counted as a book pads them, so that it gives what a call does.
    """
    given = [
        0 if x is None else len(x) for x in (claim.dates, getattr(market.dividends, "times", None))
    ]
    dates, paid = map(padded_count, given)
    padding, years = dates + paid - sum(given), min(max(paid, 4), 64) / 4
    spare = padding + (26 if market._has_smile else 32)
    if claim.barriers is not None:
        return (160, 16 + dates + padding) if dates else (round(128 * years**0.5), spare)
    if claim.exercise is None:
        return 104, spare
    if dates:
        return round(150 * (min(max(dates, 8), 256) / 8) ** 0.25), spare
    if paid:
        return round(124 * years**0.4), spare + round(24 * years) - 10
    return 104, spare if market._has_smile else spare + 14


def _solve(market: Market, expiry: Array, claim: Claim) -> Array:
    cells, spare = _sizes(market, claim)
    is_instant = expiry < _INSTANT
    horizon = jnp.where(is_instant, _INSTANT, expiry)
    times = schedule(market, horizon, claim.dates, spare)
    layout = lay_out(market, expiry, claim, times, cells)
    final = conditions.at_expiry(claim, layout.mesh)

    def at_nodes(spot: Array) -> tuple[Array, Flaw | None]:
        moved = Market._unchecked(*(vars(market) | {"spot": spot}).values())
        variances, flaw = diffusion(moved, times.stretches, layout, horizon)
        return march(claim, times.stretches, layout, variances, final), flaw

    # A local vol depends on today's spot, through the forward. Nothing else on the mesh does.
    step = _SPOT_STEP * jnp.minimum(layout.stdev, 1) * market.spot
    values, flaw = (
        smooth_in(at_nodes, market.spot, step) if market._has_smile else at_nodes(market.spot)
    )
    coarse, fine = layout.mesh.read(values, market.spot)
    price, apart = fine + (fine - coarse) / 3, lax.stop_gradient(jnp.abs(fine - coarse))
    is_certain = layout.is_certain | is_instant
    hurried = jnp.where(is_instant, expiry / _INSTANT, 1)
    price = jnp.where(
        is_certain, on_certain_path(market.spot, claim, times.stretches, hurried), price
    )
    if claim.exercise is not None:
        now = claim.exercise(market.spot[None])[0]
        # Where exercise is best, each mesh leaves a trace of its smoothing above the payoff.
        if claim.dates is None:
            price = jnp.where(~is_certain & (price - now <= apart / 4), now, price)
        else:
            price = jnp.where(jnp.any(claim.dates == 0) & (price < now), now, price)

    is_near = jnp.abs(jnp.log(layout.mesh.levels / market.spot)) < 1
    centre = market.spot if claim.strike is None else claim.strike
    paid = final * is_near, claim.payoff(jnp.stack([centre / 2, 2 * centre])), claim.at_hit
    size = jnp.nanmax(jnp.abs(jnp.hstack(paid)))
    is_rough = (apart > _APART * size) | (
        jnp.abs(times.stretches.carry).max() > _FASTEST * layout.stdev
    )
    if claim.has_corners and claim.exercise is not None and claim.dates is None:
        missed = conditions.sharpest_corner(claim, layout.mesh, market.spot, layout.stdev)
        is_rough, apart = is_rough | (missed > _CORNER * size), jnp.maximum(apart, missed)
    doubt = doubts.flag(doubts.UNRESOLVED, ~is_certain & is_rough, apart)
    if flaw is not None:
        doubt *= doubts.flag(
            doubts.NEGATIVE_VARIANCE,
            ~is_certain & (flaw.distance < DEVIATIONS),
            flaw.time,
            flaw.level,
        )
    return price * doubt.astype(price.dtype)


def on_grid(
    claim_of: Callable[..., Claim], market: Market, expiry: Array, dates: Any, *terms: Array
) -> Array:
    """The price of `claim_of(*terms)`. Numbers broadcast, and objects are shared."""
    parts = vars(market)
    numbers = {name: x for name, x in parts.items() if x is not None and not isinstance(x, Quoted)}
    if dates is not None:
        dates = dated(fixed(jnp.atleast_1d(dates).astype(expiry.dtype)))

    def one(expiry: Array, *row: Array) -> Array:
        own = Market._unchecked(*(parts | dict(zip(numbers, row, strict=False))).values())
        return _solve(own, expiry, claim_of(*row[len(numbers) :])._replace(dates=dates))

    columns = (jnp.asarray(x, expiry.dtype) for x in numbers.values())
    return jnp.vectorize(one)(expiry, *columns, *terms)
