"""Path payoffs: the honesty of the standard errors, their size, local vol's bias, and memory."""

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
from validation.check import Check, Trial
from validation.oracles import closed_form, high_precision, payoffs, term_sheets
from validation.oracles.term_sheets import ONE_ASSET, THREE_ASSETS

CONTRACT = ONE_ASSET | {"div_yield": 0.0}
_QUIET = ["price", "delta", "gamma", "vega"]
_FEW = 2**13
# From a seed, each output's estimate and its standard error.
Estimates = Callable[[int], Mapping[str, tuple[Any, Any]]]


def _check(
    oracle: str, region: str, words: str, measure: str, bound: float, trial: Any, cases: int = 1
) -> Check:
    return Check(
        product="monte_carlo",
        oracle=oracle,
        region=region,
        region_description=words,
        measure=measure,
        bound=bound,
        cases=cases,
        quick_cases=0,
        trial=trial,
    )


def _pairs(found: Any) -> dict[str, tuple[Any, Any]]:
    """Of several assets, the first's."""
    return {name: (np.ravel(found[name])[0], np.ravel(found.stderr[name])[0]) for name in found}


def _honest(
    oracle: str, region: str, words: str, true: Callable[[], Any], estimates: Estimates, seeds: int
) -> Check:
    """Stated errors are honest if the real ones, over them, have the law of Student's t."""

    def trial(rng: Generator, n: int) -> Trial:
        first, values = int(rng.integers(2**31)), true()
        runs, errors = [estimates(first + i) for i in range(n)], {}
        for name in runs[0]:
            value, known_to = np.broadcast_to(values[name], 2) * [1, np.ndim(values[name])]
            found, stated = np.array([run[name] for run in runs]).T
            bias = (found.mean() - value) / math.hypot(*stated / n, known_to)
            missed = np.mean(np.abs(found - value) > 2 * stated)
            size = np.log(found.std(ddof=1) / np.sqrt(np.mean(stated**2))) * math.sqrt(2 * (n - 1))
            coverage = (missed - 0.054) / math.sqrt(0.054 * 0.946 / n)
            errors[name] = np.array([max(abs(bias), abs(size), coverage)])
        return Trial([{"first seed": first}], errors)

    words += (
        f" Over {seeds} seeds, the worst of: the mean error; the real scatter against the stated; "
        "and how many more than 1 in 19 lie beyond two stated errors."
    )
    return _check(oracle, region, words, "standard errors", 4, trial, seeds)


def _monthly(path: Any, strike: Any, is_asian: Any) -> Any:
    """One function for two payoffs, so that it compiles once."""
    asian = jnp.maximum(jnp.exp(jnp.log(path).mean()) - strike, 0)
    return jnp.where(is_asian, asian, term_sheets.knock_out(path, strike=strike, barrier=90))


def _all_outputs(seed: int, *, is_asian: bool) -> Any:
    simulated = jg.monte_carlo(_monthly, steps=12, paths=_FEW, seed=seed)
    return _pairs(jg.greeks(simulated, is_asian=np.array([is_asian]), **CONTRACT))


def _knock_out(steps: int) -> dict[str, float]:
    return payoffs.discrete_down_and_out_greeks(steps=steps, gap=1 / steps, barrier=90, **CONTRACT)


