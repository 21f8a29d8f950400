"""Dupire's (1994) local variance, in Gatheral's (2006) form.

With k = ln(K/F), and w = v·t for Black's squared vol v, it is

    (∂w/∂t) / [(1 − k·w′/2w)² − w′²·(1/w + 1/4)/4 + w″/2],   where ′ is ∂/∂k.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.numerics.elementary import reciprocal

ROUNDING = 1e-10
_LEAST_DENSITY = 1e-3


def density_ratio(k: Array, t: Array, v: Array, slope: Array, bend: Array) -> Array:
    """The denominator, from the squared vol and its two derivatives in k."""
    return (1 - 0.5 * k * slope / v) ** 2 - 0.25 * t * slope**2 * (1 / v + t / 4) + 0.5 * t * bend


class Dupire(NamedTuple):
    # The numerator, which is negative in a calendar arbitrage.
    growth: Array
    # The forward's density over a lognormal one, which is negative in a butterfly.
    density: Array

    @classmethod
    def of(cls, variance: Callable[[Array, Array], Array], k: Array, t: Array) -> "Dupire":
        """From v(k, t). A method takes differences on its own nodes, as gamma needs them smooth."""

        def with_slope(k: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda k: variance(k, t), (k,), (jnp.ones_like(k),))

        (v, slope), (_, bend) = jax.jvp(with_slope, (k,), (jnp.ones_like(k),))
        return cls(with_growth(variance, k, t)[1], density_ratio(k, t, v, slope, bend))

    @property
    def is_arbitrage(self) -> Array:
        return (self.growth < -ROUNDING) | (self.density < 0)

    @property
    def local_variance(self) -> Array:
        """Floored where there is an arbitrage, or nearly one."""
        density = jnp.where(self.density > _LEAST_DENSITY, self.density, _LEAST_DENSITY)
        return jnp.where(self.growth > 0, self.growth, 0) * reciprocal(density)


def with_growth(
    variance: Callable[[Array, Array], Array], k: Array, t: Array
) -> tuple[Array, Array]:
    """v and ∂w/∂t."""
    v, in_time = jax.jvp(lambda t: variance(k, t), (t,), (jnp.ones_like(t),))
    return v, v + t * in_time
