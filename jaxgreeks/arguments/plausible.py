"""Inputs that are valid, but far more likely to be a slip than to be meant."""

from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.roles import underlying_price
from jaxgreeks.arguments.schema import Argument
from jaxgreeks.errors import InputWarning, warn

# Outside these, a number is surely in percent. A table's cells are warned of sooner.
_LIKELY = dict.fromkeys(("vol", "long_run_vol", "jump_vol"), (0.0, 5.0)) | {
    "rate": (-0.25, 1.0),
    "div_yield": (-1.0, 1.0),
}
# A number past this is no likelier in percent: someone is trying the limits.
_MOST_PERCENT = 500
# A slip of units is a whole column's, so a large batch is judged by some of its rows.
_ROWS_LOOKED_AT = 256
_is_checked = ContextVar("is_checked", default=True)


@contextmanager
def as_written() -> Iterator[None]:
    """For a caller of the verbs that has made or checked the inputs itself."""
    token = _is_checked.set(False)
    try:
        yield
    finally:
        _is_checked.reset(token)


def is_checked() -> bool:
    return _is_checked.get()


def has_normal_vol(arguments: Mapping[str, Argument], given: Container[str]) -> bool:
    """An underlying that may be negative has a vol in its own units, of any size."""
    level = underlying_price(given)
    return level is not None and level in arguments and arguments[level].kind == Domain()


def looks_like_percent(name: str, value: float) -> str:
    meaning = f"{name} {value:g} means {value:.0%}, and looks like percent"
    return f"{meaning}: {value:g}% is {value / 100:g}"


def warn_of_percentages(arguments: Mapping[str, Argument], numbers: Mapping[str, Any]) -> None:
    for name, (low, high) in _LIKELY.items():
        if not isinstance(values := numbers.get(name), np.ndarray):
            continue
        some = values.flat[:: max(1, values.size // _ROWS_LOOKED_AT)].tolist()
        odd = [
            x for x in some if not low <= x <= high and (low or x > 0) and abs(x) < _MOST_PERCENT
        ]
        if odd and not (name == "vol" and has_normal_vol(arguments, numbers)):
            warn(looks_like_percent(name, odd[0]), InputWarning)
