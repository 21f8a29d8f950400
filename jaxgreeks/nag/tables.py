"""NAG's (m, n) results, from the engine's grid."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.arguments.schema import PriceFunction
from jaxgreeks.errors import InputError
from jaxgreeks.verbs.calls import grid

Table = NDArray[np.float64]
Order = Literal["C", "F"]


class PriceAndGreeks(NamedTuple):
    """Each is indexed [strike, expiry]."""

    p: Table
    delta: Table
    gamma: Table
    vega: Table
    theta: Table
    rho: Table
    crho: Table
    vanna: Table
    charm: Table
    speed: Table
    colour: Table
    zomma: Table
    vomma: Table


def check_order(order: Order) -> None:
    if order not in ("C", "F"):
        raise InputError(f"order is {order!r}, but must be 'C' or 'F'")


def tables(
    fn: PriceFunction, fields: tuple[str, ...], order: Order, inputs: dict[str, Any]
) -> list[Table]:
    """NAG's `fields` of `fn` over the two 1-D `inputs`, in row-major (C) or column-major order."""
    check_order(order)
    with as_written():
        result = grid(fn, ["price" if field == "p" else field for field in fields], **inputs)
    return [np.asarray(values, order=order) for values in result.values()]


def prices(fn: PriceFunction, order: Order, inputs: dict[str, Any]) -> Table:
    return tables(fn, ("p",), order, inputs)[0]


def price_and_greeks(fn: PriceFunction, order: Order, inputs: dict[str, Any]) -> PriceAndGreeks:
    return PriceAndGreeks(*tables(fn, PriceAndGreeks._fields, order, inputs))
