"""`european`: the price of any function of the final price."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments.schema import REQUIRED, PriceFunction, Schema
from jaxgreeks.arguments.whole import unwrapped
from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values
from jaxgreeks.engine.advice import require_one_real
from jaxgreeks.errors import InputError, suggest
from jaxgreeks.market.inputs import flat_for
from jaxgreeks.market.underlying import Flat, Underlying
from jaxgreeks.methods.expansion import expectation
from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.solve import on_grid
from jaxgreeks.methods.quadrature.moments import FinalLaw, Quadrature
from jaxgreeks.payoffs.payoff import (
    DATES,
    MARKET,
    Payoff,
    Terms,
    as_price_function,
    market_parts,
    read_terms,
    sort_terms,
)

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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _FinalPayoff:
    """A payoff and its named breaks. Each reads what all contracts share, and then one's `own`."""

    program: TracedPayoff = field(metadata={"static": True})
    breaks: TracedPayoff = field(metadata={"static": True})
    shared: Values
    shared_by_breaks: Values

    @classmethod
    def of(cls, payoff: Payoff, points: list[Break], terms: Terms, dtype: Any) -> "_FinalPayoff":
        """Traced at each call, so that it is never stale."""
        schema, final = terms.schema, jax.ShapeDtypeStruct((), dtype)
        defaults = {n: a.default for n, a in schema.arguments.items() if a.default is not REQUIRED}

        def pays(named: dict[str, Any], final: Array) -> Array:
            amount = payoff(final, **named)
            require_one_real(amount, f"{schema.name} must return the one real amount that is paid")
            return jnp.asarray(amount).astype(dtype)

        def locate(named: dict[str, Any], _: Array) -> Array:
            found = (jnp.asarray(_locate(p, schema, defaults | named), dtype) for p in points)
            return jnp.concatenate([jnp.zeros(0, dtype), *(x.ravel() for x in found)])

        program, shared = terms.trace(pays, final)
        breaks, shared_by_breaks = terms.trace(locate, final)
        return cls(program, breaks, shared, shared_by_breaks)

    def mean(self, market: Flat, expiry: Array, own: Values) -> Array:
        variance = market.vol * expiry * market.vol
        drift = (market.rate - market.div_yield) * expiry - 0.5 * variance
        law = FinalLaw(
            median=market.spot * jnp.exp(drift),
            stdev=jnp.sqrt(variance),
            breaks=self.breaks(market.spot, [*self.shared_by_breaks, *own]),
        )
        parameters = jnp.log(market.spot) + drift, variance
        return expectation(Quadrature(self.program), parameters, law, [*self.shared, *own])


@jax.jit
def _by_quadrature(payoff: _FinalPayoff, market: Flat, expiry: Array, numbers: Values) -> Array:
    def one_contract(expiry: Array, *row: Array) -> Array:
        flat, own = Flat(*row[: len(market)]), row[len(market) :]
        return payoff.mean(flat, expiry, own) * jnp.exp(-flat.rate * expiry)

    return jnp.vectorize(one_contract)(expiry, *market, *numbers)


@functools.partial(jax.jit, static_argnums=0)
def _by_solver(
    may_exercise: bool,
    payoff: _FinalPayoff,
    market: Underlying,
    expiry: Array,
    dates: Any,
    numbers: Values,
) -> Array:
    """It starts from the payoff's mean around each node, which quadrature finds."""

    def claim_of(*own: Array) -> Claim:
        def pays(levels: Array) -> Array:
            return jax.vmap(lambda level: payoff.program(level, [*payoff.shared, *own]))(levels)

        def blurred(level: Array, stdev: Array) -> Array:
            one, zero = jnp.ones_like(level), jnp.zeros_like(level)
            return payoff.mean(Flat(level, stdev, zero, zero), one, own)

        exercise = pays if may_exercise else None
        return Claim(pays, jnp.vectorize(blurred), exercise=exercise, has_corners=may_exercise)

    return on_grid(claim_of, market, expiry, dates, *numbers)


def price_function(
    payoff: Payoff, breaks: Break | Iterable[Break] = (), *, may_exercise: bool
) -> PriceFunction:
    """The price of a payoff of one price: the final one, or that when it is exercised."""
    schema = read_terms(payoff, "price" if may_exercise else "final")
    points = _read_breaks(breaks, schema)
    name = f"{'early_exercise' if may_exercise else 'european'}({schema.name})"
    inputs = (*MARKET, DATES) if may_exercise else MARKET

    def formula(**given: Any) -> Array:
        dates, expiry = unwrapped(given["dates"]) if may_exercise else None, given["expiry"]
        terms = sort_terms(schema, given, inputs, expiry.dtype)
        market = Underlying.of(**market_parts(name, schema, given))
        traced = _FinalPayoff.of(payoff, points, terms, expiry.dtype)
        numbers = list(terms.numbers.values())
        if may_exercise or market.spot_drops or market.has_smile:
            price = _by_solver(may_exercise, traced, market, expiry, dates, numbers)
        else:
            price = _by_quadrature(traced, flat_for(name, market, expiry), expiry, numbers)
        return price * terms.nan_if_any()

    return as_price_function(name, payoff, schema, inputs, formula)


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
    return price_function(payoff, breaks, may_exercise=False)
