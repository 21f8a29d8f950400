"""`sensitivities`: the risk of a whole position to every quote."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments import plausible
from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.arguments.roles import MARKET_INPUTS
from jaxgreeks.arguments.schema import (
    PriceFunction,
    Violation,
    as_array,
    broadcast_shape,
    schema_of,
)
from jaxgreeks.arguments.whole import Wrapped, is_one_number, unwrapped
from jaxgreeks.compiler import internals, loops, shards
from jaxgreeks.engine import corners, devices, host, replicates, totals
from jaxgreeks.engine.evaluate import Group, trace_groups, traced_dtype, warn_of_flags
from jaxgreeks.engine.inputs import Inputs, WholeInput, entries, read_inputs, read_whole
from jaxgreeks.engine.program import Output
from jaxgreeks.engine.replicates import Estimate
from jaxgreeks.engine.settings import default_device, usual_rules
from jaxgreeks.errors import InputError, warn
from jaxgreeks.verbs.buckets import Sensitivities
from jaxgreeks.verbs.calls import Units, given_values
from jaxgreeks.verbs.definitions import Greek, check_units
from jaxgreeks.verbs.derivatives import unravel


def _shared_inputs(fn: PriceFunction, values: Mapping[str, Any]) -> dict[str, WholeInput | None]:
    """Each market number and each whole input that all rows share, with the latter's form."""
    schema = schema_of(fn)
    shared: dict[str, WholeInput | None] = {}
    for name, value in values.items():
        argument = schema.argument(name)
        if argument.takes_whole(value):
            whole = read_whole(argument, unwrapped(value), moves=True, keep_jax=True)
            # Dates are terms of the contract, as its expiry is.
            if (
                (whole.size or isinstance(value, MarketObject))
                and not argument.is_time
                and name != "dates"
            ):
                shared[name] = whole
        elif is_one_number(unwrapped(value)):
            is_continuous = not argument.is_count and isinstance(argument.kind, Domain | None)
            if name in MARKET_INPUTS or (isinstance(value, Wrapped) and is_continuous):
                shared[name] = None
    return shared


def _read_quantity(quantity: Any, *, keep_jax: bool) -> Any:
    if keep_jax and isinstance(quantity, jax.Array):
        return quantity
    weights = Domain().encode(as_array("quantity", quantity))
    if not np.isfinite(weights).all():
        raise Violation("quantity", Domain().requirement, ~np.isfinite(weights)).error(quantity)
    return weights


def _on_host(
    inputs: Inputs, group: Group, weights: Any, shape: tuple[int, ...], replicate: Any
) -> Any:
    columns = list(inputs.numbers.values())
    if group.rows is not None:
        rows = np.broadcast_to(group.rows, shape)
        weights, *columns = (
            c if c.size == 1 else np.broadcast_to(c, shape)[rows] for c in (weights, *columns)
        )
        shape = (int(rows.sum()),)
    given = host.Columns(columns, shape, group.shared(replicate))
    return totals.run_total(group.program, default_device(), given, weights)


def _traced(
    inputs: Inputs, group: Group, weights: Any, shape: tuple[int, ...], replicate: Any
) -> Any:
    dtype = group.program.price.call.dtype

    def flat(values: Any) -> Any:
        return jnp.broadcast_to(jnp.asarray(values, dtype), shape).ravel()

    columns = [
        flat(c) if c.size != 1 else jnp.asarray(c, dtype).reshape(())
        for c in inputs.numbers.values()
    ]
    weights = flat(weights if group.rows is None else weights * group.rows)
    arrays = devices.as_traced(group.program, group.shared(replicate))
    found = totals.total_gradient(group.program, arrays, weights, columns)
    return loops.guarded(found, (arrays, columns))


