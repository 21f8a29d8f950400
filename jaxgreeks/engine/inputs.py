"""Sort a call's inputs into numbers to map over, wholes to share and settings to compile in."""

import itertools
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxgreeks.arguments.assets import ready_to_move
from jaxgreeks.arguments.choice import Switch
from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import MarketObject, Shifted
from jaxgreeks.arguments.roles import MARKET_NUMBERS
from jaxgreeks.arguments.schema import (
    Argument,
    Kind,
    Schema,
    Violation,
    as_array,
    broadcast_shape,
    conditions,
)
from jaxgreeks.arguments.whole import Skeleton, is_tree, split, unwrapped
from jaxgreeks.compiler.internals import is_tracer
from jaxgreeks.errors import InputError

_ANY_NUMBER, _SWITCH = Domain(), Switch()
Settings = tuple[tuple[str, Any], ...]
# An input that no function takes: the years added to every date, so minus the time that has passed.
TIME = "time to every date"


def entries(name: str) -> str:
    """What a derivative by every number in a whole input is said to be by."""
    return f"{name}[…]"


class WholeInput(NamedTuple):
    skeleton: Skeleton
    arrays: list[Any]

    @property
    def size(self) -> int:
        """How many of its numbers there is a derivative by."""
        return sum(array.size for array in self.arrays if is_real(array))


def is_real(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)


@dataclass(frozen=True)
class Inputs:
    """A call's inputs. `numbers` and `settings` each broadcast to `shape`."""

    schema: Schema
    given: Mapping[str, Any]
    numbers: dict[str, Any]
    kinds: dict[str, Kind]
    wholes: dict[str, WholeInput]
    # What the function needs as Python values: text, enums, counts. Each value is its own kernel.
    settings: dict[str, NDArray[Any]]
    shape: tuple[int, ...]

    @property
    def plain_numbers(self) -> dict[str, Any]:
        """Each contract's numbers, and each asset's."""
        each = {n: w.skeleton.fill(w.arrays) for n, w in self.wholes.items()}
        return self.numbers | {n: x for n, x in each.items() if self.schema.argument(n).assets}

    def violations(self) -> Iterator[Violation]:
        """Each requirement that some row breaks. A traced one is always given, as it may."""
        wholes = {name: skeleton.fill(arrays) for name, (skeleton, arrays) in self.wholes.items()}
        for name, requirement, holds in conditions(self.schema, self.kinds, self.numbers, wholes):
            if is_tracer(holds) or not holds.all():
                yield Violation(name, requirement, ~holds)

    def bad_rows(self, errors: str) -> Any:
        """A mask of the rows to leave NaN, or None; raises at the first where it should and can."""
        bad = None
        for violation in self.violations():
            if errors == "raise" and not is_tracer(violation.bad):
                raise violation.error(self.given[violation.name])
            bad = violation.bad if bad is None else bad | violation.bad
        return bad

    def groups(self) -> Iterator[tuple[Settings, NDArray[np.bool_] | None]]:
        """Each combination of settings, with the rows that have it (None for all)."""
        if all(values.size == 1 for values in self.settings.values()):
            yield tuple((name, values.item()) for name, values in self.settings.items()), None
            return
        columns = np.broadcast_arrays(*self.settings.values())
        seen: dict[tuple[Any, ...], int] = {}
        rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
        labels = np.reshape([seen.setdefault(row, len(seen)) for row in rows], columns[0].shape)
        for row, label in seen.items():
            yield tuple(zip(self.settings, row, strict=True)), labels == label


def _is_setting(value: Any) -> bool:
    return isinstance(value, str | Enum) or callable(value)


def _infer_kind(argument: Argument, value: Any, array: Any) -> Kind | None:
    """The kind of an argument with no annotation of ours; None for a setting."""
    if argument.is_count or value is None:
        return None

    def are_all(test: Callable[[Any], bool]) -> bool:
        return array.dtype == object and array.size and all(map(test, array.flat))

    if array.dtype == bool or are_all(lambda item: type(item) is bool):
        return None if isinstance(value, bool | np.bool_) else _SWITCH
    is_text = array.dtype.kind == "U" or are_all(_is_setting)
    return None if is_text else _ANY_NUMBER


def _is_numeric(argument: Argument, value: Any, wrt: Collection[str]) -> bool:
    if value is None and argument.default is None:
        return False
    has_number = isinstance(argument.default, float)
    return argument.name in wrt or argument.name in MARKET_NUMBERS or has_number


