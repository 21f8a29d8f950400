"""Sums of digitals, calls, forward starts and squared returns, in closed form.

The market is that of `oracles.market`, with no smile, and with proportional dividends if any. So
the price on each date is lognormal about its forward, and the returns are independent.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr

from validation.oracles.market import accrued, forward, implied_vol


def _digital(mean: Any, variance: Any, strike: Any) -> Any:
    return ndtr((np.log(mean / strike) - variance / 2) / np.sqrt(variance))


def _call(mean: Any, variance: Any, strike: Any) -> Any:
    in_shares = _digital(mean * np.exp(variance), variance, strike)
    return mean * in_shares - strike * _digital(mean, variance, strike)


def note(*, dates, weights, level, strike, past, reset, cap, deferred, **market: Any) -> float:
    """The sweep's `note`, where neither its barrier nor its target can be reached."""
    forwards = np.array([forward(market, t) for t in dates])
    variances = np.array([implied_vol(market, strike, t) ** 2 * t for t in dates])
    discounts = np.exp([-accrued(market["rate"], t) for t in dates])
    growth, spread = forwards / np.r_[past, forwards[:-1]], np.diff(variances, prepend=0)
    legs = [
        forwards,
        level * _digital(forwards, variances, level),
        _call(forwards, variances, strike),
        past * (_call(growth, spread, reset) - _call(growth, spread, reset + cap)),
        past * ((np.log(growth) - spread / 2) ** 2 + spread),
    ]
    return (weights * legs).sum(axis=0) @ (discounts + deferred * (discounts[-1] - discounts))


def autocall(*, dates, weights, level, strike, rate, correlation, worst, lives, **each) -> float:
    """The sweep's `autocall` on its geometric basket, never called. Its vols are numbers."""
    markets = [{name: x[i] for name, x in each.items()} | {"rate": rate} for i in (0, 1)]
    first, second = (np.array([forward(market, t) for t in dates]) for market in markets)
    a, b = each["vol"]
    variances = (a * a + 2 * correlation * a * b + b * b) / 4 * dates
    basket = np.sqrt(first * second) * np.exp(variances / 2 - (a * a + b * b) / 4 * dates)
    legs = [
        level * _digital(basket, variances, level),
        _call(basket, variances, strike) - basket + strike,
        strike * first / second * np.exp((b * b - correlation * a * b) * dates),
    ]
    return (weights * legs).sum(axis=0) @ np.exp([-accrued(rate, t) for t in dates])
