"""Let one NumPy array serve traces in float32 and in float64.

JAX remembers an array's conversion by the object, for as long as any trace holds it, and forgets
which precision it was for. A verb turns x64 on for itself alone. So it would be handed the float32
of a caller's trace, and the caller would be handed our float64, on which their own code crashes.
No copy that we could make mends that, as a user's function reads its arrays by itself.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from jaxgreeks.compiler import internals


def _is_mixed_up(convert: Callable[[Any], Any]) -> bool:
    array = np.zeros(1)
    with jax.enable_x64(False):
        held = convert(array)
    with jax.enable_x64(True):
        return convert(array) is held


@functools.cache
def keep_conversions_apart() -> None:
    """Have JAX convert as it does, but remember each precision's apart, unless it already does."""
    with suppress(ImportError, AttributeError):
        dtypes = internals.module("_src.dtypes")
        typed = internals.module("_src.literals").TypedNdArray
        remembered = internals.module("_src.lib").weakref_lru_cache.weak_key_weak_value_cache
        if not _is_mixed_up(dtypes.canonicalize_value):
            return

        @functools.cache
        def converter(dtype: Any) -> Callable[[Any], Any]:
            return remembered(lambda array: typed(np.asarray(array, dtype)))

        def convert(array: Any) -> Any:
            return converter(jax.dtypes.canonicalize_dtype(array.dtype))(array)

        dtypes.register_canonicalize_value_handler(np.ndarray, convert)
