"""Find where a payoff stops being smooth, by bisection, and what moving that place adds.

By Leibniz's rule, a break at b(θ) adds [f(b−) − f(b+)]·p(b)·b′(θ) to the slope of ∫ f·p in θ.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler.payoff import switches
from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values
from jaxgreeks.methods.expansion import By, derivative_by
from jaxgreeks.numerics.nodes import gauss_legendre

# Only a margin that turns twice between two of these points can hide a change of decision.
_SCAN_POINTS = 16


class Branch(NamedTuple):
    """What identifies a smooth piece.

    The direction of each margin is part of it. A margin that only just dips through zero then
    ends a piece where it turns, however narrow the dip.
    """

    decisions: Array
    rising: Array


class Pieces:
    def __init__(self, program: TracedPayoff) -> None:
        self._run = jax.jit(functools.partial(switches.run, program))
        # Traced once, for all the passes.
        self.branch, self.end = jax.jit(self._branch), jax.jit(self._end)

    def _with_slopes(self, final: Array, *arguments: Any) -> tuple[switches.Outcome, Array]:
        """The outcome, and the slope of each margin in the log of the final price."""

        def margins(x: Array) -> tuple[Array, switches.Outcome]:
            outcome = self._run(x, *arguments)
            return outcome.margins, outcome

        _, slopes, outcome = jax.jvp(margins, (final,), (final,), has_aux=True)
        return outcome, slopes

    def amount(self, final: Array, values: Values) -> Array:
        return self._run(final, values).amount

    def _branch(self, final: Array, values: Values) -> Branch:
        outcome, slopes = self._with_slopes(final, values)
        return Branch(outcome.decisions, slopes > 0)

    def has_left(self, branch: Branch, final: Array, values: Values) -> Array:
        """Whether `final` lies outside the piece."""
        outcome, slopes = self._with_slopes(final, values)
        rounds = outcome.is_rounding
        changed = outcome.decisions != branch.decisions
        turned = ((slopes > 0) != branch.rising).any()
        if rounds is None:
            return changed.any() | turned
        # A floor steps for ever, and a capped ladder feels few of the steps, so one counts only
        # if it changes the amount. Both amounts come from one loop, so that they round alike.
        holds = jnp.stack([rounds, jnp.zeros_like(rounds)])
        held, free = jax.vmap(lambda h: self._run(final, values, branch.decisions, h).amount)(holds)
        return (changed & ~rounds).any() | turned | (changed.any() & (jnp.abs(held - free) > 0))

    def _end(
        self, branch: Branch, start: Array, limit: Array, values: Values
    ) -> tuple[Array, Array]:
        """The piece's last price and the next one's first; both `limit` if it reaches so far."""
        fractions = np.arange(1, _SCAN_POINTS + 1, dtype=start.dtype) / _SCAN_POINTS
        points = start * jnp.exp(fractions * (jnp.log(limit) - jnp.log(start)))
        points = jnp.where(fractions < 1, jnp.clip(points, start, limit), limit)
        outside = jax.vmap(lambda x: self.has_left(branch, x, values))(points)
        high = jnp.min(jnp.where(outside, points, limit))
        low = jnp.where(outside.any(), jnp.max(jnp.where(points < high, points, start)), limit)

        def middle(low: Array, high: Array) -> Array:
            return jnp.where(high > 2 * low, jnp.sqrt(low) * jnp.sqrt(high), low + (high - low) / 2)

        def is_open(bracket: tuple[Array, Array]) -> Array:
            return (bracket[0] < middle(*bracket)) & (middle(*bracket) < bracket[1])

        def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            x = middle(*bracket)
            left = self.has_left(branch, x, values)
            return jnp.where(left, bracket[0], x), jnp.where(left, x, bracket[1])

        return lax.while_loop(is_open, halve, (low, high))

    def crossing(
        self,
        by: By,
        before: Array,
        after: Array,
        bracket: tuple[Array, Array],
        kernel: Callable[[Array], Array],
        values: Values,
    ) -> Array:
        """Leibniz's boundary term of ∫ payoff·kernel d(ln S), for a derivative by terms.

        `before` and `after` are the decisions on each side of `bracket`, and `kernel` takes the
        log distance from it. Switches that tie, such as a strike on a barrier, may still move
        apart, so they are flipped one at a time in the payoff's own order.
        """
        low, high = bracket
        positions = jnp.arange(len(before))
        nodes, weights = (x.astype(low.dtype) for x in gauss_legendre(len(by) // 2 + 1))

        def pending(decisions: Array, done: Array) -> Array:
            return (decisions != after) & (positions > done)

        def swept(switch: Array, old: Array, new: Array, beyond: Array) -> Array:
            # Points are run together wherever they can be: each call is another copy to compile.
            outcome, slopes = jax.vmap(self._with_slopes, (0, None, None))(
                jnp.stack(bracket), values, old
            )
            slope, far_slope = slopes[:, switch]
            # Where the margin is flat or vertical, its slope does not say how the root moves.
            is_simple = jnp.abs(far_slope - slope) <= 1e-3 * jnp.abs(slope)
            rounds = outcome.is_rounding is not None and outcome.is_rounding[0, switch]
            is_idle = rounds & (slope == 0)
            per_slope = jnp.where(is_idle, 0, jnp.where(is_simple, 1 / slope, jnp.nan))

            def between(moved: Values) -> Array:
                shift = jnp.zeros_like(low)
                for _ in by:  # each of these steps gets one more derivative of the root right
                    margin = self._run(low * jnp.exp(shift), moved, old).margins[switch]
                    shift -= (margin - lax.stop_gradient(margin)) * per_slope

                # The shift is zero, so a first derivative needs none of what it multiplies.
                u, terms = shift * nodes, moved
                if len(by) == 1:
                    u, terms = lax.stop_gradient(u), values
                finals = jnp.outer(jnp.stack([low, beyond]), jnp.exp(u)).ravel()
                held = jnp.stack([old, new]).repeat(len(u), axis=0)
                run = jax.vmap(self._run, (0, None, 0))
                left, right = run(finals, terms, held).amount.reshape(2, -1)
                return shift * ((weights * (left - right)) @ jax.vmap(kernel)(u))

            return derivative_by(by, between, values)

        def flip(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            old, done, total = state
            switch = jnp.argmax(pending(old, done)).astype(done.dtype)
            new = self._run(low, values, after, positions <= switch).decisions
            beyond = jnp.where(pending(new, switch).any(), low, high)
            return new, switch, total + swept(switch, old, new, beyond)

        shape = kernel(jnp.zeros_like(low)).shape + sum((values[i].shape for i in by), ())
        start = (before, jnp.int32(-1), jnp.zeros(shape, low.dtype))
        return lax.while_loop(lambda state: pending(*state[:2]).any(), flip, start)[2]
