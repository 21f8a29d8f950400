"""Each expiry's forward and discount, and the curves that give them."""

from typing import Any, NamedTuple

import numpy as np

from jaxgreeks.chain.parity import Pairs, implied_rates
from jaxgreeks.chain.quotes import Floats, Quotes
from jaxgreeks.errors import InputError
from jaxgreeks.market.curve import Curve
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.market import Market

# A curve holds no rate beyond 1, and the fit may still move a forward a little.
LARGEST_YIELD = 0.9
# How far a spot may be from the nearest forward, beyond carry, to be warned of and to be refused.
_WARNED_OF, _REFUSED, _USUAL_YIELD = 0.005, 0.05, 0.15
_VAGUE_RATE, _MOST_STEPS = 0.01, 50


class Given(NamedTuple):
    """What the caller says of the market."""

    spot: float
    rate: float | Curve | None
    dividends: Dividends | None
    is_american: bool

    def forwards(self, expiries: Floats, rate: Any, div_yield: Any = 0.0) -> Floats:
        if self.dividends is None:
            return self.spot * discounts(div_yield, expiries) / discounts(rate, expiries)
        market = Market(self.spot, 0.0, rate, div_yield, self.dividends)
        forwards = np.asarray(market.forward(expiries))
        if not (forwards > 0).all():
            raise InputError(f"the dividends are worth more than the spot, {self.spot:g}")
        return forwards

    def yields(self, expiries: Floats, rate: Any, forwards: Floats) -> Curve:
        """What the forwards leave for a yield. It discounts the dividends too, hence the loop."""
        curve = Curve(expiries, 0.0)
        for _ in range(_MOST_STEPS):
            step = np.log(self.forwards(expiries, rate, curve) / forwards)
            curve = Curve(expiries, np.clip(curve.rates + step / expiries, -1, 1))
            if np.abs(step).max() < 1e-13:
                break
        return curve


def discounts(rate: Any, expiries: Floats) -> Floats:
    if not isinstance(rate, Curve):
        return np.exp(-rate * expiries)
    if np.array_equal(rate.times, expiries):
        return np.exp(-rate.rates * expiries)
    return np.asarray(Market(1.0, 0.0, rate).discount(expiries))


class Carry(NamedTuple):
    expiries: Floats
    rate: float | Curve
    forwards: Floats
    yields: Floats  # roughly, beyond any dividends
    warnings: list[str]


def _rate(given: Given, pairs: list[Pairs], expiries: Floats) -> tuple[Any, list[str]]:
    if given.rate is not None:
        return given.rate, []
    advice = "pass rate= (--rate)"
    if max(len(each.strike) for each in pairs) < (1 if given.is_american else 3):
        raise InputError(f"too few strikes have both a call and a put to imply a rate: {advice}")
    if given.is_american:
        growth = np.log([each.forward(1.0) for each in pairs] / given.forwards(expiries, 0.0))
        carry = np.nansum(growth * expiries) / np.sum(expiries**2, where=~np.isnan(growth))
        rate = float(np.clip(carry, 0, LARGEST_YIELD))
        return rate, [
            f"Americans imply no discount, so the rate is taken from the forwards' growth, as "
            f"{rate:.2%}, which is too low by any dividend that is not given: {advice}"
        ]
    rates, error = implied_rates(pairs, expiries)
    vague = f"the quotes fix the rate, {rates[-1]:.2%}, only to about {error:.1%}: {advice}"
    return Curve(expiries, np.clip(rates, -1, 1)), [vague] * (error > _VAGUE_RATE)


def _check_spot(given: Given, years: float, div_yield: float) -> list[str]:
    gap, implied = abs(div_yield) * years, given.spot * np.exp(-div_yield * years)
    message = (
        f"the spot is {given.spot:g}, but the nearest expiry's quotes point to about {implied:.5g}"
    )
    if gap > _REFUSED + years:
        raise InputError(f"{message}: are the spot, the strikes and the prices in one unit?")
    is_odd = gap > _WARNED_OF + _USUAL_YIELD * years
    return [f"{message}: is it stale, or a dividend missing? The gap goes into div_yield"] * is_odd


def implied_carry(given: Given, quotes: Quotes) -> Carry:
    """From European prices. An expiry with no call and put at one strike follows the others."""
    expiries, pairs = np.unique(quotes.years), [*map(Pairs.of, quotes.by_expiry())]
    rate, warnings = _rate(given, pairs, expiries)
    grown = given.forwards(expiries, rate)
    forwards = np.array([*map(Pairs.forward, pairs, discounts(rate, expiries))])
    paid, is_known = np.log(grown / forwards), ~np.isnan(forwards)
    if is_known.any():
        times, known = expiries[is_known], paid[is_known]
        warnings += _check_spot(given, float(times[0]), float(known[0] / times[0]))
        paid = np.interp(expiries, [0, *times], [0, *known]) * np.maximum(expiries / times[-1], 1)
    else:
        paid = np.zeros(len(expiries))
        warnings.append(
            "no strike has both a call and a put, so parity gives no forward: the forwards rest "
            "on the rate, the dividends and the shape of the smiles"
        )
    return Carry(expiries, rate, grown * np.exp(-paid), paid / expiries, warnings)
