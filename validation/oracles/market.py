"""A market of curves, a surface and escrowed dividends, in SciPy and from their definitions.

Objects are plain dicts here, with the keywords that make ours.
"""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from validation.oracles import closed_form


def accrued(rate: Any, t: float) -> float:
    """Rate × time."""
    if not isinstance(rate, dict):
        return rate * t
    times = np.r_[0, rate["times"]]
    totals = times * np.r_[0, rate["rates"]]
    last = (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    return float(np.interp(t, times, totals) + last * max(t - times[-1], 0))


def forward(market: dict[str, Any], t: float) -> float:
    def growth(time: float) -> float:
        return np.exp(accrued(market["rate"], time) - accrued(market.get("div_yield", 0), time))

    dividends = market.get("dividends") or {"times": [], "amounts": []}
    paid = zip(dividends["times"], dividends["amounts"], strict=True)
    return growth(t) * (market["spot"] - sum(d / growth(time) for time, d in paid if 0 < time <= t))


def implied_vol(market: dict[str, Any], strike: float, t: float) -> float:
    """Within the quotes alone: the wings are the package's own choice."""
    if not isinstance(surface := market["vol"], dict):
        return surface
    expiries, vols = np.array(surface["expiries"]), np.array(surface["vols"], float)

    def on_row(i: int) -> float:
        if vols.ndim == 1:
            return vols[i]
        level = strike / forward(market, t)
        level *= forward(market, expiries[i]) if "strikes" in surface else 1
        axis = np.broadcast_to(surface.get("strikes", surface.get("moneyness")), vols.shape)[i]
        given = ~np.isnan(vols[i])
        spline = CubicSpline(
            np.log(axis[given]), vols[i, given], bc_type="natural", extrapolate=False
        )
        return float(spline(np.log(level)))

    later = int(np.searchsorted(expiries, t))
    if later in (0, len(expiries)):
        return on_row(min(later, len(expiries) - 1))
    totals = [on_row(i) ** 2 * expiries[i] for i in (later - 1, later)]
    return np.sqrt(np.interp(t, expiries[later - 1 : later + 1], totals) / t)


def vanilla(market: dict[str, Any], option: str, strike: float, expiry: float) -> float:
    on_forward = closed_form.vanilla(
        option=option,
        spot=forward(market, expiry),
        strike=strike,
        expiry=expiry,
        vol=implied_vol(market, strike, expiry),
        rate=0.0,
        div_yield=0.0,
    )
    return float(on_forward["price"] * np.exp(-accrued(market["rate"], expiry)))


def moved(market: dict[str, Any], *, time: float = 0, **shifts: Any) -> dict[str, Any]:
    """The market after `time` has passed, with `shifts` added to these inputs' quotes."""
    result = {}
    for name, value in market.items():
        shift = shifts.get(name, 0)
        if not isinstance(value, dict):
            result[name] = value + shift
            continue
        result[name] = dict(value)
        for key in value.keys() & {"times", "expiries"}:
            result[name][key] = np.array(value[key]) - time
        for key in value.keys() & {"rates", "vols", "amounts"}:
            result[name][key] = np.array(value[key], float) + shift
    return result


def greeks_by_bumps(
    price: Any, market: dict[str, Any], step: float = 1e-3, **own_steps: float
) -> dict[str, float]:
    """The 13 outputs of `price(market, years passed)`, by differences of the fourth order."""
    steps = {"spot": 100 * step * market["spot"] / 30, "vol": step, "time": step}
    steps |= {"rate": step, "div_yield": step} | own_steps

    def slope(names: tuple[str, ...], at: dict[str, float]) -> float:
        if not names:
            return price(moved(market, **at), at.get("time", 0))
        name, h = names[0], steps[names[0]]
        values = [slope(names[1:], at | {name: at.get(name, 0) + n * h}) for n in (-2, -1, 1, 2)]
        return np.dot([1, -8, 8, -1], values) / (12 * h)

    s, v, t = "spot", "vol", "time"
    by = {
        "price": (),
        "delta": (s,),
        "gamma": (s, s),
        "vega": (v,),
        "theta": (t,),
        "rho": ("rate",),
    }
    by |= {"crho": ("div_yield",), "vanna": (s, v), "charm": (s, t), "speed": (s, s, s)}
    by |= {"colour": (s, s, t), "zomma": (s, s, v), "vomma": (v, v)}
    return {name: slope(names, {}) * (-1 if name == "crho" else 1) for name, names in by.items()}
