"""Paths whose logs are Gaussian, drawn exactly from date to date."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler.xla import optimisation_barrier
from jaxgreeks.methods.simulation.correlation import Mixing, inverted, times
from jaxgreeks.methods.simulation.draws import Draw
from jaxgreeks.methods.simulation.slopes import only_slopes, shielded
from jaxgreeks.methods.simulation.split import Split

# Dates are early until this share of the variance has passed.
_EARLY = 1 / 32
# Along the first component, in its deviations.
_POINTS, _SPACING = 8, 0.5
_SUMMED_AT_ONCE = 16


def _running_sum(steps: Array) -> Array:
    """Along the first axis, by small triangular products. XLA's own is several times as slow."""
    count, size = len(steps), min(len(steps), _SUMMED_AT_ONCE)
    flat, lower = steps.reshape(count, -1), np.tri(size, dtype=steps.dtype)
    if count == size:
        return (lower @ flat).reshape(steps.shape)
    groups = jnp.pad(flat, [(0, -count % size), (0, 0)]).reshape(-1, size, flat.shape[1])
    within = jnp.broadcast_to(lower, (len(groups), size, size)) @ groups
    before = np.tri(len(groups), k=-1, dtype=steps.dtype) @ within[:, -1]
    return (within + before[:, None]).reshape(-1, *steps.shape[1:])[:count]


def _importance_sampling(shocks: Array, steps: Array) -> tuple[Array, Array]:
    """What to multiply the first `steps` by, and each path's weight if that is done.

    The more shocks are widened, the less each is, so that the weights stay near one.
    """
    count = (steps * shocks.shape[1]).astype(shocks.dtype)
    variance = 1 + 3 / jnp.sqrt(jnp.maximum(count, 1))
    squares = (jnp.arange(len(shocks)) < steps).astype(shocks.dtype) @ (shocks**2).sum(axis=1)
    return jnp.sqrt(variance), jnp.exp((count * jnp.log(variance) - (variance - 1) * squares) / 2)


class _LogLikelihoodRatio(NamedTuple):
    """ln(a density ÷ the held one) at a held step x is `level` + `pull`·x + x·`bend`·x.

    All three are zero, and only their derivatives count. The first axis is of steps.
    """

    level: Array
    pull: Array
    bend: Array

    @classmethod
    def of(cls, mean: Array, precision: Array, log_scale: Array) -> "_LogLikelihoodRatio":
        shift = only_slopes(mean)
        pull = (precision * shift[:, None]).sum(axis=-1)
        level = only_slopes(log_scale) - 0.5 * (pull * shift).sum(axis=-1)
        return cls(level, pull, -0.5 * only_slopes(precision))

    def at(self, steps: Array) -> Array:
        """From (step, asset, path) to (step, path)."""
        slopes = self.pull[..., None] + times(self.bend, steps)
        return self.level[:, None] + sum((slopes * steps).swapaxes(0, 1))

    def along(self, steps: Array) -> tuple[Array, Array, Array]:
        """What z × `steps` adds, in all: z·(first + second·x) + z²·third."""
        bent = (self.bend * steps[:, None]).sum(axis=-1)
        return (self.pull * steps).sum(), 2 * bent, (bent * steps).sum()


