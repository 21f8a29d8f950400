"""Dividing by a standard deviation that may be zero."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.numerics.elementary import inverse_sqrt


def _least_stdev(like: Array) -> float:
    """So far below the dtype's resolution that any visible distance is many deviations."""
    return 1e-20 if like.dtype == jnp.float64 else 1e-9


class Scale(NamedTuple):
    """The width of a normal law, which may have collapsed to a point. `variance` is never 0."""

    variance: Array
    collapsed: Array
    per_stdev: Array

    @classmethod
    def of(cls, variance: Array) -> "Scale":
        least = _least_stdev(variance) ** 2
        collapsed = variance < least
        # The lifted variance keeps its slope: a limit can depend on it, as a hit's timing does.
        lifted = variance + jnp.where(collapsed, least, 0)
        return cls(lifted, collapsed, inverse_sqrt(jnp.where(collapsed, least, variance)))

    def standardise(self, x: Array) -> Array:
        """x in standard deviations.

        In a collapsed law the result is zero or far in a tail, and has no derivative. A formula
        in Φ of such scores then takes its limit, and so do the formula's derivatives.
        """
        held = lax.stop_gradient(x)
        held = jnp.where(jnp.abs(held) < 50 * _least_stdev(self.variance), 0, held)
        return jnp.where(self.collapsed, held, x) * self.per_stdev
