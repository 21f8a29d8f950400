"""Path payoffs: bias, the size of the standard errors, their honesty, and memory."""

import functools
import math
import subprocess
import sys
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

import jaxgreeks as jg
from jaxgreeks.engine import replicates
from jaxgreeks.methods.simulation.moments import Draws
from jaxgreeks.payoffs import monte_carlo as simulation
from jaxgreeks.payoffs import payoff as wrapping
from jaxgreeks.tracing import ambient
from validation.check import Check, Trial
from validation.oracles import closed_form, high_precision, payoffs

STEPS = 12
CONTRACT = {"spot": 100.0, "strike": 100.0, "expiry": 1.0, "vol": 0.2, "rate": 0.05}
CONTRACT["div_yield"] = 0.02
BARRIER = 90.0
_WHERE = "12 steps, spot and strike 100, one year, vol 20%, rate 5%, yield 2%."


def _digital(path: Any, strike: Any) -> Any:
    return path[-1] > strike


def _knock_out(path: Any, strike: Any) -> Any:
    return jnp.maximum(path[-1] - strike, 0) * (path.min() > BARRIER)


def _geometric(path: Any, strike: Any) -> Any:
    return jnp.maximum(jnp.exp(jnp.log(path).mean()) - strike, 0)


def _arithmetic(path: Any, strike: Any) -> Any:
    return jnp.maximum(path.mean() - strike, 0)


_PAYOFFS = {"digital": _digital, "barrier": _knock_out, "geometric Asian": _geometric}
_PAYOFFS["arithmetic Asian"] = _arithmetic


def _any_payoff(path: Any, strike: Any, kind: Any) -> Any:
    """One function for them all, so that it compiles once."""
    amounts = [payoff(path, strike) * 1.0 for payoff in _PAYOFFS.values()]
    return jnp.stack(amounts)[kind.astype(int)]


@functools.cache
def _simulated(paths: int) -> Any:
    return jg.monte_carlo(_any_payoff, steps=STEPS, paths=paths)


def _greeks(name: str, paths: int) -> jg.Greeks:
    return jg.greeks(_simulated(paths), kind=list(_PAYOFFS).index(name), **CONTRACT)


_TRUE: dict[str, tuple[str, Callable[[], Mapping[str, Any]]]] = {
    "digital": ("closed form", lambda: closed_form.cash_or_nothing(option="call", **CONTRACT)),
    "barrier": (
        "date by date",
        lambda: payoffs.discrete_down_and_out_greeks(steps=STEPS, barrier=BARRIER, **CONTRACT),
    ),
    "geometric Asian": (
        "mpmath",
        lambda: high_precision.differentiate(
            payoffs.discrete_geometric_call, {"steps": STEPS, **CONTRACT}
        ),
    ),
}


def _check(
    oracle: str,
    region: str,
    words: str,
    measure: str,
    bound: float,
    trial: Any,
    cases: int = 1,
    quick: int = 1,
) -> Check:
    return Check(
        product="monte_carlo",
        oracle=oracle,
        region=region,
        region_description=f"{words} {_WHERE}",
        measure=measure,
        bound=bound,
        cases=cases,
        quick_cases=quick,
        trial=trial,
    )


def _unbiased(name: str) -> Check:
    oracle, true = _TRUE[name]

    def trial(rng: Generator, n: int) -> Trial:
        got = _greeks(name, 2**18)
        errors = {k: np.array([abs(got[k] - value) / got.stderr[k]]) for k, value in true().items()}
        return Trial([CONTRACT], errors)

    return _check(oracle, f"simulated {name}", "2¹⁸ paths,", "standard errors", 4, trial)


def _precision(rng: Generator, n: int) -> Trial:
    got = _greeks("arithmetic Asian", 2**18)
    targets = {"delta": 0.001, "gamma": 0.01, "vega": 0.005}
    return Trial(
        [CONTRACT], {k: np.array([got.stderr[k] / got[k] / t]) for k, t in targets.items()}
    )


def _by_seed(seeds: range, paths: int) -> Any:
    """`monte_carlo` with the seed's position as a term, which saves compiling for each seed."""
    draws = Draws(STEPS, paths // replicates.COUNT)
    keys = np.stack([draws.keys(replicates.COUNT, seed) for seed in seeds])

    def payoff(path: Any, strike: Any, kind: Any, run: Any = 0.0) -> Any:
        return _any_payoff(path, strike, kind)

    def expected(market: Any, program: Any, values: Any, wanted: Any) -> Any:
        own = jnp.asarray(keys)[values[program.labels.index("run")].astype(int)]
        return simulation.expected_payoff(draws, market, program, values, (own, wanted))

    def method(call: Any) -> Any:
        return wrapping.discounted_mean(call, expected, ambient.read(ambient.REPLICATE).astype(int))

    schema = wrapping.read_terms(payoff, "path")
    return wrapping.price_function("seeds", payoff, schema, (STEPS,), method)


def _scatter(rng: Generator, n: int) -> Trial:
    """How far the log of (real scatter / stated error) is from zero, in its own standard errors."""
    first = int(rng.integers(2**31))
    kinds, runs = np.arange(len(_PAYOFFS))[:, None], np.arange(n)
    got = jg.greeks(_by_seed(range(first, first + n), 2**14), kind=kinds, run=runs, **CONTRACT)
    errors = {}
    for name, values in got.items():
        ratio = values.std(axis=1, ddof=1) / np.sqrt((got.stderr[name] ** 2).mean(axis=1))
        errors[name] = np.abs(np.log(ratio)) * math.sqrt(2 * (n - 1))
    return Trial([{"payoff": name, "first seed": first} for name in _PAYOFFS], errors)


_PEAK_MEMORY = """
import resource, sys, jax.numpy as jnp, jaxgreeks as jg
asian = jg.monte_carlo(lambda path: jnp.maximum(path.mean() - 100, 0), steps=12, paths={paths})
assert jg.greeks(asian, spot=100, expiry=1, vol=0.2, rate=0.05).stderr.delta > 0
try:  # on Linux, ru_maxrss starts from the parent's
    print(next(int(x.split()[1]) for x in open("/proc/self/status") if "VmHWM" in x) * 1024)
except OSError:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _memory(rng: Generator, millions: int) -> Trial:
    paths = millions * 10**6
    command = [sys.executable, "-c", _PEAK_MEMORY.format(paths=paths)]
    peak = float(subprocess.run(command, capture_output=True, check=True, text=True).stdout)
    return Trial([{"paths": paths}], {"peak memory": np.array([peak / 1e9])})


CHECKS = [
    *map(_unbiased, _TRUE),
    _check(
        "target",
        "simulated arithmetic Asian",
        "Standard errors against 0.1% of delta, 1% of gamma and 0.5% of vega. 2¹⁸ paths,",
        "share of target",
        1,
        _precision,
    ),
    _check(
        "other seeds",
        "200 seeds",
        "The log of real scatter over stated error, where one standard error is 5%, for each of "
        "the four simulated payoffs. 2¹⁴ paths,",
        "standard errors",
        4,
        _scatter,
        cases=200,
        quick=20,
    ),
    _check(
        "fresh process",
        "10 million paths",
        "The 13 outputs of an Asian call, whose paths would fill 0.96 GB at once.",
        "GB, JAX included",
        0.75,
        _memory,
        cases=10,
    ),
]
