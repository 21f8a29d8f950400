"""Logic, counts and choices, where a truth is a number from 0 to 1. At 0 and 1 they are exact."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgreeks.compiler.payoff.widths import ramp, soft_extreme

# Up to so many truths are multiplied. A product of more, all nearly true, would be nearly false.
FEW = 32
LOGIC: dict[str, Callable[..., Array]] = {
    "not": lambda a: 1 - a,
    "and": lambda a, b: a * b,
    "or": lambda a, b: a + b - a * b,
    "xor": lambda a, b: a + b - 2 * a * b,
}
LOGIC |= {"min": LOGIC["and"], "max": LOGIC["or"]}


class Odds(NamedTuple):
    """A value that is one of its `cases`, which lie along a first axis, with these `weights`."""

    weights: Array
    cases: Array

    def mean(self) -> Array:
        return jnp.tensordot(self.weights, self.cases.astype(self.weights.dtype), 1)


def first_true(truths: Array) -> Array:
    """How far each is the first that is true, and last how far none is."""
    none_before = jnp.cumprod(jnp.concatenate([jnp.ones_like(truths[:1]), 1 - truths]), axis=0)
    return none_before * jnp.concatenate([truths, jnp.ones_like(truths[:1])])


def at_least(count: Array, least: Any) -> Array:
    return ramp(2 * (count - least) + 1)


def chosen(index: Array, cases: Sequence[Array], *, is_truth: bool) -> Array:
    """Each case, by how far `index` is its position. One out of range is the nearest."""
    if is_truth:
        return cases[0] + index * (cases[1] - cases[0])
    passed: list[Any] = [1, *(at_least(index, i) for i in range(1, len(cases))), 0]
    shares = [this - after for this, after in itertools.pairwise(passed)]
    return functools.reduce(jnp.add, map(jnp.multiply, shares, cases))


def every(truths: Array, axes: tuple[int, ...]) -> Array:
    if math.prod(truths.shape[axis] for axis in axes) > FEW:
        return soft_extreme(truths, axes, -1, 0.04)
    return truths.prod(axes)
