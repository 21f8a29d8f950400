"""The options that settle what a table leaves ambiguous."""

import codecs
import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal, TypedDict

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.errors import InputError, suggest
from jaxgreeks.readers.vocabulary import squash

DECIMAL_MARKS = (".", ",")
DATE_ORDERS = ("dmy", "mdy")
# Past these, a number is far more likely to be in percent than to be meant.
LARGEST_LIKELY = {
    "vol": 3.0,
    "long_run_vol": 3.0,
    "jump_vol": 3.0,
    "rate": 0.99,
    "div_yield": 0.99,
}
SMALLEST_LIKELY_VOL = 0.01
# Outside these, a rate is possible, but more often a small one in percent.
USUAL = {"rate": (-0.1, 0.25), "div_yield": (-0.25, 0.25)}


def if_percent(name: str) -> str:
    return (
        f"if it is, pass percent=[{name!r}] (--percent {name}) or write a % sign; if it is meant "
        "as written, percent=[] (--percent none)"
    )


class ReadingOptions(TypedDict, total=False):
    """The keyword arguments about reading that `risk`, `scenarios` and `explain` share."""

    columns: Mapping[str, str] | None
    percent: str | Iterable[str] | None
    decimal: Literal[".", ","] | None
    date_order: Literal["dmy", "mdy"] | None
    encoding: str | None
    product: str | None
    multiplier: float | None
    expiry_time: str | dt.time | None
    prefer_book: str | Iterable[str] | None


def as_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(() if names is None else names)


@dataclass(frozen=True)
class Options:
    """`ReadingOptions`, checked. None leaves a matter for the table itself to settle."""

    columns: Mapping[str, str]
    percent: tuple[str, ...] | None
    decimal: str | None
    date_order: str | None
    encoding: str | None
    product: str | None
    multiplier: float | None
    expiry_time: dt.time | None
    prefer_book: tuple[str, ...] | None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Options":
        given: dict[str, Any] = {field.name: options.get(field.name) for field in fields(cls)}
        for name in options.keys() - given.keys():
            raise InputError(f"there is no option {name!r}{suggest(name, given)}")
        for name, (one, other) in (("decimal", DECIMAL_MARKS), ("date_order", DATE_ORDERS)):
            if given[name] not in (None, one, other):
                raise InputError(f"{name} is {given[name]!r}, but must be {one!r} or {other!r}")
        if not isinstance(given["columns"], Mapping | None):
            raise InputError("columns must map headings to names, as in {'Strk': 'strike'}")
        if given["encoding"] is not None:
            try:
                "".encode(given["encoding"])
                given["encoding"] = codecs.lookup(given["encoding"]).name
            except LookupError:
                raise InputError(f"there is no encoding {given['encoding']!r}") from None
        for name in (name for name in ("percent", "prefer_book") if given[name] is not None):
            given[name] = as_names(given[name])
        if (size := given["multiplier"]) is not None:
            if not isinstance(size, Real) or not Domain(above=0).holds(size):
                raise InputError(f"multiplier is {size!r}, but must be a finite number > 0")
            given["multiplier"] = float(size)
        given["columns"] = dict(given["columns"] or {})
        return cls(**given)

    @property
    def renames(self) -> dict[str, str]:
        """`columns`, by the spelling of each heading."""
        return {squash(str(old)): str(new) for old, new in self.columns.items()}

    @property
    def checks_for_percent(self) -> bool:
        """Whether a vol of 20 is queried. `percent=[]` says that every number is as written."""
        return self.percent != ()
