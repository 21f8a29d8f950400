"""Pickles name each class by its module. Those of earlier releases find theirs through here."""

import functools
import importlib
import sys
import types
from typing import Any

# By former module and name, where each is now.
_MOVED = {
    "engine.result": {"Greeks": "verbs.result.Greeks"},
    "book.check.lots": {"Lot": "book.check.batches.PricingBatch"},
    "book.read.quote_rows": {"Owner": "readers.quote_rows.Owner"},
    "book.read.reading": {
        "Reading": "readers.reading.Reading",
        "TableReading": "readers.reading.TableReading",
    },
}


def _find(places: dict[str, str], name: str) -> Any:
    if name not in places:
        raise AttributeError(name)
    module, _, new_name = places[name].rpartition(".")
    return getattr(importlib.import_module(f"jaxgreeks.{module}"), new_name)


def register() -> None:
    """Nothing is imported until a pickle asks for it."""
    for former, places in _MOVED.items():
        module = types.ModuleType(f"jaxgreeks.{former}")
        vars(module)["__getattr__"] = functools.partial(_find, places)
        sys.modules[module.__name__] = module
