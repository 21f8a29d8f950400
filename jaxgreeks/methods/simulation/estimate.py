"""Monte Carlo Greeks by a mixed estimator: pathwise, plus likelihood ratio.

The pathwise method differentiates the payoff f on each path, and misses its jumps. The likelihood
ratio method differentiates the paths' density p instead, and is noisy (Broadie and Glasserman 1996;
Glasserman 2004, chapter 7). With g the smoothed payoff, and θ an input,

    ∂E[f]/∂θ = E[∂g/∂θ] + E[(f − g)·∂ln p/∂θ].

That is unbiased for any g, so the smoothing decides only the noise. No derivative is written out:
a law's `estimate` gives g + (f − g)·p(θ)/p(θ₀), with the paths held still in the second term, and
JAX differentiates that to any order. The price itself is the plain mean, with a control variate.

Two cases differ. A first derivative of a payoff with no jump and one kink is plain pathwise. And
likelihood ratios cannot serve a payoff's own terms (its strike, or cash dividends), nor a law that
is degenerate and so has no density. There a narrowly smoothed payoff is differentiated alone. That
is biased, and `engine/replicates.py` counts the bias in the standard error.

The route is `expected`, `_mean` for the price, `_slopes` for its derivatives, and `_gradient`.
"""

import functools
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler.marks import accuracy
from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values
from jaxgreeks.errors import InputError
from jaxgreeks.methods.expansion import By
from jaxgreeks.methods.simulation.draws import Draw, Draws
from jaxgreeks.methods.simulation.slopes import only_slopes, with_slopes_of
from jaxgreeks.methods.simulation.split import Split, nature_of
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import is_zero
from jaxgreeks.numerics.hermite import hermite

# The half-width of a smoothing that stands alone, in deviations, at 2,048 paths a replicate.
_NARROW = 0.035
# The smoothed payoff has no more derivatives than this.
_HIGHEST_ORDER = 4
# Deviations beyond which a chance is under one in a billion.
_NEVER, _NOTHING = 6, 1e-9


class Law(Protocol):
    """A model's paths. It is a pytree, and the Greeks are derivatives by its leaves."""

    @property
    def log_forwards(self) -> Array:
        """As (date, asset). Each asset's level starts at 1."""

    @property
    def width(self) -> Array:
        """The largest σ√T of any asset."""

    @property
    def bandwidth(self) -> float:
        """The half-width over which a jump is best smoothed, in deviations of what is compared."""

    def levels(self, shocks: Array) -> Array:
        """From standard normals as (step, factor, path), to (date, asset, path)."""

    def prepare_ratio(self, exists: Array, /) -> Any:
        """Whatever `estimate` needs that is the same for all paths."""

    def estimate(self, payoff: Split, density: Any, draw: Draw, /) -> Array:
        """As (cash flow, path), g + (f − g)·p(θ)/p(θ₀), or anything with the same mean."""


class Parameters(NamedTuple):
    """All that may be differentiated. There is a discount for each cash flow."""

    values: list[Array]
    law: Law
    discounts: Array


class Sampling(NamedTuple):
    """`keys` scramble the replicates. `replicate` is k, −k for its wider twin, or 0 for all."""

    keys: Array
    replicate: Array
    has_density: Array
    # What each asset's simulated price, which starts at 1, is multiplied by.
    scales: Array


@dataclass(frozen=True)
class Simulation:
    """A payoff, and the draws that it is averaged over."""

    program: TracedPayoff
    draws: Draws

    def payoff(self, values: Values, sampling: Sampling) -> Split:
        return Split(self.program, values, sampling.scales, sampling.has_density)


class _Plan(NamedTuple):
    is_pathwise: bool  # alone, on the exact payoff
    smooths_terms: bool
    is_first_order: bool


def _plan(simulation: Simulation, moving: By, *, is_first_order: bool) -> _Plan:
    """For a first derivative by the leaves at `moving`, or for a derivative of that."""
    roughness, obstacle = nature_of(simulation.program)
    is_pathwise = is_first_order and roughness.is_gentle and not obstacle
    terms = [i for i in moving if i < len(simulation.program.labels)]
    terms_move_no_jump = is_first_order and bool(terms) and roughness.jumps.isdisjoint(terms)
    return _Plan(is_pathwise, not (is_pathwise or terms_move_no_jump or obstacle), is_first_order)


