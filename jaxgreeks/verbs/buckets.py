"""`Sensitivities`: what `sensitivities` returns."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.verbs.result import listed

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl


def _has_objects(value: Any) -> bool:
    return any(isinstance(x, MarketObject) for x in (value if isinstance(value, list) else [value]))


def _on_quotes(quoted: Any, slopes: Any) -> dict[str, NDArray[Any]]:
    if not isinstance(quoted, MarketObject):  # one asset's number, or its lack of dividends
        return {"sensitivity": np.ravel([] if slopes is None else slopes)}
    is_quoted = ~np.isnan(quoted.quotes)
    columns = quoted.labels | {"quote": quoted.quotes, "sensitivity": slopes}
    return {heading: np.asarray(x, float)[is_quoted] for heading, x in columns.items()}


@jax.tree_util.register_pytree_node_class
class Sensitivities(Mapping[str, Any]):
    """A read-only mapping from an input's name to the derivatives by it; also a pytree.

    `units` is "raw" or "desk". For a simulated price `stderr` holds the standard errors in the
    same form; otherwise it is None.
    """

    _values: dict[str, Any]
    _objects: dict[str, Any]  # an object, or a list with one for some of several assets
    stderr: "Sensitivities | None"
    units: str

    def __init__(
        self,
        values: Mapping[str, Any],
        inputs: Mapping[str, Any],
        units: str = "raw",
        stderr: Mapping[str, Any] | None = None,
    ) -> None:
        objects = {name: x for name, x in inputs.items() if _has_objects(x)}
        errors = None if stderr is None else Sensitivities(stderr, objects, units)
        vars(self).update(_values=dict(values), _objects=objects, units=units, stderr=errors)

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise KeyError(
                f"{name!r} is not a market or whole input that all rows share; there are "
                f"sensitivities to {', '.join(self) or 'none'}"
            )
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("Sensitivities is read-only")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sensitivities) or other.units != self.units:
            return False
        (ours, form), (theirs, other_form) = (jax.tree.flatten(x._values) for x in (self, other))
        return form == other_form and all(map(np.array_equal, ours, theirs))  # type: ignore[operator]

    def tree_flatten(self) -> tuple[list[Any], Any]:
        return [list(self.values()), self._objects, self.stderr], (tuple(self), self.units)

    @classmethod
    def tree_unflatten(cls, layout: Any, children: Any) -> "Sensitivities":
        (names, units), (values, objects, stderr) = layout, children
        made = cls(dict(zip(names, values, strict=True)), {}, units)
        vars(made).update(_objects=objects, stderr=stderr)
        return made

    def _buckets(self, name: str) -> list[dict[str, NDArray[Any]]]:
        """One input's rows, in parts: where each number is, and the derivative by it."""
        if isinstance(quoted := self._objects.get(name), list):
            parts = enumerate(map(_on_quotes, quoted, self[name]))
            return [
                p | {"entry": np.full(len(p["sensitivity"]), f"[{i}]", object)} for i, p in parts
            ]
        if quoted is not None:
            return [_on_quotes(quoted, self[name])]
        leaves = jax.tree.leaves_with_path(self[name])
        places = [
            jax.tree_util.keystr(path) + (str(list(at)) if at else "")
            for path, leaf in leaves
            for at in np.ndindex(np.shape(leaf))
        ]
        found = {"sensitivity": np.concatenate([np.ravel(leaf) for _, leaf in leaves])}
        return [found | ({"entry": np.array(places, object)} if any(places) else {})]

    def _columns(self) -> dict[str, NDArray[Any]]:
        named = [(name, part) for name in self for part in self._buckets(name)]
        parts = [part for _, part in named]
        counts = [len(part["sensitivity"]) for part in parts]
        columns = {"input": np.repeat(np.array([name for name, _ in named], object), counts)}
        for heading in ("entry", "time", "strike", "moneyness", "quote", "sensitivity"):
            if heading == "sensitivity" or any(heading in part for part in parts):
                blank = None if heading == "entry" else np.nan
                blanks = (np.full(count, blank) for count in counts)
                each = (part.get(heading, x) for part, x in zip(parts, blanks, strict=True))
                columns[heading] = np.concatenate([np.zeros(0), *each])
        if self.stderr is not None:
            columns["stderr"] = self.stderr._columns()["sensitivity"]
        return columns

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each bucket: its `input`, where in that it is, and its `sensitivity`."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def to_polars(self) -> "pl.DataFrame":
        """A row for each bucket: its `input`, where in that it is, and its `sensitivity`."""
        import polars as pl

        columns = {n: x.tolist() if x.dtype == object else x for n, x in self._columns().items()}
        return pl.DataFrame(columns).with_columns(
            pl.exclude("input", "entry", "sensitivity", "stderr").fill_nan(None)
        )

    def __repr__(self) -> str:
        errors = "" if self.stderr is None else "; simulated: see .stderr"
        return "\n".join([f"Sensitivities ({self.units} units{errors})", *listed(self)])
