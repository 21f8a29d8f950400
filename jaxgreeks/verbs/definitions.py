"""The one table that defines every Greek."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from jaxgreeks.arguments.roles import underlying_price
from jaxgreeks.errors import InputError, suggest

UNITS = ("raw", "desk")
# One desk unit of each argument: a vol point, 1% of rate, a calendar day.
_DESK_STEP = {"vol": 0.01, "rate": 0.01, "div_yield": 0.01, "expiry": 1 / 365}


@dataclass(frozen=True)
class Greek:
    """`sign` times the derivative of the price by each of `wrt` in turn."""

    wrt: tuple[str, ...]
    sign: int = 1
    standard: bool = True

    def arguments(self, available: Collection[str]) -> tuple[str, ...]:
        """`wrt` for a function with these arguments: a forward stands in for a missing spot."""
        level = underlying_price(available) or "spot"
        return tuple(level if name == "spot" else name for name in self.wrt)

    def scale(self, units: str) -> float:
        steps = (_DESK_STEP.get(name, 1.0) for name in self.wrt if units == "desk")
        return float(self.sign * math.prod(steps))


GREEKS = {
    "price": Greek(()),
    "delta": Greek(("spot",)),
    "gamma": Greek(("spot", "spot")),
    "vega": Greek(("vol",)),
    "theta": Greek(("expiry",), sign=-1),
    "rho": Greek(("rate",)),
    "crho": Greek(("div_yield",), sign=-1),
    "vanna": Greek(("spot", "vol")),
    "charm": Greek(("spot", "expiry"), sign=-1),
    "speed": Greek(("spot", "spot", "spot")),
    "colour": Greek(("spot", "spot", "expiry"), sign=-1),
    "zomma": Greek(("spot", "spot", "vol")),
    "vomma": Greek(("vol", "vol")),
    "veta": Greek(("vol", "expiry"), sign=-1, standard=False),
    "ultima": Greek(("vol", "vol", "vol"), standard=False),
    "dual_delta": Greek(("strike",), standard=False),
    "dual_gamma": Greek(("strike", "strike"), standard=False),
}
ALIASES = {"color": "colour", "volga": "vomma"}


def canonical_names(which: str | Iterable[str]) -> tuple[str, ...]:
    """The table's names for those that a user asked for, in the user's order."""
    asked = list(which) if isinstance(which, Iterable) and not isinstance(which, str) else [which]
    names = [ALIASES.get(name, name) for name in (str(name).strip().lower() for name in asked)]
    for name in names:
        if name not in GREEKS:
            raise InputError(f"which: there is no Greek {name!r}{suggest(name, GREEKS)}")
    if not names:
        raise InputError("which is empty; name a Greek, or leave it out to get them all")
    return tuple(dict.fromkeys(names))


def standard_names(available: Collection[str]) -> tuple[str, ...]:
    """The price and the standard Greeks that a function with these arguments has."""
    return tuple(
        name
        for name, greek in GREEKS.items()
        if greek.standard and all(argument in available for argument in greek.arguments(available))
    )


def check_units(units: str) -> None:
    if units not in UNITS:
        raise InputError(f"units is {units!r}, but must be 'raw' or 'desk'")
