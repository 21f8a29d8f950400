"""`european`: the price of any function of the final price."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments.schema import REQUIRED, PriceFunction, Schema
from jaxgreeks.errors import InputError, suggest
from jaxgreeks.methods.expansion import expectation
from jaxgreeks.methods.program import Program, Values
from jaxgreeks.methods.quadrature.moments import FinalLaw, Quadrature
from jaxgreeks.payoffs.payoff import FlatMarket, Payoff, Terms, price_function, read_terms

Break = float | str | Callable[..., Any]


def _reads(point: Break) -> list[str]:
    """The terms that a break point is made from."""
    if isinstance(point, str):
        return [point]
    return list(inspect.signature(point).parameters) if callable(point) else []


def _read_breaks(breaks: Break | Iterable[Break], schema: Schema) -> list[Break]:
    is_many = isinstance(breaks, Iterable) and not isinstance(breaks, str)
    points: list[Any] = list(breaks) if is_many else [breaks]  # type: ignore[arg-type]
    for i, point in enumerate(points):
        is_array = getattr(point, "shape", None) == ()
        is_price = (is_array or isinstance(point, Real)) and 0 < point < math.inf
        if not (is_price or isinstance(point, str) or callable(point)):
            raise InputError(
                f"breaks[{i}] is {point!r}, but must be a positive number, the name of a term, "
                "or a function of terms"
            )
        for name in _reads(point):
            if name not in schema.arguments and not schema.takes_any:
                hint = suggest(name, schema.arguments) if schema.arguments else ""
                raise InputError(f"breaks: {schema.name} has no term {name!r}{hint}")
    return points


def _locate(point: Break, schema: Schema, known: dict[str, Any]) -> Any:
    if missing := [name for name in _reads(point) if name not in known]:
        raise InputError(f"breaks: {schema.name} was given no term {missing[0]!r}")
    if callable(point):
        return point(**{name: known[name] for name in _reads(point)})
    return known[point] if isinstance(point, str) else point


@dataclass(frozen=True)
class _MeanPayoff:
    """`breaks` gives the named breaks, from its own values and then the contract's `numbers`."""

    breaks: Program
    numbers: int

    def __call__(
        self, market: FlatMarket, program: Program, values: Values, further: Values
    ) -> Array:
        variance = market.vol * market.expiry * market.vol
        drift = (market.rate - market.div_yield) * market.expiry - 0.5 * variance
        own = values[len(values) - self.numbers :]
        law = FinalLaw(
            median=market.spot * jnp.exp(drift),
            stdev=jnp.sqrt(variance),
            breaks=self.breaks(market.spot, [*further, *own]),
        )
        parameters = jnp.log(market.spot) + drift, variance
        return expectation(Quadrature(program), parameters, law, values)


def _method(points: list[Break], terms: Terms, dtype: Any) -> tuple[_MeanPayoff, Values]:
    arguments = terms.schema.arguments.values()
    defaults = {arg.name: arg.default for arg in arguments if arg.default is not REQUIRED}

    def locate(named: dict[str, Any], _: Array) -> Array:
        found = (_locate(point, terms.schema, defaults | named) for point in points)
        return jnp.concatenate(
            [jnp.zeros(0, dtype), *(jnp.asarray(x, dtype).ravel() for x in found)]
        )

    breaks, further = terms.trace(locate, jax.ShapeDtypeStruct((), dtype))
    return _MeanPayoff(breaks, len(terms.numbers)), further


def european(payoff: Payoff, *, breaks: Break | Iterable[Break] = ()) -> PriceFunction:
    """The Black-Scholes price of `payoff(final, **terms)`, paid at expiry.

    The result takes `spot`, `expiry`, `vol`, `rate`, `div_yield` and the payoff's terms, and serves
    every verb. It is exp(−rT)·∫ payoff(S·exp((r − q − σ²/2)T + σ√T·z))·φ(z) dz. Kinks and jumps are
    read from the payoff's own comparisons, maxima and floors, so they are found however close
    together they lie, and a derivative by a term that moves one includes that movement.

    Where an accuracy of 1e-7 cannot be reached the result is NaN, which the verbs warn of. What
    can go unnoticed is a bump less than σ√T/4 across that is made with no comparison, such as
    exp(−(final − strike)²/ε). Name its centre in `breaks`, which takes prices, names of terms and
    functions of terms. A named break also spares the search for it.

    >>> import jaxgreeks as jg
    >>> corridor = jg.european(lambda final, low, high: (final > low) & (final < high))
    >>> market = dict(spot=100, expiry=1, vol=0.2, rate=0.05)
    >>> g = jg.greeks(corridor, low=95, high=105, **market)
    >>> print(f"{g.price:.6f} {g.delta:.6f}")
    0.185705 -0.001421
    """
    schema = read_terms(payoff, "final")
    method = functools.partial(_method, _read_breaks(breaks, schema))
    return price_function("european", payoff, schema, (), method)
