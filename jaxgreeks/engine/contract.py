"""The function of one contract that every kernel maps: price function in, outputs out."""

import functools
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from jaxgreeks.arguments.schema import (
    Kind,
    PriceFunction,
    as_key,
    conditions,
    for_formula,
    schema_of,
)
from jaxgreeks.engine.captured import LIBRARIES
from jaxgreeks.engine.differentiate import Partial, Point, differentiate
from jaxgreeks.engine.inputs import Inputs, Settings
from jaxgreeks.errors import InputError
from jaxgreeks.jax_internals import equations

_ADVICE: dict[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: (
        "uses an input in a Python `if`, `while`, `and`, `or`, `max` or `min`. Write "
        "jnp.where(condition, a, b), jnp.maximum, jnp.minimum, & and |, or jax.lax.while_loop"
    ),
    jax.errors.TracerArrayConversionError: (
        "passes an input to NumPy or SciPy. Write jax.numpy and jax.scipy instead: jnp.exp for "
        "np.exp, jax.scipy.stats.norm.cdf for scipy.stats.norm.cdf"
    ),
    jax.errors.TracerIntegerConversionError: (
        "uses an input as a count or an index, or multiplies text by it. Annotate a count `int`, "
        "as in `steps: int`, and a call or put `Option`, from jaxgreeks.arguments, to receive ±1"
    ),
    jax.errors.ConcretizationTypeError: (
        "turns an input into a Python number, as math.log, math.sqrt and float() do. Write "
        "jnp.log, jnp.sqrt and the rest of jax.numpy; annotate a count `int`, as in `steps: int`"
    ),
}
_NOT_THE_USERS = LIBRARIES | sys.stdlib_module_names
# For errors that have no type of their own.
_BY_WORDS = (
    ("Shapes must be", _ADVICE[jax.errors.TracerIntegerConversionError]),
    ("integer scalar arrays", _ADVICE[jax.errors.TracerIntegerConversionError]),
    (
        "out of bounds for array of dimension 0",
        "reduces one number along an axis. For jnp.max(a, b), write jnp.maximum(a, b)",
    ),
    ("Too many indices", "indexes a batch, but is given one path or contract: x[:, -1] is x[-1]"),
    ("out of bounds for axis", "indexes past an array's end. The last of a path is path[-1]"),
)


class Output(NamedTuple):
    """`scale` times a partial derivative of the price."""

    partial: Partial
    scale: float = 1.0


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
def _explaining(name: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, IndexError) as error:
        advice = next((text for kind, text in _ADVICE.items() if isinstance(error, kind)), None)
        advice = advice or next((text for words, text in _BY_WORDS if words in str(error)), None)
        if advice is None:
            raise
        raise InputError(f"JAX cannot trace {name}{_user_line(error)}: it {advice}.") from error


@dataclass(frozen=True)
class Contract:
    """All that decides what is compiled. Called with one number for each of `columns`."""

    fn: PriceFunction
    name: str
    columns: tuple[str, ...]
    kinds: tuple[Kind, ...]
    settings: Settings
    outputs: tuple[Output, ...]
    revision: int  # of the values that `fn` captures

    @classmethod
    def of(
        cls,
        fn: PriceFunction,
        inputs: Inputs,
        settings: Settings,
        outputs: Iterable[Output] = (),
        revision: int = 0,
    ) -> "Contract":
        columns, kinds = tuple(inputs.kinds), tuple(inputs.kinds.values())
        name = inputs.schema.name
        return cls(as_key(fn), name, columns, kinds, settings, tuple(outputs), revision)

    def admits(self, *numbers: Array) -> Array:
        """Whether the inputs are sure to keep to their annotations."""
        kinds = dict(zip(self.columns, self.kinds, strict=True))
        point = dict(zip(self.columns, numbers, strict=True))
        try:
            holds = [holds for _, _, holds in conditions(schema_of(self.fn), kinds, point)]
        except jax.errors.JAXTypeError:  # a rule that only NumPy can run
            return jnp.asarray(False)
        return functools.reduce(jnp.logical_and, holds, jnp.asarray(True))

    def price(self, point: Point) -> Array:
        pairs = zip(self.columns, self.kinds, strict=True)
        numbers = {name: for_formula(kind, point[name]) for name, kind in pairs}
        with _explaining(self.name):
            value = self.fn(**numbers, **dict(self.settings))
        require_one_real(value, f"{self.name} must return one real price for one contract")
        return jnp.asarray(value, jnp.result_type(float, *point.values()))

    def __call__(self, *numbers: Array) -> list[Array]:
        point = dict(zip(self.columns, numbers, strict=True))
        partials = [output.partial for output in self.outputs]
        try:
            values = differentiate(self.price, partials, reverse=True)(point)
        except ValueError as error:
            if "Reverse-mode differentiation does not work" not in str(error):
                raise
            # A loop whose length is not known in advance can only be differentiated forwards.
            values = differentiate(self.price, partials, reverse=False)(point)
        return [v * output.scale for v, output in zip(values, self.outputs, strict=True)]


def row_width(traced: core.ClosedJaxpr) -> int:
    """The size of the largest array that one contract needs."""
    sizes = (getattr(v.aval, "size", 1) for eq in equations(traced.jaxpr) for v in eq.outvars)
    return max([1, *sizes])


def map_contracts(contract: Callable[..., Any], columns: Sequence[Array]) -> Any:
    """`vmap` over each axis of columns of one rank.

    An axis of length one is not mapped, so on a grid, work that needs only the expiry is done
    once for each expiry.
    """
    if not columns or columns[0].ndim == 0:
        return contract(*columns)
    length = max((len(column) for column in columns), key=lambda n: n != 1)
    axes = [0 if len(column) == length else None for column in columns]
    rows = [c if axis == 0 else c[0] for c, axis in zip(columns, axes, strict=True)]
    return jax.vmap(lambda *row: map_contracts(contract, row), axes)(*rows)
