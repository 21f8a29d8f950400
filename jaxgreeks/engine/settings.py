"""The JAX settings that our own tracing and running need, whatever the caller's are."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from jaxgreeks.compiler import internals, precision


@contextmanager
def usual_rules() -> Iterator[None]:
    """On this thread: types and ranks are promoted, and `jit` compiles.

    Numbers are float64, unless the caller is tracing in float32.
    """
    precision.keep_conversions_apart()
    with (
        jax.enable_x64(jax.config.jax_enable_x64 or not internals.is_tracing()),  # type: ignore[attr-defined]
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]