def _calibrated(simulation: Simulation, plan: _Plan, held: Parameters, sampling: Sampling) -> Split:
    levels = held.law.levels(simulation.draws.pilot(held.discounts.dtype))
    narrow = _NARROW * min(1, 2048 / simulation.draws.paths) ** 0.25
    bandwidth = jnp.where(sampling.replicate < 0, 2 * narrow, narrow).astype(levels.dtype)
    payoff = replace(simulation.payoff(held.values, sampling), is_first_order=plan.is_first_order)
    return payoff.calibrated(
        levels, held.law.bandwidth, bandwidth, smooths_terms=plan.smooths_terms
    )


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _gradient(
    simulation: Simulation, plan: _Plan, moving: By, parameters: Parameters, sampling: Sampling
) -> list[Array]:
    """By the leaves of `parameters` at `moving`. Each block is differentiated alone, in reverse."""
    leaves, form = jax.tree.flatten(parameters)
    payoff = simulation.payoff(parameters.values, sampling)
    if not plan.is_pathwise:
        payoff = _calibrated(simulation, plan, lax.stop_gradient(parameters), sampling)
    # What stops a payoff being smoothed may be a loop that has no reverse mode.
    terms = range(len(parameters.values)) if nature_of(simulation.program)[1] else ()
    forward = {i: leaves[i] for i in moving if i in terms}
    back = {i: leaves[i] for i in moving if i not in terms}

    def moved_to(moved: dict[int, Array]) -> Parameters:
        return jax.tree.unflatten(form, (dict(enumerate(leaves)) | moved).values())

    def total(moved: dict[int, Array], density: Any, draw: Draw, shares: Array) -> Array:
        at = moved_to(moved)
        own = replace(payoff, values=at.values)
        if plan.is_pathwise:
            return at.discounts @ own.exact(at.law.levels(draw.shocks)) @ shares
        unknown = own.unknown_slopes(at.law).astype(shares.dtype)
        return at.discounts @ at.law.estimate(own, density, draw) @ shares + unknown

    def density_at(moved: dict[int, Array]) -> Any:
        return None if plan.is_pathwise else moved_to(moved).law.prepare_ratio(sampling.has_density)

    def of_block(draw: Draw, shares: Array) -> tuple[dict[int, Array], Any]:
        found, by_density = jax.grad(total, (0, 1))(back, density, draw, shares)
        found |= jax.jacfwd(total)(forward, density, draw, shares) if forward else {}
        return found, by_density

    # What the density takes from the law is worked out once, and not for each block.
    density, pull_back = jax.vjp(density_at, back)
    found, by_density = simulation.draws.mean(
        of_block, sampling.keys, sampling.replicate, parameters.discounts.dtype
    )
    (also,) = pull_back(by_density)
    return [found[i] + also.get(i, 0) for i in moving]


def _moving(tangents: Any) -> dict[int, Array]:
    leaves = enumerate(jax.tree.leaves(tangents, is_leaf=is_zero))
    return {i: x for i, x in leaves if not is_zero(x) and x.dtype != jax.dtypes.float0}


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _slopes(
    simulation: Simulation, moving: By, parameters: Parameters, sampling: Sampling
) -> list[Array]:
    plan = _plan(simulation, moving, is_first_order=True)
    return _gradient(simulation, plan, moving, parameters, sampling)


@functools.partial(_slopes.defjvp, symbolic_zeros=True)
def _slopes_jvp(simulation: Simulation, moving: By, primals: Any, tangents: Any) -> Any:
    (leaves, form), pushes = jax.tree.flatten(primals[0]), _moving(tangents[0])
    plan = _plan(simulation, moving, is_first_order=False)

    def gradient(pushed: dict[int, Array]) -> list[Array]:
        parameters = jax.tree.unflatten(form, (dict(enumerate(leaves)) | pushed).values())
        return _gradient(simulation, plan, moving, parameters, primals[1])

    slopes, changes = jax.jvp(gradient, ({i: leaves[i] for i in pushes},), (pushes,))
    if plan != _plan(simulation, moving, is_first_order=True):
        # The values stay the first-order estimator's, and only higher orders are the mixed one's.
        first = _slopes(simulation, moving, *lax.stop_gradient(primals))
        slopes = list(map(with_slopes_of, first, slopes))
    return slopes, changes


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def _mean(
    simulation: Simulation, parameters: Parameters, sampling: Sampling, control: Array
) -> Array:
    def total(draw: Draw, shares: Array) -> Array:
        amounts = simulation.payoff(parameters.values, sampling).exact(
            parameters.law.levels(draw.shocks)
        )
        return (
            parameters.discounts @ amounts - control @ hermite(draw.lead, len(control))[1:]
        ) @ shares

    return simulation.draws.mean(total, sampling.keys, sampling.replicate, control.dtype)


