"""Accuracy flags: a method's way to say, from inside a trace, that a price may be wrong.

A verb that collects a flag gives the number and a warning. Anywhere else, as under a user's `jit`
or inside a loop, nothing can be warned of, and the price is NaN, unless it is its model's own.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

MARK = "jaxgreeks_flag"
# Up to `RARE` the price is its model's own, and stands where nothing can be warned of.
# From `BOUNDARY` on, only some Greeks are in doubt.
LATER_DIVIDENDS, SHARP_SMILE, RARE, UNRESOLVED, NEGATIVE_VARIANCE = range(1, 6)
BOUNDARY, NEAR_DATE, KNOT = range(6, 9)
# What is said of each kind, given its two figures.
_WORDS = {
    LATER_DIVIDENDS: (
        "escrowed dividends that go ex after an amount is fixed, or a barrier is last watched, "
        "move the price by roughly {0:.2g}, as they take vol from the earlier dates; use "
        "Dividends(…, model='proportional'), or that model in a market's table of dividends"
    ),
    SHARP_SMILE: (
        "the smile at time {1:.4g} turns more sharply than the simulation's steps can follow, so "
        "options there may be out by {0:.1g} of a vol point, which is not in the standard errors; "
        "smooth the quotes, or quote further out"
    ),
    RARE: (
        "about {0:.1g} of the price comes from paths too rare to be drawn, so the standard errors "
        "are too small; use more paths"
    ),
    UNRESOLVED: (
        "the solver's mesh cannot resolve this contract, as with a tiny vol beside the drift or a "
        "payoff with a sharp corner: the price may be out by {0:.1g} or so"
    ),
    NEGATIVE_VARIANCE: (
        "the surface's local variance is negative near time {0:.4g} and level {1:.5g}, and was "
        "floored; Market(…).arbitrage() lists such places"
    ),
    BOUNDARY: (
        "the spot is too near the exercise boundary for the solver to tell its two sides apart. "
        "The price holds, but not Greeks of order {1:.0f} and up: gamma jumps by {0:.2g} there"
    ),
    NEAR_DATE: (
        "the value turns too sharply beside the spot, as it can just before a date: the solver's "
        "two meshes differ by {0:.2%} in gamma. The price holds, but not Greeks of order {1:.0f} "
        "and up"
    ),
    KNOT: (
        "the payoff turns beside a quote of the smile, near moneyness {0:.3g}, where Greeks of "
        "order {1:.0f} and up jump, and the solver blurs them. The price holds; a surface by "
        "strike has no such jumps"
    ),
}
# A tally has three numbers for each kind: 1 if it holds, and its figures; or else zeros. So the
# mean of a simulation's replicates still tells each kind, if only one of them found it.
TALLY_SIZE = 3 * len(_WORDS)


@jax.jit
def jaxgreeks_flag(kind: Array, first: Array, second: Array) -> Array:
    # Both figures are read, or a caller's own `jax.grad` would prune them from the trace.
    return jnp.where(kind > RARE, jnp.nan * (first + second), 1)


def flag(kind: int, holds: Array, first: Array, second: Array | float = 0.0) -> Array:
    """A factor for the price: one, or NaN if the flag `holds` and no verb collects it."""
    figures = jnp.broadcast_arrays(kind * holds.astype(first.dtype), first, second)
    return jaxgreeks_flag(*lax.stop_gradient(figures))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_order(order: int, x: Array, value: Array) -> Array:
    """Zero, as are its derivatives by `x`, but for that of this `order`, which is `value`."""
    return jnp.zeros_like(x) if order else value


@_at_order.defjvp
def _at_order_jvp(order: int, given: Any, slopes: Any) -> tuple[Array, Array]:
    slope = _at_order(order - 1, *given) if order else 0
    return _at_order(order, *given), slope * slopes[0]


def of_greeks(kind: int, price: Array, holds: Array, figure: Array, order: Array) -> Array:
    """A sound `price`, whose Greeks from `order` up are in doubt.

    A verb warns only if it takes those. Uncollected, it makes them NaN from the second order.
    """
    lost = flag(kind, holds, figure, order.astype(figure.dtype)).astype(price.dtype) - 1
    return price + _at_order(2, price, jnp.where(order > 2, 0, lost)) + _at_order(3, price, lost)


def tally(raised: Sequence[Sequence[Any]], dtype: Any, order: int = 0) -> Array:
    """Of these flags, each of which may be many, as they bear on derivatives up to `order`."""
    rows = [jnp.stack(jnp.broadcast_arrays(*each), -1).reshape(-1, 3) for each in raised]
    table = jnp.concatenate([jnp.zeros((1, 3)), *rows]).astype(dtype)[:, None]
    holds = table[..., :1] == np.array([*_WORDS], dtype)[:, None]
    holds &= (table[..., :1] < BOUNDARY) | (table[..., 2:] <= order)
    return joined(jnp.where(holds, table.at[..., 0].set(1), 0))


def joined(tallies: Any) -> Any:
    """One tally from a stack of them, with the first figures of each kind."""
    table = tallies.reshape(len(tallies), -1, 3)
    return table[table[..., 0].argmax(axis=0), np.arange(len(_WORDS))].ravel()


def findings(tallies: Any) -> Iterator[tuple[Any, str]]:
    """For each kind in some contracts' tallies: where it holds, and the words for the first."""
    table = np.asarray(tallies).reshape(*np.shape(tallies)[:-1], len(_WORDS), 3)
    for words, found in zip(_WORDS.values(), np.moveaxis(table, -2, 0), strict=True):
        if (holds := found[..., 0] > 0).any():
            share, *figures = found.reshape(-1, 3)[holds.argmax()]
            yield holds, words.format(*(figure / share for figure in figures))
