"""A call or put over cash dividends, on a dense and even grid in the log of the spot.

Nothing is smoothed or extrapolated. Steps are by TR-BDF2, and exercise is by Brennan and Schwartz
(1977). The rate, the yield and the vol are numbers; the dividends are "spot" or "proportional".
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

Market = dict[str, Any]
_NODES, _STEPS, _REACH = 12_000, 150, 7.0


def _solve(inner: float, middle: float, outer: float, known: Any, floor: Any) -> Any:
    """inner·v[i−1] + middle·v[i] + outer·v[i+1] = known[i], with v at least `floor`.

    The first node, deepest in the money, keeps its known value. Far out the values vanish, so every
    pivot of the elimination from there is the same.
    """
    pivot = (middle + np.sqrt(middle**2 - 4 * inner * outer)) / 2
    reduced = lfilter([1 / pivot], [1, outer / pivot], known[::-1])[::-1]
    values = np.r_[max(known[0], floor[0]), floor[1:]]
    first = 1 + np.argmax(reduced[1:] - inner / pivot * values[:-1] > floor[1:])
    start = [-inner / pivot * values[first - 1]]
    values[first:] = lfilter([1], [1, inner / pivot], reduced[first:], zi=start)[0]
    return values


def _diffuse(market: Market, levels: Any, values: Any, floor: Any, years: float, steps: int) -> Any:
    back, on = 1 - levels[0] / levels[1], levels[1] / levels[0] - 1
    variance, carry = market["vol"] ** 2, market["rate"] - market["div_yield"]
    inner = (variance - carry * on) / (back * (back + on))
    outer = (variance + carry * back) / (on * (back + on))
    weights = np.array([inner, -inner - outer - market["rate"], outer])
    for step in np.diff(years * np.sin(np.linspace(0, np.pi / 2, steps + 1)) ** 2):
        part = (1 - np.sqrt(0.5)) * step * weights
        implicit = np.array([0, 1, 0]) - part
        halfway = _solve(*implicit, values + np.pad(np.correlate(values, part), 1), floor)
        values = _solve(*implicit, values + (1 + np.sqrt(2)) / 2 * (halfway - values), floor)
    return values


def _after(market: Market, date: float, levels: Any) -> Any:
    """Where the levels land as a dividend goes ex."""
    times, amounts = (np.asarray(market["dividends"][name]) for name in ("times", "amounts"))
    if market["dividends"]["model"] == "spot":
        return levels - amounts[times == date].sum()
    present = amounts * np.exp((market["div_yield"] - market["rate"]) * times)
    after, before = (market["spot"] - present[paid].sum() for paid in (times <= date, times < date))
    return levels * after / before


def _profile(
    market: Market,
    option: float,
    strike: float,
    expiry: float,
    reach: float,
    *,
    dates: Sequence[float] | None = None,
    barrier: float | None = None,
) -> Callable[..., Any]:
    """Today's price by the level, with any proportional drops held as `market`'s spot makes them.

    It is American, or may be exercised on `dates`. A `barrier` in the money knocks it out. The
    grid goes `reach` to each side of the strike, in logs.
    """
    deepest = strike * np.exp(option * reach) if barrier is None else barrier
    levels = np.geomspace(deepest, strike * np.exp(-option * reach), _NODES)
    payoff, rising = option * (levels - strike), slice(None, None, -int(option))
    floor = payoff if dates is None else np.full(_NODES, -1e300)
    ex_dates = [t for t in market["dividends"]["times"] if 0 < t <= expiry]
    ends = np.unique([0, *ex_dates, *(() if dates is None else dates), expiry])
    values = np.maximum(payoff, 0)
    for start, end in zip(ends[-2::-1], ends[:0:-1], strict=True):
        if end in ex_dates:
            landed = _after(market, end, levels)
            on_grid = np.clip(landed, levels.min(), levels.max())
            values = CubicSpline(levels[rising], values[rising])(on_grid)
            if option < 0:
                values = (
                    values + on_grid - landed if barrier is None else values * (landed > barrier)
                )
        if dates is None or end in dates:
            values = np.maximum(values, payoff)
        if barrier is not None or dates is None:
            values[0] = payoff[0] if barrier is None else 0
        values = _diffuse(
            market, levels, values, floor, end - start, _STEPS * (3 if start == 0 else 1)
        )
    return CubicSpline(levels[rising], values[rising])


def greeks(
    market: Market, option: float, strike: float, expiry: float, **terms: Any
) -> dict[str, Any]:
    """Price, delta, gamma and vega. With "spot" dividends, the spot may be many."""
    spot, vol = market["spot"], market["vol"]
    reach = (_REACH * vol + 0.3) * np.sqrt(expiry)

    def solved(**moved: float) -> Callable[..., Any]:
        return _profile(market | moved, option, strike, expiry, reach, **terms)

    here = solved()
    found = {"price": here(spot), "delta": here(spot, 1), "gamma": here(spot, 2)}
    found["vega"] = (solved(vol=vol + 5e-4)(spot) - solved(vol=vol - 5e-4)(spot)) / 1e-3
    if market["dividends"]["model"] == "proportional":
        step = 1e-2 * spot * vol  # a shorter one shows the ripple of the unsmoothed kinks in gamma
        down, up = (solved(spot=spot + move)(spot + move) for move in (-step, step))
        found["delta"], found["gamma"] = (
            (up - down) / (2 * step),
            (up + down - 2 * here(spot)) / step**2,
        )
    return found
