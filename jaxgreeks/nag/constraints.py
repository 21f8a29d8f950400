"""NAG's constraints on its arguments, which are stricter than ours, and its error numbers."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgreeks.arguments import Choice, Domain
from jaxgreeks.arguments.schema import Kind, Violation, as_array
from jaxgreeks.errors import InputError

# NAG's safe range parameter, X02AMF, for IEEE doubles.
SAFE = sys.float_info.min

PRICE = Domain(at_least=SAFE, at_most=1 / SAFE)
TIME = Domain(at_least=SAFE)
POSITIVE = Domain(above=0)
NON_NEGATIVE = Domain(at_least=0)
CORRELATION = Domain(at_least=-1, at_most=1)


class NagValueError(InputError):
    """An argument breaks a NAG constraint. `errno` is NAG's number for it."""

    def __init__(self, message: str, errno: int) -> None:
        super().__init__(message, errno)
        self.errno = errno

    def __str__(self) -> str:
        return f"(errno {self.errno}) {self.args[0]}"


class Letters(Choice):
    """A choice that NAG spells in letters, so that our numeric codes are no answer."""

    def encode(self, values: Any) -> Any:
        return super().encode(values.astype(str) if values.dtype.kind != "O" else values)


_CALPUT = Letters({"C": 1, "P": -1, "call": 1, "put": -1})
_BTYPE = Letters({"DI": 1, "DO": 2, "UI": -1, "UO": -2})

# By NAG's name: ours, the constraint, and the rank, which is 1 for an array.
_ARGUMENTS: dict[str, tuple[str, Kind, int]] = {
    "calput": ("option", _CALPUT, 0),
    "btype": ("barrier_type", _BTYPE, 0),
    "x": ("strike", PRICE, 1),
    "sm": ("extreme", PRICE, 1),
    "s": ("spot", PRICE, 0),
    "h": ("barrier", PRICE, 0),
    "k": ("payout", NON_NEGATIVE, 0),
    "t": ("expiry", TIME, 1),
    "sigma": ("vol", POSITIVE, 0),
    "r": ("rate", NON_NEGATIVE, 0),
    "q": ("div_yield", NON_NEGATIVE, 0),
    "lamda": ("jump_rate", POSITIVE, 0),
    "jvol": ("jump_share", Domain(at_least=0, below=1), 0),
    "sigmav": ("sigmav", POSITIVE, 0),
    "kappa": ("kappa", POSITIVE, 0),
    "corr": ("corr", CORRELATION, 0),
    "var0": ("vol", NON_NEGATIVE, 0),
    "eta": ("eta", POSITIVE, 0),
    "grisk": ("grisk", Domain(at_least=0, at_most=1), 0),
}


class Checker:
    """Checks arguments in the order of NAG's Fortran interface, and numbers the errors by it."""

    def __init__(self) -> None:
        self._errno = 0

    def _require(self, name: str, value: Any, kind: Kind, rank: int) -> Any:
        self._errno += 1
        given = as_array(name, value)
        if given.ndim > rank:
            expected = "a 1-D array" if rank else "one value"
            raise NagValueError(f"{name} has shape {given.shape}, not {expected}", self._errno)
        encoded = kind.encode(given)
        holds = kind.holds(encoded)
        if not np.all(holds):
            error = Violation(name, kind.requirement, ~holds).error(given)
            raise NagValueError(str(error), self._errno)
        return np.atleast_1d(encoded) if rank else float(encoded)

    def scalar(self, name: str, value: Any, kind: Kind) -> float:
        return self._require(name, value, kind, 0)

    def vector(self, name: str, value: Any, kind: Kind) -> Any:
        return self._require(name, value, kind, 1)

    def vector_like(self, name: str, value: Any, kind: Kind, other: str, length: int) -> Any:
        """An array that must be as long as the argument `other`."""
        values = self.vector(name, value, kind)
        if len(values) != length:
            message = f"{name} has {len(values)} values, but {other} has {length}"
            raise NagValueError(message, self._errno)
        return values

    def read(self, **arguments: Any) -> dict[str, Any]:
        """NAG's usual arguments under our names. They must be passed in NAG's order."""
        inputs = {}
        for name, value in arguments.items():
            if name == "x":  # NAG's m and n come just before it
                self.lengths({"x": value, "t": arguments["t"]})
            ours, kind, rank = _ARGUMENTS[name]
            inputs[ours] = self._require(name, value, kind, rank)
        return inputs

    def lengths(self, vectors: Mapping[str, Any]) -> None:
        """NAG's m and n, which Python takes from the arrays."""
        for name, value in vectors.items():
            self._errno += 1
            if as_array(name, value).size == 0:
                raise NagValueError(f"{name} is empty, but needs at least one value", self._errno)
