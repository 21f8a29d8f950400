"""The interface of a market object: a curve, a surface or dividends."""

import abc
import copy
import functools
import sys
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgreeks.arguments.roles import MARKET_NUMBERS
from jaxgreeks.arguments.whole import unwrapped
from jaxgreeks.compiler.internals import is_tracer
from jaxgreeks.compiler.marks import implicit
from jaxgreeks.compiler.padding import length_class
from jaxgreeks.errors import PACKAGE, InputError

# Left in the trace of a user's function that reads an object's arrays, and so would see padding.
READ_DIRECTLY = "jaxgreeks_read_directly"


def _is_read_directly(value: "MarketObject") -> bool:
    """Whether the caller's caller is a user's traced function. If so, the trace is marked."""
    reader = sys._getframe(2)
    is_ours = reader.f_code.co_filename.startswith(PACKAGE) or reader.f_locals.get("self") is value
    if is_ours or not any(map(is_tracer, vars(value).values())):
        return False
    implicit.read(READ_DIRECTLY)
    return True


def _array_attribute(name: str) -> property:
    """Quotes show their shock, and to a user's function pillars come nearer as time passes."""

    def read(self: "MarketObject") -> Any:
        array = vars(self)[name]
        if _is_read_directly(self) and name == self._arrays[0]:
            return implicit.dated(array)
        return self._shocked(array) if name == self._arrays[-1] else array

    return property(read)


def unshocked_quotes(value: "MarketObject") -> Any:
    """The leaf that holds them, which is the same for every contract."""
    return vars(value)[value._arrays[-1]]


class MarketObject(abc.ABC):
    """A read-only pytree of quotes that stands in for a number. It is checked once, when made.

    A subclass names its `arrays`, with the years to its pillars first and its quotes last; its
    other `settings`; and the arguments that it `serves` as. It labels its quotes. The rest of the
    package uses only the public members here.
    """

    _arrays: ClassVar[tuple[str, ...]] = ()
    _settings: ClassVar[tuple[str, ...]]
    _serves: ClassVar[tuple[str, ...]]
    _least_quote: ClassVar[float] = -np.inf
    _shift: Any = None

    def __init_subclass__(
        cls, arrays: Sequence[str] = (), settings: Sequence[str] = (), serves: Sequence[str] = ()
    ) -> None:
        if arrays:
            cls._arrays, cls._settings = tuple(arrays), tuple(settings)
        for name in arrays:
            setattr(cls, name, _array_attribute(name))
        if serves:
            cls._serves = tuple(serves)
        names = (*cls._arrays, "_shift")

        def flatten(self: MarketObject) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), vars(self).get(name)) for name in names]
            return children, tuple(getattr(self, name) for name in cls._settings)

        def unflatten(settings: tuple[Any, ...], children: Iterable[Any]) -> MarketObject:
            made = object.__new__(cls)
            vars(made).update(zip((*names, *cls._settings), (*children, *settings), strict=True))
            return made

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is read-only; make a new one")

    def _replace(self, **changes: Any) -> Self:
        made = copy.copy(self)
        vars(made).update(changes)
        return made

    @abc.abstractmethod
    def _labels(self) -> dict[str, NDArray[Any]]: ...

    def _shocked(self, quotes: Any) -> Any:
        """Unshocked quotes, or what is interpolated from them, plus any shock that is pending."""
        return quotes if self._shift is None else quotes + self._shift

    def _size_class(self) -> tuple[int, ...]:
        return tuple(map(length_class, self.quotes.shape))

    def _padded_to(self, shape: tuple[int, ...]) -> Self:
        """With quotes of this shape that mean the same. A kind that cannot stays as it is."""
        return self

    @property
    def quotes(self) -> Any:
        _is_read_directly(self)
        return self._shocked(unshocked_quotes(self))

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        """Where each quote is, such as its "time" and "strike", in arrays shaped as the quotes."""
        _is_read_directly(self)
        return self._labels()

    def shock(self, by: Any) -> Self:
        """With `by` added to the quotes: one number, or an array that broadcasts to them."""
        if self._shift is not None and not np.ndim(by):
            return self._replace(_shift=self._shift + by)
        quotes = unshocked_quotes(self)
        if (moved := quotes + by).shape != quotes.shape:
            raise InputError(
                f"a shock of shape {np.shape(by)} does not fit quotes of {quotes.shape}"
            )
        return self._replace(**{self._arrays[-1]: moved.clip(self._least_quote)})

    def shockable(self) -> Self:
        """With room for a shock that is added as it is read, and so may differ by contract.

        Its tables are then made once for all, and vega and rho are derivatives by one number.
        """
        return self if self._shift is not None else self._replace(_shift=0.0)

    def advance(self, years: Any) -> Self:
        """After so many years, with each quote held and its pillar that much nearer."""
        return self._replace(**{self._arrays[0]: getattr(self, self._arrays[0]) - years})

    def padded(self) -> Self:
        """The same market in one of a few shapes, so that objects of many sizes share a kernel."""
        return self._padded_to(self._size_class())

    @classmethod
    def stack(cls, objects: Sequence[Self]) -> Self:
        """Objects of one kind along a new first axis, of underlyings or scenarios, for `vmap`."""
        shape = functools.reduce(np.maximum, (x.quotes.shape for x in objects))
        padded = [x._padded_to(tuple(shape)) for x in objects]
        if len({jax.tree.structure(x) for x in padded}) > 1:
            raise InputError("objects can be stacked only if they have one kind, axis and model")
        return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)


class Shifted(NamedTuple):
    """An input for the verbs: an object with every quote moved by one amount for each contract."""

    quoted: MarketObject
    by: Any


def require_that_it_serves(value: MarketObject, name: str, what: str) -> None:
    if name not in value._serves and name in {*MARKET_NUMBERS, "dividends"}:
        raise InputError(f"{what}, which serves as {' or '.join(value._serves)}")


def is_movable(value: Any) -> bool:
    """Whether an input is an object that has Greeks, by all its quotes together."""
    return isinstance(unwrapped(value), Shifted | MarketObject)
