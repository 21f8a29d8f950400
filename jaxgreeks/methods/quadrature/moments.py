"""Hermite moments of a payoff under a lognormal law, by adaptive Gauss-Lobatto quadrature.

With ln S = m + s·z, derivatives fall on the density (the likelihood ratio method):

    ∂ⁿ/∂mⁿ E[f(S)] = ∫ f(S)·Heₙ(z)·φ(z) dz / sⁿ.

Each smooth piece of the payoff is integrated by itself.
"""

import functools
import math
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values
from jaxgreeks.methods.expansion import By, Orders, derivative_by
from jaxgreeks.methods.quadrature.pieces import Pieces
from jaxgreeks.numerics import normal
from jaxgreeks.numerics.hermite import hermite

_NODES = 32
# Distances are in standard deviations.
_WIDEST_PANEL = 5.0
_ALWAYS_COVERED = 8.0
_FURTHEST = 38.0
_MOST_BREAKS = 2_000
_MOST_PANELS = 20_000


class FinalLaw(NamedTuple):
    """The final price is median·exp(stdev·z). `breaks` are those that the user named."""

    median: Array
    stdev: Array
    breaks: Array

    def final(self, z: Any) -> Array:
        return self.median * jnp.exp(self.stdev * z)

    def score(self, final: Array) -> Array:
        return jnp.log(final / self.median) / self.stdev


class Integrated(NamedTuple):
    moments: Array  # ∫ payoff·Heₙ·φ dz for each n; NaN where accuracy was not reached
    size: Array  # roughly ∫ |payoff|·φ dz
    is_smooth: Array  # the law is too narrow to integrate over, but holds no break


@functools.cache
def _lobatto() -> tuple[Any, Any, Any]:
    """Nodes on [0, 1], their weights, and rows that give the last Legendre coefficients.

    The rule includes both ends, so a jump in a panel always shows in those coefficients.
    """
    last = legendre.Legendre.basis(_NODES - 1)
    x = np.concatenate([[-1], last.deriv().roots().real, [1]])
    x[1:-1] -= last.deriv()(x[1:-1]) / last.deriv(2)(x[1:-1])
    weights = 1 / (_NODES * (_NODES - 1) * last(x) ** 2)
    return (x + 1) / 2, weights, np.linalg.inv(legendre.legvander(x, _NODES - 1))[-3:]


def _with_lower(by: By) -> list[By]:
    """A derivative and then all that lie below it, down to the payoff itself."""
    return [part for n in range(len(by), -1, -1) for part in dict.fromkeys(combinations(by, n))]


def _least_size(by: By, values: Values) -> Array:
    """For each integrand, the share of the payoff's own size below which it is as good as zero."""
    shares = [1 / jnp.maximum(jnp.abs(values[i].ravel()), 1) for i in by]
    rows = (
        functools.reduce(jnp.kron, [shares[by.index(i)] for i in part], jnp.ones(1, float))
        for part in _with_lower(by)
    )
    return jnp.concatenate(list(rows))


def _least_stdev(dtype: Any) -> float:
    """Below this, rounding of the final price blurs the law by more than the promised accuracy."""
    return 7 * math.sqrt(jnp.finfo(dtype).eps)


