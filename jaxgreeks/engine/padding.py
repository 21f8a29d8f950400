"""Inputs in a few shapes, for a caller whose markets and schedules are of many sizes."""

import functools
from collections.abc import Mapping
from typing import Any

from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.arguments.schema import PriceFunction, schema_of
from jaxgreeks.compiler.padding import length_class
from jaxgreeks.market.inputs import MOST_DATES, SCHEDULE

# The batches of one underlying then share its objects.
_padded_object = functools.lru_cache(maxsize=1024)(MarketObject.padded)


def padded(fn: PriceFunction, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The same inputs to `fn`, in shapes that share its kernels."""
    found = {n: _padded_object(x) if isinstance(x, MarketObject) else x for n, x in inputs.items()}
    # A user's own function may count its dates. The solver passes over those after the expiry.
    argument = schema_of(fn).argument("dates")
    if argument.rules == (SCHEDULE,) and not argument.is_time and (dates := inputs.get("dates")):
        length = min(length_class(len(dates)), MOST_DATES)
        found["dates"] = (*dates, *(1e6 + i for i in range(len(dates), length)))
    return found
