"""Read a function's signature as a schema, and check values against it."""

import functools
import inspect
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Annotated, Any, NamedTuple, NoReturn, get_args, get_origin

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxgreeks.arguments.assets import PerAsset, for_each_asset
from jaxgreeks.arguments.choice import Choice, Switch
from jaxgreeks.arguments.domain import Domain, Rule
from jaxgreeks.arguments.quoted import MarketObject, require_that_it_serves
from jaxgreeks.arguments.text_comparisons import compared_with_text
from jaxgreeks.arguments.whole import Wrapped, is_array, is_one_number, is_tree, split, unwrapped
from jaxgreeks.compiler.internals import is_tracer
from jaxgreeks.errors import InputError, suggest

PriceFunction = Callable[..., Any]
Kind = Domain | Choice
REQUIRED: Any = inspect.Parameter.empty


class Mark(Enum):
    WHOLE = "one thing for all the contracts"
    TIME = "years to a date, which comes nearer as time passes"
    BROADCASTS = "of a result: the function maps over arrays itself, unless they are wrapped"


@dataclass(frozen=True)
class Argument:
    """One parameter of a price function. `kind` is None where no annotation of ours gives it."""

    name: str
    kind: Kind | None = None
    default: Any = REQUIRED
    rules: tuple[Rule, ...] = ()
    is_count: bool = False  # annotated `int`, so the function needs a Python integer
    is_whole: bool = False
    is_time: bool = False
    assets: int = 0  # how many it has an entry for, if it is marked `PerAsset`

    @property
    def annotation(self) -> Any:
        """One that reads back as this argument."""
        flags = {Mark.WHOLE: self.is_whole, Mark.TIME: self.is_time}
        marks = [*filter(None, [self.kind]), *self.rules, *(m for m, on in flags.items() if on)]
        return Annotated[Any, *marks] if marks else int if self.is_count else REQUIRED

    def takes_whole(self, value: Any) -> bool:
        if self.is_whole:
            return value is not None
        if isinstance(value, Wrapped):
            return not is_one_number(value.value)
        return is_tree(value)

    def check_whole(self, value: Any) -> None:
        """Refuse a whole input that this argument cannot take, or whose numbers are bad."""
        what = f"{self.name} is a {type(value).__name__}"
        if self.assets:
            items = for_each_asset(self.name, value, self.assets)
            for item in items if type(value) in (list, tuple) else [value]:
                if item is not None or self.kind:
                    replace(self, assets=0).check_whole(item)
            return
        has_numbers = hasattr(value, "__array__") or is_one_number(value)
        if isinstance(value, MarketObject) and not isinstance(self.kind, Choice):
            require_that_it_serves(value, self.name, what)
            return
        if self.kind and (isinstance(self.kind, Choice) or not has_numbers):
            requirement = self.kind.requirement + _hint(self.name, value)
            raise InputError(f"{what}, but must be {requirement}")
        # A market object has checked itself, and may lack quotes.
        leaves = jax.tree.leaves(value, is_leaf=lambda x: isinstance(x, MarketObject))
        for array in split(self.name, [x for x in leaves if not isinstance(x, MarketObject)])[1]:
            if not is_tracer(array) and jnp.issubdtype(array.dtype, jnp.number):
                array = np.asarray(array)
                holds = self.kind.holds(array) if self.kind else array == array
                if not np.all(holds):
                    name = self.name if has_numbers else f"an array in {self.name}"
                    requirement = self.kind.requirement if self.kind else "a number"
                    raise Violation(name, requirement, ~holds).error(array)


@dataclass(frozen=True)
class Schema:
    name: str
    arguments: Mapping[str, Argument]
    takes_any: bool  # the function has **kwargs
    broadcasts: bool = False

    @property
    def per_contract(self) -> dict[str, Argument]:
        """The arguments that a cell or a flag can give: those that are not whole."""
        return {name: a for name, a in self.arguments.items() if not a.is_whole}

    @property
    def has_assets(self) -> bool:
        return any(argument.assets for argument in self.arguments.values())

    def argument(self, name: str) -> Argument:
        return self.arguments.get(name) or Argument(name)

    def times(self, given: Container[str]) -> tuple[str, ...]:
        """The inputs that come nearer as time passes, whether given or left to their defaults."""
        dated = (
            name
            for name, argument in self.arguments.items()
            if argument.is_time or name == "expiry"
            if name in given or (argument.default is not None and argument.default is not REQUIRED)
        )
        return tuple(dict.fromkeys([*dated, *(["expiry"] if "expiry" in given else [])]))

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


OBJECT_FOR = {"vol": "VolSurface", "rate": "Curve", "div_yield": "Curve"}
_MOST_SHOWN = 1000


