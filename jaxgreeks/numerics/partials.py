"""Differentiate a large function of a few scalars one partial derivative at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.numerics.elementary import chain_rule

Parameters = tuple[Array, ...]
# (parameters, constants) -> an array
Function = Callable[[Parameters, Any], Array]
# The positions of the parameters that a derivative is by, sorted, once for each order.
By = tuple[int, ...]
# (by, parameters, constants) -> that partial derivative
Partials = Callable[[By, Parameters, Any], Array]


def slope(fn: Callable[[Parameters], Array], position: int, p: Parameters) -> Array:
    """The derivative of `fn` by one of its parameters, element by element."""

    def moved(x: Array) -> Array:
        return fn((*p[:position], x, *p[position + 1 :]))

    return jax.jvp(moved, (p[position],), (jnp.ones_like(p[position]),))[1]


def by_partials(fn: Function, parameters: Parameters, constants: Any = ()) -> Array:
    """fn(parameters, constants), with the same derivatives by `parameters` and none by `constants`.

    Whatever differentiates the result, in either mode and to any order, meets only partial
    derivatives of `fn`, each made once by forward mode. Its own chain rule stays outside them,
    which leaves XLA far less to compile.
    """
    return from_partials(
        partial(_evaluate, fn), (), None, parameters, jax.lax.stop_gradient(constants)
    )


@partial(jax.jit, static_argnums=(0, 1))
def _evaluate(fn: Function, by: By, p: Parameters, constants: Any) -> Array:
    if not by:
        return fn(p, constants)
    return slope(lambda p: _evaluate(fn, by[:-1], p, constants), by[-1], p)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def from_partials(
    partials: Partials, by: By, top_order: int | None, p: Parameters, constants: Any
) -> Array:
    """One of `partials`, whose own derivatives are the others. Those above `top_order` are zero."""
    return partials(by, p, constants)


@partial(from_partials.defjvp, symbolic_zeros=True)
def _from_partials_jvp(
    partials: Partials, by: By, top_order: int | None, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    value = from_partials(partials, by, top_order, *primals)
    if len(by) == top_order:
        return value, jnp.zeros_like(value)
    slopes = [
        partial(from_partials, partials, tuple(sorted((*by, position))), top_order, *primals)
        for position in range(len(tangents[0]))
    ]
    return value, chain_rule(value, tangents[0], *slopes)
