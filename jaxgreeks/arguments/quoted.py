"""What the verbs know of a curve, a surface or dividends: quotes, each with a label."""

import abc
import copy
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import jax
from numpy.typing import NDArray

from jaxgreeks.arguments.roles import MARKET_NUMBERS
from jaxgreeks.arguments.whole import unwrapped


class Quoted(abc.ABC):
    """A read-only pytree that stands in for a number. It is checked when made, and not again."""

    # Its arrays, of which the last holds the quotes; and what it has besides arrays.
    _arrays: ClassVar[tuple[str, ...]]
    _settings: ClassVar[tuple[str, ...]] = ()
    # The arguments that it may be passed as, of those that are known by name.
    _serves: ClassVar[tuple[str, ...]]
    # Added to every quote as it is read, so that vega and rho are derivatives by one number.
    _shift: Any = None

    def __init_subclass__(cls) -> None:
        names = (*cls._arrays, "_shift")

        def flatten(self: Quoted) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names]
            return children, tuple(getattr(self, name) for name in cls._settings)

        def unflatten(settings: tuple[Any, ...], children: Iterable[Any]) -> Quoted:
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

    def _shifted(self, by: Any) -> Self:
        return self._replace(_shift=by if self._shift is None else self._shift + by)

    @property
    def _quotes(self) -> Any:
        return getattr(self, self._arrays[-1])

    @abc.abstractmethod
    def _labels(self) -> dict[str, NDArray[Any]]:
        """Where each quote is, such as its "time" and "strike", in arrays shaped as the quotes."""


class Shifted(NamedTuple):
    """An input for the verbs: an object with every quote moved by one amount for each contract."""

    quoted: Quoted
    by: Any


def can_serve(value: Quoted, name: str) -> bool:
    return name in value._serves or name not in {*MARKET_NUMBERS, "dividends"}


def is_movable(value: Any) -> bool:
    """Whether an input is an object that has Greeks, by all its quotes together."""
    return isinstance(unwrapped(value), Shifted | Quoted)
