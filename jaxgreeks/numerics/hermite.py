"""Hermite polynomials, which are the derivatives of the normal density over the density."""

import jax.numpy as jnp
from jax import Array


def hermite(x: Array, degree: int, variance: Array | float = 0.0) -> Array:
    """The means of He₀ to He_degree over a normal law centred on x, along a new first axis.

    With no `variance` these are Heₙ(x) themselves.
    """
    rows = [jnp.ones_like(x), x]
    for n in range(1, degree):
        rows.append(x * rows[n] + n * (variance - 1) * rows[n - 1])
    return jnp.stack(rows[: degree + 1])
