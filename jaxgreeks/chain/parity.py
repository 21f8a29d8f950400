"""Forwards and discounts from put-call parity: call − put = discount × (forward − strike).

The line is fitted by iteratively reweighted least squares, from Siegel's (1982) repeated medians.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import siegelslopes

from jaxgreeks.chain.quotes import Floats, Quotes

# How far a forward rate is expected to wander in a year, and a rate to be from zero.
_WANDER, _ANY_RATE = 0.01, 0.1
_REWEIGHTINGS, _MOST_FOR_A_START = 8, 60


class Pairs(NamedTuple):
    """One expiry's strikes that have both a call and a put."""

    strike: Floats
    gap: Floats  # call − put
    error: Floats

    @classmethod
    def of(cls, quotes: Quotes) -> "Pairs":
        calls, puts = quotes.only(quotes.sign > 0), quotes.only(quotes.sign < 0)
        strike, i, j = np.intersect1d(calls.strike, puts.strike, return_indices=True)
        error = np.hypot(calls.half_spread[i], puts.half_spread[j])
        return cls(strike, calls.mid[i] - puts.mid[j], error)

    def weights(self, misses: Floats) -> Floats:
        """By the spreads, and next to nothing for a pair that is stale."""
        scores = misses / self.error
        scale = max(0.5, 2 * float(np.median(np.abs(scores))))
        return 1 / (self.error * scale * (1 + (scores / (2 * scale)) ** 2)) ** 2

    def discount(self) -> tuple[float, float]:
        """The slope of the line, and its standard error."""
        if len(self.strike) < 3:
            return 1.0, np.inf
        surest = np.argsort(self.error)[:_MOST_FOR_A_START]
        line = np.array(siegelslopes(self.gap[surest], self.strike[surest]))
        for _ in range(_REWEIGHTINGS):
            weights = self.weights(self.gap - np.polyval(line, self.strike))
            line, spread = np.polyfit(self.strike, self.gap, 1, w=weights**0.5, cov="unscaled")
        return (-line[0], spread[0, 0] ** 0.5) if line[0] < 0 else (1.0, np.inf)

    def forward(self, discount: float) -> float:
        if not len(self.strike):
            return np.nan
        each = self.strike + self.gap / discount
        forward = np.quantile(each, 0.5, weights=1 / self.error, method="inverted_cdf")
        for _ in range(_REWEIGHTINGS):
            forward = np.average(each, weights=self.weights(discount * (each - forward)))
        return float(forward) if forward > 0 else np.nan


def implied_rates(pairs: list[Pairs], expiries: Floats) -> tuple[Floats, float]:
    """The zero rate to each expiry, and the standard error of the best known.

    A near expiry says little of its rate, so the forward rates are held to move smoothly.
    """
    discounts, errors = np.array([each.discount() for each in pairs]).T
    gaps = np.diff(expiries, prepend=0)
    summing = np.tril(np.ones((len(gaps), len(gaps)))) * gaps
    changes = np.diff(np.eye(len(gaps)), axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)[:, None]
    prior = changes.T @ changes / _WANDER**2 + np.diag(gaps / expiries[-1]) / _ANY_RATE**2
    weights = sure = (discounts / errors) ** 2
    for _ in range(_REWEIGHTINGS):
        spread = np.linalg.inv(summing.T * weights @ summing + prior)
        interest = summing @ spread @ (summing.T * weights) @ -np.log(discounts)
        weights = sure / (1 + sure * (interest + np.log(discounts)) ** 2 / 4)
    error = np.sqrt(np.diag(summing @ spread @ summing.T)) / expiries
    return interest / expiries, float(error.min())
