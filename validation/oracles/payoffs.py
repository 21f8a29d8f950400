"""Black-Scholes prices of payoffs that `european` and `monte_carlo` are given, by other routes."""

import functools

import numpy as np
from mpmath import mp, mpf
from numpy.polynomial.legendre import leggauss

from validation.oracles.high_precision import cdf
from validation.outputs import OUTPUTS


def power_call(*, spot, strike, power, expiry, vol, rate, div_yield) -> mpf:
    """max(Sᵖ/Kᵖ − 1, 0)·K, in mpmath: Sᵖ is lognormal too."""
    w = vol * mp.sqrt(expiry)
    mean = mp.log(spot / strike) + (rate - div_yield) * expiry - w * w / 2
    grown = mp.exp(power * mean + (power * w) ** 2 / 2)
    return strike * mp.exp(-rate * expiry) * (grown * cdf(mean / w + power * w) - cdf(mean / w))


def discrete_geometric_call(*, steps, spot, strike, expiry, vol, rate, div_yield, gap) -> mpf:
    """A call on the geometric mean of `steps` prices `gap` apart, the last at expiry, in mpmath."""
    n = mpf(steps)
    first = expiry - (n - 1) * gap
    mean = mp.log(spot / strike) + (rate - div_yield - vol * vol / 2) * (first + expiry) / 2
    w = vol * mp.sqrt(first + gap * (n - 1) * (2 * n - 1) / (6 * n))
    grown = mp.exp(mean + w * w / 2)
    return strike * mp.exp(-rate * expiry) * (grown * cdf(mean / w + w) - cdf(mean / w))


def discrete_down_and_out_call(*, steps, gap, spot, strike, barrier, expiry, vol, rate, div_yield):
    """By stepping the value back through each date's density; the barrier is below the strike."""
    x, weights = leggauss(100 + steps)
    spans = [(np.log(barrier), np.log(strike)), (np.log(strike), np.log(strike) + 8 * vol)]
    nodes = np.concatenate([(a + b + (b - a) * x) / 2 for a, b in spans])
    weights = np.concatenate([(b - a) * weights / 2 for a, b in spans])

    def back(starts, years):
        w = vol * np.sqrt(years)
        z = (nodes - starts[:, None] - (rate - div_yield - vol * vol / 2) * years) / w
        return np.exp(-z * z / 2) * weights / (w * np.sqrt(2 * np.pi))

    value, step = np.maximum(np.exp(nodes) - strike, 0), back(nodes, gap)
    for _ in range(steps - 1):
        value = step @ value
    first = back(np.log([spot]), expiry - (steps - 1) * gap)
    return np.exp(-rate * expiry) * (first @ value).item()


def discrete_down_and_out_greeks(**contract) -> dict[str, float]:
    """The 13 outputs and the derivative by the barrier, by central differences. For a year."""
    step = {"spot": 0.05, "barrier": 0.01, "vol": 2e-4, "expiry": 1e-4, "rate": 1e-5}
    step["div_yield"] = 1e-5

    @functools.cache
    def derivative(wrt, moves=()):
        if not wrt:
            at = {
                name: contract[name] + sum(k for n, k in moves if n == name) * h
                for name, h in step.items()
            }
            return discrete_down_and_out_call(**contract | at)
        up, down = (derivative(wrt[1:], tuple(sorted((*moves, (wrt[0], k))))) for k in (1, -1))
        return (up - down) / (2 * step[wrt[0]])

    found = {name: sign * derivative(tuple(wrt)) for name, (sign, wrt) in OUTPUTS.items()}
    return found | {"barrier": derivative(("barrier",))}
