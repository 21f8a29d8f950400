"""`implied_vol`: a price function's inverse is a function of one contract, run by the engine."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments import Domain, NonNegative, Positive, Rule
from jaxgreeks.arguments.schema import (
    REQUIRED,
    Argument,
    Mark,
    PriceFunction,
    Schema,
    as_key,
    schema_of,
)
from jaxgreeks.arguments.whole import unwrapped
from jaxgreeks.compiler.internals import is_tracing
from jaxgreeks.engine.advice import require_one_real
from jaxgreeks.engine.price import derive
from jaxgreeks.errors import InputError
from jaxgreeks.implied import direct, guides
from jaxgreeks.implied.bounds import with_bound
from jaxgreeks.implied.implicit import differentiable
from jaxgreeks.implied.rising import rising
from jaxgreeks.implied.search import search
from jaxgreeks.implied.status import Code, ImpliedVol, read_outcomes, unless
from jaxgreeks.products import PRODUCTS
from jaxgreeks.products.american import american
from jaxgreeks.products.on_forward import bachelier, black76
from jaxgreeks.products.vanilla import vanilla
from jaxgreeks.verbs import calls

_DIRECT: tuple[tuple[PriceFunction, Callable[..., Array]], ...] = (
    (vanilla, direct.invert_vanilla),
    (black76, direct.invert_black76),
    (bachelier, direct.invert_bachelier),
)
# Calls and puts, whose prices rise with vol.
_RISING = (american, vanilla)
_SEARCHED = (0.0, 10.0)
_EVERY_VOL = (0.0, 1e12)


class _AnyQuote(Domain):
    """Anything at all: a bad quote gets a status, not an error."""

    def holds(self, x: Any) -> Any:
        return (x == x) | (x != x)


_ABOVE_LOW = Rule("above bracket_low", lambda bracket_low, bracket_high: bracket_high > bracket_low)
_PRICE = {"price": Annotated[Any, _AnyQuote()]}
_BRACKET = {"bracket_low": NonNegative, "bracket_high": Annotated[Positive, _ABOVE_LOW]}


def _dividend_model(inputs: dict[str, Any]) -> str | None:
    return getattr(unwrapped(inputs.get("dividends")), "model", None)


def _direct_inverse(fn: PriceFunction, inputs: dict[str, Any]) -> Callable[..., Array] | None:
    """The direct inverse of `fn`, if it has one. With dividends that drop the spot, none has."""
    invert = next((invert for known, invert in _DIRECT if fn is known), None)
    return None if _dividend_model(inputs) == "spot" else invert


def _rises(fn: PriceFunction, inputs: dict[str, Any]) -> bool:
    """Whether to solve as for a price that rises with vol, and then search where it may not."""
    # Under a transformation there is no telling whether any row needs that search.
    is_blind = _dividend_model(inputs) == "spot" and is_tracing()
    return any(fn is known for known in _RISING) and not is_blind


def _may_fix_early(fn: PriceFunction, inputs: dict[str, Any]) -> bool:
    """Whether escrowed dividends might go ex after an amount is fixed."""
    is_escrowed = _dividend_model(inputs) == "escrowed"
    return is_escrowed and (inputs.get("dates") is not None or fn not in PRODUCTS.values())


def _annotation(argument: Argument) -> Any:
    # A rule that reads the vol is left to the function, whose NaN the search passes over.
    rules = tuple(rule for rule in argument.rules if "vol" not in rule.reads)
    return dataclasses.replace(argument, rules=rules).annotation


def _signature(schema: Schema, ours: dict[str, Any]) -> inspect.Signature:
    """The function's own, with `ours` in place of the vol."""
    if "vol" not in schema.arguments and not schema.takes_any:
        raise InputError(f"{schema.name} has no argument 'vol' to solve for")
    for name in ("bracket", *_PRICE, *_BRACKET):
        if name in schema.arguments:
            raise InputError(f"{schema.name} has an argument {name!r}, which implied_vol needs")
    theirs = [(a.name, a.default, _annotation(a)) for a in schema.arguments.values()]
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=marks)
        for name, default, marks in [*theirs, *((n, REQUIRED, m) for n, m in ours.items())]
        if name != "vol"
    ]
    if schema.takes_any:
        parameters.append(inspect.Parameter("_others", inspect.Parameter.VAR_KEYWORD))
    result = Annotated[Array, Mark.BROADCASTS] if schema.broadcasts else Array
    return inspect.Signature(parameters, return_annotation=result)


