"""The JAX settings that our own tracing and running need, whatever the caller's are."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import jax
from jax.sharding import AbstractMesh, use_abstract_mesh


@contextmanager
def usual_rules() -> Iterator[None]:
    """On this thread: types and ranks are promoted, and `jit` compiles."""
    with (
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def off_any_mesh() -> AbstractContextManager[Any]:
    """One contract is traced alike wherever it is first wanted, as the trace is kept."""
    return use_abstract_mesh(AbstractMesh((), ()))


def default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]
