"""A method's way to say, from inside a trace, that a price may be wrong.

A verb that hears of it gives the number and a warning. Anywhere else, as under a user's `jit` or
inside a loop, nothing can be warned of, and the price is NaN, unless only its error is in doubt.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

MARK = "jaxgreeks_doubt"
RARE, UNRESOLVED, NEGATIVE_VARIANCE = 1, 2, 3
# What is said of each kind, given its two figures. The later kind is heard over the earlier.
_WORDS = {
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
}


def jaxgreeks_doubt(kind: Array, first: Array, second: Array) -> Array:
    # Both figures are read, or a caller's own `jax.grad` would prune them from the trace.
    return jnp.where(kind > RARE, jnp.nan * (first + second), 1)


_mark = jax.jit(jaxgreeks_doubt)


def flag(kind: int, holds: Array, first: Array, second: Array | float = 0.0) -> Array:
    """A factor for the price: one, or NaN if the doubt `holds` and no verb hears of it."""
    figures = lax.stop_gradient(
        jnp.broadcast_arrays(kind * holds.astype(first.dtype), first, second)
    )
    return _mark(*figures)


def gravest(heard: Sequence[Sequence[Any]], dtype: Any) -> Array:
    """The kind and the figures of the gravest of these doubts, each of which may be many."""
    rows = [jnp.stack(jnp.broadcast_arrays(*each), -1).reshape(-1, 3) for each in heard]
    table = jnp.concatenate([jnp.zeros((1, 3)), *rows]).astype(dtype)
    return table[jnp.argmax(table[:, 0])]


def describe(kind: float, first: float, second: float) -> str:
    return _WORDS[int(kind)].format(first, second)