@functools.lru_cache(maxsize=256)
def _inverse(fn: PriceFunction, bracketed: bool, rises: bool = False) -> PriceFunction:
    schema = schema_of(fn)

    def inverse(*, price: Array, **inputs: Any) -> Array:
        low, high = (
            jnp.asarray(inputs.pop(name, end), price.dtype)
            for name, end in zip(_BRACKET, _SEARCHED, strict=True)
        )

        def priced(vol: Array, inputs: dict[str, Any]) -> Array:
            value = jnp.asarray(fn(vol=vol, **inputs))
            require_one_real(value, f"{schema.name} must return one real price for one contract")
            return value.astype(price.dtype)

        def miss(vol: Array, price: Array = price, inputs: dict[str, Any] = inputs) -> Array:
            return priced(vol, inputs) - price

        quote, low, high = lax.stop_gradient((price, low, high))
        held = jax.tree.map(lambda v: lax.stop_gradient(v) if isinstance(v, Array) else v, inputs)
        if (invert := _direct_inverse(fn, inputs)) is not None:
            outcome = invert(quote, **held)
            if bracketed:
                outcome = unless(
                    outcome,
                    ((outcome >= 0) & (outcome < low), Code.BELOW_LOWER_BOUND),
                    (outcome > high, Code.ABOVE_UPPER_BOUND),
                )
        elif rises:
            guide = guides.call_or_put(**held)
            outcome = rising(lambda vol: priced(vol, held), quote, low, high, guide)
            outcome = unless(outcome, (guides.may_fall(**held), Code.MULTIPLE_SOLUTIONS))
        else:
            outcome = search(lambda vol: miss(vol, quote, held), quote, low, high)
            if _may_fix_early(fn, held):
                # No accuracy flag leaves the search's loops. Only what finds this one is kept.
                miss(jnp.where(outcome >= 0, outcome, jnp.nan), quote, held)
        return differentiable(unless(outcome, (~jnp.isfinite(quote), Code.INVALID_INPUT)), miss)

    signature = _signature(schema, _PRICE | _BRACKET if bracketed else _PRICE)
    # As with a `functools.partial`, the engine's messages name `func`.
    vars(inverse).update(__signature__=signature, func=getattr(fn, "func", fn))
    derive(inverse, fn, f"the inverse, bracketed: {bracketed}, rising: {rises},")
    return inverse


def implied_vol(
    fn: PriceFunction,
    /,
    *,
    price: Any,
    bracket: tuple[Any, Any] | None = None,
    errors: calls.Errors = "raise",
    **inputs: Any,
) -> ImpliedVol:
    """The `vol` at which `fn` gives each `price`, and a `status` that says why if there is none.

    A bad quote never raises: its vol is NaN and its status is "below lower bound", "above upper
    bound", "multiple solutions", "no information", "no solution" or "invalid input" instead of
    "ok", and `bound` is the price that it broke. The other inputs are checked as in `price`.

    `vanilla`, `black76` and `bachelier` are inverted directly, at any vol. For other functions,
    vols from 0 to 10 are searched, which for `american` takes about three prices. `bracket=(low,
    high)` sets the range, and so chooses between solutions. The vol can be differentiated to any
    order by the quote and by the inputs.

    >>> import jaxgreeks as jg
    >>> found = jg.implied_vol(jg.vanilla, price=[5.9198, 60], option="call", spot=55, strike=58,
    ...                        expiry=0.7, rate=0.1)
    >>> print(found.vol.round(4), found.status)
    [0.3 nan] ['ok', 'above upper bound']
    """
    if "vol" in inputs:
        raise InputError("implied_vol solves for vol, so it takes none; bracket= limits the range")
    if bracket is not None:
        try:
            inputs |= dict(zip(_BRACKET, bracket, strict=True))
        except (TypeError, ValueError):
            raise InputError(f"bracket is {bracket!r}, but must be a pair (low, high)") from None

    def solved(rises: bool) -> Any:
        inverse = _inverse(as_key(fn), bracket is not None, rises)
        return calls.price(inverse, price=price, errors=errors, **inputs)

    is_direct, rises = _direct_inverse(fn, inputs) is not None, _rises(fn, inputs)
    outcomes = solved(rises)
    if rises and _dividend_model(inputs) == "spot":
        # The search is compiled only if a put needs it, which is rare.
        xp: Any = jnp if isinstance(outcomes, jax.Array) else np
        if xp.any(may_fall := outcomes == -Code.MULTIPLE_SOLUTIONS):
            outcomes, rises = xp.where(may_fall, solved(rises=False), outcomes), False
    found = read_outcomes(outcomes)
    low, high = map(inputs.pop, _BRACKET, _EVERY_VOL if is_direct else _SEARCHED)
    # Under a transformation a flagged price is NaN, as the solver's may be at the range's end.
    is_at_an_end = is_direct or (rises and not is_tracing())
    return with_bound(found, fn, inputs, (low, high), rises_with_vol=is_at_an_end)
