"""After a reverse pass through a loop, JAX forgets every custom derivative inside it.

The first derivative is right. A second is taken of each rule's plain body, which for most of ours
holds its inputs still, and is wrong. So a verb goes through such a loop forwards. A caller's own
transformations cannot be steered, and get NaN.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.compiler import internals, ir, primitives
from jaxgreeks.compiler.interpreter import Dependence, rule

GUARD = "jaxgreeks_guard"
_is_looked_after = ContextVar("is_looked_after", default=False)


class _Differentiated(Dependence):
    @rule("stop_gradient")
    def held(self, equation: ir.Equation, operands: list[bool]) -> list[bool]:
        return [False]


def has_rule_in_a_loop(traced: ir.Jaxpr) -> bool:
    """Whether a derivative of this program would meet a custom one inside a loop."""
    jaxpr, met = ir.opened(traced)[0], set()
    for equation in _Differentiated(traced, [True] * len([*jaxpr.constvars, *jaxpr.invars])).found:
        name, bodies = equation.primitive.name, ir.inner(equation)
        if name == "scan":
            met |= ir.primitives_in(bodies[0])
        elif name not in primitives.CUSTOM_CALLS and any(map(has_rule_in_a_loop, bodies)):
            met.add("custom_jvp_call")
    # One that has only a reverse rule cannot be gone through forwards.
    return "custom_jvp_call" in met and "custom_vjp_call" not in met


@contextmanager
def looked_after() -> Iterator[None]:
    """For a verb or a product, within which nothing needs a guard of its own."""
    token = _is_looked_after.set(True)
    try:
        yield
    finally:
        _is_looked_after.reset(token)


@jax.custom_jvp
def _one(x: Array) -> Array:
    """Without its rule, its slope is that of a root at zero."""
    return 1 + jnp.sqrt(0 * jnp.where(jnp.isfinite(x), x, 0))


_one.defjvp(lambda primals, _: (_one(*primals), jnp.zeros_like(*primals)))


@jax.jit
def jaxgreeks_guard(result: Array, *inputs: Array) -> Array:
    # Without our rules the result may not move at all, so the inputs are watched too.
    return result * _one(sum(x.sum().astype(result.dtype) for x in (result, *inputs)))


def guarded(result: Any, inputs: Any) -> Any:
    """`result`, with derivatives that are NaN wherever JAX has forgotten our rules."""
    if not internals.is_tracer(result) or _is_looked_after.get():
        return result
    traced = filter(internals.is_tracer, jax.tree.leaves(inputs))
    return jaxgreeks_guard(result, *(x for x in traced if jnp.issubdtype(x.dtype, jnp.floating)))
