"""What a report keeps of a sheet, so that its buckets can be worked out when they are asked for."""

import contextlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.book.add_up.buckets import FACTORS, PLACE, Buckets
from jaxgreeks.book.add_up.totals import numbered_groups
from jaxgreeks.book.check.batches import Floats, PricingBatch
from jaxgreeks.book.check.wholes import alike
from jaxgreeks.errors import InputError
from jaxgreeks.readers.trades import Rows
from jaxgreeks.verbs import calls
from jaxgreeks.verbs.definitions import GREEKS
from jaxgreeks.verbs.sensitivities import sensitivities

# The Greek by each input that may be a number. Its bucket is the plain derivative.
PARALLEL = {"vol": "vega", "rate": "rho", "div_yield": "crho"}
_ROWS: dict[str, Any] = {"__group": pl.Int64, **PLACE, "sensitivity": pl.Float64}
# By group, input and the id of its object: a batch that has the object, and each quote's slope.
_Quoted = dict[tuple[int, str, int], tuple[PricingBatch, Floats]]


def _packed(fn: Any) -> bytes | None:
    """A function that cannot be pickled costs a report its buckets, and nothing else."""
    with contextlib.suppress(Exception):
        return pickle.dumps(fn)
    with contextlib.suppress(Exception):
        import cloudpickle

        return cloudpickle.dumps(fn)
    return None


def _unpacked(name: str, packed: bytes | None) -> Any:
    try:
        return pickle.loads(packed or b"")
    except (EOFError, ImportError, AttributeError):
        raise InputError(
            f"the product {name!r} did not come with this pickled report: define it in a module "
            "that can be imported, or take the buckets before pickling"
        ) from None


def _for_one_call(batch: PricingBatch, size: Floats) -> tuple[dict[str, Any], Floats]:
    """Market numbers that the trades share become one number, which `sensitivities` then covers."""
    inputs = dict(batch.inputs)
    for name in PARALLEL:
        if isinstance(values := inputs.get(name), np.ndarray) and (values == values[0]).all():
            inputs[name] = float(values[0])
    return inputs, size.take(batch.rows)


@dataclass(frozen=True)
class Holdings:
    """`batches` are the trades whose buckets the table of `trades` does not already show."""

    trades: pl.DataFrame
    batches: list[PricingBatch]
    size: Floats  # in the currency of the results
    units: calls.Units
    products: Mapping[int, bytes | None] | None = None  # once pickled, by a batch's `fn`

    def __getstate__(self) -> dict[str, Any]:
        if self.products is not None:
            return vars(self)
        products = {key: _packed(fn) for key, fn in {id(x.fn): x.fn for x in self.batches}.items()}
        batches = [replace(batch, fn=id(batch.fn)) for batch in self.batches]  # type: ignore[arg-type]
        return vars(self) | {"batches": batches, "products": products}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.2 called the batches lots."""
        vars(self).update({"batches" if k == "lots" else k: v for k, v in state.items()})

    def _batches(self) -> Iterator[PricingBatch]:
        loaded: dict[Any, Any] = {}
        for batch in self.batches:
            if self.products is not None and batch.fn not in loaded:
                loaded[batch.fn] = _unpacked(batch.name, self.products[batch.fn])  # type: ignore[index]
            yield batch if self.products is None else replace(batch, fn=loaded[batch.fn])

    def buckets(self, adder: Buckets) -> pl.DataFrame:
        """This sheet's part of the sum."""
        groups, group_of = numbered_groups(self.trades, adder.keys)
        is_priced = self.trades["price"].is_finite().fill_null(False).to_numpy()
        # By input, each trade's derivative where that input is a number.
        numbers = {name: self._shown(greek, is_priced) for name, greek in PARALLEL.items()}
        quoted: _Quoted = {}
        with np.errstate(all="ignore"), as_written():
            for whole in self._batches():
                for values in numbers.values():
                    values[whole.rows] = np.nan
                self._add(whole.only(is_priced[whole.rows]), group_of, numbers, quoted)
        parts = [_on_objects(quoted)]
        for name, values in numbers.items():
            has = ~np.isnan(values)
            each = pl.DataFrame({"__group": group_of[has], "sensitivity": values[has]})
            parts.append(each.group_by("__group").sum().with_columns(factor=pl.lit(FACTORS[name])))
        # A row with no factor marks a group that lacks a trade.
        parts.append(pl.DataFrame({"__group": np.unique(group_of[~is_priced])}))
        rows = pl.concat(parts, how="diagonal_relaxed")
        return groups.cast({"__group": pl.Int64}).join(rows, on="__group").drop("__group")

    def _shown(self, greek: str, is_priced: Any) -> Floats:
        if self.trades.schema.get(greek) != pl.Float64:
            return np.full(self.trades.height, np.nan)
        return np.where(is_priced, GREEKS[greek].sign * self.trades[greek].to_numpy(), np.nan)

    def _add(
        self, whole: PricingBatch, group_of: Rows, numbers: dict[str, Floats], quoted: _Quoted
    ) -> None:
        objects = [name for name in whole.wholes if name in FACTORS]
        plain = [n for n in PARALLEL if n in whole.inputs and n not in objects]
        left = set() if objects else {*plain}
        for some in alike([group_of[whole.rows]]) if objects else ():
            # One trade goes twice, with no weight the second time, to use the kernel of several.
            batch = whole.only(some if len(some) > 1 else some.repeat(2))
            inputs, size = _for_one_call(batch, self.size)
            size[len(some) :] = 0
            found = sensitivities(batch.fn, size, self.units, **inputs)
            for name in objects:
                key = (int(group_of[batch.rows[0]]), name, id(inputs[name]))
                quoted[key] = batch, found[name] + (quoted[key][1] if key in quoted else 0)
            for name in (name for name in plain if name in found):
                numbers[name][batch.rows[0]] = found[name]
            left |= {name for name in plain if name not in found}
        if names := [name for name in plain if name in left and len(whole.rows)]:
            which = [PARALLEL[name] for name in names]
            greeks = calls.greeks(whole.fn, which, self.units, **whole.inputs)
            for name in names:
                slope = GREEKS[PARALLEL[name]].sign * greeks[PARALLEL[name]]
                numbers[name][whole.rows] = slope * self.size.take(whole.rows)


def _on_objects(quoted: _Quoted) -> pl.DataFrame:
    """A row for each quote, less those that pad its object."""
    columns: dict[str, list[Any]] = {name: [] for name in _ROWS}
    for (group, name, _), (batch, slopes) in quoted.items():
        source: MarketObject = batch.inputs[name]
        labels = source.labels
        is_real = np.isfinite(labels["time"]) & ~np.isnan(source.quotes)
        is_shared = batch.owners[name].by == "currency" and name == "rate"
        found = labels | {"years": labels["time"], "quote": source.quotes, "sensitivity": slopes}
        found |= {"__group": group, "factor": FACTORS[name], "__is_shared": is_shared}
        for heading, parts in columns.items():
            parts.append(np.broadcast_to(found.get(heading, np.nan), is_real.shape)[is_real])
    rows = pl.DataFrame({n: np.concatenate(p) if p else [] for n, p in columns.items()}, _ROWS)
    return rows.with_columns(pl.col("strike", "moneyness").fill_nan(None))