class Violation(NamedTuple):
    """Where one argument breaks one requirement."""

    name: str
    requirement: str
    bad: Any

    def error(self, given: Any) -> InputError:
        """The error for the first bad position of `given`, the argument as it was passed."""
        bad = np.asarray(self.bad)
        position = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        given = unwrapped(given) if isinstance(given, Wrapped) else given
        # A rule about a whole input's shape is broken before its numbers are known.
        values = given if is_tracer(given) else as_array(self.name, given)
        if is_tracer(given) or (not bad.ndim and values.size > _MOST_SHOWN):
            shape = " × ".join(f"{length:,}" for length in values.shape or (1,))
            return InputError(f"{self.name} has {shape} numbers, but must be {self.requirement}")
        value = (
            np.broadcast_to(values, bad.shape)[position] if bad.ndim or not values.ndim else values
        )
        shown = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        index = f"[{', '.join(map(str, position))}]" if position else ""
        requirement = self.requirement + _hint(self.name, shown)
        return InputError(f"{self.name}{index} is {shown!r}, but must be {requirement}")


def _hint(name: str, value: Any) -> str:
    """For the slips that the requirement alone does not explain."""
    if name == "dates" and not is_array(value):
        return "; dates are years from now, and a fixing that is past is a term of the payoff"
    if name in OBJECT_FOR and (callable(value) or is_tree(value)):
        return (
            f", or a {OBJECT_FOR[name]} where the product takes one, made from your model's values"
        )
    return ""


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
        advice = f"if it is one thing for all the contracts, write {name}=jg.whole(…)"
        raise InputError(f"{name} is not a rectangular array ({error}); {advice}") from None


def broadcast_shape(values: Mapping[str, Any]) -> tuple[int, ...]:
    shapes = {name: value.shape for name, value in values.items() if value.shape}
    try:
        return np.broadcast_shapes(*shapes.values()) if shapes else ()
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(f"these shapes do not broadcast together: {listed}") from None


def conditions(
    schema: Schema, kinds: Mapping[str, Kind], values: Mapping[str, Any], wholes: Mapping[str, Any]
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
            known = {**values, **wholes} if wholes else values
            if any(r not in known and schema.argument(r).default is None for r in rule.reads):
                continue  # it is about an input that was left out
            try:
                with np.errstate(all="ignore"):
                    holds = rule.holds(known)
            except TypeError:
                if not any(isinstance(known[read], MarketObject) for read in rule.reads):
                    raise
                continue  # it is about a number, and was given a curve or a surface
            if wholes.keys() >= set(rule.reads):
                holds = np.bool_(holds) if isinstance(holds, bool) else holds.all()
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


def _marks(annotation: Any) -> list[Any]:
    """Those of `Whole` count in `Annotated[Positive, Whole]` too."""
    marks = get_args(annotation)[1:] if get_origin(annotation) is Annotated else ()
    return [each for mark in marks for each in (_marks(mark) or [mark])]


def _read_argument(parameter: inspect.Parameter, fn: PriceFunction) -> Argument:
    annotation = _resolve(parameter.annotation, fn)
    marks = _marks(annotation)
    kinds = [mark for mark in marks if isinstance(mark, Domain | Choice)]
    rules = tuple(mark for mark in marks if isinstance(mark, Rule))
    kind = kinds[-1] if kinds else None
    is_time, is_count = any(mark is Mark.TIME for mark in marks), annotation is int
    # Any other annotation says that an array is one value for each contract.
    by_default = (is_time or not (kind or is_count)) and is_array(parameter.default)
    is_whole = by_default or any(mark is Mark.WHOLE for mark in marks)
    assets = sum(mark.count for mark in marks if isinstance(mark, PerAsset))
    return Argument(
        parameter.name, kind, parameter.default, rules, is_count, is_whole, is_time, assets
    )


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
        signature = inspect.signature(fn)
    except (TypeError, ValueError):
        _not_a_function(fn)
    parameters = signature.parameters.values()
    if any(p.kind is p.POSITIONAL_ONLY and p.default is REQUIRED for p in parameters):
        raise InputError(f"{name} must take its arguments by keyword")
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    arguments = {p.name: _read_argument(p, fn) for p in named}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    broadcasts = any(mark is Mark.BROADCASTS for mark in _marks(signature.return_annotation))
    schema = Schema(name, arguments, takes_any, broadcasts)
    _refuse_text_comparisons(fn, schema)
    return schema


def as_key(fn: PriceFunction) -> PriceFunction:
    """`fn` as the key of a cache. One that cannot be hashed may have changed, so is a new key."""
    try:
        hash(fn)
    except TypeError:
        return functools.partial(fn) if callable(fn) else _not_a_function(fn)
    return fn


@functools.lru_cache(maxsize=256)
def _cached_schema(fn: PriceFunction, _: tuple[int, ...]) -> Schema:
    return read_schema(fn)


def schema_of(fn: PriceFunction) -> Schema:
    # A reload can give a function new code and defaults, and a partial's keywords can be edited.
    defaults = getattr(fn, "keywords", None) or getattr(fn, "__kwdefaults__", None) or {}
    parts = (
        getattr(fn, "__code__", 0),
        *(getattr(fn, "__defaults__", None) or ()),
        *defaults.values(),
    )
    return _cached_schema(as_key(fn), tuple(map(id, parts)))


def for_formula(kind: Kind, codes: Any) -> Any:
    """An encoded argument in the form that a formula receives it."""
    return codes != 0 if isinstance(kind, Switch) else codes
