"""A user's payoff: its terms become a price function's arguments, and its body a traced program."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.arguments import NonNegative, Real, Whole, checked
from jaxgreeks.arguments.schema import (
    REQUIRED,
    Argument,
    Mark,
    PriceFunction,
    Schema,
    broadcast_shape,
    read_schema,
)
from jaxgreeks.arguments.whole import Skeleton, Wrapped, is_array, is_one_number, split, unwrapped
from jaxgreeks.compiler.payoff.traced import TracedPayoff
from jaxgreeks.engine.inputs import is_real
from jaxgreeks.errors import InputError, InputWarning, warn
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.inputs import Dates, Spot

Payoff = Callable[..., Any]
_KEYWORD = inspect.Parameter.KEYWORD_ONLY
MARKET = (
    inspect.Parameter("spot", _KEYWORD, annotation=Spot),
    inspect.Parameter("expiry", _KEYWORD, annotation=NonNegative),
    inspect.Parameter("vol", _KEYWORD, annotation=NonNegative),
    inspect.Parameter("rate", _KEYWORD, annotation=Real),
    inspect.Parameter("div_yield", _KEYWORD, annotation=Real, default=0.0),
    inspect.Parameter("dividends", _KEYWORD, annotation=Whole, default=None),
)
DATES = inspect.Parameter("dates", _KEYWORD, annotation=Dates, default=None)
_MEANINGS = {
    "spot": "today's price",
    "vol": "the market's vol",
    "rate": "the interest rate",
    "div_yield": "the dividend yield",
}


@dataclass(frozen=True)
class Terms:
    """What a payoff is given: `numbers` and `wholes` are traced, and `settings` are Python's."""

    schema: Schema
    numbers: Mapping[str, Array]
    wholes: Mapping[str, tuple[Skeleton, list[Array]]]
    settings: Mapping[str, Any]

    def nan_if_any(self) -> Array:
        """A factor for the price, as a comparison would turn a NaN term into a plausible one."""
        return jnp.where(sum(map(jnp.isnan, self.numbers.values())), jnp.nan, 1)

    def trace(
        self, body: Callable[[dict[str, Any], Array], Any], underlying: jax.ShapeDtypeStruct
    ) -> tuple[TracedPayoff, list[Array]]:
        """`body(terms by name, underlying)` as it stands now, and the values that contracts share.

        One contract's numbers come after those.
        """

        def flat_body(*operands: Array) -> Any:
            rest, named = iter(operands), dict(self.settings)
            for name, (skeleton, arrays) in self.wholes.items():
                named[name] = skeleton.fill([next(rest) for _ in arrays])
            return body({name: next(rest) for name in self.numbers} | named, operands[-1])

        wholes = [x for _, arrays in self.wholes.values() for x in arrays]
        labels = [name for name, (_, arrays) in self.wholes.items() for _ in arrays]
        numbers = [jax.ShapeDtypeStruct((), x.dtype) for x in self.numbers.values()]
        payoff, closed = TracedPayoff.of(
            self.schema.name, flat_body, [*labels, *self.numbers], *wholes, *numbers, underlying
        )
        return payoff, closed + wholes


def read_terms(payoff: Payoff, underlying: str) -> Schema:
    """The payoff's arguments after the first."""
    try:
        inspect.signature(payoff).bind_partial(None)
    except (TypeError, ValueError):
        raise InputError(
            f"expected a function payoff({underlying}, **terms), but got {payoff!r}"
        ) from None
    schema = read_schema(functools.partial(payoff, None))
    for name, meaning in _MEANINGS.items():
        default = schema.argument(name).default
        if default is not REQUIRED and is_one_number(default) and default != 0:
            warn(
                f"{schema.name}'s term {name} is {meaning}, and its default of {default} is not "
                "used; if the term means something else, rename it",
                InputWarning,
            )
    return Schema(schema.name.strip("<>"), schema.arguments, schema.takes_any)


def _signature(schema: Schema, inputs: Sequence[inspect.Parameter]) -> inspect.Signature:
    if _takes(schema, "dividends"):  # it may be a term of the payoff's own
        inputs = [p for p in inputs if p.name != "dividends" or p.annotation is not Whole]
    own = {parameter.name for parameter in inputs}
    terms = [
        inspect.Parameter(name, _KEYWORD, default=argument.default, annotation=argument.annotation)
        for name, argument in schema.arguments.items()
        if name not in own
    ]
    rest = [inspect.Parameter("terms", inspect.Parameter.VAR_KEYWORD)] if schema.takes_any else []
    result = Annotated[Array, Mark.BROADCASTS]
    return inspect.Signature([*inputs, *terms, *rest], return_annotation=result)


def _is_dividends(value: Any) -> bool:
    return isinstance(value, Dividends)


def _is_number(argument: Argument, value: Any) -> bool:
    if argument.is_count or isinstance(value, bool | np.bool_ | Enum):
        return False
    return isinstance(value, Array) or np.asarray(value).dtype.kind in "fiub"


def market_parts(function: str, schema: Schema, given: Mapping[str, Any]) -> dict[str, Any]:
    """What a `Market` is made from, as far as it is given."""
    parts = {p.name: unwrapped(given[p.name]) for p in MARKET if p.name in given}
    if not isinstance(parts.get("dividends"), Dividends) and _takes(schema, "dividends"):
        parts["dividends"] = None  # it is a term of the payoff's own
    for name, value in parts.items():
        if name != "dividends" and isinstance(given[name], Wrapped) and is_array(value):
            raise InputError(f"{function} takes one {name} for each contract, and not a whole one")
    parts.pop("expiry", None)
    return parts


def _takes(schema: Schema, name: str) -> bool:
    return name in schema.arguments or schema.takes_any


def sort_terms(
    schema: Schema, given: Mapping[str, Any], inputs: Sequence[inspect.Parameter], dtype: Any
) -> Terms:
    """The price function's own `inputs` reach the payoff only if it names them."""
    numbers, wholes, settings = {}, {}, {}
    own = {parameter.name for parameter in inputs}
    for name, value in given.items():
        argument = schema.argument(name)
        is_own = name in own and name not in schema.arguments
        if name == "dividends" and schema.takes_any:
            is_own &= any(map(_is_dividends, jax.tree.leaves(value, _is_dividends)))
        if value is argument.default or is_own:
            continue
        if isinstance(value, Wrapped):
            skeleton, arrays = split(name, value.value)
            wholes[name] = skeleton, [x.astype(dtype) if is_real(x) else x for x in arrays]
        elif _is_number(argument, value):
            array = jnp.asarray(value)
            numbers[name] = array if array.dtype == bool else array.astype(dtype)
        else:
            settings[name] = value
    broadcast_shape({n: x for n, x in given.items() if isinstance(x, Array)} | numbers)
    return Terms(schema, numbers, wholes, settings)


def as_price_function(
    name: str,
    payoff: Payoff,
    schema: Schema,
    inputs: Sequence[inspect.Parameter],
    formula: PriceFunction,
) -> PriceFunction:
    """`formula(**given)`, checked, as a function of these `inputs` and the payoff's terms."""
    formula.__name__ = formula.__qualname__ = name
    formula.__doc__ = getattr(payoff, "__doc__", None)
    formula.__signature__ = _signature(schema, inputs)  # type: ignore[attr-defined]
    return checked(formula)
