"""What escrowed dividends do to the amounts that are fixed before they go ex.

A path escrows every dividend up to its last date, so on an earlier date too little of the price is
lognormal. An amount that is fixed then is not worth what it would be on a path that ended there.

Trial paths find such amounts, whenever they are paid. Cut the paths between two dates and swap
their heads. If that changes a cash flow by as much whatever the tail, the flow is an amount fixed
by the head plus one that the head has no part in. An average or a barrier that goes on past the
cut is not: it depends on those dividends by its nature.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.marks import accuracy
from jaxgreeks.market.dividends import MATERIAL
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.simulation.draws import Draw, Draws

_PATHS, _MOST_CUTS = 2048, 32
# Paths are stretched by this much and the effect scaled, so that a small one is not lost in noise.
_STRETCH = 0.05
# A tail may have this share in what a head is worth, and still count as apart from it.
_APART = 0.01

# From shocks to prices as (date, asset, path), and from those to values as (cash flow, path).
Prices = Callable[[Array], Array]
Flows = Callable[[Array], Array]


def _stretches(markets: Sequence[Underlying], dates: Array) -> Array:
    """How much wider the paths would be but for the dividends between each date and the next."""
    nets = jnp.stack(
        [m.net_spot(dates) if m.is_escrowed else jnp.ones_like(dates) for m in markets], 1
    )
    return (nets[:-1] - nets[1:]) / nets[-1]


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


def _effect_and_scatter(
    draws: Draws, prices: Prices, flows: Flows, cuts: Array, stretches: Array
) -> tuple[Array, Array]:
    """What the `stretches` at the `cuts` add to the value, and its mean deviation over paths."""

    def of_block(draw: Draw, shares: Array) -> Any:
        own = prices(draw.shocks)
        other, paid = jnp.roll(own, 1, axis=-1), flows(own)
        # About the paths' own mean, so that what is linear in them is not moved at all.
        deviations = own - own.mean(axis=-1, keepdims=True)

        def at_cut(row: tuple[Array, Array]) -> Array:
            cut, stretch = row
            is_head, scale = (jnp.arange(len(own)) <= cut)[:, None, None], stretch.max() / _STRETCH
            wider = own + deviations * (stretch / jnp.where(scale > 0, scale, 1))[:, None]
            heads, tails = jnp.stack([other, own, wider]), jnp.stack([own, other, own])
            new_head, new_tail, widened = jax.vmap(flows)(jnp.where(is_head, heads, tails))
            by_head = new_head - paid
            by_both = jnp.roll(paid, 1, axis=-1) - new_tail - by_head
            return (
                _finite(jnp.stack([abs(by_head), abs(by_both), (widened - paid) * scale])) @ shares
            )

        total = _finite(paid.sum(axis=0))
        return lax.map(at_cut, (cuts, stretches)), abs(total - total.mean()) @ shares

    trial = Draws(draws.steps, draws.factors, _PATHS)
    keys = jnp.asarray(trial.keys(1, seed=0))
    found, scatter = trial.mean(of_block, keys, jnp.array(1), stretches.dtype)
    by_head, by_both, effects = found.swapaxes(0, 1)
    return jnp.where(by_both < _APART * by_head, effects, 0).sum(), scatter


def flag(
    markets: Sequence[Underlying],
    dates: Array,
    draws: Draws,
    replicate: Array,
    prices: Prices,
    flows: Flows,
) -> Array:
    """A factor of one for the price. `prices` and `flows` must close over no derivative."""
    count = sum(len(m.dividends.times) for m in markets if m.dividends and m.is_escrowed)
    if not (count := min(count, len(dates) - 1, _MOST_CUTS)):
        return jnp.ones((), dates.dtype)
    stretches = lax.stop_gradient(_stretches(markets, dates))
    sizes = stretches.max(axis=1)
    chosen, cuts = lax.top_k(sizes, count)
    effect, scatter = lax.cond(
        (replicate <= 1) & (chosen[0] > 0),  # one replicate tries it for them all
        lambda: _effect_and_scatter(draws, prices, flows, cuts, stretches[cuts]),
        lambda: (jnp.zeros((), dates.dtype),) * 2,
    )
    effect *= sizes.sum() / jnp.where(chosen[0] > 0, chosen.sum(), 1)  # for the cuts left out
    is_material = (scatter > 0) & (abs(effect) > MATERIAL * scatter)
    return accuracy.flag(accuracy.LATER_DIVIDENDS, is_material, abs(effect))