@functools.partial(_mean.defjvp, symbolic_zeros=True)
def _mean_jvp(simulation: Simulation, primals: Any, tangents: Any) -> tuple[Array, Array]:
    value, moves = _mean(simulation, *primals), _moving(tangents[0])
    slopes = _slopes(simulation, tuple(moves), *primals[:2]) if moves else []
    changes = (jnp.sum(slope * move) for slope, move in zip(slopes, moves.values(), strict=True))
    return value, sum(changes, jnp.zeros_like(value))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _refuse_if_biased(program: TracedPayoff, by: By, order: int, parameters: Parameters) -> Array:
    """Zero. Its derivatives keep count of what they are by, and raise where there would be bias."""
    return jnp.zeros((), parameters.discounts.dtype)


@functools.partial(_refuse_if_biased.defjvp, symbolic_zeros=True)
def _zero_jvp(program: TracedPayoff, by: By, order: int, primals: Any, tangents: Any) -> Any:
    roughness, obstacle = nature_of(program)
    zero = change = _refuse_if_biased(program, by, order, *primals)
    if order >= _HIGHEST_ORDER and not obstacle:
        raise InputError(f"monte_carlo gives derivatives up to order {_HIGHEST_ORDER}")
    moves = _moving(tangents[0])
    terms = {i: (*by, i) if obstacle and i < len(program.labels) else by for i in moves}
    for further, i in {further: i for i, further in terms.items()}.items():
        if obstacle:
            roughness.refuse_if_biased(further, obstacle)
        zero_again = _refuse_if_biased(program, further, order + 1, *primals)
        change = only_slopes(zero_again) * moves[i].sum() + change
    return zero, change


class _StraightPaths(NamedTuple):
    """What straight paths say of the price: its size, and how much lies beyond the draws."""

    control: Array
    whole: Array
    unseen: Array
    # The same, less what is too unlikely for anyone to miss.
    missed: Array


def _control_variate(
    simulation: Simulation, parameters: Parameters, sampling: Sampling
) -> _StraightPaths:
    """Try the payoff on straight paths, as far out as any law reaches.

    That gives a control variate: a quadratic in the first principal component, with mean zero.
    It also shows whether much of the price comes from paths too rare to draw, as no scatter would.
    """
    z = np.arange(-30, 30, 0.5, dtype=parameters.discounts.dtype)
    levels = parameters.law.levels(simulation.draws.straight(z))
    mass = (
        parameters.discounts
        @ simulation.payoff(parameters.values, sampling).exact(levels)
        * normal.pdf(z)
        * 0.5
    )
    mass = jnp.where(jnp.isfinite(mass), mass, 0)
    unseen = np.abs(z) > -NormalDist().inv_cdf(1 / (simulation.draws.paths * len(sampling.keys)))
    control, size = jnp.stack([mass @ z, mass @ (z * z - 1) / 2]), jnp.abs(mass)
    return _StraightPaths(
        control, size.sum(), size @ unseen, size @ (unseen & (np.abs(z) < _NEVER))
    )


def expected(simulation: Simulation, parameters: Parameters, sampling: Sampling) -> Array:
    """The mean of the discounted cash flows, or NaN if the paths cannot reach it."""
    held = lax.stop_gradient(parameters)
    straight, width = _control_variate(simulation, held, sampling), held.law.width
    mean = _mean(simulation, parameters, sampling, straight.control)
    # An option so far out of the money is worth nothing, wherever that nothing lies.
    # Under a still wider law, straight paths can pass by all that an early date pays.
    is_nothing = (
        (straight.missed == 0) & (straight.whole < _NOTHING * sampling.scales.min()) & (width < 3)
    )
    is_out_of_reach = (width > 20) | (
        (width > 1) & (straight.unseen > 0.05 * straight.whole) & ~is_nothing
    )
    is_rare = ~is_out_of_reach & (2 * straight.missed > jnp.maximum(straight.whole, jnp.abs(mean)))
    trust = jnp.where(
        is_out_of_reach, jnp.nan, accuracy.flag(accuracy.RARE, is_rare, straight.missed)
    )
    return (mean + _refuse_if_biased(simulation.program, (), 0, parameters)) * trust
