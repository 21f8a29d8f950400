"""Read a function's signature as a schema, and check values against it."""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, NamedTuple, NoReturn, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.arguments.choice import Choice, Switch
from jaxgreeks.arguments.domain import Domain, Rule
from jaxgreeks.arguments.text_comparisons import compared_with_text
from jaxgreeks.errors import InputError, suggest

PriceFunction = Callable[..., Any]
Kind = Domain | Choice
REQUIRED: Any = inspect.Parameter.empty


@dataclass(frozen=True)
class Argument:
    """One parameter of a price function. `kind` is None where no annotation of ours gives it."""

    name: str
    kind: Kind | None = None
    default: Any = REQUIRED
    rules: tuple[Rule, ...] = ()
    is_count: bool = False  # annotated `int`, so the function needs a Python integer


@dataclass(frozen=True)
class Schema:
    name: str
    arguments: Mapping[str, Argument]
    takes_any: bool  # the function has **kwargs

    def check_names(self, given: Iterable[str]) -> None:
        """Refuse an unknown or a missing argument."""
        given = list(given)
        for name in given:
            if name not in self.arguments and not self.takes_any:
                raise InputError(
                    f"{self.name} has no argument {name!r}{suggest(name, self.arguments)}"
                )
        missing = [
            name
            for name, argument in self.arguments.items()
            if argument.default is REQUIRED and name not in given
        ]
        if missing:
            raise InputError(f"{self.name} is missing {', '.join(missing)}")


class Violation(NamedTuple):
    """Where one argument breaks one requirement."""

    name: str
    requirement: str
    bad: Any

    def error(self, given: Any) -> InputError:
        """The error for the first bad position of `given`, the argument as it was passed."""
        bad = np.asarray(self.bad)
        position = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        value = np.broadcast_to(as_array(self.name, given), bad.shape)[position]
        shown = value.item() if isinstance(value, np.generic) else value
        index = f"[{', '.join(map(str, position))}]" if position else ""
        return InputError(f"{self.name}{index} is {shown!r}, but must be {self.requirement}")


def as_array(name: str, value: Any) -> NDArray[Any]:
    """A host array that has lost nothing: enums, masks and mixed lists survive."""
    if type(value) is np.ndarray:
        return value
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), None, value.data)  # type: ignore[call-overload]
    try:
        if isinstance(value, Enum | list | tuple):
            items = np.array(value, dtype=object)
            if not set(map(type, items.flat)) <= {int, float}:
                return items
        return np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array: {error}") from None


def broadcast_shape(values: Mapping[str, Any]) -> tuple[int, ...]:
    shapes = {name: value.shape for name, value in values.items() if value.shape}
    try:
        return np.broadcast_shapes(*shapes.values()) if shapes else ()
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"these shapes do not broadcast together: {listed}") from None


def conditions(
    schema: Schema, kinds: Mapping[str, Kind], values: Mapping[str, Any]
) -> Iterator[tuple[str, str, Any]]:
    """(argument, requirement, where it holds), less the domains that host arrays plainly keep."""
    for name, kind in kinds.items():
        value = values[name]
        if not isinstance(value, np.ndarray):
            yield name, kind.requirement, kind.holds(value)
        elif value.size == 1:
            if not kind.holds(value.item()):
                yield name, kind.requirement, kind.holds(value)
        elif value.size and not kind.all_hold(value):
            yield name, kind.requirement, kind.holds(value)
    for name, argument in schema.arguments.items():
        for rule in argument.rules:
            with np.errstate(all="ignore"):
                holds = rule.holds(values)
            yield name, rule.requirement, holds


def _written_function(fn: PriceFunction) -> Any:
    function = inspect.unwrap(getattr(fn, "func", fn))
    return function if inspect.isroutine(function) else type(function).__call__


def _resolve(annotation: Any, fn: PriceFunction) -> Any:
    """Evaluate a postponed annotation; one that names something out of reach is not ours."""
    if not isinstance(annotation, str):
        return annotation
    try:
        return eval(annotation, getattr(_written_function(fn), "__globals__", {}))
    except (NameError, AttributeError, SyntaxError):
        return None


def _read_argument(parameter: inspect.Parameter, fn: PriceFunction) -> Argument:
    annotation = _resolve(parameter.annotation, fn)
    marks = get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()
    kinds = [mark for mark in marks if isinstance(mark, Domain | Choice)]
    rules = tuple(mark for mark in marks if isinstance(mark, Rule))
    kind = kinds[-1] if kinds else None
    return Argument(parameter.name, kind, parameter.default, rules, annotation is int)


def _not_a_function(fn: Any) -> NoReturn:
    message = f"expected a price function, such as jaxgreeks.vanilla, but got {fn!r}"
    raise InputError(message) from None


def _refuse_text_comparisons(fn: PriceFunction, schema: Schema) -> None:
    choices = {n: a.kind for n, a in schema.arguments.items() if isinstance(a.kind, Choice)}
    code = getattr(_written_function(fn), "__code__", None)
    for name in compared_with_text(code, choices) if code else ():
        codes = ", ".join(f"{n:g} for {text!r}" for text, n in choices[name].codes.items())
        raise InputError(
            f"{schema.name} compares {name} with text, but its annotation makes it a number: "
            f"{codes}. Compare it with that, or remove the annotation to receive the text"
        )


def read_schema(fn: PriceFunction) -> Schema:
    name = getattr(getattr(fn, "func", fn), "__name__", type(fn).__name__)
    try:
        parameters = inspect.signature(fn).parameters.values()
    except (TypeError, ValueError):
        _not_a_function(fn)
    if any(p.kind is p.POSITIONAL_ONLY and p.default is REQUIRED for p in parameters):
        raise InputError(f"{name} must take its arguments by keyword")
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    arguments = {p.name: _read_argument(p, fn) for p in named}
    schema = Schema(name, arguments, any(p.kind is p.VAR_KEYWORD for p in parameters))
    _refuse_text_comparisons(fn, schema)
    return schema


def as_key(fn: PriceFunction) -> PriceFunction:
    """`fn` as the key of a cache. One that cannot be hashed may have changed, so is a new key."""
    try:
        hash(fn)
    except TypeError:
        return functools.partial(fn) if callable(fn) else _not_a_function(fn)
    return fn


_cached_schema = functools.lru_cache(maxsize=256)(read_schema)


def schema_of(fn: PriceFunction) -> Schema:
    return _cached_schema(as_key(fn))


def for_formula(kind: Kind, codes: Any) -> Any:
    """An encoded argument in the form that a formula receives it."""
    return codes != 0 if isinstance(kind, Switch) else codes
