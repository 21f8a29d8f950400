"""One call, from inputs to outputs: check, choose where to run, run, and look over the result."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments import plausible
from jaxgreeks.arguments.schema import PriceFunction, schema_of
from jaxgreeks.compiler import internals, shards
from jaxgreeks.compiler.marks import accuracy
from jaxgreeks.engine import corners, meant_whole, replicates
from jaxgreeks.engine.differentiate import FLAGS
from jaxgreeks.engine.inputs import Inputs, is_real, read_inputs
from jaxgreeks.engine.price import Call, price_now
from jaxgreeks.engine.program import DerivativeProgram, Output
from jaxgreeks.engine.replicates import Estimate
from jaxgreeks.engine.runners import Group, InJax, OnHost, Runner, Summed, first_of
from jaxgreeks.engine.settings import usual_rules
from jaxgreeks.errors import InputError, warn

_FLOAT64 = np.dtype(np.float64)


def check_errors(errors: str) -> None:
    if errors not in ("raise", "nan"):
        raise InputError(f"errors is {errors!r}, but must be 'raise' or 'nan'")


@functools.cache
def _warn_of_float32() -> None:
    warn(
        "jaxgreeks is being traced in float32, where higher Greeks can lose every digit; "
        'call jax.config.update("jax_enable_x64", True) first for float64'
    )


def trace_groups(
    fn: PriceFunction, inputs: Inputs, outputs: Iterable[Output], dtype: Any = _FLOAT64
) -> list[Group]:
    """The function as it stands now, for each combination of settings."""
    own, found = [x for whole in inputs.wholes.values() for x in whole.arrays], []
    for settings, rows in inputs.groups():
        call = Call.of(fn, inputs, settings, dtype)
        try:
            price, constants = price_now(call)
        except Exception as error:
            if plausible.is_checked():
                meant_whole.explain_failure(call, inputs, error)
            raise
        if plausible.is_checked():
            meant_whole.query_lists(price, inputs)
        found.append((price, own + constants, rows))
    # Under a transformation nothing can be warned of, so flags are not collected.
    if not internals.is_tracing() and any(price.has_flags for price, _, _ in found):
        outputs = [*outputs, Output(FLAGS)]
    return [
        Group(DerivativeProgram.of(price, outputs), arrays, rows) for price, arrays, rows in found
    ]


def _jax_arrays(given: Mapping[str, Any]) -> list[jax.Array]:
    plain = (float, int, str, list, tuple, np.ndarray)
    leaves = (jax.tree.leaves(value) for value in given.values() if type(value) not in plain)
    return [leaf for each in leaves for leaf in each if isinstance(leaf, jax.Array)]


def _traced_dtype(given: Mapping[str, Any]) -> Any:
    """Inside the caller's transformation, the caller's precision holds."""
    dtype = jnp.result_type(float, *filter(is_real, _jax_arrays(given)))
    if dtype != np.float64:
        _warn_of_float32()
    return dtype


def _estimate(run: Runner, dtype: Any) -> Estimate:
    if not any(group.program.price.method.is_sampled for group in run.groups):
        return Estimate(run())
    if internals.is_tracing():
        return replicates.traced(run, dtype)
    is_one = not isinstance(run, InJax) and math.prod(run.shape) == 1
    return replicates.in_turn(run.inputs.schema.name, run, on_every_core=is_one)


def _warn_of(run: Runner, outputs: Mapping[str, Output], values: list[Any]) -> None:
    """Any value after those of the `outputs` has each row's tally of accuracy flags."""
    schema, count = run.inputs.schema, len(outputs)
    for rows, words in accuracy.findings(values[count]) if values[count:] else ():
        warn(f"{schema.name} may be wrong{first_of(rows)}: {words}")
    partials = {label: output.partial for label, output in outputs.items()}
    corners.warn_of_corners(schema.name, [group.program.price for group in run.groups], partials)
    if not run.is_finite and (where := run.not_finite(list(outputs), values[:count])):
        warn(f"{schema.name} gave NaN or infinity {where}")
    if plausible.is_checked() and not internals.is_tracing():
        plausible.warn_of_percentages(schema.arguments, run.inputs.plain_numbers)


@shards.per_device
def evaluate(
    fn: PriceFunction,
    given: Mapping[str, Any],
    outputs: Mapping[str, Output],
    errors: str,
    weights: Any = None,
) -> Estimate:
    """Each of `outputs` for every contract in `given`. The keys name them in a warning.

    With `weights` they are summed over the contracts, and are the price and first derivatives.
    """
    check_errors(errors)
    tracing, arrays = internals.is_tracing(), _jax_arrays(given) if weights is None else []
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
    homes = set() if tracing else {device for array in arrays for device in array.devices()}
    # One CPU device is the host's own memory, and the tuned path is the quickest way through it.
    use_jax = tracing or (x64 and (len(homes) > 1 or any(d.platform != "cpu" for d in homes)))
    wrt = {name for output in outputs.values() for name in output.partial}
    with usual_rules():
        inputs = read_inputs(schema_of(fn), given, wrt, keep_jax=use_jax)
        dtype = _traced_dtype(given) if tracing else _FLOAT64
        if not (groups := trace_groups(fn, inputs, outputs.values(), dtype)):
            return Estimate([np.zeros(inputs.shape if weights is None else ()) for _ in outputs])
        if weights is None:
            run: Runner = (InJax if use_jax else OnHost)(inputs, groups, errors)
        else:
            run = Summed(inputs, groups, errors, weights)
        values, stderr = _estimate(run, dtype)
    _warn_of(run, outputs, values)
    found = Estimate(values[: len(outputs)], stderr and stderr[: len(outputs)])
    if x64 and arrays and not use_jax:
        return jax.device_put(found, homes.pop() if any(x.committed for x in arrays) else None)
    return found
