"""The calls that users make. Each takes any pure JAX price function and its inputs by name."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments.schema import PriceFunction, as_array, schema_of
from jaxgreeks.engine.contract import Output
from jaxgreeks.engine.replicates import estimate
from jaxgreeks.errors import InputError, suggest
from jaxgreeks.verbs.definitions import GREEKS, canonical_names, check_units, standard_names
from jaxgreeks.verbs.result import Greeks

Errors = Literal["raise", "nan"]
Units = Literal["raw", "desk"]
Which = str | Iterable[str] | None


def _available(fn: PriceFunction, inputs: Mapping[str, Any]) -> tuple[str, ...]:
    """The arguments that `fn` has a value for."""
    schema = schema_of(fn)
    schema.check_names(inputs)
    values = {name: argument.default for name, argument in schema.arguments.items()}
    return tuple(name for name, value in (values | dict(inputs)).items() if value is not None)


@functools.lru_cache(maxsize=256)
def _greek_outputs(
    function: str, available: tuple[str, ...], names: tuple[str, ...] | None, units: str
) -> dict[str, Output]:
    outputs = {}
    for name in names or standard_names(available):
        wrt = GREEKS[name].arguments(available)
        for argument in wrt:
            if argument not in available:
                raise InputError(f"{function} has no {name}, because it has no {argument!r}")
        outputs[name] = Output(tuple(sorted(wrt)), GREEKS[name].scale(units))
    return outputs


def greek_outputs(
    fn: PriceFunction, inputs: Mapping[str, Any], which: Which, units: str
) -> dict[str, Output]:
    """What to compute for each Greek that is asked for."""
    check_units(units)
    names = None if which is None else canonical_names(which)
    return _greek_outputs(schema_of(fn).name, _available(fn, inputs), names, units)


def _read_wrt(fn: PriceFunction, wrt: str | Sequence[str], inputs: Mapping[str, Any]) -> list[str]:
    names = list(wrt) if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [wrt]
    available = _available(fn, inputs)
    for name in names:
        if name not in available:
            function = schema_of(fn).name
            raise InputError(f"wrt: {function} has no argument {name!r}{suggest(name, available)}")
    return names


def price(fn: PriceFunction, /, *, errors: Errors = "raise", **inputs: Any) -> Any:
    """The prices that `fn` gives. Inputs broadcast as in NumPy.

    Bad input raises `InputError`; with `errors="nan"` the bad rows are NaN instead.
    """
    return estimate(fn, inputs, {"price": Output(())}, errors).values[0]


def greeks(
    fn: PriceFunction,
    /,
    which: Which = None,
    units: Units = "raw",
    *,
    errors: Errors = "raise",
    **inputs: Any,
) -> Greeks:
    """The price and every standard Greek that `fn`'s arguments allow, or only those in `which`.

    `units="raw"` gives plain derivatives. `"desk"` gives them per vol point, per 1% of rate and
    per calendar day, once for each order. A Monte Carlo result carries `.stderr`.

    >>> import jaxgreeks as jg
    >>> g = jg.greeks(jg.asset_or_nothing, option="put", spot=70, strike=65, expiry=0.8,
    ...               vol=0.15, rate=0.05, div_yield=0.03)
    >>> print(f"{g.price:.4f} {g.delta:.4f} {g['vomma']:.4f}")
    15.7211 -1.9852 -989.9610
    """
    outputs = greek_outputs(fn, inputs, which, units)
    values, spreads = estimate(fn, inputs, outputs, errors)
    stderr = None if spreads is None else dict(zip(outputs, spreads, strict=True))
    return Greeks(dict(zip(outputs, values, strict=True)), units=units, stderr=stderr)


def grid(
    fn: PriceFunction,
    /,
    which: Which = None,
    units: Units = "raw",
    *,
    errors: Errors = "raise",
    **inputs: Any,
) -> Greeks:
    """`greeks` over the outer product of the 1-D inputs, with axes in the order they are passed.

    >>> import jaxgreeks as jg
    >>> jg.grid(jg.vanilla, option="call", spot=55, strike=[58, 60, 62], expiry=[0.7, 0.8],
    ...         vol=0.3, rate=0.1).price.shape
    (3, 2)
    """
    axes = {}
    for name, value in inputs.items():
        array = value if isinstance(value, jax.Array) else as_array(name, value)
        if array.ndim > 1:
            raise InputError(f"{name} has shape {array.shape}, but a grid takes 1-D inputs")
        if array.ndim == 1:
            axes[name] = array
    for later, name in enumerate(reversed(axes)):
        inputs[name] = axes[name].reshape(len(axes[name]), *[1] * later)
    result = greeks(fn, which, units, errors=errors, **inputs)
    if any(isinstance(axis, jax.core.Tracer) for axis in axes.values()):
        return result
    labels = {name: np.array(axis.tolist()) for name, axis in axes.items()}
    return Greeks(result, units=units, axes=labels, stderr=result.stderr)


def derivative(
    fn: PriceFunction, /, wrt: str | Sequence[str], *, errors: Errors = "raise", **inputs: Any
) -> Any:
    """The partial derivative of the price by each argument in `wrt` in turn, to any order.

    It is the plain derivative: `wrt="expiry"` is minus theta.
    """
    names = _read_wrt(fn, wrt, inputs)
    outputs = {f"the derivative by {', '.join(names)}": Output(tuple(sorted(names)))}
    return estimate(fn, inputs, outputs, errors).values[0]


def hessian(
    fn: PriceFunction, /, wrt: str | Sequence[str], *, errors: Errors = "raise", **inputs: Any
) -> Any:
    """The matrix of second derivatives by the arguments in `wrt`, in the last two axes."""
    names = _read_wrt(fn, wrt, inputs)
    if not names:
        raise InputError("wrt is empty; name the arguments to differentiate by")
    pairs = list(combinations_with_replacement(sorted(set(names)), 2))
    outputs = {f"the derivative by {a} and {b}": Output((a, b)) for a, b in pairs}
    entries = dict(zip(pairs, estimate(fn, inputs, outputs, errors).values, strict=True))
    stack: Any = jnp.stack if isinstance(entries[pairs[0]], jax.Array) else np.stack
    rows = [stack([entries[min(a, b), max(a, b)] for b in names], axis=-1) for a in names]
    return stack(rows, axis=-2)