def _counts(name: str, value: Any) -> NDArray[Any]:
    if is_tracer(value):
        raise InputError(f"{name} is annotated `int`, so it cannot be a traced value")
    numbers = _ANY_NUMBER.encode(as_array(name, value))
    whole = np.isfinite(numbers) & (numbers == np.round(numbers))
    if not whole.all():
        raise Violation(name, "a whole number", ~whole).error(value)
    return numbers.astype(np.int64)


def _check_labels(given: Mapping[str, Any]) -> None:
    """Rows are paired by position, so refuse columns that pandas would pair another way."""
    series = getattr(sys.modules.get("pandas"), "Series", ())
    labels = [(name, value.index) for name, value in given.items() if isinstance(value, series)]
    for (name, ours), (other, theirs) in itertools.pairwise(labels):
        if len(ours) == len(theirs) and not ours.equals(theirs) and ours.isin(theirs).all():
            raise InputError(
                f"{name} and {other} have the same index in different orders: reindex one, or "
                "pass .to_numpy() to pair them by position"
            )


def read_whole(argument: Argument, value: Any, *, moves: bool, keep_jax: bool) -> WholeInput:
    argument.check_whole(value)
    skeleton, arrays = split(argument.name, value)
    if not keep_jax:
        arrays = [np.asarray(x).astype(float, copy=False) if is_real(x) else x for x in arrays]
    # Integers may be indices, but those that are differentiated are numbers like any other.
    if moves and not is_tree(value):
        arrays = [x.astype(float) if x.dtype.kind in "iu" else x for x in arrays]
    return WholeInput(skeleton, arrays)


def read_inputs(
    schema: Schema, given: Mapping[str, Any], wrt: Collection[str], *, keep_jax: bool
) -> Inputs:
    """Encode `given`. JAX arrays stay as they are if `keep_jax`; all else goes to NumPy."""
    schema.check_names(name for name in given if name != TIME)
    if TIME in wrt:
        wrt = {*wrt, *schema.times(given)} - {TIME}
    # A default that nothing checks or moves is left for Python to fill in.
    inputs = {
        name: given.get(name, argument.default)
        for name, argument in schema.arguments.items()
        if name in given
        or name in wrt
        or entries(name) in wrt
        or (argument.kind and argument.default is not None)
    } | dict(given)
    numbers, wholes, settings = {}, {}, {}
    kinds: dict[str, Kind] = {}
    for name, value in inputs.items():
        argument = schema.argument(name)
        if argument.takes_whole(value):
            moves = name in wrt or entries(name) in wrt
            value = unwrapped(value)
            if isinstance(value, Shifted):
                value, inputs[name] = value
                shifts = as_array(name, inputs[name])
                kinds[name], numbers[name] = _ANY_NUMBER, _ANY_NUMBER.encode(shifts)
            if argument.assets and (name in wrt or name in numbers):
                argument.check_whole(value)
                value = ready_to_move(name, value, argument.assets)
            if isinstance(value, MarketObject) and (name in wrt or name in numbers):
                value = value.shockable()
            wholes[name] = read_whole(argument, value, moves=moves, keep_jax=keep_jax)
            continue
        if argument.is_whole and argument.default is None:
            continue  # it is None, as by default
        inputs[name] = value = unwrapped(value) if is_tree(value) else value
        on_device = keep_jax and isinstance(value, jax.Array)
        array = value if on_device else as_array(name, value)
        kind = argument.kind or _infer_kind(argument, value, array)
        # Text or None where a number is differentiated or plainly meant is bad input.
        if kind is None and not argument.is_count and _is_numeric(argument, value, wrt):
            kind = _ANY_NUMBER
        if kind is None:
            settings[name] = _counts(name, value) if argument.is_count else array
        elif on_device and jnp.iscomplexobj(value):
            raise InputError(f"{name} is complex, but must be {kind.requirement}")
        else:
            kinds[name], numbers[name] = kind, value if on_device else kind.encode(array)
    _check_labels({name: value for name, value in given.items() if name not in wholes})
    for name in wrt:
        if name in inputs and name not in wholes and not isinstance(kinds.get(name), Domain):
            raise InputError(f"{name} is not a continuous number, so there is no derivative by it")
    shape = broadcast_shape(numbers | settings)
    return Inputs(schema, inputs, numbers, kinds, wholes, settings, shape)
