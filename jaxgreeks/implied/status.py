"""What `implied_vol` returns: a vol for each quote, and why there is none where there is none."""

import functools
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxgreeks.compiler.internals import is_tracer


class Code(IntEnum):
    OK = 0
    BELOW_LOWER_BOUND = 1
    ABOVE_UPPER_BOUND = 2
    MULTIPLE_SOLUTIONS = 3
    NO_INFORMATION = 4
    NO_SOLUTION = 5
    INVALID_INPUT = 6


_NAMES = tuple(code.name.lower().replace("_", " ") for code in Code)


def unless(vol: Array, *failures: tuple[Array, Code]) -> Array:
    """An outcome: `vol`, or minus the code of the first of `failures` that holds.

    One number says both, so a solver is a price function like any other to the engine.
    """
    for failed, code in reversed(failures):
        vol = jnp.where(failed, -float(code), vol)
    return vol


@jax.tree_util.register_pytree_node_class
class Status(Sequence[Any]):
    """An array of statuses that reads and compares as strings do, held as one byte each.

    `codes` is that array of bytes, and `names[code]` the string. It is a pytree, so a jitted
    function can return it or compare it.
    """

    names = _NAMES
    __slots__ = ("codes",)

    def __init__(self, codes: Any) -> None:
        self.codes = codes

    @classmethod
    def of(cls, codes: Any) -> Any:
        """A plain string for one status on the host."""
        is_one = isinstance(codes, np.ndarray | np.generic) and codes.ndim == 0
        return _NAMES[int(codes)] if is_one else cls(codes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: Any) -> Any:
        return self.of(self.codes[index])

    def __iter__(self) -> Iterator[Any]:
        return map(self.of, self.codes)

    def __contains__(self, name: object) -> bool:
        return bool(np.any(self == name))

    def __eq__(self, other: object) -> Any:
        if isinstance(other, Status):
            return self.codes == other.codes
        if isinstance(other, str):
            return self.codes == (_NAMES.index(other) if other in _NAMES else -1)
        return np.asarray(self) == other

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(_NAMES, dtype or str).take(np.ravel(self.codes)).reshape(self.shape)

    def tolist(self) -> Any:
        return np.asarray(self, object).tolist()

    def __str__(self) -> str:
        if is_tracer(self.codes) or not hasattr(self.codes, "dtype"):
            return str(self.codes)
        if not self.shape:
            return _NAMES[int(self.codes)]
        return np.array2string(
            np.asarray(self.codes), separator=", ", formatter={"int": lambda c: repr(_NAMES[c])}
        )

    def __repr__(self) -> str:
        return f"Status({self})"

    def tree_flatten(self) -> tuple[tuple[Any], None]:
        return (self.codes,), None

    @classmethod
    def tree_unflatten(cls, skeleton: None, leaves: Any) -> "Status":
        return cls(*leaves)


class _Pair(NamedTuple):
    vol: Any
    status: Any


class ImpliedVol(_Pair):
    """A pair: `vol`, which is NaN wherever `status` is not "ok", and `status`."""

    vol: Any
    status: Any

    @functools.cached_property
    def bound(self) -> Any:
        """The least price for a quote below it, the greatest for one above, and otherwise NaN.

        It is worked out when first asked for. It is no part of the pair, so under `jit` ask inside.
        """
        find = vars(self).pop("_find_bound", None)
        return find() if find else np.full(np.shape(self.vol), np.nan)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return ImpliedVol, tuple(self), {"bound": self.bound} if vars(self) else None

    def __repr__(self) -> str:
        pair = super().__repr__()
        if not vars(self) or isinstance(self.vol, jax.Array) or np.isnan(self.bound).all():
            return pair
        return f"{pair[:-1]}, bound={self.bound})"

    @property
    def ok(self) -> Any:
        """Which quotes were solved."""
        solved = self.status == "ok"
        return np.bool_(solved) if isinstance(solved, bool) else solved  # so that ~ negates it


def read_outcomes(outcomes: Any) -> ImpliedVol:
    """Take apart what `unless` made. NaN is a row that the engine refused."""
    if isinstance(outcomes, jax.Array):
        solved = outcomes >= 0
        reasons = jnp.nan_to_num(-jax.lax.stop_gradient(outcomes), nan=float(Code.INVALID_INPUT))
        status = Status(jnp.where(solved, 0, reasons).astype(np.int8))
        return ImpliedVol(jnp.where(solved, outcomes, jnp.nan), status)
    vols = np.require(outcomes, requirements=["W", "C"])
    codes = np.zeros(vols.shape, np.int8)
    failed = np.flatnonzero(~(vols >= 0))
    codes.put(failed, np.nan_to_num(-vols.take(failed), nan=Code.INVALID_INPUT).astype(np.int8))
    vols.put(failed, np.nan)
    return ImpliedVol(vols[()], Status.of(codes))
