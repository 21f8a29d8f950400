"""Make a formula's annotations hold when it is called directly, with no verb in front of it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.arguments.schema import (
    REQUIRED,
    PriceFunction,
    Violation,
    as_array,
    broadcast_shape,
    conditions,
    for_formula,
    read_schema,
)
from jaxgreeks.arguments.whole import Wrapped, split, unwrapped
from jaxgreeks.compiler import loops, precision, shards


def checked(formula: PriceFunction) -> PriceFunction:
    """Give `formula` its annotated arguments as JAX arrays of one dtype, and choices as codes.

    A bad Python or NumPy value raises `InputError`. A JAX value may be traced, where nothing can
    be raised, so a bad one makes the price and its derivatives NaN.
    """
    schema = read_schema(formula)
    kinds = {name: arg.kind for name, arg in schema.arguments.items() if arg.kind is not None}
    defaults = {
        name: arg.default for name, arg in schema.arguments.items() if arg.default is not REQUIRED
    }

    def read_wholes(inputs: dict[str, Any]) -> dict[str, Any]:
        wholes = {}
        for name, value in inputs.items():
            argument = schema.argument(name)
            # What has no annotation and was left to its default reaches the formula untouched.
            if argument.takes_whole(value) and (argument.kind or value is not argument.default):
                skeleton, arrays = split(name, value := unwrapped(value))
                argument.check_whole(value)
                wholes[name] = (
                    value
                    if isinstance(value, MarketObject)
                    else skeleton.fill(map(jnp.asarray, arrays))
                )
            elif isinstance(value, Wrapped):
                inputs[name] = value.value
        return wholes

    @functools.wraps(formula)
    @shards.per_device
    def price(**given: Any) -> jax.Array:
        schema.check_names(given)
        precision.keep_conversions_apart()
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            with loops.looked_after():
                found = price_of(defaults | given)
            return loops.guarded(found, given)

    def price_of(inputs: dict[str, Any]) -> jax.Array:
        wholes = read_wholes(inputs)
        numeric = {
            name: kind
            for name, kind in kinds.items()
            if name not in wholes and not schema.arguments[name].is_whole
        }
        values = {
            name: inputs[name]
            if isinstance(inputs[name], jax.Array)
            else kind.encode(as_array(name, inputs[name]))
            for name, kind in numeric.items()
        }
        broadcast_shape(values)
        valid: Any = True
        for name, requirement, holds in conditions(schema, numeric, values, wholes):
            if isinstance(holds, jax.Array):
                valid = valid & holds
            elif not np.all(holds):
                raise Violation(name, requirement, ~holds).error(inputs[name])
        dtype = jnp.result_type(float, *(v for v in values.values() if isinstance(v, jax.Array)))
        dtype = jnp.promote_types(dtype, jnp.float32)
        for name, kind in numeric.items():
            inputs[name] = for_formula(kind, jnp.asarray(values[name], dtype))
        inputs |= {name: Wrapped(v) if schema.broadcasts else v for name, v in wholes.items()}
        return formula(**inputs) * jnp.where(valid, 1, jnp.nan).astype(dtype)

    return price
