"""What a numerical method declares of itself: how it is to be differentiated, batched and compiled.

A price by that method leaves the method's mark in its trace. So the declaration reaches the engine
through any function that calls it.
"""

from collections.abc import Collection, Mapping
from typing import Any, Literal, NamedTuple

from jax import Array

from jaxgreeks.compiler.marks import implicit


class Method(NamedTuple):
    mark: str = ""
    # A key of `engine.differentiate.STRATEGIES`.
    differentiation: Literal["fewest passes", "one pass", "forward"] = "fewest passes"
    # Whether one contract's arrays fill the cache, so that contracts are not run side by side.
    runs_alone: bool = False
    # Whether its loops are a solver's, whose steps are too small to start one by one.
    has_sweeps: bool = False
    # Whether it is an estimate, to be run once for each `implicit.REPLICATE`.
    is_sampled: bool = False
    compiler_options: Mapping[str, Any] = {}

    def marked(self, price: Array) -> Array:
        # As a factor, the mark survives a caller's own `grad`.
        return price * (1 + implicit.read(self.mark).astype(price.dtype))


FORMULA = Method()
_declared: list[Method] = []


def declare(method: Method) -> Method:
    _declared.append(method)
    return method


def method_of(marks: Collection[str]) -> Method:
    """Of a program that uses several, a sampled one decides."""
    found = (method for method in _declared if method.mark in marks)
    return max(found, key=lambda method: method.is_sampled, default=FORMULA)
