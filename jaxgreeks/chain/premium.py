"""De-Americanisation: what early exercise adds to each contract, from the solver.

The premium is smooth in the strike and grows with the depth in the money. So the solver prices
only some strikes of each series, halving each gap until a spline predicts the next one.
"""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from jaxgreeks.chain.europeans import european_prices
from jaxgreeks.chain.quotes import Floats
from jaxgreeks.products.american import american
from jaxgreeks.verbs.calls import price


def _filled(strikes: Floats, premium: Floats) -> Floats:
    """Each missing premium, kept between its two neighbours'."""
    known = np.flatnonzero(~np.isnan(premium))
    if len(known) == len(premium):
        return premium
    after = np.searchsorted(known, np.arange(len(premium))).clip(1)
    ends = np.sort([premium[known[after - 1]], premium[known[after]]], axis=0)
    return np.clip(CubicSpline(strikes[known], premium[known])(strikes), *ends)


def premiums(
    sign: Floats, strike: Floats, years: Floats, inputs: dict[str, Any], tolerance: float
) -> Floats:
    """Each American's price less the European's, to about `tolerance` of the solver's own."""
    terms, places = np.unique(np.c_[years, sign, strike], axis=0, return_inverse=True)
    years, sign, strike = terms.T
    european = european_prices(sign, strike, years, inputs)
    exercised = sign * (inputs["spot"] - strike) - european
    starts = np.flatnonzero(np.r_[True, np.diff(terms[:, :2], axis=0).any(axis=1)])
    premium = np.full(len(terms), np.nan)

    def solve(at: Any) -> None:
        found = price(american, option=sign[at], strike=strike[at], expiry=years[at], **inputs)
        premium[at] = np.nan_to_num(found - european[at])

    def predicted() -> Floats:
        series = zip(np.split(strike, starts[1:]), np.split(premium, starts[1:]), strict=True)
        return np.maximum(np.hstack([_filled(*each) for each in series]), exercised)

    low, high = starts, np.r_[starts[1:], len(terms)] - 1
    solve(np.union1d(low, high))
    while True:
        is_exercised = premium - exercised < tolerance / 100
        is_between = is_exercised[low] & is_exercised[high]
        for start, stop in zip(low[is_between] + 1, high[is_between], strict=True):
            premium[start:stop] = exercised[start:stop]
        middle = (low + high) // 2
        is_open = np.isnan(premium[middle]) & (np.abs(premium[high] - premium[low]) > tolerance)
        low, middle, high = low[is_open], middle[is_open], high[is_open]
        if not len(middle):
            return predicted()[places.ravel()]
        guess = predicted()[middle]
        solve(middle)
        # A guess that only repeats the payoff says nothing of the strikes on the held side.
        missed = (np.abs(guess - premium[middle]) > tolerance) | (guess <= exercised[middle])
        low, high = np.r_[low[missed], middle[missed]], np.r_[middle[missed], high[missed]]