def _daily(seed: int) -> Any:
    simulated = jg.monte_carlo(term_sheets.knock_out, steps=252, paths=_FEW // 2, seed=seed)
    return _pairs(jg.greeks(simulated, barrier=90, **CONTRACT))


def _autocall(seed: int, first: float) -> Any:
    note = jg.monte_carlo(term_sheets.autocall, assets=3, paths=_FEW // 2, seed=seed)
    return _pairs(jg.greeks(note, _QUIET, dates=term_sheets.quarters_from(first), **THREE_ASSETS))


def _by_barrier(seed: int) -> Any:
    def knock_out(path: Any, strike: Any) -> Any:
        return term_sheets.knock_out(path, strike=100, barrier=strike)

    simulated = jg.monte_carlo(knock_out, steps=12, seed=seed)
    return {
        "barrier": _pairs(jg.greeks(simulated, "dual_delta", **CONTRACT | {"strike": 90}))[
            "dual_delta"
        ]
    }


def _alike(seed: int) -> Any:
    def basket(path: Any) -> Any:
        return jnp.maximum(path[-1].mean() - 100, 0)

    simulated = jg.monte_carlo(basket, steps=1, assets=2, seed=seed)
    market = {name: x for name, x in CONTRACT.items() if name != "strike"}
    return _pairs(jg.greeks(simulated, _QUIET, correlation=1, **market))


def _half_a_vanilla() -> dict[str, Any]:
    true = closed_form.vanilla(option="call", **CONTRACT)
    return {name: true[name] / share for name, share in zip(_QUIET, (1, 2, 4, 2), strict=True)}


def _asian_gamma(rng: Generator, n: int) -> Trial:
    got = jg.greeks(jg.monte_carlo(term_sheets.asian, steps=252), "gamma", **CONTRACT)
    return Trial([CONTRACT], {"gamma": np.array([got.stderr.gamma / got.gamma])})


_STRIKES, _EXPIRIES = (
    np.array([60, 70, 80, 90, 100, 110, 120, 140, 160]),
    np.array([0.25, 0.5, 1, 2]),
)
_K, _T = np.log(_STRIKES / 100), _EXPIRIES[:, None]
SKEWED = {
    "spot": 100,
    "vol": jg.VolSurface(
        _EXPIRIES, 0.2 - 0.15 * _K / np.sqrt(1 + _T) + 0.08 * _K**2 + 0.01 * _T, _STRIKES
    ),
    "rate": jg.Curve([0.25, 1, 5], [0.042, 0.04, 0.038]),
    "dividends": jg.Dividends([0.1, 0.6], [1, 1.5]),
}
_SKEW = "A 4 × 9 surface whose vol falls 1.2 points in 10% of strike, a curve and two dividends."


def _repriced(rng: Generator, n: int) -> Trial:
    def out_of_the_money(path: Any, strike: Any) -> Any:
        return jnp.maximum(jnp.where(strike < 100, -1, 1) * (path[-1] - strike), 0)

    strike, expiry = np.array([[90, 100, 110], [70, 100, 140]]), np.array([[0.4], [2]])
    simulated = jg.monte_carlo(out_of_the_money, steps=1, paths=2**18)
    got = jg.price(simulated, strike=strike, expiry=expiry, **SKEWED)
    terms = {"option": np.where(strike < 100, -1, 1), "strike": strike, "expiry": expiry}
    true = jg.greeks(jg.vanilla, ["price", "vega"], **terms, **SKEWED)
    each = [{"strike": k, "expiry": t} for k, t in zip(strike.flat, expiry.repeat(3), strict=True)]
    return Trial(each, {"price": (100 * np.abs(got - true.price) / true.vega).ravel()})


def _barrier_on_a_skew(rng: Generator, n: int) -> Trial:
    terms = {"strike": 100, "barrier": 90, "dates": np.arange(1, 13) / 12}
    solved = {"option": "call", "barrier_type": "down-and-out", "expiry": 1}

    simulated = jg.monte_carlo(term_sheets.knock_out)
    price = jg.greeks(simulated, "price", **terms, **SKEWED)
    got = jg.sensitivities(simulated, **terms, **SKEWED)
    true = jg.sensitivities(jg.barrier, **solved, **terms, **SKEWED)
    errors = {
        "price": abs(price.price - jg.price(jg.barrier, **solved, **terms, **SKEWED))
        / price.stderr.price
    }
    for name in got:
        # The solver is good to 1e-3 of the largest, and some buckets are as good as zero.
        allowed = np.hypot(got.stderr[name], 1e-3 * np.abs(true[name]).max())
        errors[name] = np.max(np.abs(got[name] - true[name]) / allowed)
    return Trial([terms], {name: np.array([error]) for name, error in errors.items()})


_PEAK_MEMORY = """
import resource, sys, jax.numpy as jnp, jaxgreeks as jg
asian = jg.monte_carlo(lambda path: jnp.maximum(path.mean() - 100, 0), steps=12, paths={paths})
market = dict(spot=100, expiry=1, vol=0.2, rate=0.05)
assert jg.greeks(asian, ["price", "delta", "gamma"], **market).stderr.delta > 0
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


_WHERE = "Spot and strike 100, one year, vol 20%, rate 5%."
CHECKS = [
    _honest(
        "mpmath",
        "simulated geometric Asian",
        f"The 13 outputs, on 12 dates and 2¹³ paths. {_WHERE}",
        lambda: high_precision.differentiate(
            payoffs.discrete_geometric_call, {"steps": 12, "gap": 1 / 12, **CONTRACT}
        ),
        functools.partial(_all_outputs, is_asian=True),
        40,
    ),
    _honest(
        "date by date",
        "simulated monthly knock-out",
        f"The 13 outputs, with a barrier at 90 on 12 dates and 2¹³ paths. {_WHERE}",
        functools.partial(_knock_out, 12),
        functools.partial(_all_outputs, is_asian=False),
        40,
    ),
    _honest(
        "date by date",
        "simulated daily knock-out",
        f"The 13 outputs, with a barrier at 90 on 252 dates and 2¹² paths. {_WHERE}",
        functools.partial(_knock_out, 252),
        _daily,
        16,
    ),
    *(
        _honest(
            "long Sobol runs",
            f"simulated autocall from {when}",
            f"The worst of three assets on 12 quarterly dates, the first in {when}. 2¹² paths.",
            functools.partial(term_sheets.AUTOCALL.get, first),
            functools.partial(_autocall, first=first),
            20,
        )
        for first, when in ((0.25, "a quarter"), (2 / 365, "two days"))
    ),
    _honest(
        "date by date",
        "simulated move of a barrier",
        f"The derivative by a barrier at 90 on 12 dates, which is smoothed. 2¹⁶ paths. {_WHERE}",
        functools.partial(_knock_out, 12),
        _by_barrier,
        20,
    ),
    _honest(
        "closed form",
        "simulated singular basket",
        f"Two assets with a correlation of 1, whose gamma is smoothed. 2¹⁶ paths. {_WHERE}",
        _half_a_vanilla,
        _alike,
        20,
    ),
    _check(
        "target",
        "simulated daily Asian",
        f"The standard error of an arithmetic Asian's gamma, on 252 dates and 2¹⁶ paths. {_WHERE}",
        "relative",
        0.01,
        _asian_gamma,
    ),
    _check(
        "Black's formula",
        "simulated vanillas on a skew",
        f"The bias of local vol's sub-steps, with the noise of 2¹⁸ paths. {_SKEW}",
        "vol points",
        0.02,
        _repriced,
        6,
    ),
    _check(
        "the solver",
        "simulated knock-out on a skew",
        f"A barrier at 90 on 12 dates: the price and every bucket. 2¹⁶ paths. {_SKEW}",
        "standard errors",
        4,
        _barrier_on_a_skew,
    ),
    _check(
        "fresh process",
        "10 million paths",
        "The price, delta and gamma of an Asian call on 12 dates, whose paths would fill 0.96 GB.",
        "GB, JAX included",
        0.75,
        _memory,
        cases=10,
    ),
]
