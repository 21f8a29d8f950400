"""`Greeks`: what the verbs return."""

import html
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgreeks.compiler.internals import is_tracer
from jaxgreeks.verbs.definitions import ALIASES, GREEKS

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

_ROWS_IN_A_NOTEBOOK = 20


@jax.tree_util.register_pytree_with_keys_class
class Greeks(Mapping[str, Any]):
    """A read-only mapping from "price", "delta" and so on to arrays of one shape; also a pytree.

    Values can be read as attributes too. `units` is "raw" or "desk". For a grid, `axes` gives
    the input along each axis. For a Monte Carlo price `stderr` is a `Greeks` of standard errors in
    the same units; otherwise it is None. With several assets, a Greek by spot, vol or yield has
    a last axis for them, which `shape` leaves out, and in a table a column each, as `delta_0`.
    """

    __slots__ = ("_has_assets", "_values", "axes", "stderr", "units")
    _has_assets: bool
    _values: dict[str, Any]
    axes: Mapping[str, NDArray[Any]]
    stderr: "Greeks | None"
    units: str

    def __init__(
        self,
        values: Mapping[str, Any],
        *,
        units: str = "raw",
        axes: Mapping[str, NDArray[Any]] | None = None,
        stderr: Mapping[str, Any] | None = None,
    ) -> None:
        object.__setattr__(self, "_values", dict(values))
        object.__setattr__(self, "_has_assets", False)
        object.__setattr__(self, "units", units)
        object.__setattr__(self, "axes", dict(axes or {}))
        errors = None if stderr is None else Greeks(stderr, units=units, axes=axes)
        object.__setattr__(self, "stderr", errors)

    def _by_asset(self) -> "Greeks":
        """Mark a new result as that of several assets."""
        for each in (self, self.stderr):
            if isinstance(each, Greeks):
                object.__setattr__(each, "_has_assets", True)
        return self

    def _has_asset_axis(self, name: str) -> bool:
        return self._has_assets and not {"spot", "vol", "div_yield"}.isdisjoint(GREEKS[name].wrt)

    def __getitem__(self, name: str) -> Any:
        return self._values[ALIASES.get(name, name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in self:
            return self[name]
        if ALIASES.get(name, name) in GREEKS:
            raise AttributeError(f"{name} was not computed; this result has {', '.join(self)}")
        raise AttributeError(f"'Greeks' object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("Greeks is read-only")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("Greeks is read-only")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping) or set(self) != set(other):
            return False
        same_units = getattr(other, "units", self.units) == self.units
        return same_units and all(np.array_equal(self[name], other[name]) for name in self)

    def __reduce__(self) -> tuple[Any, ...]:
        children, layout = self.tree_flatten()
        return self.tree_unflatten, (layout, children)

    @property
    def shape(self) -> tuple[int, ...]:
        name, first = next(iter(self.items()), ("price", 0))
        return np.shape(first)[: -1 if self._has_asset_axis(name) else None]

    def tree_flatten(self) -> tuple[list[Any], Any]:
        axes = tuple((name, tuple(values.tolist())) for name, values in self.axes.items())
        errors = [] if self.stderr is None else [self.stderr]
        return [*self.values(), *errors], (tuple(self), self.units, axes, self._has_assets)

    def tree_flatten_with_keys(self) -> tuple[list[Any], Any]:
        children, layout = self.tree_flatten()
        keys = [*map(jax.tree_util.DictKey, self), jax.tree_util.GetAttrKey("stderr")]
        return list(zip(keys, children, strict=False)), layout

    @classmethod
    def tree_unflatten(cls, layout: Any, children: Any) -> "Greeks":
        names, units, axes, *has_assets = layout  # what release 0.1 pickled lacks the last
        children = list(children)
        stderr = children.pop() if len(children) > len(names) else None
        values = dict(zip(names, children, strict=True))
        result = cls(values, units=units, axes={name: np.array(axis) for name, axis in axes})
        object.__setattr__(result, "stderr", stderr)
        return result._by_asset() if any(has_assets) else result

    def _columns(self, limit: int | None = None) -> dict[str, NDArray[Any]]:
        """One row for each contract in C order, led by a grid's axes, with any errors last."""
        on_grid = self.shape == tuple(map(len, self.axes.values()))
        mesh = np.meshgrid(*self.axes.values(), indexing="ij", copy=False) if on_grid else ()
        columns = dict(zip(self.axes, mesh, strict=False))
        parts: dict[str, Mapping[str, Any]] = {"": self, "_stderr": self.stderr or {}}
        for ending, results in parts.items():
            for name, values in results.items():
                if self._has_asset_axis(name):
                    each = enumerate(np.moveaxis(values, -1, 0))
                    columns |= {f"{name}_{asset}{ending}": own for asset, own in each}
                else:
                    columns[name + ending] = values
        return {name: np.asarray(values).flat[:limit] for name, values in columns.items()}

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each contract and a column for each Greek, after a grid's axes."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def to_polars(self) -> "pl.DataFrame":
        """A row for each contract and a column for each Greek, after a grid's axes."""
        import polars as pl

        return pl.DataFrame(self._columns())

    def __repr__(self) -> str:
        notes = [f"shape {self.shape}"] if self.shape else []
        notes += [" × ".join(self.axes)] if self.axes else []
        notes += [f"{self.units} units"]
        return "\n".join([f"Greeks ({', '.join(notes)})", *listed(self, self.stderr)])

    def _repr_html_(self) -> str:
        columns = self._columns(_ROWS_IN_A_NOTEBOOK)
        head = "".join(f"<th>{html.escape(name)}</th>" for name in columns)
        rows = [
            "".join(f"<td>{html.escape(show(cell, 0).strip())}</td>" for cell in row)
            for row in zip(*columns.values(), strict=True)
        ]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        total = int(np.prod(self.shape))
        cut = f", first {len(rows)} of {total:,} rows" if total > len(rows) else ""
        return (
            f"<table><caption>{self.units} units{cut}</caption>"
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )


def listed(values: Mapping[str, Any], stderr: Mapping[str, Any] | None = None) -> list[str]:
    """A result as it is printed: each name and its value, with any standard error."""
    width = max(map(len, values), default=0)
    lines = [f"  {name:<{width}}  {show(value, width + 4)}" for name, value in values.items()]
    for i, error in enumerate(() if stderr is None else stderr.values()):
        shown = show(error, width + 4, digits=2)
        lines[i] += f"\n{'±':>{width + 2}}  {shown}" if np.ndim(error) else f" ± {shown.strip()}"
    return lines


def show(value: Any, indent: int, digits: int = 6) -> str:
    if is_tracer(value) or not hasattr(value, "dtype") or value.dtype.kind != "f":
        return str(value)
    return np.array2string(
        np.asarray(value),
        threshold=36,
        max_line_width=100,
        prefix=" " * indent,
        formatter={"float_kind": lambda x: f"{x:11.{digits}g}"},
    )
