"""Notice a list that was meant as one input, but would be taken as one value for each contract.

A function that indexes one number fails, and one that sums it gets it back. If handing over the
entire list mends that and still gives one price, the list was meant whole.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgreeks.arguments.roles import MARKET_NUMBERS
from jaxgreeks.arguments.schema import as_array
from jaxgreeks.arguments.whole import is_array, split
from jaxgreeks.compiler import ir
from jaxgreeks.engine.inputs import Inputs
from jaxgreeks.engine.price import Call, Price
from jaxgreeks.errors import InputError, InputWarning, warn

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def _lists(inputs: Inputs) -> Shapes:
    """The inputs with no annotation that were given as more than a number."""
    return tuple(
        (name, tuple(n for n in values.shape if n != 1) or (1,))
        for name, values in inputs.numbers.items()
        if values.ndim and inputs.schema.argument(name).kind is None
    )


def _trials(call: Call, lists: Shapes) -> Iterator[tuple[list[str], ir.Jaxpr]]:
    """Each list taken whole, and then several at once, where that gives one price."""
    terms = tuple(pair for pair in lists if pair[0] not in MARKET_NUMBERS)
    skeleton = split("", np.zeros(0))[0]
    for chosen in dict.fromkeys([*((pair,) for pair in (*terms, *lists)), terms or lists, lists]):
        names = [name for name, _ in chosen]
        kept = {c: kind for c, kind in zip(call.columns, call.kinds, strict=True) if c not in names}
        wholes = call.wholes + tuple((n, skeleton, ((shape, call.dtype),)) for n, shape in chosen)
        changes: Any = {"columns": tuple(kept), "kinds": tuple(kept.values()), "wholes": wholes}
        try:
            yield names, dataclasses.replace(call, **changes).trace()
        except Exception:
            continue


def _advice(function: str, does: str, names: list[str]) -> str:
    wrapped = ", ".join(f"{name}=jg.whole(…)" for name in names)
    return (
        f"{function} {does} {' and '.join(names)}, but a list is one value for each contract. "
        f"To pass it as one thing, write {wrapped}, or annotate it `Whole`, from "
        "jaxgreeks.arguments; if each contract does have one value, annotate it `Real`"
    )


def explain_failure(call: Call, inputs: Inputs, error: Exception) -> None:
    """Raise, if a list taken whole would have spared the `error` from tracing."""
    if lists := _lists(inputs):
        for name, _ in lists:
            items = as_array(name, inputs.given.get(name))
            if items.dtype == object and any(map(is_array, items.flat)):  # as a network's layers
                raise InputError(_advice(inputs.schema.name, "needs all of", [name])) from error
        for names, _ in _trials(call, lists):
            raise InputError(_advice(inputs.schema.name, "needs all of", names)) from error


@functools.lru_cache(maxsize=256)
def _summed(price: Price, lists: Shapes) -> list[str]:
    trials = _trials(price.call, lists)
    return next((names for names, t in trials if ir.idle_sums(t) < ir.idle_sums(price.traced)), [])


@functools.lru_cache(maxsize=256)
def _served_whole(price: Price, lists: Shapes) -> list[str]:
    return sorted({name for names, _ in _trials(price.call, lists) for name in names})


def query_lists(price: Price, inputs: Inputs) -> None:
    lists = _lists(inputs)
    # Beside a spot for each asset, a term of the same length is most likely one for each too.
    assets = inputs.schema.argument("spot").assets
    if assets > 1 and (alike := tuple(pair for pair in lists if pair[1][-1] == assets)):
        find = _served_whole if price.key else _served_whole.__wrapped__
        if names := find(price, alike):
            does = f"has {assets} assets and as many values of"
            warn(_advice(inputs.schema.name, does, names), InputWarning)
    if not lists or not ir.idle_sums(price.traced):
        return
    if names := _summed(price, lists) if price.key else _summed.__wrapped__(price, lists):
        advice = _advice(inputs.schema.name, "sums or reduces", names)
        # A list of strikes or spots may well be a batch, even so.
        if not MARKET_NUMBERS.issuperset(names):
            raise InputError(advice)
        warn(advice, InputWarning)
