"""Part a number from its derivatives."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


@jax.custom_jvp
def with_slopes_of(value: Array, other: Array) -> Array:
    """`value`, with the derivatives of `other`, whose own value is never computed."""
    return value


with_slopes_of.defjvp(lambda primals, tangents: (with_slopes_of(*primals), tangents[1]))


def only_slopes(x: Array) -> Array:
    """Zero, with the derivatives of `x`."""
    return with_slopes_of(jnp.zeros_like(x), x)


def shielded(tree: Any, is_used: Array) -> Any:
    """For inputs to what may go unused, and whose NaN slopes must then not reach them."""
    return jax.tree.map(lambda x: jnp.where(is_used, x, lax.stop_gradient(x)), tree)


@jax.custom_jvp
def unknown_slope(x: Array, where: Array) -> Array:
    """Zero, with derivatives by `x` that are NaN where marked and zero elsewhere."""
    return jnp.zeros_like(x)


@unknown_slope.defjvp
def _unknown_slope_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    zero = unknown_slope(*primals)
    return zero, jnp.where(primals[1], jnp.nan, 0) * (1 + zero) * tangents[0]
