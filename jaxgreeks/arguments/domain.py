"""Numeric arguments: their ranges, and rules between them."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray


def _number_or_nan(value: Any) -> float:
    if isinstance(value, str | bytes | bool | np.bool_ | complex):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


@dataclass(frozen=True, kw_only=True)
class Domain:
    """The finite numbers within the given bounds."""

    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None

    @property
    def requirement(self) -> str:
        """What a value must be, in words."""
        bounds = {">": self.above, ">=": self.at_least, "<": self.below, "<=": self.at_most}
        limits = [f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None]
        return f"a finite number {' and '.join(limits)}".rstrip()

    def encode(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """As float64, with NaN for whatever is not a real number."""
        if values.dtype.kind in "fiu":
            return values.astype(np.float64, copy=False)
        if values.dtype.kind == "O":
            numbers = np.fromiter(map(_number_or_nan, values.flat), np.float64, values.size)
            return numbers.reshape(values.shape)
        return np.full(values.shape, np.nan)

    def holds(self, x: Any) -> Any:
        """Which values are inside; for numbers, NumPy arrays and JAX arrays alike."""
        inside = (x > (-math.inf if self.above is None else self.above)) & (
            x < (math.inf if self.below is None else self.below)
        )
        if self.at_least is not None:
            inside &= x >= self.at_least
        if self.at_most is not None:
            inside &= x <= self.at_most
        return inside

    def all_hold(self, x: NDArray[np.float64]) -> bool:
        """The same as `holds(x).all()` for a non-empty array, with no temporary array."""
        return bool(self.holds(float(x.min())) and self.holds(float(x.max())))


@dataclass(frozen=True)
class Rule:
    """A condition between arguments, reported against the argument that it annotates.

    The parameters of `test` name the arguments that it reads, with `**others` for the rest, and
    choices reach it as their codes. It must use operators only, because it is given both NumPy and
    JAX arrays:

        upper: Annotated[Positive, Rule("above lower", lambda lower, upper: upper > lower)]
    """

    requirement: str
    test: Callable[..., Any]

    @cached_property
    def reads(self) -> tuple[str, ...]:
        parameters = inspect.signature(self.test).parameters.values()
        return tuple(p.name for p in parameters if p.kind != p.VAR_KEYWORD)

    @cached_property
    def _reads_all(self) -> bool:
        return len(self.reads) < len(inspect.signature(self.test).parameters)

    def holds(self, values: Mapping[str, Any]) -> Any:
        if self._reads_all:
            return self.test(**values)
        return self.test(*(values[name] for name in self.reads))
