"""What is drawn, and where: on and beside the places where pricing goes wrong.

A draw takes the case so far, and returns inputs to add to it. Shapes are fixed, as each new one
would be compiled.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

import jaxgreeks as jg
from validation.oracles.market import forward
from validation.sampling import HOUR
from validation.sweep.case import Case, Inputs

Draw = Callable[[Generator, Case], Inputs]
DAY = 24 * HOUR
DATES, DIVIDENDS = 4, 2


def one_of(rng: Generator, *candidates: Any) -> Any:
    return candidates[rng.integers(len(candidates))]


def between(rng: Generator, low: float, high: float) -> float:
    """Log-uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _times(rng: Generator, count: int, last: float) -> np.ndarray:
    """Increasing, before `last`. The first is as often hours or days away as not."""
    soon = min(one_of(rng, between(rng, 2 * HOUR, DAY), DAY, between(rng, DAY, 10 * DAY)), last / 4)
    first = one_of(rng, soon, soon, last * rng.uniform(0.05, 0.5))
    gaps = np.array([between(rng, 0.02, 1) for _ in range(count)])
    return first + (last - first) * (np.cumsum(gaps) - gaps) / gaps.sum()


def _deviation(rng: Generator, case: Case) -> float:
    """To the nearest date or to the last."""
    return case.vol * np.sqrt(one_of(rng, case.nearest, case.expiry))


def _level(rng: Generator, case: Case) -> float:
    """On the spot, beside it, or a few deviations off."""
    away = one_of(rng, 0, rng.uniform(-0.1, 0.1), rng.uniform(-1, 1), rng.uniform(-2.5, 2.5))
    return case.spot * np.exp(away * _deviation(rng, case))


def _barrier(rng: Generator, case: Case, side: int) -> float:
    away = one_of(rng, between(rng, 0.01, 0.3), rng.uniform(0.3, 2.5))
    return case.spot * np.exp(side * away * _deviation(rng, case))


# Markets


def numbers(rng: Generator, case: Case) -> Inputs:
    """Every case starts with these."""
    spot, ordinary = between(rng, 1, 1000), rng.uniform(0, 0.1, 2)
    rate, div_yield = (one_of(rng, 0.0, rng.uniform(-0.02, 0.5), x, x, x) for x in ordinary)
    return {
        "spot": spot,
        "forward": spot,
        "expiry": one_of(rng, between(rng, 6 * HOUR, 0.1), *[between(rng, 0.1, 5)] * 2),
        "vol": between(rng, 0.05, 1),
        "rate": rate,
        "div_yield": div_yield,
        "option": one_of(rng, "call", "put"),
    }


def dates(rng: Generator, case: Case) -> Inputs:
    expiry = between(rng, 0.05, 3)
    return {"expiry": expiry, "dates": np.append(_times(rng, DATES - 1, expiry), expiry)}


def _pillars(rng: Generator, case: Case) -> np.ndarray:
    """Three, about the expiry."""
    return case.expiry * between(rng, 0.05, 0.9) * np.cumprod([1, *rng.uniform(2, 4, 2)])


def curves(rng: Generator, case: Case) -> Inputs:
    return {
        name: {"times": _pillars(rng, case), "rates": case.inputs[name] + rng.normal(0, 0.005, 3)}
        for name in ("rate", "div_yield")
        if name in case.inputs
    }


def term_structure(rng: Generator, case: Case) -> Inputs:
    return {"vol": {"expiries": _pillars(rng, case), "vols": case.vol * rng.uniform(0.88, 1.12, 3)}}


def smile(axis: str) -> Draw:
    """Clean quotes, by "strikes" or "moneyness": a skew and a bend, out to two deviations."""

    def draw(rng: Generator, case: Case) -> Inputs:
        expiries, away = _pillars(rng, case), np.linspace(-2, 2, 5)
        vol = min(case.vol, 0.6 / np.sqrt(expiries[-1]))
        shape = 1 + rng.uniform(-0.12, 0.04) * away + rng.uniform(0, 0.02) * away**2
        levels = np.exp(vol * np.sqrt(expiries)[:, None] * away)
        if axis == "strikes":
            market = {"div_yield": 0.0} | case.inputs | {"spot": case.spot}
            levels *= np.array(
                [[forward(market, t) if "spot" in case.inputs else case.spot] for t in expiries]
            )
        vols = vol * rng.uniform(0.95, 1.05, (3, 1)) * shape
        return {"vol": {"expiries": expiries, "vols": vols, axis: levels}}

    return draw


