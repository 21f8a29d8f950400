"""Give a vol that is already found its derivatives, by the implicit function theorem.

Where P(σ, θ) is the quote, dσ = (d quote − ∂P/∂θ·dθ) / vega.

`lax.custom_root` would do, but in JAX 0.12 it is a primitive that hides plain arithmetic from the
engine, which is then ten times slower.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.caching import snapshot
from jaxgreeks.compiler.ir import opened, run_jaxpr
from jaxgreeks.numerics.elementary import is_zero

# (all that the price depends on but the vol, the vol) -> the price less the quote
Equation = Callable[[Sequence[Array], Array], Array]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(equation: Equation, given: list[Array], found: Array) -> Array:
    return found


@partial(_root.defjvp, symbolic_zeros=True)
def _root_jvp(equation: Equation, primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The rule is in terms of the root itself, so it holds to every order.
    given, vol = primals[0], _root(equation, *primals)
    moves = {i: t for i, t in enumerate(tangents[0]) if not is_zero(t)}

    def at_this_vol(moved: dict[int, Array]) -> Array:
        return equation([moved.get(i, x) for i, x in enumerate(given)], vol)

    _, change = jax.jvp(at_this_vol, ({i: given[i] for i in moves},), (moves,))
    _, slope = jax.jvp(partial(equation, given), (vol,), (jnp.ones_like(vol),))
    return vol, -change / slope


def differentiable(outcome: Array, miss: Callable[[Array], Array]) -> Array:
    """`outcome`, which where it is a vol moves so as to keep `miss` at zero."""
    outcome = lax.stop_gradient(outcome)
    solved = outcome >= 0
    found = jnp.where(solved, outcome, 1)
    # A failed quote is given an equation of its own, so that it cannot spoil a gradient. Tracing
    # brings out all that the price depends on, whatever a user's function closes over included.
    traced = jax.make_jaxpr(lambda vol: jnp.where(solved, miss(vol), vol - 1))(found)
    jaxpr, constants = opened(snapshot.of_steps(traced))

    def equation(given: Sequence[Array], vol: Array) -> Array:
        return run_jaxpr(jaxpr, vol, constants=given)[0]

    return jnp.where(solved, _root(equation, constants, found), outcome)
