"""The chance that a normal variable plus a Poisson number of normal jumps is positive.

Given n jumps the sum is normal, so the chance is Σ pₙ·Φₙ, with pₙ the Poisson weights (Merton's
1976 series). The sum runs over as many terms as the expected count needs, which reverse mode cannot
follow. But every derivative is another sum of one family,

    Σ nⁱ · (∂ʲpₙ / ∂countʲ) · (∂ᵏΦₙ / ∂meanᵏ),

so the rule names those, and one loop finds all the usual ones together.
"""

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.numerics import normal
from jaxgreeks.numerics.elementary import chain_rule
from jaxgreeks.numerics.scale import Scale

# The terms kept: this many deviations either side of the expected count, and some more above it,
# where a small count has a long tail. What is left out weighs less than 1e-18.
_DEVIATIONS, _MORE = 9, 12
# Beyond this expected count the loop would take too long, and the result is NaN.
_MOST_JUMPS = 1e7

Member = tuple[int, int, int]  # i, j and k above
_USUAL: tuple[Member, ...] = tuple(itertools.product(range(3), range(2), range(5)))


class CompoundPoisson(NamedTuple):
    """The normal part, the expected number of jumps, and one jump. Either variance may be zero."""

    mean: Array
    variance: Array
    expected_jumps: Array
    jump_mean: Array
    jump_variance: Array


def _cdf_derivatives(mean: Array, variance: Array, order: int) -> list[Array]:
    """Φ(mean/√variance) and its derivatives by the mean, by Hermite's recurrence."""
    scale = Scale.of(variance)
    z, slope = scale.standardise(mean), jnp.where(scale.collapsed, 0, scale.per_stdev)
    values = [normal.cdf(z), normal.pdf(z) * slope]
    for k in range(1, order):
        values.append(-slope * (z * values[-1] + (k - 1) * slope * values[-2]))
    return values


def _sum_one(members: tuple[Member, ...], law: CompoundPoisson) -> tuple[Array, ...]:
    _, most_j, most_k = map(max, zip(*members, strict=True))
    count = jnp.where(
        (law.expected_jumps >= 0) & (law.expected_jumps <= _MOST_JUMPS), law.expected_jumps, jnp.nan
    )
    reach = _DEVIATIONS * jnp.sqrt(count)
    first, last = jnp.floor(jnp.maximum(count - reach, 0)), count + reach + _MORE

    def add_term(state: Any) -> Any:
        n, weights, mass, sums = state
        cdf = _cdf_derivatives(
            law.mean + n * law.jump_mean, law.variance + n * law.jump_variance, most_k
        )
        # `weights` is pₙ, pₙ₋₁, …, and ∂pₙ/∂count = pₙ₋₁ − pₙ.
        by_count = [
            sum((-1) ** (j - back) * math.comb(j, back) * weights[back] for back in range(j + 1))
            for j in range(most_j + 1)
        ]
        terms = [n**i * by_count[j] * cdf[k] for i, j, k in members]
        following = [weights[0] * (count / (n + 1)), *weights[:-1]]
        return n + 1, following, mass + weights[0], list(map(jnp.add, sums, terms))

    # The weights start at any size that cannot overflow, and are scaled to add up to one.
    zero = jnp.zeros_like(count)
    weights = [jnp.exp(-jnp.minimum(count, _DEVIATIONS**2 / 2))] + [zero] * most_j
    start = first, weights, zero, [zero] * len(members)
    _, _, mass, sums = lax.while_loop(lambda state: state[0] <= last, add_term, start)
    return tuple(total / mass for total in sums)


@partial(jax.jit, static_argnums=0)
def _sum(members: tuple[Member, ...], law: CompoundPoisson) -> dict[Member, Array]:
    each = partial(_sum_one, members)
    for _ in law.mean.shape:
        each = jax.vmap(each)
    return dict(zip(members, each(law), strict=True))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivative(member: Member, law: CompoundPoisson, known: dict[Member, Array]) -> Array:
    return (known if member in known else _sum((member,), law))[member]


@partial(_derivative.defjvp, symbolic_zeros=True)
def _derivative_jvp(member: Member, primals: Any, tangents: Any) -> tuple[Array, Array]:
    i, j, k = member
    value = _derivative(member, *primals)
    # By the heat equation, a derivative by a variance is half of two by the mean.
    return value, chain_rule(
        value,
        tangents[0],
        lambda: _derivative((i, j, k + 1), *primals),
        lambda: _derivative((i, j, k + 2), *primals) / 2,
        lambda: _derivative((i, j + 1, k), *primals),
        lambda: _derivative((i + 1, j, k + 1), *primals),
        lambda: _derivative((i + 1, j, k + 2), *primals) / 2,
    )


def chances_positive(*laws: CompoundPoisson) -> Array:
    """For each law, along the first axis, the chance of a positive sum; ½ for a sum of zero."""
    shape = jnp.broadcast_shapes(*(field.shape for law in laws for field in law))
    law = jax.tree.map(lambda *each: jnp.stack([jnp.broadcast_to(x, shape) for x in each]), *laws)
    return _derivative((0, 0, 0), law, _sum(_USUAL, lax.stop_gradient(law)))
