"""`monte_carlo`: the price of any function of the path."""

import functools
import math
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.arguments.schema import PriceFunction
from jaxgreeks.engine import replicates
from jaxgreeks.errors import InputError
from jaxgreeks.market.inputs import only_numbers
from jaxgreeks.methods.expansion import expectation
from jaxgreeks.methods.program import Program, Values
from jaxgreeks.methods.simulation.moments import CONTROL_DEGREE, Draws, Simulation, StepLaw
from jaxgreeks.numerics.hermite import hermite
from jaxgreeks.payoffs.payoff import (
    Expectation,
    FlatMarket,
    Payoff,
    Traced,
    discounted_mean,
    price_function,
    read_terms,
)
from jaxgreeks.tracing import ambient

_MOST_STEPS = 4096
_MOST_PATHS = 2**34


def _whole_number(name: str, value: Any, least: int, most: float) -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and value <= most and value == int(value)):
        bounds = f">= {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value!r}, but must be a whole number {bounds}")
    return int(value)


@jax.custom_jvp
def _unknown_slope(x: Array, where: Array) -> Array:
    """One, with derivatives by `x` that are NaN where marked and zero elsewhere."""
    return jnp.ones_like(x)


@_unknown_slope.defjvp
def _unknown_slope_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    one = _unknown_slope(*primals)
    return one, jnp.where(primals[1], jnp.nan, 0) * one * tangents[0]


def _on_certain_path(
    program: Program, steps: int, market: FlatMarket, values: Values, is_certain: Array
) -> Array:
    dates = np.arange(1, steps + 1, dtype=market.spot.dtype) / steps
    path = market.spot * jnp.exp((market.rate - market.div_yield) * market.expiry * dates)

    def shielded(x: Array) -> Array:
        # Where this amount goes unused, a NaN in its slope must not reach the inputs.
        return jnp.where(is_certain, x, lax.stop_gradient(x))

    return program(shielded(path), [shielded(value) for value in values])


def expected_payoff(
    draws: Draws, market: FlatMarket, program: Program, values: Values, further: tuple[Array, Array]
) -> Array:
    """The mean payoff of one contract. `further` is each replicate's keys, and the one wanted."""
    dtype, n = market.spot.dtype, draws.steps
    variance = market.vol * market.expiry * market.vol / n
    is_certain = (market.expiry == 0) | (market.vol == 0)
    # Rounding hides steps this small, and with them the change in the density.
    is_blurred = ~is_certain & (variance < jnp.finfo(dtype).eps)
    stdev = jnp.sqrt(jnp.where(is_certain, 1, jnp.maximum(variance, jnp.finfo(dtype).tiny)))
    drift = (market.rate - market.div_yield) * market.expiry / n - 0.5 * variance
    law = lax.stop_gradient(StepLaw(market.spot, drift, jnp.where(is_certain, 0, stdev), *further))

    # The ratio of the moved density to the law's, in terms of quantities that are 0, 0 and 1 here.
    unit = lax.stop_gradient(stdev)
    log_spot = jnp.log(market.spot)
    first, each = (log_spot - lax.stop_gradient(log_spot)) / unit, (drift - law.drift) / unit
    precision = (unit / stdev) ** 2
    parameters = (precision * first, precision * each, 0.5 * (1 - precision))
    squares = n * each**2 + 2 * each * first + first**2
    constant = jnp.exp(0.5 * (n * (jnp.log(precision) + 1 - precision) - precision * squares))
    found = expectation(Simulation(program, draws), parameters, law, values)
    leading = first * float(draws.components[0, 0]) + each * float(draws.components[-1, 0])
    sampled = found[:-1] @ hermite(leading, CONTROL_DEGREE, 1 / precision) + constant * found[-1]

    certain = _on_certain_path(program, n, market, values, is_certain)
    # A certain path says nothing of how the price starts to change once there is some variance.
    unknown = _unknown_slope(market.expiry, (market.expiry == 0) | is_blurred)
    unknown *= _unknown_slope(market.vol, (market.vol == 0) & (market.expiry > 0) | is_blurred)
    unknown *= _unknown_slope(log_spot + market.rate + market.div_yield, is_blurred)
    return jnp.where(is_certain, certain, sampled) * unknown


@functools.lru_cache(maxsize=64)
def _mean_payoff(steps: int, paths: int) -> tuple[Expectation, Draws]:
    """One object for each size, so that a new seed or a cell run again traces nothing."""
    draws = Draws(steps, paths)
    return functools.partial(expected_payoff, draws), draws


def monte_carlo(payoff: Payoff, *, steps: int, paths: int = 2**16, seed: int = 0) -> PriceFunction:
    """The Black-Scholes price of `payoff(path, **terms)`, paid at expiry, by simulation.

    `path` holds the prices at `steps` evenly spaced dates, the last at expiry; today's is not among
    them. The result takes `spot`, `expiry`, `vol`, `rate`, `div_yield` and the payoff's terms, and
    serves every verb. What `greeks` and `grid` return carries `.stderr`.

    The Greeks differentiate the paths' density and not the payoff (Broadie and Glasserman 1996),
    so they are unbiased however it jumps. A derivative by a term is taken path by path, and raises
    `InputError` where that would be biased. Paths are built by principal components from scrambled
    Sobol points, in 32 independent replicates. `paths` is rounded up to a multiple of 32, and a
    power of two is best. The same `seed` gives the same numbers.

    >>> import jax.numpy as jnp
    >>> import jaxgreeks as jg
    >>> asian = jg.monte_carlo(lambda path, strike: jnp.maximum(path.mean() - strike, 0), steps=12)
    >>> g = jg.greeks(asian, "delta", spot=100, strike=100, expiry=1, vol=0.2, rate=0.05)
    >>> print(f"{g.delta:.2f}", g.stderr.delta < 0.001)
    0.59 True
    """
    schema = read_terms(payoff, "path")
    mean_payoff, draws = _mean_payoff(
        _whole_number("steps", steps, 1, _MOST_STEPS),
        -(-_whole_number("paths", paths, 1, _MOST_PATHS) // replicates.COUNT),
    )
    keys = draws.keys(replicates.COUNT, _whole_number("seed", seed, 0, math.inf))

    def method(call: Traced) -> Array:
        only_numbers(call.name, **vars(call.market))
        wanted = ambient.read(ambient.REPLICATE).astype(np.int32)
        return discounted_mean(call, mean_payoff, (keys, wanted))

    return price_function("monte_carlo", payoff, schema, (draws.steps,), method)
