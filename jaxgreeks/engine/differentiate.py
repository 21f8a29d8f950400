"""Turn a price function of one contract into a function that returns its partial derivatives."""

import functools
import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.errors import InputError

# The arguments to differentiate by, sorted, once for each order; () is the price.
Partial = tuple[str, ...]
Point = Mapping[str, Array]
# The price, and a tally of its accuracy flags.
Scalar = Callable[[Point], tuple[Array, Array]]
# Stands for that tally among the partials.
FLAGS: Partial = ("accuracy flags",)
# In a point: no second derivative by the spot is taken there.
STRAIGHT = "straight in the spot"
Table = dict[Partial, Array]
# Each doubles what there is to trace.
_MOST_PUSHES = 3


def _gradient(price: Scalar, names: Sequence[str]) -> Callable[[Point], Table]:
    """The price and its first derivatives by `names`, in one reverse pass."""

    def table(point: Point) -> Table:
        if not names:
            return dict(zip([(), FLAGS], price(point), strict=True))
        (value, flag), slopes = jax.value_and_grad(
            lambda moved: price({**point, **moved}), has_aux=True
        )({name: point[name] for name in names})
        return {(): value, FLAGS: flag} | {(name,): slope for name, slope in slopes.items()}

    return table


def _push_forward(inner: Callable[[Point], Table], name: str) -> Callable[[Point], Table]:
    """`inner`'s table together with its derivative by `name`: `jacfwd` for a single input."""

    def table(point: Point) -> Table:
        x = point[name]
        values, slopes = jax.jvp(lambda x: inner({**point, name: x}), (x,), (jnp.ones_like(x),))
        return {tuple(sorted((*key, name))): slope for key, slope in slopes.items()} | values

    return table


def _plan(partials: Sequence[Partial], reverse: bool) -> dict[Partial, set[str]]:
    """Chains of forward passes, each with the arguments of the reverse pass under it.

    For the 13 outputs this finds two chains: spot twice over the gradient, and vol once.
    """
    partials = [partial for partial in partials if partial != FLAGS]
    uses = Counter(name for partial in partials for name in partial)
    chains: dict[Partial, set[str]] = {}
    for partial in sorted(partials, key=len, reverse=True):
        by_use = sorted(partial, key=lambda name: (-uses[name], name))
        splits: list[tuple[list[str], set[str]]] = [(by_use, set())]
        if reverse:
            splits += [(by_use[:i] + by_use[i + 1 :], {name}) for i, name in enumerate(by_use)]
        for chain in chains:
            fitting = [last for rest, last in splits if Counter(rest) <= Counter(chain)]
            if fitting:
                chains[chain] |= fitting[0]
                break
        else:
            rest, last = splits[-1]
            chains[tuple(rest)] = last
    return chains


def _follow(
    chains: dict[Partial, set[str]], price: Scalar, partials: Sequence[Partial], point: Point
) -> list[Array]:
    found: Table = {}
    for chain, names in chains.items():
        table = functools.reduce(_push_forward, chain, _gradient(price, sorted(names)))
        found = table(point) | found
    return [found[partial] for partial in partials]


def _in_fewest_passes(
    price: Scalar, partials: Sequence[Partial], point: Point, reverse: bool
) -> list[Array]:
    """The `partials` of one contract. Without `reverse`, by forward mode alone."""
    return _follow(_plan(partials, reverse), price, partials, point)


def _in_one_pass(
    price: Scalar, partials: Sequence[Partial], point: Point, reverse: bool
) -> list[Array]:
    """In one chain of pushes over one reverse pass.

    That passes through derivatives that nobody asked for. The compiler drops them, but the price
    may refuse them.
    """
    chains = _plan(partials, reverse)
    counts: Counter[str] = functools.reduce(operator.or_, map(Counter, chains), Counter())
    pushes = tuple(counts.elements())
    if len(chains) > 1 and len(pushes) <= _MOST_PUSHES:
        with suppress(InputError):
            return _follow({pushes: set().union(*chains.values())}, price, partials, point)
    return _follow(chains, price, partials, point)


def _fan_out(price: Scalar, names: Sequence[str]) -> Callable[[Point], Table]:
    """`_gradient` by forward mode, with the directions side by side in one pass."""

    def table(point: Point) -> Table:
        def moved(vector: Array) -> tuple[Array, tuple[Array, Array]]:
            found = price({**point, **dict(zip(names, vector, strict=True))})
            return found[0], found

        start = jnp.stack([point[name] for name in names])
        slopes, (value, flag) = jax.jacfwd(moved, has_aux=True)(start)
        return {(): value, FLAGS: flag} | {(n,): s for n, s in zip(names, slopes, strict=True)}

    return table if names else _gradient(price, names)


def _fanned(price: Scalar, wanted: Sequence[Partial], point: Point) -> Table:
    """By forward mode, in one pass through a long loop.

    The spot is read off the loop's result, so it is pushed last and alone, and costs no pass.
    """
    orders = {name: max(partial.count(name) for partial in wanted) for name in UNDERLYING_PRICES}
    rests = {tuple(name for name in partial if name not in orders) for partial in wanted}
    # One pass serves them all: the directions fan out, under the pushes of the higher orders.
    pushes: Counter[str] = Counter()
    for rest in rests:
        pushes |= Counter(rest[1:])
    fan = _fan_out(price, sorted({rest[0] for rest in rests if rest}))

    def solved(point: Point) -> Table:
        found = functools.reduce(_push_forward, sorted(pushes.elements()), fan)(point)
        return {key: value for key, value in found.items() if key in rests | {(), FLAGS}}

    table: Callable[[Point], Table] = solved
    for name in Counter(orders).elements():
        table = _push_forward(table, name)
    return table(point if max(orders.values()) > 1 else {**point, STRAIGHT: jnp.zeros(())})


def _forward(
    price: Scalar, partials: Sequence[Partial], point: Point, reverse: bool
) -> list[Array]:
    """In one pass, or two if every direction would otherwise be pushed for the sake of a few."""
    wanted = [partial for partial in partials if partial != FLAGS]
    deep = [p for p in wanted if sum(name not in UNDERLYING_PRICES for name in p) > 1]
    others = [partial for partial in wanted if partial not in deep]
    if not deep or {name for p in others for name in p} <= {name for p in deep for name in p}:
        found = _fanned(price, wanted or [()], point)
    else:
        found = _fanned(price, deep, point) | _fanned(price, others, point)
    return [found[partial] for partial in partials]


STRATEGIES = {"fewest passes": _in_fewest_passes, "one pass": _in_one_pass, "forward": _forward}


def by_vectors(
    price: Scalar, partials: Sequence[Partial], point: Point, reverse: bool
) -> list[Array]:
    """The same where some of a point are vectors. Their axes, in the order named, are flattened."""

    def by(inner: Callable[[Point], Array], name: str, mode: Any) -> Callable[[Point], Array]:
        return lambda point: mode(lambda x: inner({**point, name: x}))(point[name])

    def derivative(partial: Partial) -> Array:
        # The one reverse pass goes to the longest.
        order = sorted(range(len(partial)), key=lambda i: -point[partial[i]].size)
        found: Callable[[Point], Array] = lambda point: price(point)[0]  # noqa: E731
        for step, i in enumerate(order):
            found = by(found, partial[i], jax.grad if reverse and step == 0 else jax.jacfwd)
        axes = [i for i in order if point[partial[i]].ndim]
        value = found(point).transpose([axes.index(i) for i in sorted(axes)])
        return value.ravel() if axes else value

    return [price(point)[1] if p == FLAGS else derivative(p) for p in partials]
