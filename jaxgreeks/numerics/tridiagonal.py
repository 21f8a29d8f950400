"""Tridiagonal systems, factorised once for every right-hand side and every derivative.

JAX's own solve factorises each time, and its derivative scatters, which is slower than the solve.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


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

        def through(down: Array, up: Array) -> Callable[[object, Array], Array]:
            return lambda _, b: _sweep(up, _sweep(down, b * scales, reverse=False), reverse=True)

        direct = through(below * scales, above * scales)
        transposed = through(neighbours(above)[0] * scales, neighbours(below)[1] * scales)
        return lambda values: lax.custom_linear_solve(self.times, values, direct, transposed)
