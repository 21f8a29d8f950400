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
from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values
from jaxgreeks.errors import InputError, suggest
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.expansion import expectation
from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.solve import on_grid
from jaxgreeks.methods.quadrature.moments import FinalLaw, Quadrature
from jaxgreeks.payoffs.payoff import (
    FlatMarket,
    Payoff,
    Traced,
    discounted_mean,
    price_function,
    read_terms,
)

Break = float | str | Callable[..., Any]


def _reads(point: Break) -> list[str]:
    """The terms that a break point is made from."""
    if isinstance(point, str):
        return [point]
    return list(inspect.signature(point).parameters) if callable(point) else []


def read_breaks(breaks: Break | Iterable[Break], schema: Schema) -> list[Break]:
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

    breaks: TracedPayoff
    numbers: int

    def __call__(
        self, market: FlatMarket, program: TracedPayoff, values: Values, further: Values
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


def _mean_payoff(points: list[Break], call: Traced) -> tuple[_MeanPayoff, Values]:
    schema, dtype = call.terms.schema, call.expiry.dtype
    defaults = {a.name: a.default for a in schema.arguments.values() if a.default is not REQUIRED}

    def locate(named: dict[str, Any], _: Array) -> Array:
        found = (jnp.asarray(_locate(point, schema, defaults | named), dtype) for point in points)
        return jnp.concatenate([jnp.zeros(0, dtype), *(x.ravel() for x in found)])

    breaks, further = call.terms.trace(locate, jax.ShapeDtypeStruct((), dtype))
    return _MeanPayoff(breaks, len(call.numbers)), further


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _solved(
    mean: _MeanPayoff,
    program: TracedPayoff,
    may_exercise: bool,
    market: Underlying,
    expiry: Array,
    dates: Any,
    shared: Values,
    numbers: Values,
    further: Values,
) -> Array:
    def claim_of(*own: Array) -> Claim:
        def payoff(levels: Array) -> Array:
            return jax.vmap(lambda level: program(level, [*shared, *own]))(levels)

        def blurred(level: Array, stdev: Array) -> Array:
            one, zero = jnp.ones_like(level), jnp.zeros_like(level)
            return mean(
                FlatMarket(level, one, stdev, zero, zero), program, [*shared, *own], further
            )

        exercise = payoff if may_exercise else None
        return Claim(payoff, jnp.vectorize(blurred), exercise=exercise, has_corners=may_exercise)

    return on_grid(claim_of, market, expiry, dates, *numbers)


@dataclass(frozen=True)
class OnGrid:
    """The solver, started from the payoff's mean around each node, which quadrature finds."""

    breaks: list[Break]
    may_exercise: bool

    def __call__(self, call: Traced) -> Array:
        mean, further = _mean_payoff(self.breaks, call)
        contract = call.market, call.expiry, call.dates, call.shared, call.numbers
        return _solved(mean, call.program, self.may_exercise, *contract, further)


def _method(points: list[Break], call: Traced) -> Array:
    if call.market.spot_drops or call.market.has_smile:
        return OnGrid(points, may_exercise=False)(call)
    return discounted_mean(call, *_mean_payoff(points, call))


def european(payoff: Payoff, *, breaks: Break | Iterable[Break] = ()) -> PriceFunction:
    """The Black-Scholes price of `payoff(final, **terms)`, paid at expiry.

    The result takes `spot`, `expiry`, `vol`, `rate`, `div_yield` and the payoff's terms, and serves
    every verb. It is exp(−rT)·∫ payoff(S·exp((r − q − σ²/2)T + σ√T·z))·φ(z) dz. Kinks and jumps are
    read from the payoff's own comparisons, maxima and floors, so they are found however close
    together they lie, and a derivative by a term that moves one includes that movement.

    On a smile, or with dividends in the "spot" model, it is solved by finite differences instead.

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
    method = functools.partial(_method, read_breaks(breaks, schema))
    return price_function("european", payoff, schema, (), method)
