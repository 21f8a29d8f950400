"""`monte_carlo`: the price of any function of the path."""

import functools
import inspect
import math
from collections.abc import Mapping
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks.arguments import Domain, NonNegative, Positive, Real, Whole
from jaxgreeks.arguments.assets import PerAsset, for_each_asset
from jaxgreeks.arguments.schema import Mark, PriceFunction, Schema
from jaxgreeks.arguments.whole import is_number, unwrapped
from jaxgreeks.compiler.marks import implicit
from jaxgreeks.engine import replicates
from jaxgreeks.engine.advice import require_one_real
from jaxgreeks.engine.inputs import is_real
from jaxgreeks.errors import InputError
from jaxgreeks.market.inputs import DatedSpot, Dates
from jaxgreeks.market.underlying import Underlying, each_contract
from jaxgreeks.methods.simulation import correlation, model
from jaxgreeks.methods.simulation.draws import MOST_SHOCKS, Draws
from jaxgreeks.payoffs.payoff import (
    MARKET,
    Payoff,
    as_price_function,
    market_parts,
    read_terms,
    sort_terms,
)

_MOST_STEPS, _MOST_ASSETS, _MOST_PATHS = 4096, 100, 2**34
# One object for each size, so that a new seed or a cell run again traces nothing.
_draws = functools.lru_cache(maxsize=64)(Draws)


def _whole_number(name: str, value: Any, least: int, most: float) -> int:
    is_in_range = is_number(value) and least <= value < math.inf and value <= most
    if not (is_in_range and value == int(value)):
        bounds = f">= {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value!r}, but must be a whole number {bounds}")
    return int(value)


def _market_inputs(steps: int | None, assets: int | None) -> list[inspect.Parameter]:
    """The price function's arguments that are not the payoff's."""
    inputs = {parameter.name: parameter for parameter in MARKET}

    def change(argument: str, **changes: Any) -> None:
        inputs[argument] = inputs[argument].replace(**changes)

    if steps is None:
        change("expiry", name="dates", annotation=Annotated[Dates, Mark.TIME])
        change("spot", annotation=DatedSpot)
    if assets is not None:
        kinds = {"spot": Positive, "vol": NonNegative, "div_yield": Real, "dividends": Any}
        for name, kind in kinds.items():
            change(name, annotation=Annotated[kind, Whole, PerAsset(assets)])
        valid = Annotated[Any, Domain(), Whole, correlation.rule(assets)]
        inputs["correlation"] = inputs["rate"].replace(name="correlation", annotation=valid)
        if assets == 1:
            change("correlation", default=1.0)
    return list(inputs.values())


def _markets(name: str, schema: Schema, given: Mapping[str, Any], assets: int | None) -> list[Any]:
    if assets is None:
        return [Underlying.of(**market_parts(name, schema, given))]
    each = {
        part: for_each_asset(part, unwrapped(given[part]), assets)
        for part in ("spot", "vol", "div_yield", "dividends")
    }
    rate = market_parts(name, schema, {"rate": given["rate"]})["rate"]
    return [
        Underlying.of(rate=rate, **{part: x[i] for part, x in each.items()}) for i in range(assets)
    ]


def monte_carlo(
    payoff: Payoff,
    *,
    steps: int | None = None,
    paths: int = 2**16,
    seed: int = 0,
    assets: int | None = None,
) -> PriceFunction:
    """The price of `payoff(path, **terms)` by simulation, on any market. It serves every verb.

    The result takes `spot`, `dates`, `vol`, `rate`, `div_yield`, `dividends` and the terms. `path`
    holds the prices on the `dates`. One amount is paid on the last date, and one for each date is
    paid on each. With `steps`, it takes `expiry` instead, and has that many even dates.

    With `assets`, `path` is (dates, assets), and `correlation` is a matrix or one number. Then
    `spot`, `vol`, `div_yield` and `dividends` are each a list with one for each asset, or one for
    all, and a Greek by any of them has a last axis.

    Results carry `.stderr`, from 32 independent replicates of scrambled Sobol points. It counts any
    smoothing's bias too, but not that of local vol's time steps. A payoff may jump, with nothing
    declared. `paths` is rounded up to a multiple of 32, and a power of two is best. The same `seed`
    gives the same numbers.

    >>> import jax.numpy as jnp
    >>> import jaxgreeks as jg
    >>> asian = jg.monte_carlo(lambda path, strike: jnp.maximum(path.mean() - strike, 0))
    >>> g = jg.greeks(asian, "delta", spot=100, strike=100, dates=[0.5, 1], vol=0.2, rate=0.05)
    >>> print(f"{g.delta:.2f}", g.stderr.delta < 0.001)
    0.62 True
    """
    schema = read_terms(payoff, "path")
    steps = steps if steps is None else _whole_number("steps", steps, 1, _MOST_STEPS)
    assets = assets if assets is None else _whole_number("assets", assets, 1, _MOST_ASSETS)
    paths = -(-_whole_number("paths", paths, 1, _MOST_PATHS) // replicates.COUNT)
    seed = _whole_number("seed", seed, 0, math.inf)
    name, inputs = f"monte_carlo({schema.name})", _market_inputs(steps, assets)
    per_date = "" if steps else ", or one for each date"

    def formula(**given: Any) -> Array:
        leaves = jax.tree.leaves([given.get(parameter.name) for parameter in inputs])
        dtype = jnp.result_type(float, *(x for x in leaves if isinstance(x, Array) and is_real(x)))
        terms = sort_terms(schema, given, inputs, dtype)
        markets = _markets(name, schema, given, assets)
        markets = jax.tree.map(lambda x: jnp.asarray(x, dtype), markets)
        # The dates are these, times the contract's expiry if it has one.
        pattern = np.arange(1, steps + 1) / steps if steps else unwrapped(given["dates"])
        pattern = jnp.atleast_1d(jnp.asarray(pattern, dtype))
        if not pattern.size:
            raise InputError("dates is empty, but must have at least one")
        matrix = unwrapped(given["correlation"]) if assets else 1
        matrix = correlation.as_matrix(jnp.asarray(matrix, dtype), len(markets))

        def pays(named: dict[str, Any], path: Array) -> Array:
            amounts = payoff(path, **named)
            if steps or getattr(amounts, "shape", ()) != pattern.shape or jnp.iscomplexobj(amounts):
                must = f"must return the one real amount that is paid{per_date}"
                require_one_real(amounts, f"{schema.name} {must}")
            return jnp.asarray(amounts).astype(dtype)

        shape = (len(pattern), assets) if assets else pattern.shape
        program, shared = terms.trace(pays, jax.ShapeDtypeStruct(shape, dtype))
        count = model.count_steps(markets, len(pattern))
        if count * len(markets) > MOST_SHOCKS:
            raise InputError(
                f"{name} would take {count:,} steps of {len(markets)} assets, but steps × assets "
                f"may be at most {MOST_SHOCKS:,}"
            )
        draws = _draws(count, len(markets), paths)
        keys = draws.keys(replicates.COUNT, seed)
        wanted = implicit.read(implicit.REPLICATE).astype(np.int32)

        def price(markets: list[Underlying], expiry: Array, *numbers: Array) -> Array:
            dates, values = implicit.dated(implicit.fixed(expiry * pattern)), [*shared, *numbers]
            return model.present_value(program, draws, markets, matrix, dates, values, keys, wanted)

        expiry = given["expiry"] if steps else jnp.ones((), dtype)
        return each_contract(price, markets, expiry, *terms.numbers.values()) * terms.nan_if_any()

    return as_price_function(name, payoff, schema, inputs, formula)