def _in_shape(found: Any, shared: Mapping[str, WholeInput | None], units: str) -> dict[str, Any]:
    """The derivatives, which follow the total, each in the form of its input."""
    shaped, start = {}, 1
    for name, whole in shared.items():
        part = found[start : (start := start + (whole.size if whole else 1))]
        part = part * abs(Greek((name,)).scale(units))
        slopes = unravel(part, [whole]) if whole else part[0]
        if isinstance(slopes, list):  # of an object or a number for each asset
            shaped[name] = [x.quotes if isinstance(x, MarketObject) else x for x in slopes]
        else:
            shaped[name] = slopes.quotes if isinstance(slopes, MarketObject) else slopes
    return shaped


@shards.per_device
def sensitivities(
    fn: PriceFunction, /, quantity: Any = 1, units: Units = "raw", **inputs: Any
) -> Sensitivities:
    """The derivative of Σ quantity × price by each market or whole input that all rows share.

    Each has its input's shape, or that of a curve's, a surface's or the dividends' quotes. One
    reverse pass gives them all. `units="desk"` is per vol point and per 1% of rate or yield.

    >>> import jaxgreeks as jg
    >>> curve = jg.Curve(times=[1, 2, 5], rates=[0.03, 0.03, 0.03])
    >>> s = jg.sensitivities(jg.vanilla, quantity=[10, -5], option="call", spot=100,
    ...                      strike=[95, 105], expiry=1.5, vol=0.2, rate=curve)
    >>> print(s["rate"].round(2), round(s["spot"], 4))
    [163.78 327.56   0.  ] 4.2563
    """
    check_units(units)
    schema, values, tracing = schema_of(fn), given_values(fn, inputs), internals.is_tracing()
    if "quantity" in schema.arguments:
        raise InputError(
            f"{schema.name} takes quantity, which sensitivities applies too: rename it"
        )
    x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
    with usual_rules(), jax.enable_x64(x64 or not tracing):
        shared = _shared_inputs(fn, values)
        wrt = [entries(name) if whole else name for name, whole in shared.items()]
        read = read_inputs(schema, inputs, wrt, keep_jax=tracing)
        weights = _read_quantity(quantity, keep_jax=tracing)
        shape = broadcast_shape(read.numbers | read.settings | {"quantity": weights})
        if (bad := read.bad_rows("raise")) is not None:
            weights = weights * jnp.where(bad, jnp.nan, 1)
        dtype = traced_dtype(inputs) if tracing else np.dtype(np.float64)
        groups = trace_groups(fn, read, [Output((name,)) for name in wrt], dtype)
        width = 1 + sum(whole.size if whole else 1 for whole in shared.values())

        def run(replicate: Any = None) -> list[Any]:
            parts = [
                (_traced if tracing else _on_host)(read, g, weights, shape, replicate)
                for g in groups
            ]
            add = functools.partial(totals.added, groups[0].program) if groups else np.add
            return [functools.reduce(add, parts or [np.zeros(width)])]

        if not any(group.program.price.is_sampled for group in groups):
            (found,), spread = Estimate(run())
        elif tracing:
            (found,), spread = replicates.traced(run, dtype)
        else:
            is_one = math.prod(shape) == 1
            (found,), spread = replicates.in_turn(schema.name, run, on_every_core=is_one)
    if len(found) > width:
        warn_of_flags(schema.name, found[width:])
    partials = {f"the sensitivity to {name}": (by,) for name, by in zip(shared, wrt, strict=True)}
    corners.warn_of_corners(schema.name, [group.program.price for group in groups], partials)
    if not tracing and not np.isfinite(found).all():
        warn(f"{schema.name} gave NaN or infinity in the sensitivities; greeks names the rows")
    if not tracing and plausible.is_checked():
        plausible.warn_of_percentages(schema.arguments, read.plain_numbers)
    given = {name: unwrapped(values[name]) for name in shared}
    stderr = spread and _in_shape(spread[0], shared, units)
    return Sensitivities(_in_shape(found, shared, units), given, units, stderr or None)
