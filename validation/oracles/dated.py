"""Contracts with dates, stepped back through each date's lognormal density by quadrature.

Panels end on every kink, so Gauss's rule converges to rounding. The rate and the vol are numbers.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

Market = dict[str, Any]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def _mean(market: Market, years: float, value: Callable[..., Any], *edges: float) -> Any:
    """The discounted mean of `value` between the edges, as a function of the earlier level."""
    panels = [*pairwise(np.log(edges))]
    logs = np.concatenate([(a + b + (b - a) * _NODES) / 2 for a, b in panels])
    weighted = np.concatenate([(b - a) / 2 * _WEIGHTS for a, b in panels]) * value(np.exp(logs))
    stdev = market["vol"] * np.sqrt(years)
    drift = (market["rate"] - market["div_yield"]) * years - stdev**2 / 2
    weighted *= np.exp(-market["rate"] * years) / (stdev * np.sqrt(2 * np.pi))
    return lambda level: (
        np.exp(-0.5 * ((logs - np.log(level)[..., None] - drift) / stdev) ** 2) @ weighted
    )


def _reach(market: Market, expiry: float) -> tuple[float, float]:
    stdev = market["vol"] * np.sqrt(expiry)
    factor = np.exp(7 * stdev + stdev**2 / 2 + abs(market["rate"] - market["div_yield"]) * expiry)
    return market["spot"] / factor, market["spot"] * factor


def down_and_out_call(
    market: Market, strike: float, barrier: float, dates: Sequence[float]
) -> float:
    """The last date is the expiry."""
    high = _reach(market, dates[-1])[1]
    value, low = (lambda level: level - strike), max(strike, barrier)
    for years in np.diff(dates, prepend=0)[::-1]:
        value, low = _mean(market, years, value, low, np.sqrt(low * high), high), barrier
    return float(value(market["spot"]))


def call_watched_once(
    market: Market, strike: float, barrier: float, date: float, expiry: float, drop: float = 0.0
) -> float:
    """It is knocked out if, after a `drop` by a dividend on that date, it is under the barrier."""
    years = expiry - date
    stdev, carry = market["vol"] * np.sqrt(years), market["rate"] - market["div_yield"]

    def held(level: Any) -> Any:
        forward = (level - drop) * np.exp(carry * years)
        d2 = np.log(forward / strike) / stdev - stdev / 2
        return np.exp(-market["rate"] * years) * (forward * ndtr(d2 + stdev) - strike * ndtr(d2))

    high = (barrier + drop) * np.exp(12 * market["vol"] * np.sqrt(date))
    return float(_mean(market, date, held, barrier + drop, high)(market["spot"]))


def bermudan_put(market: Market, strike: float, dates: Sequence[float]) -> float:
    low, high = _reach(market, dates[-1])
    low, (*earlier, last) = low * 0.5, np.diff(dates, prepend=0)
    held = _mean(market, last, lambda level: strike - level, low, strike)
    for years in earlier[::-1]:
        gain = lambda level, held=held: held(level) - (strike - level)  # noqa: E731
        best = lambda level, held=held: np.maximum(held(level), strike - level)  # noqa: E731
        levels = np.geomspace(low, strike, 40)
        taken = levels[gain(levels) < 0]
        held = _mean(market, years, best, low, brentq(gain, taken[-1], strike, xtol=1e-13), high)
    return float(held(market["spot"]))


def call_over_a_dividend(market: Market, strike: float, expiry: float, *, early: bool) -> float:
    """The spot drops once. With no yield, the eve of that is the one time to exercise early."""
    (date,), (amount,) = market["dividends"]["times"], market["dividends"]["amounts"]
    years, (low, high) = expiry - date, _reach(market, date)
    stdev, carry = market["vol"] * np.sqrt(years), market["rate"] - market["div_yield"]

    def held(level: Any) -> Any:
        forward = (level - amount) * np.exp(carry * years)
        d2 = np.log(forward / strike) / stdev - stdev / 2
        return np.exp(-market["rate"] * years) * (forward * ndtr(d2 + stdev) - strike * ndtr(d2))

    def gain(level: Any) -> Any:
        return held(level) - (level - strike if early else 0)

    low = max(low, amount)
    # With a negative yield, holding on is best again far above the strike.
    scan = np.geomspace(low * (1 + 1e-9), high, 200)
    turns = [brentq(gain, a, b) for a, b in pairwise(scan) if gain(a) * gain(b) < 0]
    edges = low, *(turns or [np.sqrt(low * high)]), high
    best = _mean(market, date, lambda x: held(x) - np.minimum(gain(x), 0), *edges)
    return float(best(market["spot"]))
