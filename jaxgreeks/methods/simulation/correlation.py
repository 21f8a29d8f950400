"""Turn independent factors into correlated shocks."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments import Rule
from jaxgreeks.compiler.internals import is_tracer
from jaxgreeks.errors import InputError

# A variance left over that is under this is rounding.
_ROUNDING = 1e-12


def as_matrix(correlation: Any, assets: int) -> Any:
    """From one number or a matrix. It has no derivative by its diagonal."""
    where: Any = jnp.where if isinstance(correlation, Array) else np.where
    return where(np.eye(assets, dtype=bool), 1, (correlation + correlation.T) / 2)


def _is_valid(correlation: Any, assets: int) -> Any:
    """Raises where the numbers are known, as it can then say which is wrong."""
    if np.shape(correlation) not in ((), (assets, assets)):
        raise InputError(
            f"correlation has shape {np.shape(correlation)}, but must be one number or a matrix "
            f"of {assets} by {assets}"
        )
    numbers: Any = jnp if is_tracer(correlation) else np
    given = lax.stop_gradient(correlation) if numbers is jnp else np.asarray(correlation)
    slack = max(1e-9, 100 * float(jnp.finfo(numbers.result_type(given, 1.0)).eps))
    matrix = as_matrix(given, assets)
    is_off = (abs(given - matrix) > slack) & bool(given.ndim)
    least = numbers.linalg.eigvalsh(matrix)[0]
    if numbers is np:
        for wrong, rule in (
            (abs(given) > 1 + slack, "from -1 to 1"),
            (is_off, "symmetric, with ones on its diagonal"),
        ):
            if wrong.any():
                at = tuple(np.argwhere(wrong)[0].tolist())
                raise InputError(f"correlation{list(at) or ''} is {given[at]}, but must be {rule}")
        if least < -slack:
            raise InputError(
                f"correlation has an eigenvalue of {least:.3g}, but must have none below zero: "
                "no assets can move so"
            )
    return ~is_off.any() & (least >= -slack)


def rule(assets: int) -> Rule:
    return Rule("a correlation matrix", lambda correlation: _is_valid(correlation, assets))


def _cholesky(matrix: Array) -> Array:
    """With a column of zeros wherever an asset is a blend of those before it."""

    def column(residual: Array, i: Array) -> tuple[Array, Array]:
        is_own = residual[i, i] > max(_ROUNDING, 10 * float(jnp.finfo(residual.dtype).eps))
        found = jnp.where(is_own, residual[i] * lax.rsqrt(jnp.where(is_own, residual[i, i], 1)), 0)
        return residual - jnp.outer(found, found), found

    return lax.scan(column, matrix, jnp.arange(len(matrix)))[1].T


def inverted(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log determinant of a positive definite matrix."""
    if len(matrix) == 1:
        return 1 / matrix, jnp.log(matrix[0, 0])
    return jnp.linalg.inv(matrix), 2 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(matrix))).sum()


def times(matrix: Array, vectors: Array) -> Array:
    """One matrix, or one a step, times (step, asset, path). For a few assets `@` would not fuse."""
    if (count := matrix.shape[-1]) > 6:
        return matrix @ vectors
    return functools.reduce(
        jnp.add, (matrix[..., i, None] * vectors[:, i : i + 1] for i in range(count))
    )


class Mixing(NamedTuple):
    """`root` times its transpose is the correlation. Where that is singular, `matrix` is not it."""

    root: Array
    matrix: Array

    @classmethod
    def of(cls, matrix: Array) -> tuple["Mixing", Array]:
        """The first factor moves the sum of the assets all it can. Also, whether it is singular."""
        if len(matrix) == 1:
            return cls(matrix, matrix), jnp.asarray(False)
        lower, identity = _cholesky(matrix), jnp.eye(len(matrix), dtype=matrix.dtype)
        total = lax.stop_gradient(lower).sum(axis=0)
        normal = total + jnp.linalg.norm(total) * identity[0]
        square = normal @ normal
        mirror = 2 * jnp.outer(normal, normal) / jnp.where(square > _ROUNDING, square, jnp.inf)
        is_singular = (jnp.diagonal(lower) == 0).any()
        root = lower @ (mirror - identity)
        return cls(root, jnp.where(is_singular, identity, matrix)), is_singular

    def __call__(self, shocks: Array) -> Array:
        return shocks if len(self.root) == 1 else times(self.root, shocks)
