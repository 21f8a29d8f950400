"""One call, from inputs to outputs: check, choose where to run, run, and look over the result."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxgreeks.arguments.schema import PriceFunction, schema_of
from jaxgreeks.engine import devices, host
from jaxgreeks.engine.captured import watching
from jaxgreeks.engine.contract import Contract, Output
from jaxgreeks.engine.inputs import Inputs, Settings, read_inputs
from jaxgreeks.errors import InputError, warn

ContractFor = Callable[[Settings], Contract]


def check_errors(errors: str) -> None:
    if errors not in ("raise", "nan"):
        raise InputError(f"errors is {errors!r}, but must be 'raise' or 'nan'")


@functools.cache
def _warn_of_float32() -> None:
    warn(
        "jaxgreeks is being traced in float32, where higher Greeks can lose every digit; "
        'call jax.config.update("jax_enable_x64", True) first for float64'
    )


def is_tracing() -> bool:
    """Whether the caller is inside `jit`, `grad`, `vmap` or the like."""
    return type(core.find_top_trace(())).__name__ != "EvalTrace"


def default_platform() -> str:
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device) or jax.default_backend()


def _warn_if_not_finite(name: str, labels: list[str], values: Any, bad: Any) -> None:
    broken = ~np.isfinite(np.asarray(values))
    if bad is not None:
        broken &= ~np.asarray(bad)
    rows = broken.any(axis=0)
    if rows.any():
        first = tuple(int(i) for i in np.unravel_index(rows.argmax(), rows.shape))
        names = ", ".join(label for label, b in zip(labels, broken, strict=True) if b.any())
        where = f" in {rows.sum()} of {rows.size} rows, first at {list(first)}" if first else ""
        warn(f"{name} gave NaN or infinity for {names}{where}")


def _on_host(
    inputs: Inputs, contract_for: ContractFor, n: int, errors: str
) -> tuple[Any, Any, bool]:
    """The results, the mask of bad rows or None, and whether the rest are surely finite."""
    shape, platform, columns = inputs.shape, default_platform(), list(inputs.numbers.values())
    groups = [(contract_for(settings), group) for settings, group in inputs.groups()]
    if len(groups) == 1:
        contract = groups[0][0]
        if host.checks_as_it_runs(contract, platform, columns, shape):
            values, sound = host.run(contract, platform, columns, shape)
            bad = None if sound else inputs.bad_rows(errors)
            if bad is not None:
                np.copyto(values, np.nan, where=bad)
            return values, bad, sound
    results, bad, finite = None, inputs.bad_rows(errors), True
    for contract, group in groups:
        if group is None and bad is None:
            values, finite = host.run(contract, platform, columns, shape)
            return values, None, finite
        # Bad rows are not run here: a user's loop might not end on them.
        chosen = (True if group is None else group) & (True if bad is None else ~bad)
        rows = np.broadcast_to(chosen, shape)
        some = [c if c.size == 1 else np.broadcast_to(c, shape)[rows] for c in columns]
        values, all_finite = host.run(contract, platform, some, (int(rows.sum()),))
        results = np.full((n, math.prod(shape)), np.nan) if results is None else results
        results[:, rows.ravel()] = values
        finite &= all_finite
    return (np.empty((n, 0)) if results is None else results).reshape(n, *shape), bad, finite


def _in_jax(inputs: Inputs, contract_for: ContractFor, bad: Any, *, tracing: bool) -> list[Any]:
    columns, rank = list(inputs.numbers.values()), len(inputs.shape)
    if tracing:
        dtype = jnp.result_type(float, *(c for c in columns if isinstance(c, jax.Array)))
        if dtype != np.float64:
            _warn_of_float32()
    results: list[Any] = []
    for settings, group in inputs.groups():
        contract = contract_for(settings)
        if tracing:
            values = devices.run_traced(contract, columns, rank, dtype)
        else:
            values = devices.run_on_devices(contract, columns, rank)
        if group is not None:
            earlier = results or values
            values = [jnp.where(group, new, old) for new, old in zip(values, earlier, strict=True)]
        results = values
    if bad is not None:
        results = [result * jnp.where(bad, jnp.nan, 1) for result in results]
    return [r if r.shape == inputs.shape else jnp.broadcast_to(r, inputs.shape) for r in results]


def evaluate(
    fn: PriceFunction, given: Mapping[str, Any], outputs: Mapping[str, Output], errors: str
) -> list[Any]:
    """Each of `outputs` for every contract in `given`. The keys name them in a warning."""
    check_errors(errors)
    schema, tracing = schema_of(fn), is_tracing()
    arrays = [value for value in given.values() if isinstance(value, jax.Array)]
    stays_in_jax = bool(arrays) and jax.config.jax_enable_x64  # type: ignore[attr-defined]
    homes = set() if tracing else {device for array in arrays for device in array.devices()}
    # One CPU device is the host's own memory, and the tuned path is the quickest way through it.
    use_jax = tracing or (stays_in_jax and (len(homes) > 1 or next(iter(homes)).platform != "cpu"))
    wrt = {name for output in outputs.values() for name in output.partial}
    inputs = read_inputs(schema, given, wrt, keep_jax=use_jax)
    with watching(fn) as revision:

        def contract_for(settings: Settings) -> Contract:
            return Contract.of(fn, inputs, settings, outputs.values(), revision)

        if use_jax:
            bad = inputs.bad_rows(errors)
            results = _in_jax(inputs, contract_for, bad, tracing=tracing)
            finite = tracing or all(jnp.isfinite(result).all() for result in results)
        else:
            with jax.enable_x64(True):
                results, bad, finite = _on_host(inputs, contract_for, len(outputs), errors)
    if not finite:
        _warn_if_not_finite(schema.name, list(outputs), results, bad)
    if stays_in_jax and not use_jax:
        committed = any(array.committed for array in arrays)
        return list(jax.device_put(list(results), homes.pop() if committed else None))
    return list(results)
