"""Black-Scholes paths, drawn exactly from date to date, and the estimators of their Greeks.

The steps x of the log prices are Gaussian, with a density p(x; θ). Call the payoff f, its smoothed
self g, and a path whose early dates are interpolated x̄. Then E[f(x)] is the sum of three means:

    E[g(x̄)]           by the pathwise method;
    E[f(x̄) − g(x̄)]    the residual, by the likelihood ratio method with conditional Monte Carlo;
    E[f(x) − f(x̄)]    the interpolation error, by likelihood ratios with importance sampling.

The score's variance grows as 1/(σ²Δt) for a short first step. On x̄ the early steps count as one
long step, so only the small third mean meets that. See Glasserman (2004), 4.6 and chapter 7.
"""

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
    """What to multiply the first `steps` by, and each path's importance weight if that is done.

    The more shocks are widened, the less each is, so that the weights stay near one.
    """
    count = (steps * shocks.shape[1]).astype(shocks.dtype)
    variance = 1 + 3 / jnp.sqrt(jnp.maximum(count, 1))
    squares = (jnp.arange(len(shocks)) < steps).astype(shocks.dtype) @ (shocks**2).sum(axis=1)
    return jnp.sqrt(variance), jnp.exp((count * jnp.log(variance) - (variance - 1) * squares) / 2)


class _Early(NamedTuple):
    """Which steps are early, and the share of their variance that has passed by each date."""

    steps: Array
    progress: Array

    @property
    def last(self) -> Array:
        return self.steps.sum() - 1

    def interpolated(self, walk: Array) -> Array:
        """On a straight line from today to the last early date. `walk` is (date, asset, path)."""
        line = self.progress[:, None, None] * walk[self.last]
        return jnp.where(self.steps[:, None, None], line, walk)


class _Paths(NamedTuple):
    """As (date, asset, path): the logs' random steps, their sums, and the interpolated prices."""

    steps: Array
    walk: Array
    levels: Array


class _LogRatio(NamedTuple):
    """A step's log likelihood ratio ln p(x; θ)/p(x; θ₀), which is a quadratic in the step x.

    At θ₀ all three are zero. Their derivatives by θ give the score, and those of higher orders.
    The first axis is of steps.
    """

    constant: Array
    linear: Array
    quadratic: Array

    @classmethod
    def of(cls, mean: Array, precision: Array, log_scale: Array) -> "_LogRatio":
        shift = only_slopes(mean)
        linear = (precision * shift[:, None]).sum(axis=-1)
        constant = only_slopes(log_scale) - 0.5 * (linear * shift).sum(axis=-1)
        return cls(constant, linear, -0.5 * only_slopes(precision))

    def at(self, steps: Array) -> Array:
        """From (step, asset, path) to (step, path)."""
        slopes = self.linear[..., None] + times(self.quadratic, steps)
        return self.constant[:, None] + sum((slopes * steps).swapaxes(0, 1))

    def along(self, steps: Array) -> tuple[Array, Array, Array]:
        """What z × `steps` adds, in all: z·(first + second·x) + z²·third."""
        bent = (self.quadratic * steps[:, None]).sum(axis=-1)
        return (self.linear * steps).sum(), 2 * bent, (bent * steps).sum()


