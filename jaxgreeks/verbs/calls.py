"""The calls that users make. Each takes any pure JAX price function and its inputs by name."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import jax
import numpy as np

from jaxgreeks.arguments.quoted import is_movable
from jaxgreeks.arguments.schema import PriceFunction, as_array, schema_of
from jaxgreeks.arguments.whole import is_tree
from jaxgreeks.compiler.internals import is_tracer
from jaxgreeks.engine.evaluate import evaluate
from jaxgreeks.engine.inputs import TIME
from jaxgreeks.engine.program import Output
from jaxgreeks.errors import InputError
from jaxgreeks.verbs.definitions import GREEKS, canonical_names, check_units, standard_names
from jaxgreeks.verbs.result import Greeks

Errors = Literal["raise", "nan"]
Units = Literal["raw", "desk"]
Which = str | Iterable[str] | None


def given_values(fn: PriceFunction, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that `fn` has a value for."""
    schema = schema_of(fn)
    schema.check_names(name for name in inputs if name != TIME)
    values = {name: argument.default for name, argument in schema.arguments.items()}
    return {name: value for name, value in (values | dict(inputs)).items() if value is not None}


@functools.lru_cache(maxsize=256)
def _greek_outputs(
    function: str,
    numbers: tuple[str, ...],
    wholes: tuple[str, ...],
    names: tuple[str, ...] | None,
    units: str,
) -> dict[str, Output]:
    outputs = {}
    for name in names or standard_names(numbers):
        wrt = GREEKS[name].arguments(numbers + wholes)
        for argument in wrt:
            if argument in wholes and argument not in numbers:
                raise InputError(
                    f"{function} has no one {name}, because its {argument} is a whole input: "
                    f"derivative(wrt={argument!r}) is by each of its numbers"
                )
            if argument not in numbers:
                raise InputError(f"{function} has no {name}, because it has no {argument!r}")
        partial = (TIME if argument == "expiry" else argument for argument in wrt)
        outputs[name] = Output(tuple(sorted(partial)), GREEKS[name].scale(units))
    return outputs


def greek_outputs(
    fn: PriceFunction, inputs: Mapping[str, Any], which: Which, units: str
) -> dict[str, Output]:
    """What to compute for each Greek that is asked for."""
    check_units(units)
    names = None if which is None else canonical_names(which)
    schema, values = schema_of(fn), given_values(fn, inputs)
    wholes = tuple(name for name, v in values.items() if schema.argument(name).takes_whole(v))
    # Time can pass for a function with any date.
    numbers = [
        name
        for name, value in values.items()
        if name not in wholes or is_movable(value) or schema.argument(name).assets
    ]
    numbers += ["expiry"] if schema.times(values) else []
    return _greek_outputs(schema.name, tuple(numbers), wholes, names, units)


def price(fn: PriceFunction, /, *, errors: Errors = "raise", **inputs: Any) -> Any:
    """The prices that `fn` gives. Inputs broadcast as in NumPy.

    Bad input raises `InputError`; with `errors="nan"` the bad rows are NaN instead.
    """
    return evaluate(fn, inputs, {"price": Output(())}, errors).values[0]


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
    values, spreads = evaluate(fn, inputs, outputs, errors)
    stderr = None if spreads is None else dict(zip(outputs, spreads, strict=True))
    found = Greeks(dict(zip(outputs, values, strict=True)), units=units, stderr=stderr)
    return found._by_asset() if schema_of(fn).has_assets else found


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
    axes, schema = {}, schema_of(fn)
    for name, value in inputs.items():
        if is_tree(value) or schema.argument(name).takes_whole(value):
            continue
        array = value if isinstance(value, jax.Array) else as_array(name, value)
        if array.ndim > 1:
            raise InputError(f"{name} has shape {array.shape}, but a grid takes 1-D inputs")
        if array.ndim == 1:
            axes[name] = array
    for later, name in enumerate(reversed(axes)):
        inputs[name] = axes[name].reshape(len(axes[name]), *[1] * later)
    result = greeks(fn, which, units, errors=errors, **inputs)
    if any(is_tracer(axis) for axis in axes.values()):
        return result
    labels = {name: np.array(axis.tolist()) for name, axis in axes.items()}
    on_grid = Greeks(result, units=units, axes=labels, stderr=result.stderr)
    return on_grid._by_asset() if result._has_assets else on_grid
