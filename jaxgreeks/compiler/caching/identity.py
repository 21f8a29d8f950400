"""What decides a program's results, beyond the steps that it shows."""

import functools
import sys
from enum import Enum
from typing import Any

import jax

from jaxgreeks.compiler import internals, ir

_PLAIN = (int, str, Enum)


def lowering_settings() -> tuple[Any, ...]:
    """Those of JAX's settings on this thread that can change what a program computes."""
    try:
        settings = internals.module("_src.config").trace_context()
    except (ImportError, AttributeError):
        settings = jax.config.values.values()
    # The rest are meshes and devices, which a program is traced apart from.
    return tuple([x if isinstance(x, _PLAIN) else None for x in settings])


def step_settings(equation: ir.Equation) -> str:
    """The settings that a step was traced under, and is compiled under."""
    return repr(equation.ctx)


def is_callback(equation: ir.Equation) -> bool:
    """Whether a step calls Python each time that it is run."""
    return bool(equation.primitive.name.endswith("callback"))


@functools.lru_cache(maxsize=1)
def _own_primitives(_modules_loaded: int) -> frozenset[ir.Primitive]:
    kind = internals.module("extend.core").Primitive
    modules = [m for name, m in sys.modules.copy().items() if m and name.startswith("jax._src.")]
    return frozenset(x for m in modules for x in vars(m).values() if issubclass(type(x), kind))


@functools.cache
def is_jaxs_own(primitive: ir.Primitive) -> bool:
    """Whether an operation is one that its name and JAX's version fix."""
    return primitive in _own_primitives(len(sys.modules))


def is_known_by_repr(value: Any) -> bool:
    """Whether a value is one of JAX's descriptions of a type or a place, and prints in full."""
    kinds = ("AbstractValue", "Sharding", "BaseMesh", "P", "PartitionSpec", "UnspecifiedValue")
    return any(kind.__name__ in kinds for kind in type(value).__mro__)