def dividends(model: str) -> Draw:
    """The first is often tomorrow, or on one of the dates. None if this release lacks the model."""

    def draw(rng: Generator, case: Case) -> Inputs:
        times = _times(rng, DIVIDENDS, case.expiry * one_of(rng, 1, 1, 1.5))
        if "dates" in case.inputs:
            times = one_of(rng, times, times, case.inputs["dates"][:DIVIDENDS])
        amounts = case.spot * between(rng, 0.002, 0.04) * rng.uniform(0.5, 1, DIVIDENDS)
        try:
            jg.Dividends(times, amounts, model)
        except jg.InputError:
            return {}
        return {"dividends": {"times": times, "amounts": amounts, "model": model}}

    return draw


def two_assets(rng: Generator, case: Case) -> Inputs:
    """The second is like the first, or nearly level with it."""
    spot = case.spot * np.exp(_deviation(rng, case) * one_of(rng, 0, rng.uniform(-1, 1)))
    second = {"spot": spot, "vol": case.vol * rng.uniform(0.6, 1.4), "div_yield": 0.01}
    second |= dividends("proportional")(rng, case)
    both = {name: [case.inputs[name], other] for name, other in second.items()}
    return both | {"correlation": one_of(rng, rng.uniform(-0.9, 0.9), rng.uniform(0.8, 0.97))}


# Products' terms


def strike(rng: Generator, case: Case) -> Inputs:
    return {"strike": _level(rng, case), "payout": between(rng, 0.1, 100)}


def barrier(rng: Generator, case: Case) -> Inputs:
    """Whatever a barrier, a double barrier or a touch takes. One spot in eight is past it."""
    direction, knock = one_of(rng, "up", "down"), one_of(rng, "in", "out")
    side = (1 if direction == "up" else -1) * (-1 if rng.random() < 1 / 8 else 1)
    return strike(rng, case) | {
        "barrier": _barrier(rng, case, side),
        "lower": _barrier(rng, case, -1),
        "upper": _barrier(rng, case, +1),
        "barrier_type": f"{direction}-and-{knock}",
        "direction": direction,
        "knock": knock,
        "pay_at": one_of(rng, "hit", "expiry"),
        "rebate": case.spot * between(rng, 1e-4, 0.1),
    }


def extreme(rng: Generator, case: Case) -> Inputs:
    return {"extreme": _barrier(rng, case, -1 if case.inputs["option"] == "call" else 1)}


def jumps(rng: Generator, case: Case) -> Inputs:
    size = {"jump_mean": rng.uniform(-0.3, 0.1), "jump_vol": between(rng, 0.01, 0.4)}
    return size | {"jump_rate": between(rng, 0.05, 10)}


def stochastic_vol(rng: Generator, case: Case) -> Inputs:
    return {
        "long_run_vol": between(rng, 0.1, 0.6),
        "mean_reversion": between(rng, 0.1, 8),
        "vol_of_vol": between(rng, 0.05, 1.5),
        "correlation": rng.uniform(-0.95, 0.5),
    }


def unit_forward(rng: Generator, case: Case) -> Inputs:
    """So that a normal vol is on the scale of a lognormal one."""
    return {"forward": 1.0}


def one_boundary(rng: Generator, case: Case) -> Inputs:
    """The formula refuses a negative rate and a negative yield together."""
    is_low = max(case.inputs["rate"], case.inputs["div_yield"]) <= 0
    return {one_of(rng, "rate", "div_yield"): rng.uniform(0.001, 0.1)} if is_low else {}


