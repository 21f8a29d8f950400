"""Complex arithmetic in real and imaginary parts, since XLA vectorises only real arithmetic."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_ON_EACH_PART = {"add", "sub", "neg", "select_n", "broadcast_in_dim", "reshape", "slice", "squeeze"}


def _in_parts(primitive: Any, params: dict[str, Any], *operands: Array) -> Array:
    name, z = primitive.name, operands[0]
    if name == "mul":
        w = operands[1]
        return lax.complex(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)
    if name == "integer_pow":
        return functools.reduce(lax.mul, [z] * params["y"])
    if name == "conj":
        return lax.complex(z.real, -z.imag)
    if name == "convert_element_type":
        dtype = jnp.finfo(params["new_dtype"]).dtype
        return lax.complex(z.real.astype(dtype), z.imag.astype(dtype))
    real, imag = (
        primitive.bind(*(part(x) if jnp.iscomplexobj(x) else x for x in operands), **params)
        for part in (lax.real, lax.imag)
    )
    return lax.complex(real, imag)


def in_parts(primitive: Any, params: dict[str, Any], avals: list[Any]) -> Any:
    """An operation with a complex result as a traced program, or None if it must stay whole."""
    is_small_power = primitive.name == "integer_pow" and 1 <= params["y"] <= 4
    if is_small_power or primitive.name in _ON_EACH_PART | {"mul", "conj", "convert_element_type"}:
        return jax.make_jaxpr(functools.partial(_in_parts, primitive, params))(*avals)
    return None