class Lognormal(NamedTuple):
    """The mean of the log price on each date, and the deviation of its step, as (date, asset)."""

    centre: Array
    stdev: Array
    mixing: Mixing

    @property
    def bandwidth(self) -> float:
        """The half-width over which a jump is best smoothed, in deviations of what is compared."""
        return 0.8

    @classmethod
    def of(cls, log_forwards: Array, stdev: Array, mixing: Mixing) -> "Lognormal":
        return cls(log_forwards - _running_sum(stdev**2) / 2, stdev, mixing)

    def density(self, exists: Array) -> tuple[_LogLikelihoodRatio, _LogLikelihoodRatio]:
        """Of each step, and of the early steps' sum. If none `exists`, every weight stays 1."""
        is_early, _ = self._early(exists)
        steps = jnp.diff(self.centre, axis=0, prepend=0)
        mean, matrix = shielded((steps, self.mixing.matrix), exists)
        own = jnp.where(exists, self.stdev, 1)
        counts = own[:, :1] > 0  # a step of no length does not
        per_stdev = counts / jnp.where(counts, own, 1)
        precision, log_det = inverted(matrix)
        log_scale = jnp.log(jnp.where(counts, per_stdev, 1)).sum(1) - 0.5 * log_det * counts[:, 0]
        each = _LogLikelihoodRatio.of(
            mean, precision * per_stdev[:, None] * per_stdev[..., None], log_scale
        )
        precision, log_det = inverted(matrix * (own.T * is_early @ own))
        return each, _LogLikelihoodRatio.of(
            (is_early @ mean)[None], precision[None], -0.5 * log_det[None]
        )

    def _early(self, has_density: Array) -> tuple[Array, Array]:
        """Which steps are early, and the share of their variance that has passed by each date."""
        variance = _running_sum(lax.stop_gradient(self.stdev**2).sum(axis=1))
        end = (variance < _EARLY * variance[-1]).sum() * has_density
        progress = jnp.where(variance < variance[end], variance / variance[end], 1)
        return jnp.arange(len(variance)) <= end, progress

    @property
    def width(self) -> Array:
        return jnp.sqrt((self.stdev**2).sum(axis=0).max())

    @property
    def log_forwards(self) -> Array:
        return self.centre + _running_sum(self.stdev**2) / 2

    def _steps(self, shocks: Array) -> Array:
        return self.stdev[..., None] * self.mixing(shocks)

    def levels(self, shocks: Array) -> Array:
        return jnp.exp(self.centre[..., None] + _running_sum(self._steps(shocks)))

    def estimate(
        self, payoff: Split, density: tuple[_LogLikelihoodRatio, _LogLikelihoodRatio], draw: Draw
    ) -> Array:
        """For each path, the smooth payoff, and the rest with the derivatives of the density.

        Two things would make those noisy. A short first step has a steep density, so the early
        dates are first taken as interpolated, and weighted as one step. And the rest changes sign
        across each jump, so it is averaged over points along the first component, where it nearly
        cancels. Only what the interpolation misses is weighted in full. That is often rare, so it
        is looked for on paths whose first steps are widened.
        """
        (each, early), (is_early, progress) = density, self._early(payoff.has_density)
        end = is_early.sum() - 1
        is_near = (jnp.arange(len(is_early)) < end)[:, None, None]

        def interpolated(walk: Array) -> Array:
            return jnp.where(is_early[:, None, None], progress[:, None, None] * walk[end], walk)

        # Only the early steps' sum is seen, so they may share any change in its variance.
        is_shared, stdev = is_early[:, None] & (end > 0), lax.stop_gradient(self.stdev)
        variance = jnp.where(is_shared, self.stdev**2, 0).sum(axis=0) + (end == 0)
        shared = stdev * jnp.sqrt(variance / lax.stop_gradient(variance))
        steps = self._replace(stdev=jnp.where(is_shared, shared, self.stdev))._steps(draw.shocks)
        walk = _running_sum(steps)
        # The weights see a move of the centre as one of the walk, so it is interpolated alike.
        centre = self.centre[..., None]
        plain = jnp.exp(lax.stop_gradient(centre) + interpolated(walk + only_slopes(centre)))
        smooth = payoff.smooth(plain)
        held, steps, walk, plain = lax.stop_gradient((self, steps, walk, plain))

        # The points are the path's own and its neighbours on a lattice, so each is a multiple of
        # the first. Their shares are their chances, given that the path is one of them.
        along = held.stdev * draw.direction[:, None] * held.mixing.root[:, 0]
        span, line = _POINTS * _SPACING, _running_sum(along)[..., None]
        offsets = _SPACING * np.arange(_POINTS, dtype=walk.dtype)[:, None]
        z = offsets - _SPACING * jnp.floor((draw.lead + span / 2) % span / _SPACING)
        shares = jax.nn.softmax(-0.5 * (draw.lead + z) ** 2, axis=0)
        lowest = optimisation_barrier(plain * jnp.exp(interpolated(line) * z[0]))
        multiples = optimisation_barrier(jnp.exp(offsets[..., None, None] * interpolated(line)))
        rests = jax.vmap(lambda multiple: payoff.quick_residual(lowest * multiple))(multiples)
        haste = payoff.smooth(plain, hard_max=True, is_held=True) - payoff.smooth(plain)

        widening, chance = _importance_sampling(draw.shocks, end)
        widened = walk + (widening - 1) * jnp.where(is_near, walk, walk[end] - steps[end])
        real, unreal = (
            jnp.exp(held.centre[..., None] + x) for x in (widened, interpolated(widened))
        )
        missed = (payoff.exact(real) - payoff.exact(unreal)) * chance

        tilts = each.at(steps * jnp.where(is_near, widening, 1))
        in_full, later = jnp.stack([jnp.ones_like(progress), ~is_early]) @ tilts
        merged = walk[end][None]
        first, second, third = each.along(along * ~is_early[:, None])
        also = early.along(line[end].T)
        linear = first + also[0] + jnp.tensordot(second, steps, 2) + also[1][0] @ merged[0]
        on_line = later + early.at(merged)[0] + z * (linear + z * (third + also[2]))
        ratios, ratio = (jnp.exp(only_slopes(x)) for x in (on_line, in_full))
        rests = rests * shares[:, None] + haste * (z == 0)[:, None]
        return smooth + (rests * ratios[:, None]).sum(axis=0) + missed * ratio
