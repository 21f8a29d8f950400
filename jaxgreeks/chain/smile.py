"""One expiry's smile: where its knots go, and how it follows from the vols at them."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter

from jaxgreeks.chain.quotes import Floats, Quotes

FEWEST_STRIKES, MOST_KNOTS = 3, 16
# Knots are even in asinh(deviations from the forward), so they gather where a smile bends.
# A spline's error goes as the gap to the fourth, so tighter quotes get closer knots.
_GAP, _GAPS, _WING, _KNOTS_A_STRIKE = 1.9, (0.3, 0.55), 0.6, 0.6
# How far a rough vol may be out, as a share of itself.
_LEEWAY = 0.01


class Smile(NamedTuple):
    years: float
    forward: float
    discount: float
    strikes: Floats
    vols: Floats
    # At the money: the quotes' vol, which sets the smile's scales, and half spread over price.
    typical_vol: float
    spread: float

    @property
    def deviation(self) -> float:
        return self.typical_vol * self.years**0.5

    @property
    def knots(self) -> Floats:
        return np.log(self.strikes / self.forward)

    def basis(self, k: Floats) -> Floats:
        """What each knot's vol adds to the spline at k = ln(K/F), as (point, part, knot).

        The parts are the spline at the nearest k within the knots, its straight rise from there,
        and its first two derivatives.
        """
        spline = CubicSpline(self.knots, np.eye(len(self.strikes)), bc_type="natural")
        within = np.clip(k, *self.knots[[0, -1]])
        level, slope, bend = (spline(within, order) for order in range(3))
        return np.stack([level, slope * (k - within)[:, None], slope, bend], axis=1)


def _roundest(low: float, high: float, among: Floats | None = None) -> float:
    """The roundest strike between two, so that expiries share their buckets."""
    middle = (low * high) ** 0.5
    for power in 10.0 ** np.arange(np.ceil(np.log10(high)), -12, -1):
        for step in (power, power / 2, power / 4):
            found = np.round(np.arange(np.ceil(low / step), high / step) * step, 12)
            found = found if among is None else np.intersect1d(found, among)
            if len(found):
                return float(found[np.abs(found - middle).argmin()])
            if among is not None and step < (high - low) / 50:
                return float(among[np.abs(among - middle).argmin()])
    return middle


def first_guess(quotes: Quotes, vols: Floats, forward: float, discount: float) -> Smile:
    """From one quote a strike, and their rough `vols`. The knots are listed strikes, but for one
    beyond each end, which lets a wing turn away from an arbitrage at no cost to the quotes."""
    years, strikes = float(quotes.years[0]), quotes.strike
    nearest = np.argsort(np.abs(np.log(strikes / forward)))[:5]
    spread = float(np.median((quotes.half_spread / quotes.mid)[nearest]))
    vols = median_filter(vols, 5 if len(vols) > 8 else 3, mode="mirror")
    typical = float(np.interp(forward, strikes, vols))
    deviation = typical * years**0.5
    low, high = np.arcsinh(np.log(strikes[[0, -1]] / forward) / deviation)
    wanted = 1 + np.ceil((high - low) / np.clip(_GAP * spread**0.25, *_GAPS))
    count = min(wanted, MOST_KNOTS - 2, 1 + _KNOTS_A_STRIKE * len(strikes))
    places, gap = np.linspace(low, high, max(int(count), 2), retstep=True)

    def around(place: float, reach: float) -> tuple[float, float]:
        low, high = forward * np.exp(deviation * np.sinh([place - reach, place + reach]))
        return low, high

    inner = [_roundest(*around(place, gap / 5), strikes) for place in places[1:-1]]
    wings = [_roundest(*around(p, _WING / 5)) for p in (min(low, -1) - _WING, max(high, 1) + _WING)]
    knots = np.unique([*wings, *strikes[[0, -1]], *inner])
    return Smile(years, forward, discount, knots, np.interp(knots, strikes, vols), typical, spread)


def odd_one_out(smiles: list[Smile]) -> Smile | None:
    """The smile most to blame, if total variance at the money falls by far more than the spreads.

    A fit would bend its neighbours to meet it.
    """
    years, vol, spread = np.array([(s.years, s.typical_vol, s.spread) for s in smiles]).T
    low, high = (vol * np.exp(sign * (spread + _LEEWAY)) * np.sqrt(years) for sign in (-1, 1))
    falls = np.triu(low[:, None] > high)
    clashes = falls.sum(axis=0) + falls.sum(axis=1)
    if not clashes.any():
        return None
    sound = clashes == 0
    expected = np.interp(years, years[sound], vol[sound]) if sound.any() else np.median(vol)
    return smiles[np.lexsort((np.abs(np.log(vol / expected)), clashes))[-1]]
