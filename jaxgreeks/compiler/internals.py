"""What JAX does not promise: its private modules, the state of its tracing, and its errors' words.

Nothing unpromised is looked up until it is used, so a name that JAX drops cannot break an import.
Where it can be done without, it is.
"""

import functools
import importlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from enum import Enum
from typing import Any, TypeVar

import jax

Answer = TypeVar("Answer")
_PLAIN = (int, str, Enum)

# How to know the errors that have no type of their own.
_WORDS = {
    "not a count": ("Shapes must be", "integer scalar arrays"),
    "no such axis": ("out of bounds for array of dimension 0",),
    "too many indices": ("Too many indices",),
    "past the end": ("out of bounds for axis",),
    "no reverse mode": ("Reverse-mode differentiation does not work",),
}


def fault_in(error: BaseException) -> str | None:
    """Which of the faults above an error's text shows."""
    text = str(error)
    return next((fault for fault, words in _WORDS.items() if any(w in text for w in words)), None)


@functools.cache
def module(name: str) -> Any:
    return importlib.import_module(f"jax.{name}")


def probe(question: Callable[..., Answer]) -> Callable[..., Answer]:
    """Ask JAX something once a process, outside whichever trace first wants the answer."""

    @functools.cache
    @functools.wraps(question)
    def ask(*about: Any) -> Answer:
        with (
            module("_src.core").eval_context(),
            off_any_mesh(),
            jax.enable_x64(True),
            jax.disable_jit(False),
        ):
            return question(*about)

    return ask


def off_any_mesh() -> AbstractContextManager[Any]:
    """What is traced to be kept is traced alike wherever it is first wanted."""
    return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))


def is_tracer(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def is_tracing() -> bool:
    """Whether the caller is inside `jit`, `grad`, `vmap` or the like."""
    return type(module("extend.core").find_top_trace(())).__name__ != "EvalTrace"


@functools.cache
def _jitted_type() -> type:
    return type(jax.jit(abs))


def is_jitted(fn: Any) -> bool:
    return type(fn) is _jitted_type()


def checking_indices() -> AbstractContextManager[Any]:
    """On this thread, refuse a fixed index past an array's end, which JAX would clamp."""
    try:
        return module("_src.config").check_static_indices(True)
    except (ImportError, AttributeError):
        return nullcontext()


def lowering_settings() -> tuple[Any, ...]:
    """Those of JAX's settings on this thread that can change what a program computes."""
    try:
        settings = module("_src.config").trace_context()
    except (ImportError, AttributeError):
        settings = jax.config.values.values()
    # The rest are meshes and devices, which a program is traced apart from.
    return tuple([x if isinstance(x, _PLAIN) else None for x in settings])
