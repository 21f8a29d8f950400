"""Differentiate an expectation without differentiating the loop that finds it.

The market moves only the density p, so the derivatives by it are moments that one pass over the
payoff f gathers: ∂E[f] = E[f·∂p/p], the likelihood ratio method. A derivative by a term takes
another pass, over the payoff's own derivative: ∂E[f] = E[∂f], the pathwise method (both in Broadie
and Glasserman 1996). Each of these is again a member of the same family, which makes every order
and both modes work, however long the loop runs.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.payoff.traced import Values
from jaxgreeks.numerics.elementary import is_zero

# How many times an expectation is differentiated by each parameter of the density.
Orders = tuple[int, ...]
# The positions of the values that it is differentiated by, once for each order.
By = tuple[int, ...]


class Method(Protocol):
    """A way to take an expectation. `law` is whatever fixes the density."""

    def reach(self, orders: Orders) -> int:
        """The highest moment to gather. It is rounded up, so that one pass serves many orders."""

    def gather(self, by: By, reach: int, law: Any, values: Values) -> Any:
        """One pass over the payoff."""

    def read(self, orders: Orders, by: By, gathered: Any, law: Any, values: Values) -> Array:
        """One derivative. Its last axes are those of the values in `by`."""


def derivative_by(by: By, fn: Callable[[Values], Array], values: Values) -> Array:
    """`fn` differentiated forwards by the values at the positions `by`."""
    if not by:
        return fn(values)
    earlier, last = by[:-1], by[-1]

    def moved(value: Array) -> Array:
        return derivative_by(earlier, fn, [*values[:last], value, *values[last + 1 :]])

    if jnp.ndim(value := values[last]):
        return jax.jacfwd(moved)(value)
    return jax.jvp(moved, (value,), (jnp.ones_like(value),))[1]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _derivative(
    method: Method, orders: Orders, by: By, parameters: Any, values: Values, law: Any, gathered: Any
) -> Array:
    return method.read(orders, by, gathered, law, values)


def _afresh(
    method: Method, orders: Orders, by: By, parameters: Any, values: Values, law: Any
) -> Array:
    gathered = method.gather(by, method.reach(orders), law, lax.stop_gradient(values))
    return _derivative(method, orders, by, parameters, values, law, gathered)


@partial(_derivative.defjvp, symbolic_zeros=True)
def _derivative_jvp(
    method: Method, orders: Orders, by: By, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    changes = []
    for i, tangent in enumerate(tangents[0]):
        if not is_zero(tangent):
            higher = (*orders[:i], orders[i] + 1, *orders[i + 1 :])
            if method.reach(higher) == method.reach(orders):
                changes.append(_derivative(method, higher, by, *primals) * tangent)
            else:
                changes.append(_afresh(method, higher, by, *primals[:3]) * tangent)
    for i, tangent in enumerate(tangents[1]):
        if not is_zero(tangent) and tangent.dtype != jax.dtypes.float0:
            by_value = _afresh(method, orders, (*by, i), *primals[:3])
            changes.append(jnp.sum(by_value * tangent, axis=tuple(range(-tangent.ndim, 0))))
    value = _derivative(method, orders, by, *primals)
    return value, sum(changes[1:], changes[0]) if changes else jnp.zeros_like(value)


def expectation(method: Method, parameters: Sequence[Array], law: Any, values: Values) -> Array:
    """The expectation under `law`. Of `parameters`, only the derivatives are read."""
    orders = (0,) * len(parameters)
    return _afresh(method, orders, (), tuple(parameters), list(values), lax.stop_gradient(law))
