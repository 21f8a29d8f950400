"""Say what to write, where JAX cannot trace a user's function."""

import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.compiler.internals import fault_in
from jaxgreeks.errors import InputError

_AS_A_COUNT = (
    "uses an input as a count or an index, or multiplies text by it. Annotate a count `int`, "
    "as in `steps: int`, and a call or put `Option`, from jaxgreeks.arguments, to receive ±1"
)
_BY_TYPE: dict[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: (
        "uses an input in a Python `if`, `while`, `and`, `or`, `max` or `min`. Write "
        "jnp.where(condition, a, b), jnp.maximum, jnp.minimum, & and |, or jax.lax.while_loop"
    ),
    jax.errors.TracerArrayConversionError: (
        "passes an input to NumPy or SciPy. Write jax.numpy and jax.scipy instead: jnp.exp for "
        "np.exp, jax.scipy.stats.norm.cdf for scipy.stats.norm.cdf"
    ),
    jax.errors.TracerIntegerConversionError: _AS_A_COUNT,
    jax.errors.ConcretizationTypeError: (
        "turns an input into a Python number, as math.log, math.sqrt and float() do. Write "
        "jnp.log, jnp.sqrt and the rest of jax.numpy; annotate a count `int`, as in `steps: int`"
    ),
}
_BY_FAULT = {
    "not a count": _AS_A_COUNT,
    "no such axis": "reduces one number along an axis. For jnp.max(a, b), write jnp.maximum(a, b)",
    "too many indices": "indexes a batch, but is given one path or contract: x[:, -1] is x[-1]",
    "past the end": "indexes past an array's end. The last of a path is path[-1]",
}
_NOT_THE_USERS = {"jaxgreeks", "jax", "jaxlib", "numpy", "scipy", *sys.stdlib_module_names}


def require_one_real(value: Any, requirement: str) -> None:
    """Refuse what a user's function returned, unless it is one real number."""
    is_number = isinstance(value, Array | float | int) or hasattr(value, "dtype")
    if not is_number or jnp.ndim(value) or jnp.iscomplexobj(value):
        got = jax.typeof(value).str_short() if is_number else type(value).__name__
        raise InputError(f"{requirement}, not {got}")


def _user_line(error: BaseException) -> str:
    """The innermost place in the user's own code on the way to the error."""
    places = [
        f" ({frame.f_code.co_filename}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
    ]
    return places[-1] if places else ""


@contextmanager
def explaining(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        advice = next((text for kind, text in _BY_TYPE.items() if isinstance(error, kind)), None)
        advice = advice or _BY_FAULT.get(fault_in(error) or "")
        if not advice and (used := re.search(r"\b(Curve|Dividends|\w+Surface)\b", str(error))):
            advice = (
                f"uses a {used[1]} as a number. Pass it on to one of our products, or read it "
                "through jaxgreeks.Market"
            )
        if advice is None:
            raise
        raise InputError(f"JAX cannot trace {name}{_user_line(error)}: it {advice}.") from error
