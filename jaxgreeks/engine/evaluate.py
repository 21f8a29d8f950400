"""One call, from inputs to outputs: check, choose where to run, run, and look over the result."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments import plausible
from jaxgreeks.arguments.schema import PriceFunction, schema_of
from jaxgreeks.compiler import internals, loops, shards
from jaxgreeks.compiler.marks import accuracy
from jaxgreeks.engine import corners, devices, host, meant_whole, replicates
from jaxgreeks.engine.differentiate import FLAGS
from jaxgreeks.engine.inputs import Inputs, is_real, read_inputs
from jaxgreeks.engine.price import Call, price_now
from jaxgreeks.engine.program import DerivativeProgram, Output
from jaxgreeks.engine.replicates import Estimate
from jaxgreeks.engine.settings import default_device, usual_rules
from jaxgreeks.errors import InputError, warn

_FLOAT64 = np.dtype(np.float64)


class Group(NamedTuple):
    """The rows that have the same settings, or all of them if `rows` is None."""

    program: DerivativeProgram
    arrays: list[Any]
    rows: Any

    def shared(self, replicate: Any) -> list[Any]:
        return [*self.arrays, replicate] if self.program.price.is_sampled else self.arrays


def check_errors(errors: str) -> None:
    if errors not in ("raise", "nan"):
        raise InputError(f"errors is {errors!r}, but must be 'raise' or 'nan'")


@functools.cache
def _warn_of_float32() -> None:
    warn(
        "jaxgreeks is being traced in float32, where higher Greeks can lose every digit; "
        'call jax.config.update("jax_enable_x64", True) first for float64'
    )


def _first_of(rows: Any) -> tuple[tuple[int, ...], str]:
    first = tuple(int(i) for i in np.unravel_index(rows.argmax(), rows.shape))
    return first, f" in {rows.sum()} of {rows.size} rows, first at {list(first)}" if first else ""


def _warn_if_not_finite(inputs: Inputs, labels: list[str], values: list[Any], bad: Any) -> None:
    extra = (tuple(range(len(inputs.shape), np.ndim(value))) for value in values)
    broken = ~np.array(
        [np.isfinite(np.asarray(v)).all(e) for v, e in zip(values, extra, strict=True)]
    )
    if bad is not None:
        broken &= ~np.asarray(bad)
    rows = broken.any(axis=0)
    if rows.any():
        names = ", ".join(label for label, b in zip(labels, broken, strict=True) if b.any())
        warn(f"{inputs.schema.name} gave NaN or infinity for {names}{_first_of(rows)[1]}")


def warn_of_flags(name: str, found: Any) -> None:
    """`found` has each row's tally of accuracy flags along the last axis."""
    for rows, words in accuracy.findings(found):
        warn(f"{name} may be wrong{_first_of(rows)[1]}: {words}")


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


class _OnHost:
    """Runs over NumPy arrays. Afterwards `bad` masks the rows left NaN, or is None."""

    def __init__(self, inputs: Inputs, groups: list[Group], errors: str) -> None:
        self.inputs, self.groups, self.errors = inputs, groups, errors
        self.device, self.is_finite = default_device(), True

    @functools.cached_property
    def bad(self) -> Any:
        return self.inputs.bad_rows(self.errors)

    def _values(self, replicate: Any) -> tuple[Any, bool]:
        columns, shape = list(self.inputs.numbers.values()), self.inputs.shape
        if len(self.groups) == 1:
            program = self.groups[0].program
            given = host.Columns(columns, shape, self.groups[0].shared(replicate))
            if host.checks_as_it_runs(program, self.device, given):
                values, is_sound = host.run(program, self.device, given)
                if not is_sound and self.bad is not None:
                    np.copyto(values, np.nan, where=self.bad)
                return values, is_sound
            if self.bad is None:
                return host.run(program, self.device, given)
        results, is_finite = (
            np.full((self.groups[0].program.width, math.prod(shape)), np.nan),
            True,
        )
        for group in self.groups:
            # Bad rows are not run here: a user's loop might not end on them.
            good = True if self.bad is None else ~self.bad
            rows = np.broadcast_to(good if group.rows is None else good & group.rows, shape)
            some = [c if c.size == 1 else np.broadcast_to(c, shape)[rows] for c in columns]
            given = host.Columns(some, (int(rows.sum()),), group.shared(replicate))
            results[:, rows.ravel()], all_finite = host.run(group.program, self.device, given)
            is_finite &= all_finite
        return results.reshape(len(results), *shape), is_finite

    def __call__(self, replicate: Any = None) -> list[Any]:
        values, is_finite = self._values(replicate)
        self.is_finite &= is_finite
        shapes = self.groups[0].program.shapes
        if not any(shapes):
            return list(values)
        parts = np.split(values, np.cumsum([math.prod(shape) for shape in shapes[:-1]], dtype=int))
        return [np.moveaxis(p, 0, -1) if s else p[0] for p, s in zip(parts, shapes, strict=True)]


