"""Moments of a path payoff against the statistics that the paths' density depends on."""

import functools
from itertools import product
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxgreeks.methods.expansion import By, Orders, derivative_by
from jaxgreeks.methods.program import Program, Values
from jaxgreeks.methods.simulation import sobol
from jaxgreeks.methods.simulation.bias import Roughness
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.hermite import hermite

# Prices in a block of paths. This, not the number of paths, sets the memory used.
_BLOCK_PRICES = 2**15
_PILOT_PATHS = 256
# Higher degrees add more scatter in the tails than they take out of the middle.
CONTROL_DEGREE = 2


class Draws:
    """The random walks of one `monte_carlo` function: `paths` in each replicate."""

    def __init__(self, steps: int, paths: int) -> None:
        self.steps, self.paths = steps, paths
        self.generators = sobol.directions(steps, max(paths, _PILOT_PATHS))
        fits = max(_PILOT_PATHS, _BLOCK_PRICES // steps)
        self.block = 2 ** min(fits.bit_length() - 1, (paths - 1).bit_length())

    def keys(self, replicates: int, seed: int) -> NDArray[np.uint32]:
        """For each replicate, one scramble for the estimate and another for its pilot."""
        words = np.random.SeedSequence(seed).generate_state(replicates * 4 * self.steps)
        return words.reshape(replicates, 2, 2, self.steps).astype(np.uint32)

    @functools.cached_property
    def components(self) -> NDArray[np.float64]:
        """A walk of unit steps from its principal components, the largest first."""
        n = self.steps
        angles = np.pi * (np.arange(n) + 0.5) / (n + 0.5)
        return (
            np.sin(np.outer(np.arange(1, n + 1), angles)) / np.sin(angles / 2) / (2 * n + 1) ** 0.5
        )


class StepLaw(NamedTuple):
    """Each step of ln S is normal. `keys` scramble the replicates; `wanted` 0 is all."""

    spot: Array
    drift: Array
    stdev: Array
    keys: Array
    wanted: Array


class Sampled(NamedTuple):
    control: Array  # its coefficients
    moments: Array  # of the payoff less the control


@functools.cache
def _monomials(degree: int) -> list[Orders]:
    return [powers for powers in product(range(degree + 1), repeat=3) if sum(powers) <= degree]


class Simulation:
    """The `Method` for a path payoff. It gives a control's coefficients, then the rest's mean.

    The control is a Hermite polynomial in the first principal component, so its mean is known.

    With the paths held still, a change in the market weights each by a constant times
    exp(α·z₁ + β·Σzᵢ + γ·Σ(zᵢ² − 1)), for standardised steps zᵢ. The parameters are α, β, γ.
    """

    def __init__(self, program: Program, draws: Draws) -> None:
        self._program, self._draws = program, draws
        self.gather = jax.jit(self._gather, static_argnums=(0, 1))

    def reach(self, orders: Orders) -> int:
        return max(3, sum(orders))

    def read(
        self, orders: Orders, by: By, gathered: Sampled, law: StepLaw, values: Values
    ) -> Array:
        control = jnp.zeros_like(gathered.control) if any(orders) else gathered.control
        moment = gathered.moments[_monomials(self.reach(orders)).index(orders)]
        return jnp.concatenate([control, moment[None]])

    def _sample(
        self, by: By, law: StepLaw, values: Values, points: Array, keys: Array
    ) -> tuple[Array, Array, list[Array]]:
        """For each path: the amount paid, the control's basis, and the three statistics."""
        dtype, steps = law.spot.dtype, self._draws.steps
        normals = sobol.normals(points, keys, dtype)
        walks = self._draws.components.astype(dtype) @ normals
        dates = np.arange(1, steps + 1, dtype=dtype)[:, None]
        paths = law.spot * jnp.exp(law.drift * dates + law.stdev * walks)

        def pays(path: Array) -> Array:
            return derivative_by(by, functools.partial(self._program, path), values)

        # The components are a rotation of the steps, so their squares have the same sum.
        squares = jnp.sum(normals * normals, axis=0) - steps
        basis = hermite(normals[0], CONTROL_DEGREE)
        return jax.vmap(pays, in_axes=1)(paths), basis, [walks[0], walks[-1], squares]

    def _replicate(self, by: By, reach: int, law: StepLaw, values: Values, keys: Array) -> Sampled:
        draws = self._draws
        # The control is fitted on paths of its own, so that it brings no bias.
        pilot = sobol.points(draws.generators, jnp.arange(_PILOT_PATHS))
        amounts, basis, _ = self._sample(by, law, values, pilot, keys[1])
        level = amounts.mean(axis=0)
        norms = jnp.sum(basis * basis, axis=1, keepdims=True)
        control = jnp.tensordot(basis / norms, amounts - level, 1).at[0].set(level)
        positions = jnp.arange(draws.block)
        first_block = sobol.points(draws.generators, positions)

        def add_block(total: Array, start: Array) -> tuple[Array, None]:
            points = first_block ^ sobol.points(draws.generators, start)[:, None]
            amounts, basis, statistics = self._sample(by, law, values, points, keys[0])
            wanted = (start + positions < draws.paths).astype(amounts.dtype)
            weights = [
                functools.reduce(jnp.multiply, map(pow, statistics, powers), wanted)
                for powers in _monomials(reach)
            ]
            rest = amounts - jnp.tensordot(basis.T, control, 1)
            return total + jnp.tensordot(jnp.stack(weights), rest, 1), None

        total = jnp.zeros((len(_monomials(reach)), *level.shape), level.dtype)
        total, _ = lax.scan(add_block, total, jnp.arange(0, draws.paths, draws.block))
        return Sampled(control, total / draws.paths)

    def _is_out_of_reach(self, law: StepLaw, values: Values) -> Array:
        """Whether the law is so wide that much of the price comes from paths too rare to draw.

        The scatter would not show that, so the payoff is tried on straight paths far out.
        """
        dtype, steps = law.spot.dtype, self._draws.steps
        z = np.arange(-30, 30, 0.5, dtype=dtype)
        width = law.stdev * steps**0.5
        dates = np.arange(1, steps + 1, dtype=dtype) / steps
        paths = law.spot * jnp.exp(jnp.outer(law.drift * steps + width * z, dates))
        mass = jnp.abs(jax.vmap(lambda path: self._program(path, values))(paths)) * normal.pdf(z)
        mass = jnp.where(jnp.isfinite(mass), mass, 0)
        unseen = np.abs(z) > -NormalDist().inv_cdf(1 / (self._draws.paths * len(law.keys)))
        return (width > 20) | ((width > 1) & (jnp.sum(mass * unseen) > 0.05 * mass.sum()))

    def _gather(self, by: By, reach: int, law: StepLaw, values: Values) -> Sampled:
        if by:
            Roughness(self._program).refuse_if_biased(by)
        one: Any = jax.jit(functools.partial(self._replicate, by, reach, law, values))
        first = jnp.maximum(law.wanted - 1, 0)
        count = jnp.where(law.wanted > 0, 1, len(law.keys))
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, law.keys[0]))

        def add(i: Array, total: Sampled) -> Sampled:
            return jax.tree.map(jnp.add, total, one(law.keys[i]))

        control, moments = (x / count for x in lax.fori_loop(first, first + count, add, zeros))
        return Sampled(control, jnp.where(self._is_out_of_reach(law, values), jnp.nan, moments))