class Lognormal(NamedTuple):
    """The mean of the log price on each date, and the deviation of its step, as (date, asset)."""

    centre: Array
    stdev: Array
    mixing: Mixing

    @property
    def bandwidth(self) -> float:
        return 0.8

    @classmethod
    def of(cls, log_forwards: Array, stdev: Array, mixing: Mixing) -> "Lognormal":
        return cls(log_forwards - _running_sum(stdev**2) / 2, stdev, mixing)

    def prepare_ratio(self, exists: Array) -> tuple[_LogRatio, _LogRatio]:
        """Of each step, and of the early steps' sum. If none `exists`, every weight stays 1."""
        is_early = self._early(exists).steps
        steps = jnp.diff(self.centre, axis=0, prepend=0)
        mean, matrix = shielded((steps, self.mixing.matrix), exists)
        own = jnp.where(exists, self.stdev, 1)
        counts = own[:, :1] > 0  # a step of no length does not
        per_stdev = counts / jnp.where(counts, own, 1)
        precision, log_det = inverted(matrix)
        log_scale = jnp.log(jnp.where(counts, per_stdev, 1)).sum(1) - 0.5 * log_det * counts[:, 0]
        each = _LogRatio.of(mean, precision * per_stdev[:, None] * per_stdev[..., None], log_scale)
        precision, log_det = inverted(matrix * (own.T * is_early @ own))
        return each, _LogRatio.of((is_early @ mean)[None], precision[None], -0.5 * log_det[None])

    def _early(self, has_density: Array) -> _Early:
        variance = _running_sum(lax.stop_gradient(self.stdev**2).sum(axis=1))
        end = (variance < _EARLY * variance[-1]).sum() * has_density
        progress = jnp.where(variance < variance[end], variance / variance[end], 1)
        return _Early(jnp.arange(len(variance)) <= end, progress)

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

    def estimate(self, payoff: Split, density: tuple[_LogRatio, _LogRatio], draw: Draw) -> Array:
        early = self._early(payoff.has_density)
        paths = self._paths(early, draw.shocks)
        pathwise = payoff.smooth(paths.levels)
        # The other two hold the paths still. Only their likelihood ratios have derivatives.
        held, paths = lax.stop_gradient((self, paths))
        residual = held._residual(payoff, density, early, paths, draw)
        return (
            pathwise + residual + held._interpolation_error(payoff, density[0], early, paths, draw)
        )

    def _paths(self, early: _Early, shocks: Array) -> _Paths:
        # Only the early steps' sum is seen, so they may share any change in its variance.
        is_shared, stdev = early.steps[:, None] & (early.last > 0), lax.stop_gradient(self.stdev)
        variance = jnp.where(is_shared, self.stdev**2, 0).sum(axis=0) + (early.last == 0)
        shared = stdev * jnp.sqrt(variance / lax.stop_gradient(variance))
        steps = self._replace(stdev=jnp.where(is_shared, shared, self.stdev))._steps(shocks)
        # The likelihood ratios see a move of the centre as one of the walk, so it is treated alike.
        walk, centre = _running_sum(steps), self.centre[..., None]
        logs = lax.stop_gradient(centre) + early.interpolated(walk + only_slopes(centre))
        return _Paths(steps, walk, jnp.exp(logs))

    def _residual(
        self,
        payoff: Split,
        density: tuple[_LogRatio, ...],
        early: _Early,
        paths: _Paths,
        draw: Draw,
    ) -> Array:
        """Conditional Monte Carlo, as f − g changes sign across a jump and nearly cancels.

        It is averaged over the path and its neighbours on a lattice, z away along the first
        principal component. Each counts by its chance, given that the path is one of them.
        """
        along = self.stdev * draw.direction[:, None] * self.mixing.root[:, 0]
        span, line = _POINTS * _SPACING, _running_sum(along)[..., None]
        offsets = _SPACING * np.arange(_POINTS, dtype=line.dtype)[:, None]
        z = offsets - _SPACING * jnp.floor((draw.lead + span / 2) % span / _SPACING)
        chances = jax.nn.softmax(-0.5 * (draw.lead + z) ** 2, axis=0)
        lowest = optimisation_barrier(paths.levels * jnp.exp(early.interpolated(line) * z[0]))
        multiples = optimisation_barrier(
            jnp.exp(offsets[..., None, None] * early.interpolated(line))
        )
        residuals = jax.vmap(lambda multiple: payoff.quick_residual(lowest * multiple))(multiples)
        # For speed those points leave a maximum of many unsmoothed, which is corrected at z = 0.
        hard_max = payoff.smooth(paths.levels, hard_max=True, is_held=True)
        correction = (hard_max - payoff.smooth(paths.levels)) * (z == 0)[:, None]

        # The log ratio is a quadratic in z: that of the later steps, and of the early ones' sum.
        (of_each, of_sum), early_sum = density, paths.walk[early.last]
        first, second, third = of_each.along(along * ~early.steps[:, None])
        also = of_sum.along(line[early.last].T)
        in_z = first + also[0] + jnp.tensordot(second, paths.steps, 2) + also[1][0] @ early_sum
        at_path = ~early.steps @ of_each.at(paths.steps) + of_sum.at(early_sum[None])[0]
        ratios = jnp.exp(only_slopes(at_path + z * (in_z + z * (third + also[2]))))
        return ((residuals * chances[:, None] + correction) * ratios[:, None]).sum(axis=0)

    def _interpolation_error(
        self, payoff: Split, of_each: _LogRatio, early: _Early, paths: _Paths, draw: Draw
    ) -> Array:
        """Importance sampling, on wider early steps, as the error is often a rare event."""
        (steps, walk, _), last = paths, early.last
        widening, weight = _importance_sampling(draw.shocks, last)
        is_widened = (jnp.arange(len(steps)) < last)[:, None, None]
        widened = walk + (widening - 1) * jnp.where(is_widened, walk, walk[last] - steps[last])
        true, interpolated = (
            payoff.exact(jnp.exp(self.centre[..., None] + x))
            for x in (widened, early.interpolated(widened))
        )
        log_ratio = of_each.at(steps * jnp.where(is_widened, widening, 1)).sum(axis=0)
        return (true - interpolated) * weight * jnp.exp(only_slopes(log_ratio))