def worth_exercising(rng: Generator, case: Case) -> Inputs:
    """Mostly a call with a yield, or a put whose interest vies with the dividends."""
    earned, paid = rng.uniform(0.02, 0.15), case.inputs["dividends"]
    interest = case.spot * earned * np.diff(paid["times"], prepend=0)
    vying = paid | {"amounts": interest * rng.uniform(0.1, 1.5)}
    put = {"option": "put", "rate": earned, "div_yield": earned * rng.random(), "dividends": vying}
    return one_of(rng, {}, {"option": "call", "div_yield": earned}, put, put)


def exercise_boundary(rng: Generator, case: Case) -> Inputs:
    """Mostly a strike that puts the spot beside the boundary, which bisection finds, if any."""
    sign = 1 if case.inputs["option"] == "call" else -1
    away = one_of(rng, -1, 1, 1) * between(rng, 1e-3, 0.5) * case.vol * np.sqrt(case.expiry)
    elsewhere = strike(rng, case)

    def struck(depth: float) -> float:
        return case.spot * np.exp(-sign * depth)

    def is_exercised(depth: float) -> bool:
        return case.but(strike=struck(depth)).is_exercised()

    held, exercised = 0.0, 2.0
    if rng.random() < 0.2 or not is_exercised(exercised):
        return elsewhere
    while exercised - held > abs(away) / 4:
        middle = (held + exercised) / 2
        held, exercised = (held, middle) if is_exercised(middle) else (middle, exercised)
    return {"strike": struck(exercised - away)}


# The grammar's terms


def _weights(rng: Generator, legs: int) -> np.ndarray:
    """A few legs on a few dates, or on every date, of any sign and of unlike sizes."""
    weights = np.zeros((legs, DATES))
    for leg in rng.choice(legs, rng.integers(1, 4), replace=False):
        when = one_of(rng, 0, rng.integers(DATES), slice(None))
        weights[leg, when] = one_of(rng, -1, 1, 1) * one_of(rng, 1, between(rng, 1e-3, 1))
    return weights / np.abs(weights).max()


def sums(rng: Generator, case: Case) -> Inputs:
    """A note that cannot end early."""
    gap = case.vol * np.sqrt(one_of(rng, *np.diff(case.inputs["dates"], prepend=0)))
    return {name: _level(rng, case) for name in ("level", "strike", "past")} | {
        "weights": _weights(rng, legs=5),
        "reset": np.exp(gap * one_of(rng, 0, rng.uniform(-1, 1))),
        "cap": gap * between(rng, 0.2, 3),
        "deferred": one_of(rng, 1.0, rng.random()),
        "barrier": 0.0,
        "target": 1e6 * case.spot,
    }


def early_end(rng: Generator, case: Case) -> Inputs:
    """A barrier, a target or both; and one more leg on every date, for them to cut short."""
    weights = case.inputs["weights"].copy()
    weights[rng.integers(len(weights))] += 1
    just_above = case.spot * np.exp(rng.random() * case.vol * np.sqrt(case.nearest))
    knocked = {"barrier": one_of(rng, just_above, *[_barrier(rng, case, -1)] * 2)}
    redeemed = {"target": case.spot * _deviation(rng, case) * between(rng, 0.1, 3)}
    return {"weights": weights} | one_of(rng, knocked, redeemed, knocked | redeemed)


def basket(rng: Generator, case: Case) -> Inputs:
    """An autocall that is never called, and is not on the worst."""
    levels = {"level": _level(rng, case), "strike": _level(rng, case)}
    return levels | {"weights": _weights(rng, legs=3), "worst": 0.0, "lives": 1e6}


def worst_of(rng: Generator, case: Case) -> Inputs:
    return {"worst": one_of(rng, 1.0, rng.random()), "lives": one_of(rng, 0.5, 0.5, 1.5)}


def average(rng: Generator, case: Case) -> Inputs:
    return strike(rng, case) | {"averaged": one_of(rng, 1.0, rng.random())}


def gap(rng: Generator, case: Case) -> Inputs:
    return strike(rng, case) | {"level": _level(rng, case), "digital": rng.uniform(-1, 1)}
