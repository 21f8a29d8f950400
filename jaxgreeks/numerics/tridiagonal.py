"""Tridiagonal systems, factorised once for every right-hand side and every derivative.

JAX's own solve factorises each time, and its derivative scatters, which is slower than the solve.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, checkpoint_policies, lax
from jax.ad_checkpoint import checkpoint_name

_FACTORS = "jaxgreeks_factors"


def neighbours(values: Array) -> tuple[Array, Array]:
    """The value before each and the value after it, or zero at an end."""
    padded = lax.pad(values, jnp.zeros((), values.dtype), [(1, 1, 0)])
    return padded[:-2], padded[2:]


def _sweep(weights: Array, values: Array, *, reverse: bool) -> Array:
    """Each result is its value less its weight times the result before."""

    def step(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        result = row[1] - row[0] * last
        return result, result

    return lax.scan(step, jnp.zeros_like(values[0]), (weights, values), reverse=reverse)[1]


def is_sweep(primitive: Any, *operands: Any, **params: Any) -> bool:
    """A policy for `jax.checkpoint` that keeps the factors and the solutions."""
    is_factors = checkpoint_policies.save_only_these_names(_FACTORS)
    return primitive is lax.linear_solve_p or is_factors(primitive, *operands, **params)


class Tridiagonal(NamedTuple):
    below: Array
    middle: Array
    above: Array

    def times(self, values: Array) -> Array:
        before, after = neighbours(values)
        return self.below * before + self.middle * values + self.above * after

    def solver(self) -> Callable[[Array], Array]:
        """By Thomas's elimination, with no pivoting: the diagonal must be strong."""
        below, middle, above = lax.stop_gradient(self)

        def eliminate(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            scale = 1 / (row[0] - row[1] * last)
            return scale, scale

        scales = lax.scan(
            eliminate, jnp.zeros_like(middle[0]), (middle, below * neighbours(above)[0])
        )[1]
        scales = checkpoint_name(scales, _FACTORS)

        def through(down: Array, up: Array, b: Array) -> Array:
            return _sweep(
                up * scales, _sweep(down * scales, b * scales, reverse=False), reverse=True
            )

        def direct(_: object, b: Array) -> Array:
            return through(below, above, b)

        def transposed(_: object, b: Array) -> Array:
            return through(neighbours(above)[0], neighbours(below)[1], b)

        return lambda values: lax.custom_linear_solve(self.times, values, direct, transposed)