class Quadrature:
    """The `Method` for a payoff of the final price. The parameters are ln S's mean and variance."""

    def __init__(self, program: TracedPayoff) -> None:
        self._program, self._pieces = jax.jit(program), Pieces(program)
        self.gather = jax.jit(self._gather, static_argnums=(0, 1))
        self.read = jax.jit(self._read, static_argnums=(0, 1))

    def reach(self, orders: Orders) -> int:
        return max(4, orders[0] + 2 * orders[1])

    def _integrands(self, by: By, finals: Array, values: Values) -> Array:
        """A row for each element of the derivative wanted, then of those below it."""

        def at(final: Array) -> Array:
            # JAX gives `maximum` a slope of ½ at a tie, which belongs to neither piece.
            pays = functools.partial(self._pieces.amount if by else self._program, final)
            parts = [derivative_by(part, pays, values).ravel() for part in _with_lower(by)]
            return jnp.concatenate(parts)

        return jax.vmap(at, out_axes=1)(finals)

    def _window(self, by: By, law: FinalLaw, values: Values) -> tuple[Array, Array, Array]:
        """The least and greatest price that matter, and the size of each integrand."""
        dtype = law.median.dtype
        z = np.arange(-_FURTHEST, _FURTHEST + 1, 2, dtype=dtype)
        mass = jnp.abs(self._integrands(by, law.final(z), values)) * normal.pdf(z)
        is_finite = jnp.isfinite(mass).all(axis=0)
        mass = jnp.where(is_finite, mass, 0)
        size = 2 * mass.sum(axis=1)
        size = jnp.maximum(size, size[-1] * _least_size(by, values).astype(dtype))
        matters = (mass > jnp.finfo(dtype).eps * size[:, None]).any(axis=0)
        low = jnp.min(jnp.where(matters, z, -_ALWAYS_COVERED).clip(max=-_ALWAYS_COVERED))
        high = jnp.max(jnp.where(matters, z, _ALWAYS_COVERED).clip(min=_ALWAYS_COVERED))
        # A payoff that still matters where it overflows, or the density underflows, is beyond us.
        ends = mass[:, np.array([0, -1])].max(axis=1)
        diverges = (ends > jnp.maximum(jnp.finfo(dtype).eps * size, 1e-200)).any()
        diverges |= ((matters[1:] & ~is_finite[:-1]) | (matters[:-1] & ~is_finite[1:])).any()
        return law.final(low - 1.5), jnp.where(diverges, jnp.nan, law.final(high + 1.5)), size

    def _piece(
        self,
        by: By,
        law: FinalLaw,
        values: Values,
        ends: tuple[Array, Array],
        size: Array,
        total: Array,
    ) -> Array:
        """`total` plus the moments between `ends`, in panels as wide as accuracy allows."""
        dtype = law.median.dtype
        eps = float(jnp.finfo(dtype).eps)
        nodes, weights, last = (array.astype(dtype) for array in _lobatto())
        tolerance = jnp.maximum(3 * eps ** (2 / 3), 8 * eps / law.stdev)
        underflow = float(jnp.finfo(dtype).tiny) / eps
        is_sliver = ends[1] <= ends[0] * (1 + 64 * eps)
        is_wanted = np.arange(len(size)) < total.shape[1]
        first, stop = law.score(ends[0]), law.score(ends[1])

        def step(state: Any) -> Any:
            start, most, size, total, count = state
            panels = jnp.ceil((stop - start) / most)
            width = (stop - start) / panels
            z = start + width * nodes
            finals = jnp.clip(law.final(z), ends[0] * (1 + 16 * eps), ends[1] * (1 - 16 * eps))
            integrands = self._integrands(by, finals, values) * normal.pdf(z)
            error = jnp.abs(integrands @ last.T).sum(axis=1)
            mass = width * (jnp.abs(integrands) @ weights)
            # Narrow panels must not get past a jump in a lower derivative, which a term may move.
            allowed = tolerance * jnp.where(is_wanted, size / width, size)
            # In a narrow panel the rounding of the final price is a larger part of the width.
            rounding = jnp.clip(64 * eps / (law.stdev * width), tolerance, 100 * tolerance)
            good = (error <= allowed + rounding * mass / width + underflow).all()
            wanted = integrands[: total.shape[1]]
            moments = (hermite(z, len(total) - 1) * (width * weights)) @ wanted.T
            is_finest = width < 4 * eps * (jnp.abs(start) + 1 / law.stdev)
            stuck = ~good & (is_finest | ~jnp.isfinite(mass).all()) | (count > _MOST_PANELS)
            is_done = stuck | (good & (panels == 1))
            return (
                jnp.where(is_done, stop, jnp.where(good, start + width, start)),
                jnp.where(good, jnp.minimum(2 * width, _WIDEST_PANEL), width / 3),
                jnp.where(good, size + mass, size),
                jnp.where(stuck, jnp.nan, jnp.where(good, total + moments, total)),
                count + 1,
            )

        widest = jnp.asarray(_WIDEST_PANEL, dtype)
        state = (jnp.where(is_sliver, stop, first), widest, size, total, jnp.int32(0))
        return lax.while_loop(lambda state: state[0] < stop, step, state)[3]

    def _gather(self, by: By, reach: int, law: FinalLaw, values: Values) -> Integrated:
        dtype, pieces = law.median.dtype, self._pieces
        eps = float(jnp.finfo(dtype).eps)
        shape = sum((values[i].shape for i in by), ())
        lowest, highest, size = self._window(by, law, values)
        is_wide = law.stdev >= _least_stdev(dtype)
        # A law that is too narrow to integrate over is only searched for breaks.
        lowest = jnp.where(is_wide, lowest, law.final(-_FURTHEST) * (1 - 2 * eps))
        highest = jnp.where(is_wide, highest, law.final(_FURTHEST) * (1 + 2 * eps))
        in_range = (lowest > 0) & jnp.isfinite(highest)

        def next_piece(state: Any) -> Any:
            start, branch, total, breaks = state
            named = jnp.min(jnp.where(law.breaks > start, law.breaks, jnp.inf), initial=jnp.inf)
            limit = jnp.clip(named * (1 - 2 * eps), start, highest)
            low, high = pieces.end(branch, start, limit, values)
            high = jnp.where((low == limit) & (limit < highest), named * (1 + 2 * eps), high)
            total = self._piece(
                by, law, values, (start, jnp.where(is_wide, low, start)), size, total
            )
            following = pieces.branch(high, values)
            if by:

                def kernel(u: Array) -> Array:
                    z = law.score(low) + u / law.stdev
                    return hermite(z, reach) * normal.pdf(z) / law.stdev

                after = jnp.where(low < highest, following.decisions, branch.decisions)
                gained = pieces.crossing(by, branch.decisions, after, (low, high), kernel, values)
                total += gained.reshape(total.shape)
            total = jnp.where(breaks < _MOST_BREAKS, total, jnp.nan)
            # Rows that have finished still pass through the loops above, so leave them no work.
            start = jnp.where(jnp.isnan(total).any(), highest, high)
            return start, following, total, breaks + (low < highest)

        total = jnp.zeros((reach + 1, math.prod(shape)), dtype)
        start = jnp.where((law.stdev > 0) & in_range, lowest, highest)
        state = (start, pieces.branch(lowest, values), total, jnp.int32(0))
        *_, total, breaks = lax.while_loop(lambda state: state[0] < highest, next_piece, state)
        return Integrated(
            jnp.where(is_wide & in_range, total, jnp.nan).reshape(reach + 1, *shape),
            size[: math.prod(shape)].reshape(shape),
            ~is_wide & (breaks == 0),
        )

    def _read(
        self, orders: Orders, by: By, gathered: Integrated, law: FinalLaw, values: Values
    ) -> Array:
        # The density obeys the heat equation: a derivative in variance is half of two in the mean.
        n = orders[0] + 2 * orders[1]

        def at_median(order: int, final: Array) -> Array:
            if order == 0:
                return derivative_by(by, functools.partial(self._program, final), values)
            return jax.jvp(functools.partial(at_median, order - 1), (final,), (final,))[1]

        limit, moment = at_median(n, law.median), gathered.moments[n]
        # As the law narrows, a moment sinks into its own rounding while the limit becomes exact.
        noise = 16 * jnp.finfo(limit.dtype).eps * gathered.size
        is_limit = gathered.is_smooth | (jnp.abs(moment - limit * law.stdev**n) < noise)
        return 0.5 ** orders[1] * jnp.where(is_limit, limit, moment / law.stdev**n)
