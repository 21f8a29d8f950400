"""Plain derivatives by any inputs, whole ones included."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments.schema import PriceFunction, schema_of
from jaxgreeks.arguments.whole import unwrapped
from jaxgreeks.engine.evaluate import evaluate
from jaxgreeks.engine.inputs import WholeInput, entries, is_real, read_whole
from jaxgreeks.engine.program import Output
from jaxgreeks.engine.replicates import Estimate
from jaxgreeks.errors import InputError, suggest
from jaxgreeks.verbs.calls import Errors, given_values


def _read_wrt(
    fn: PriceFunction, wrt: str | Sequence[str], inputs: Mapping[str, Any]
) -> tuple[list[str], dict[str, WholeInput]]:
    """What the engine calls each of `wrt`, and those that are whole."""
    names = list(wrt) if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [wrt]
    schema, values, wholes = schema_of(fn), given_values(fn, inputs), {}
    for i, name in enumerate(names):
        if not isinstance(name, str) or name not in values:
            raise InputError(f"wrt: {schema.name} has no argument {name!r}{suggest(name, values)}")
        if (argument := schema.argument(name)).takes_whole(values[name]):
            names[i] = entries(name)
            found = read_whole(argument, unwrapped(values[name]), moves=True, keep_jax=True)
            if not any(map(is_real, found.arrays)):
                raise InputError(f"{name} holds no real numbers, so there is no derivative by it")
            wholes[names[i]] = found
    return names, wholes


def unravel(values: Any, wholes: Sequence[WholeInput]) -> Any:
    """`values`, whose last axes are one for each of `wholes`, in their form.

    A leaf that is not a real number has no derivative, and gives None.
    """
    if not wholes:
        return values
    axis, start = values.ndim - len(wholes), 0
    leaves: list[Any] = []
    for array in wholes[0].arrays:
        if not is_real(array):
            leaves.append(None)
            continue
        part = values[(slice(None),) * axis + (slice(start, start := start + array.size),)]
        part = part.reshape(values.shape[:axis] + array.shape + values.shape[axis + 1 :])
        leaves.append(unravel(part[()], wholes[1:]))
    return wholes[0].skeleton.fill(leaves, others=False)


def _wants_stderr(fn: PriceFunction, return_stderr: Any, inputs: dict[str, Any]) -> bool:
    """A function's own argument of this name keeps its meaning, and is put back in `inputs`."""
    if return_stderr is not None and "return_stderr" in schema_of(fn).arguments:
        inputs["return_stderr"] = return_stderr
        return False
    return bool(return_stderr)


def _shaped(found: Estimate, shape: Callable[[list[Any]], Any], *, with_stderr: bool) -> Any:
    values = shape(found.values)
    return (values, found.stderr and shape(found.stderr)) if with_stderr else values


def derivative(
    fn: PriceFunction,
    /,
    wrt: str | Sequence[str],
    *,
    errors: Errors = "raise",
    return_stderr: bool | None = None,
    **inputs: Any,
) -> Any:
    """The partial derivative of the price by each argument in `wrt` in turn, to any order.

    It is the plain derivative: `wrt="expiry"` moves the expiry alone. A whole array adds its axes
    after the batch's, and a pytree gives a pytree. With `return_stderr=True` the result is a pair:
    the derivative, and its standard error in the same form, or None unless it is simulated.

    >>> import jaxgreeks as jg
    >>> def bond(*, rate, flows):
    ...     return flows["coupon"] / rate + flows["principal"]
    >>> by = jg.derivative(bond, "flows", rate=[0.5, 0.25], flows=dict(coupon=3, principal=100))
    >>> print(by["coupon"], by["principal"])
    [2. 4.] [1. 1.]
    """
    with_stderr = _wants_stderr(fn, return_stderr, inputs)
    names, wholes = _read_wrt(fn, wrt, inputs)
    partial = tuple(names if wholes else sorted(names))
    outputs = {f"the derivative by {', '.join(names)}": Output(partial)}
    each = [wholes[name] for name in names if name in wholes]

    def shape(found: list[Any]) -> Any:
        (values,), sizes = found, [whole.size for whole in each]
        return unravel(values.reshape(*values.shape[:-1], *sizes), each) if each else values

    return _shaped(evaluate(fn, inputs, outputs, errors), shape, with_stderr=with_stderr)


def hessian(
    fn: PriceFunction,
    /,
    wrt: str | Sequence[str],
    *,
    errors: Errors = "raise",
    return_stderr: bool | None = None,
    **inputs: Any,
) -> Any:
    """The matrix of second derivatives by the arguments in `wrt`, in the last two axes.

    A whole array has a row and a column for each of its numbers. Alone, it adds its axes twice.
    `return_stderr` is as for `derivative`.
    """
    with_stderr = _wants_stderr(fn, return_stderr, inputs)
    names, wholes = _read_wrt(fn, wrt, inputs)
    if not names:
        raise InputError("wrt is empty; name the arguments to differentiate by")
    for name, whole in wholes.items():
        if not jax.tree_util.treedef_is_leaf(whole.skeleton.structure):
            raise InputError(
                f"{name.removesuffix(entries(''))} is a pytree, which has no one matrix: name it "
                "twice in derivative's wrt for a pytree of second derivatives"
            )
    pairs = list(itertools.combinations_with_replacement(sorted(set(names)), 2))
    outputs = {f"the derivative by {a} and {b}": Output((a, b)) for a, b in pairs}

    def block(found: dict[Any, Any], a: str, b: str) -> Any:
        if a > b:
            return block(found, b, a).swapaxes(-1, -2)
        batch = found[a, b].shape[:-1] if a in wholes or b in wholes else found[a, b].shape
        return found[a, b].reshape(*batch, *(wholes[n].size if n in wholes else 1 for n in (a, b)))

    def shape(values: list[Any]) -> Any:
        found = dict(zip(pairs, values, strict=True))
        join: Any = jnp.concatenate if isinstance(values[0], jax.Array) else np.concatenate
        matrix = join([join([block(found, a, b) for b in names], axis=-1) for a in names], axis=-2)
        return unravel(matrix, [*wholes.values()] * 2) if len(names) == 1 else matrix

    return _shaped(evaluate(fn, inputs, outputs, errors), shape, with_stderr=with_stderr)
