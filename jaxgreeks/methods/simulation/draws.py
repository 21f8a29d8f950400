"""Quasi-Monte Carlo shocks, by principal components (Glasserman 2004, section 5.5)."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxgreeks.compiler.xla import optimisation_barrier
from jaxgreeks.methods.simulation import sobol

MOST_SHOCKS = 16_384
# Prices in a block of paths. This, not the number of paths, sets the memory used.
_BLOCK_PRICES, _FEWEST_PATHS = 2**14, 64
_PILOT_PATHS = 128
# Later principal components are too slight for their order to matter.
_COMPONENTS = 24


class Draw(NamedTuple):
    """Independent standard normal `shocks`, as (step, factor, path)."""

    shocks: Array
    # Each path's first principal component.
    lead: Array
    # What that component adds to the first factor's shock at each step.
    direction: Array


class Draws:
    """For `paths` in each replicate. The largest components get the best Sobol dimensions."""

    def __init__(self, steps: int, factors: int, paths: int) -> None:
        self.steps, self.factors, self.paths = steps, factors, paths
        # Of a walk of unit steps, the steps of each component. They are orthonormal.
        count = min(steps, _COMPONENTS)
        angles = np.pi * (np.arange(count) + 0.5) / (steps + 0.5)
        self.components = (
            np.cos(np.outer(np.arange(steps) + 0.5, angles)) / (steps / 2 + 0.25) ** 0.5
        )
        # The first factor moves all the assets together, and is taken to count double.
        smallness = np.outer(angles, np.minimum(np.arange(factors) + 1, 2.01))
        leading = smallness.ravel().argsort(kind="stable").argsort()
        self._order = np.r_[leading, leading.size + np.arange(steps * factors * (count < steps))]
        self._generators = sobol.directions(len(self._order), paths)[:, self._order]
        fits = max(_FEWEST_PATHS, _BLOCK_PRICES // (steps * factors))
        self.block = 2 ** min(fits.bit_length() - 1, (paths - 1).bit_length())

    def keys(self, replicates: int, seed: int) -> NDArray[np.uint32]:
        """The scramble of each replicate."""
        words = np.random.SeedSequence(seed).generate_state(replicates * 2 * len(self._order))
        return words.reshape(replicates, 2, -1).astype(np.uint32)

    def _draw(self, points: Any, keys: Any, dtype: Any) -> Draw:
        ranks, components = sobol.uniforms(points, keys, dtype), self.components.astype(dtype)
        normals = optimisation_barrier(sobol.to_normal(optimisation_barrier(ranks)))
        normals = normals.reshape(-1, self.factors * points.shape[1])
        leading, rest = jnp.split(normals, [components.shape[1]])
        if len(rest):  # independent steps, with their own leading components swapped for these
            steps = rest + components @ (leading - components.T @ rest)
        else:
            steps = components @ leading
        shocks = optimisation_barrier(steps).reshape(self.steps, self.factors, -1)
        return Draw(shocks, leading[0, : points.shape[1]], jnp.asarray(components[:, 0]))

    @functools.cache  # noqa: B019  # there are few of these objects, and they are kept anyway
    def pilot(self, dtype: Any) -> Any:
        """The shocks of a few paths apart, so that what is learnt from them brings no bias."""
        from scipy.special import ndtri

        shocks = np.random.default_rng(0).standard_normal((self.steps, self.factors, _PILOT_PATHS))
        direction, lead = (
            self.components[:, 0],
            ndtri((np.arange(_PILOT_PATHS) + 0.5) / _PILOT_PATHS),
        )
        shocks[:, 0] += np.outer(direction, lead - direction @ shocks[:, 0])
        return shocks.astype(dtype)

    def straight(self, lead: Any) -> Array:
        """The shocks of paths that have a first component and no other."""
        first = jnp.outer(self.components[:, 0].astype(lead.dtype), lead)[:, None]
        return jnp.pad(first, [(0, 0), (0, self.factors - 1), (0, 0)])

    def mean(
        self, total: Callable[[Draw, Array], Any], keys: Array, replicate: Array, dtype: Any
    ) -> Any:
        """The sum of `total(draw, each path's share)` over one `replicate`, or all if 0."""
        positions, replicate = jnp.arange(self.block), jnp.abs(replicate)
        first_block = sobol.first_points(self._generators, self.block)
        share = (1 / self.paths / jnp.where(replicate > 0, 1, len(keys))).astype(dtype)

        # Should a caller differentiate this in reverse, no block's paths are kept.
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def of_block(own: Array, start: Array) -> Any:
            points = first_block ^ sobol.point(self._generators, start)[:, None]
            return total(self._draw(points, own, dtype), share * (start + positions < self.paths))

        starts = jnp.arange(0, self.paths, self.block)
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_block, keys[0], starts[0]))

        def add_replicate(sums: Any, row: tuple[Array, Array]) -> tuple[Any, None]:
            def add_block(sums: Any, start: Array) -> tuple[Any, None]:
                return jax.tree.map(jnp.add, sums, of_block(row[1], start)), None

            is_wanted = (replicate == 0) | (replicate == row[0])
            sampling = lambda sums: lax.scan(add_block, sums, starts)[0]  # noqa: E731
            return lax.cond(is_wanted, sampling, lambda sums: sums, sums), None

        return lax.scan(add_replicate, zeros, (jnp.arange(1, len(keys) + 1), keys))[0]