class _InJax:
    """Runs over JAX arrays, where they live or inside the caller's transformation."""

    def __init__(self, inputs: Inputs, groups: list[Group], errors: str) -> None:
        self.inputs, self.groups, self.bad = inputs, groups, inputs.bad_rows(errors)
        self.run = devices.run_traced if internals.is_tracing() else devices.run_on_devices
        self.is_finite = True

    def __call__(self, replicate: Any = None) -> list[Any]:
        columns, shape = list(self.inputs.numbers.values()), self.inputs.shape
        shapes = self.groups[0].program.shapes
        results: list[Any] = []

        def over(mask: Any, own: tuple[int, ...]) -> Any:
            return mask[..., None] if own else mask

        for group in self.groups:
            values = self.run(group.program, columns, len(shape), group.shared(replicate))
            if group.rows is not None:
                each = zip(shapes, values, results or values, strict=True)
                values = [jnp.where(over(group.rows, own), new, old) for own, new, old in each]
            results = values
        for i, own in enumerate(shapes):
            if self.bad is not None:
                results[i] *= jnp.where(over(self.bad, own), jnp.nan, 1)
            if results[i].shape != shape + own:
                results[i] = jnp.broadcast_to(results[i], shape + own)
        if not internals.is_tracing():
            self.is_finite &= all(jnp.isfinite(result).all() for result in results)
        moving = columns, [group.arrays for group in self.groups]
        return [loops.guarded(result, moving) for result in results]


def _jax_arrays(given: Mapping[str, Any]) -> list[jax.Array]:
    plain = (float, int, str, list, tuple, np.ndarray)
    leaves = (jax.tree.leaves(value) for value in given.values() if type(value) not in plain)
    return [leaf for each in leaves for leaf in each if isinstance(leaf, jax.Array)]


def traced_dtype(given: Mapping[str, Any]) -> Any:
    """Inside the caller's transformation, the caller's precision holds."""
    dtype = jnp.result_type(float, *filter(is_real, _jax_arrays(given)))
    if dtype != np.float64:
        _warn_of_float32()
    return dtype


@shards.per_device
def evaluate(
    fn: PriceFunction, given: Mapping[str, Any], outputs: Mapping[str, Output], errors: str
) -> Estimate:
    """Each of `outputs` for every contract in `given`. The keys name them in a warning."""
    check_errors(errors)
    schema, tracing, arrays = schema_of(fn), internals.is_tracing(), _jax_arrays(given)
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
    homes = set() if tracing else {device for array in arrays for device in array.devices()}
    # One CPU device is the host's own memory, and the tuned path is the quickest way through it.
    use_jax = tracing or (x64 and (len(homes) > 1 or any(d.platform != "cpu" for d in homes)))
    wrt = {name for output in outputs.values() for name in output.partial}
    with usual_rules(), jax.enable_x64(x64 or not tracing):
        inputs, dtype = read_inputs(schema, given, wrt, keep_jax=use_jax), _FLOAT64
        if tracing:
            dtype = traced_dtype(given)
        if not (groups := trace_groups(fn, inputs, outputs.values(), dtype)):
            return Estimate([np.empty(inputs.shape) for _ in outputs])
        run = (_InJax if use_jax else _OnHost)(inputs, groups, errors)
        if not any(group.program.price.is_sampled for group in groups):
            found = Estimate(run())
        elif tracing:
            found = replicates.traced(run, dtype)
        else:
            is_one = not use_jax and math.prod(inputs.shape) == 1
            found = replicates.in_turn(schema.name, run, on_every_core=is_one)
    if len(found.values) > len(outputs):
        warn_of_flags(schema.name, found.values[-1])
        found = Estimate(*(part and part[:-1] for part in found))  # type: ignore[arg-type]
    partials = {label: output.partial for label, output in outputs.items()}
    corners.warn_of_corners(schema.name, [group.program.price for group in groups], partials)
    if not run.is_finite:
        _warn_if_not_finite(inputs, list(outputs), found.values, run.bad)
    if plausible.is_checked() and not tracing:
        plausible.warn_of_percentages(schema.arguments, inputs.plain_numbers)
    if x64 and arrays and not use_jax:
        return jax.device_put(found, homes.pop() if any(x.committed for x in arrays) else None)
    return found
