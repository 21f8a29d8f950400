"""The root of a small system of equations, with derivatives of any order in its parameters.

By the implicit function theorem, F(x, p) = 0 gives ∂x/∂p = −(∂F/∂x)⁻¹·∂F/∂p.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.numerics.partials import By, Parameters, from_partials, slope

# (unknowns, *parameters) -> as many residuals as unknowns
Equations = Callable[..., Array]


class Solution(NamedTuple):
    """A root, and the inverse there of the equations' Jacobian by the unknowns."""

    root: Array
    inverse_jacobian: Array


def invert(matrix: Array) -> Array:
    """Gauss-Jordan without pivoting, for one small matrix with a strong diagonal.

    Under `vmap` this is array arithmetic, where LAPACK would be called once a matrix.
    """
    index = jnp.arange(len(matrix))

    def eliminate(k: Array, a: Array) -> Array:
        is_pivot = index == k
        row = jnp.where(is_pivot, 1, a[k]) / a[k, k]
        others = jnp.where(is_pivot, 0, a) - a[:, k, None] * row
        return jnp.where(is_pivot[:, None], row, others)

    return lax.fori_loop(0, len(matrix), eliminate, matrix)


def implicit_root(equations: Equations, parameters: Parameters, solution: Solution) -> Array:
    """`solution.root` as a function of the scalar `parameters`, by the implicit function theorem.

    The solver that found it is never differentiated: run it under `stop_gradient`.
    """
    return from_partials(partial(_derivative, equations), (), None, parameters, solution)


def _derivative(equations: Equations, by: By, p: Parameters, at: Solution) -> Array:
    return _solve_for(equations, by, p, at) if by else at.root


@partial(jax.jit, static_argnums=(0, 1))
def _solve_for(equations: Equations, by: By, p: Parameters, at: Solution) -> Array:
    # The residual is zero for all parameters, so every derivative of it is too. The root's
    # highest derivative enters that only once, times the Jacobian: leave it out, and solve for it.
    def residual(p: Parameters) -> Array:
        return equations(from_partials(partial(_derivative, equations), (), len(by) - 1, p, at), *p)

    remainder: Callable[[Parameters], Array] = residual
    for position in by:
        remainder = partial(slope, remainder, position)
    return -jnp.sum(at.inverse_jacobian * remainder(p), axis=1)
