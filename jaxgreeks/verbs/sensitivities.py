"""`sensitivities`: the risk of a whole position to every quote."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxgreeks.arguments.domain import Domain
from jaxgreeks.arguments.quoted import MarketObject
from jaxgreeks.arguments.roles import MARKET_INPUTS
from jaxgreeks.arguments.schema import PriceFunction, Violation, as_array, schema_of
from jaxgreeks.arguments.whole import Wrapped, is_one_number, unwrapped
from jaxgreeks.compiler import internals, shards
from jaxgreeks.engine.evaluate import evaluate
from jaxgreeks.engine.inputs import WholeInput, entries, read_whole
from jaxgreeks.engine.program import Output
from jaxgreeks.engine.settings import usual_rules
from jaxgreeks.errors import InputError
from jaxgreeks.verbs.buckets import Sensitivities
from jaxgreeks.verbs.calls import Units, given_values
from jaxgreeks.verbs.definitions import Greek, check_units
from jaxgreeks.verbs.derivatives import unravel


def _shared_inputs(fn: PriceFunction, values: Mapping[str, Any]) -> dict[str, WholeInput | None]:
    """Each market number and each whole input that all rows share, with the latter's form."""
    schema = schema_of(fn)
    shared: dict[str, WholeInput | None] = {}
    for name, value in values.items():
        argument = schema.argument(name)
        if argument.takes_whole(value):
            whole = read_whole(argument, unwrapped(value), moves=True, keep_jax=True)
            # Dates are terms of the contract, as its expiry is.
            is_date = argument.is_time or name == "dates"
            if (whole.size or isinstance(value, MarketObject)) and not is_date:
                shared[name] = whole
        elif is_one_number(unwrapped(value)):
            is_continuous = not argument.is_count and isinstance(argument.kind, Domain | None)
            if name in MARKET_INPUTS or (isinstance(value, Wrapped) and is_continuous):
                shared[name] = None
    return shared


def _read_quantity(quantity: Any, *, keep_jax: bool) -> Any:
    if keep_jax and isinstance(quantity, jax.Array):
        return quantity
    weights = Domain().encode(as_array("quantity", quantity))
    if not np.isfinite(weights).all():
        raise Violation("quantity", Domain().requirement, ~np.isfinite(weights)).error(quantity)
    return weights


def _in_shape(
    found: list[Any], shared: Mapping[str, WholeInput | None], units: str
) -> dict[str, Any]:
    """The derivatives, which follow the total, each in the form of its input."""

    def of_quotes(slopes: Any) -> Any:
        if isinstance(slopes, list):  # of an object or a number for each asset
            return [*map(of_quotes, slopes)]
        return slopes.quotes if isinstance(slopes, MarketObject) else slopes

    shaped = {}
    for (name, whole), part in zip(shared.items(), found[1:], strict=True):
        part = part * abs(Greek((name,)).scale(units))
        if whole:
            part = of_quotes(unravel(part + np.zeros(whole.size, part.dtype), [whole]))
        shaped[name] = part
    return shaped


@shards.per_device
def sensitivities(
    fn: PriceFunction, /, quantity: Any = 1, units: Units = "raw", **inputs: Any
) -> Sensitivities:
    """The derivative of Σ quantity × price by each market or whole input that all rows share.

    Each has its input's shape, or that of a curve's, a surface's or the dividends' quotes. One
    reverse pass gives them all. `units="desk"` is per vol point and per 1% of rate or yield.

    >>> import jaxgreeks as jg
    >>> curve = jg.Curve(times=[1, 2, 5], rates=[0.03, 0.03, 0.03])
    >>> s = jg.sensitivities(jg.vanilla, quantity=[10, -5], option="call", spot=100,
    ...                      strike=[95, 105], expiry=1.5, vol=0.2, rate=curve)
    >>> print(s["rate"].round(2), round(s["spot"], 4))
    [163.78 327.56   0.  ] 4.2563
    """
    check_units(units)
    schema, values, tracing = schema_of(fn), given_values(fn, inputs), internals.is_tracing()
    if "quantity" in schema.arguments:
        raise InputError(
            f"{schema.name} takes quantity, which sensitivities applies too: rename it"
        )
    with usual_rules():
        shared, weights = _shared_inputs(fn, values), _read_quantity(quantity, keep_jax=tracing)
    outputs = {"the total": Output(())} | {
        f"the sensitivity to {name}": Output((entries(name) if whole else name,))
        for name, whole in shared.items()
    }
    found, spread = evaluate(fn, inputs, outputs, "raise", weights)
    given = {name: unwrapped(values[name]) for name in shared}
    stderr = spread and _in_shape(spread, shared, units)
    return Sensitivities(_in_shape(found, shared, units), given, units, stderr or None)
