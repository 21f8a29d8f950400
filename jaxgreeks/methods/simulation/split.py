"""A payoff as its smoothed self plus a residual, with bandwidths found from some pilot paths."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.payoff import smoothing
from jaxgreeks.compiler.payoff.roughness import Roughness
from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values
from jaxgreeks.methods.simulation.slopes import shielded, unknown_slope, with_slopes_of

# So many trial paths may lie on even the narrowest ramp.
_CHANCE_MISSES = 1


@functools.lru_cache(maxsize=256)
def nature_of(program: TracedPayoff) -> tuple[Roughness, str | None]:
    """Its jumps and kinks, and whatever stops them being smoothed."""
    return Roughness(program), smoothing.obstacle_in(program)


def _total(tree: Any) -> Array:
    reals = (x for x in jax.tree.leaves(tree) if jnp.issubdtype(x.dtype, jnp.floating))
    return jnp.asarray(sum((x.sum() for x in reals), 0.0))


class Smoothing(NamedTuple):
    """Each switch is spread over ± `bandwidth` times its scatter."""

    scatters: list[Any]
    bandwidth: Any


@dataclass(frozen=True)
class Split:
    """Its methods take levels as (date, asset, path), and give amounts as (cash flow, path)."""

    program: TracedPayoff
    values: Values
    # What each asset's level, which starts at 1, is multiplied by to give its price.
    scales: Array
    has_density: Array
    # The rest is set by `calibrated`. Where smoothing does not help, a constant stands in for it.
    usual: Any = None
    helps: Any = False
    wide: Smoothing | None = None
    # If given, derivatives by terms come from this smoothing.
    narrow: Smoothing | None = None
    # Whether the smoothing narrows to the payoff, as it must to stand alone.
    converges: Any = False
    # Only a first derivative can be taken through a sharp extreme.
    is_first_order: bool = False

    def _paths(self, levels: Array) -> Array:
        shape = self.program.underlying_shape
        return (self.scales[:, None] * levels).reshape(*shape, -1)

    def _each(self, pays: Callable[[Array, Values], Array], levels: Array, values: Values) -> Array:
        return jnp.atleast_2d(jax.vmap(pays, (-1, None), -1)(self._paths(levels), values))

    def _smoothed(self, by: Smoothing, levels: Array, values: Values, *, hard_max: bool) -> Array:
        pays = functools.partial(smoothing.smoothed, self.program, *by, hard_max=hard_max)
        return self._each(pays, levels, values)

    def calibrated(
        self, levels: Array, wide: float, narrow: Array, *, smooths_terms: bool
    ) -> "Split":
        """`wide` and `narrow` are half-widths, in deviations of whatever a switch compares."""
        amounts = self.exact(levels)
        found = replace(self, usual=amounts.mean(axis=1, keepdims=True))
        if nature_of(self.program)[1]:
            return found
        survey = functools.partial(smoothing.survey, self.program, self._paths(levels), self.values)
        close = Smoothing(survey(is_close=True), narrow)
        beside_a_density = Smoothing(survey(), jnp.full_like(narrow, wide))
        chosen = jax.tree.map(
            functools.partial(jnp.where, self.has_density), beside_a_density, close
        )
        sharp = close._replace(bandwidth=1e-4 * narrow)
        both = jax.tree.map(lambda *x: jnp.stack(x), chosen, sharp)
        blurred = jax.vmap(lambda by: self._smoothed(by, levels, self.values, hard_max=True))(both)
        (residual, narrow_residual), amounts = (amounts - blurred).sum(axis=1), amounts.sum(axis=0)
        # Smoothing helps only if the residual varies less than the payoff, and is not NaN.
        helps = residual.std() <= 0.999 * amounts.std()
        misses = ~(jnp.abs(narrow_residual) <= 0.01 * jnp.abs(amounts).mean())
        found = replace(found, helps=helps, converges=misses.sum() <= _CHANCE_MISSES)
        return replace(found, wide=chosen, narrow=close if smooths_terms else None)

    def unknown_slopes(self, law: Any) -> Array:
        """Zero, with NaN for each derivative that neither a density nor a smoothing can give."""
        is_served = self.has_density | (self.helps & self.converges)
        unknown = unknown_slope(_total(law), ~is_served)
        if self.narrow is not None:
            unknown += unknown_slope(_total(self.values), ~self.converges)
        return unknown

    def exact(self, levels: Array) -> Array:
        """The payoff's own value. With `narrow` set, its derivatives by terms are smoothed."""
        if self.narrow is None:
            return self._each(self.program, levels, self.values)
        sharp = self._each(self.program, levels, lax.stop_gradient(self.values))
        blurred = self._smoothed(self.narrow, levels, self.values, hard_max=self.is_first_order)
        return with_slopes_of(sharp, blurred)

    def smooth(self, levels: Array, *, hard_max: bool = False, is_held: bool = False) -> Array:
        if self.wide is None:
            return self.usual
        levels = levels if is_held else shielded(levels, self.helps)
        found = self._smoothed(
            self.wide, levels, shielded(self.values, self.helps), hard_max=hard_max
        )
        return jnp.where(self.helps, found, self.usual)

    def quick_residual(self, levels: Array) -> Array:
        """Nearly the exact payoff less the smooth one, and cheaper."""
        return self.exact(levels) - self.smooth(levels, hard_max=True, is_held=True)
