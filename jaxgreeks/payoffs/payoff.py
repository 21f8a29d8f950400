"""A user's payoff: its terms become a price function's arguments, and its body a traced program."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.arguments import NonNegative, Positive, Real, checked
from jaxgreeks.arguments.schema import (
    REQUIRED,
    Argument,
    PriceFunction,
    Schema,
    broadcast_shape,
    read_schema,
)
from jaxgreeks.engine.contract import require_one_real
from jaxgreeks.engine.jax_settings import jax_setting
from jaxgreeks.errors import InputError
from jaxgreeks.methods.program import Program, Values

Payoff = Callable[..., Any]
_KEYWORD = inspect.Parameter.KEYWORD_ONLY


class FlatMarket(NamedTuple):
    spot: Array
    expiry: Array
    vol: Array
    rate: Array
    div_yield: Array


_MARKET = (
    inspect.Parameter("spot", _KEYWORD, annotation=Positive),
    inspect.Parameter("expiry", _KEYWORD, annotation=NonNegative),
    inspect.Parameter("vol", _KEYWORD, annotation=NonNegative),
    inspect.Parameter("rate", _KEYWORD, annotation=Real),
    inspect.Parameter("div_yield", _KEYWORD, annotation=Real, default=0.0),
)


@dataclass(frozen=True)
class Terms:
    """A payoff with the terms of one contract: `numbers` are traced, `settings` are Python's."""

    payoff: Payoff
    schema: Schema
    numbers: Mapping[str, Array]
    settings: Mapping[str, Any]

    @property
    def by_name(self) -> dict[str, Any]:
        arguments = self.schema.arguments.values()
        defaults = {arg.name: arg.default for arg in arguments if arg.default is not REQUIRED}
        return {**defaults, **self.numbers, **self.settings}

    def trace(self, shape: tuple[int, ...], dtype: Any) -> tuple[Program, Values]:
        """The payoff as a program, for an underlying of this shape and dtype."""
        name = self.schema.name

        def pays(numbers: Values, underlying: Array) -> Array:
            named = dict(zip(self.numbers, numbers, strict=True))
            amount = self.payoff(underlying, **named, **self.settings)
            require_one_real(amount, f"{name} must return the one real amount that is paid")
            return jnp.asarray(amount).astype(dtype)

        numbers = list(self.numbers.values())
        # Left alone, JAX reads path[12] of four steps as the last.
        with jax_setting("jax_check_static_indices", True):
            traced = jax.make_jaxpr(pays)(numbers, jax.ShapeDtypeStruct(shape, dtype))
        closed = [jnp.asarray(constant) for constant in traced.consts]
        labels = ["a number that the payoff closes over"] * len(closed) + list(self.numbers)
        return Program(name, traced.jaxpr, tuple(labels)), closed + numbers


def read_terms(payoff: Payoff, underlying: str) -> Schema:
    """The payoff's arguments after the first."""
    try:
        inspect.signature(payoff).bind_partial(None)
    except (TypeError, ValueError):
        raise InputError(
            f"expected a function payoff({underlying}, **terms), but got {payoff!r}"
        ) from None
    schema = read_schema(functools.partial(payoff, None))
    return Schema(schema.name.strip("<>"), schema.arguments, schema.takes_any)


def _parameter(argument: Argument) -> inspect.Parameter:
    marks = ([argument.kind] if argument.kind else []) + list(argument.rules)
    annotation: Any = Annotated[Any, *marks] if marks else int if argument.is_count else REQUIRED
    return inspect.Parameter(
        argument.name, _KEYWORD, default=argument.default, annotation=annotation
    )


def _signature(schema: Schema) -> inspect.Signature:
    terms = [
        _parameter(a) for name, a in schema.arguments.items() if name not in FlatMarket._fields
    ]
    rest = [inspect.Parameter("terms", inspect.Parameter.VAR_KEYWORD)] if schema.takes_any else []
    return inspect.Signature([*_MARKET, *terms, *rest])


def _is_number(argument: Argument, value: Any) -> bool:
    if (
        argument.is_count
        or isinstance(value, bool | np.bool_)
        or hasattr(type(value), "__members__")
    ):
        return False
    return isinstance(value, Array) or np.asarray(value).dtype.kind in "fiub"


def price_function(
    maker: str,
    payoff: Payoff,
    schema: Schema,
    expectation: Callable[..., Array],
    extra: Callable[[], tuple[Any, ...]] = tuple,
) -> PriceFunction:
    """The discounted `expectation(market, terms, *extra())` of one contract, made to broadcast."""

    @functools.partial(jax.jit, static_argnums=0)
    def priced(settings: Any, inputs: dict[str, Array], extras: tuple[Any, ...]) -> Array:
        def one_contract(*row: Array) -> Array:
            given = dict(zip(inputs, row, strict=True))
            market = FlatMarket(*(given[name] for name in FlatMarket._fields))
            numbers = {
                n: x
                for n, x in given.items()
                if n in schema.arguments or n not in FlatMarket._fields
            }
            paid = expectation(market, Terms(payoff, schema, numbers, dict(settings)), *extras)
            # A comparison would turn a NaN term into a plausible price.
            is_nan = jnp.stack([jnp.isnan(x) for x in row]).any()
            return paid * jnp.exp(-market.rate * market.expiry) * jnp.where(is_nan, jnp.nan, 1)

        return jnp.vectorize(one_contract)(*inputs.values())

    def formula(**given: Any) -> Array:
        inputs, settings = {}, {}
        for name, value in given.items():
            argument = schema.arguments.get(name) or Argument(name)
            if value is argument.default:
                continue  # so a default may be a table, which is not one value a contract
            if _is_number(argument, value):
                array = jnp.asarray(value)
                inputs[name] = array if array.dtype == bool else array.astype(given["spot"].dtype)
            else:
                settings[name] = value
        broadcast_shape(inputs)
        return priced(tuple(sorted(settings.items())), inputs, extra())

    formula.__name__ = formula.__qualname__ = f"{maker}({schema.name})"
    formula.__doc__ = getattr(payoff, "__doc__", None)
    formula.__signature__ = _signature(schema)  # type: ignore[attr-defined]
    return checked(formula)
