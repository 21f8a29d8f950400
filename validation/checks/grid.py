"""The finite-difference solver: early exercise, barriers, dividends, dates and local vol."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import ndtr

import jaxgreeks as jg
from validation.check import Check, Trial
from validation.measure import BESIDE_BOUNDARY, WIDER_BESIDE, natural_size, scaled_error
from validation.oracles import dated, dense_grid, quantlib_grid
from validation.oracles.market import greeks_by_bumps
from validation.outputs import OUTPUTS, Columns, rows
from validation.sampling import deviation, options, with_ends

# How near an exercise boundary and a barrier the Greeks are checked, in standard deviations.
_FROM_BARRIER = 0.001
_SPOT, _SHIFT = 100.0, 40.0
_RANGES = {
    "solver": "Vol 5% to 100% and expiry one day to 5 years, with extra weight on the ends; rate "
    "and yield 0 to 10%; strikes within 2 standard deviations, and barriers from "
    f"{_FROM_BARRIER} to 2.5. An American's Greeks count from {BESIDE_BOUNDARY} of one from its "
    "exercise boundary, and its price everywhere",
    "exercise boundary": "The solver's range, with the rate of a put or the yield of a call up to "
    "50%, and the spot "
    f"from 0.001 to {BESIDE_BOUNDARY} standard deviations to either side of the exercise boundary. "
    "Gamma, vanna and charm have 5 times their usual limits, and vomma and the third order 30",
    "proportional": "Vol 10% to 60% and expiry 3 months to 2 years; rate 2% to 8%; strikes within "
    "a standard deviation; four dividends of up to 3%, the first of which may be tomorrow",
    "dated": "Vol 5% to 100% and expiry one day to 5 years, with extra weight on the ends; rate 2% "
    "to 8%; strikes and barriers within a standard deviation; 6 dates, or one dividend",
    "dividends": "The same from 3 months, with dividends that add up to at most 8% of the spot. "
    "QuantLib's mesh stops short of zero, so σ√T is at most 1",
    "smile": "The spot plus 40 is lognormal, with a vol of 10% to 25% and no rates. Its implied "
    "vols are quoted at 12 expiries and 41 strikes each. Expiry 6 months to 2 years",
}


def shares_of_limits(
    got: Mapping[str, Any], true: Mapping[str, Any], inputs: Any, notional: Any
) -> Columns:
    """Each error over its limit."""
    shares = {"price": np.abs(got["price"] - true["price"]) / (1e-5 * notional)}
    for name in true.keys() - {"price"}:
        error = scaled_error(got[name], true[name], natural_size(name, inputs, notional))
        shares[name] = error / (3e-3 if len(OUTPUTS[name].wrt) == 3 else 1e-3)
    return shares


def _contracts(rng: Generator, n: int) -> Columns:
    inputs = {"spot": np.full(n, _SPOT), "vol": with_ends(rng, n, 0.05, 1.0)}
    inputs |= {"expiry": with_ends(rng, n, 1 / 365, 5.0)}
    return inputs | {"rate": rng.uniform(0, 0.1, n), "div_yield": rng.uniform(0, 0.1, n)}


def _level(rng: Generator, inputs: Columns, low: float, high: float, sign: Any = 1) -> Any:
    return _SPOT * np.exp(sign * deviation(inputs) * rng.uniform(low, high, len(inputs["spot"])))


def _terms(product: str, rng: Generator, inputs: Columns) -> Columns:
    n = len(inputs["spot"])
    terms = {"option": options(rng, n), "strike": _level(rng, inputs, -2, 2)}
    sign, knock = rng.choice([-1, 1], n), rng.choice(["in", "out"], n)
    side, away = np.where(sign > 0, "up", "down"), partial(_level, rng, inputs, _FROM_BARRIER, 2.5)
    match product:
        case "barrier":
            kind = np.array([f"{a}-and-{b}" for a, b in zip(side, knock, strict=True)])
            return terms | {"barrier_type": kind, "barrier": away(sign), "rebate": rng.random(n)}
        case "double_barrier":
            return terms | {"knock": knock, "lower": away(-1), "upper": away(1)}
        case "no_touch":
            return {"direction": side, "barrier": away(sign)}
        case "one_touch":
            when = rng.choice(["hit", "expiry"], n)
            return {"direction": side, "barrier": away(sign), "pay_at": when}
    return terms


def _flat(product: str, rng: Generator, n: int) -> Trial:
    """Dividends of nothing put the solver to work on a contract that has a formula."""
    inputs = _contracts(rng, n)
    inputs |= _terms(product, rng, inputs)
    fn, nothing = getattr(jg, product), jg.Dividends([10.0], [0.0], "spot")
    got, true = jg.greeks(fn, **inputs, dividends=nothing), jg.greeks(fn, **inputs)
    shares = shares_of_limits(got, true, inputs, inputs.get("strike", 1.0))
    if product == "american":
        moves = np.exp(np.array([[-1], [1]]) * BESIDE_BOUNDARY * deviation(inputs))
        below, above = jg.greeks(fn, **inputs | {"spot": _SPOT * moves}).vega == 0
        shares = {k: x * ((below == above) | (k == "price")) for k, x in shares.items()}
    return Trial(rows(inputs), shares)


def beside_the_boundary(rng: Generator, n: int) -> Columns:
    """Americans on numbers, four in five of which are held."""
    inputs = _contracts(rng, n) | {
        "option": rng.choice([-1.0, 1.0], n),
        "strike": np.full(n, _SPOT),
    }
    sign, stdev = inputs["option"], deviation(inputs)
    gain = rng.uniform(0.005, np.where(rng.random(n) < 0.25, 0.5, 0.1))
    # A drift of over eight deviations is warned of.
    gain = np.minimum(gain, 7 * stdev / inputs["expiry"])
    inputs["rate"] = np.where(sign < 0, gain, inputs["rate"])
    inputs["div_yield"] = np.where(sign > 0, gain, inputs["div_yield"])
    held, taken = np.zeros(n), np.full(n, 8.0)
    for _ in range(30):
        middle = (held + taken) / 2
        is_taken = (
            jg.greeks(jg.american, **inputs | {"spot": _SPOT * np.exp(sign * middle)}).vega == 0
        )
        held, taken = np.where(is_taken, held, middle), np.where(is_taken, middle, taken)
    away = np.exp(rng.uniform(*np.log([1e-3, BESIDE_BOUNDARY]), n)) * rng.choice(
        [1, 1, 1, 1, -1], n
    )
    return inputs | {"spot": _SPOT * np.exp(sign * (held - away * stdev))}


def shares_beside(got: Mapping[str, Any], true: Mapping[str, Any], inputs: Any) -> Columns:
    shares = shares_of_limits(got, true, inputs, inputs["strike"])
    return {name: x / WIDER_BESIDE.get(name, 1) for name, x in shares.items()}


def _boundary(rng: Generator, n: int) -> Trial:
    inputs = beside_the_boundary(rng, n)
    got = jg.greeks(jg.american, **inputs, dividends=jg.Dividends([10.0], [0.0], "spot"))
    return Trial(rows(inputs), shares_beside(got, jg.greeks(jg.american, **inputs), inputs))


def _proportional(kind: str, rng: Generator, n: int) -> Trial:
    contracts, shares = [], []
    for _ in range(n):
        expiry, vol, sign = rng.uniform(0.25, 2), rng.uniform(0.1, 0.6), rng.choice([-1.0, 1.0])
        first = rng.choice([1 / 365, rng.uniform(0.01, expiry / 4)])
        paid = {"times": first + expiry / 4 * np.arange(4), "amounts": rng.uniform(0, 3, 4)}
        market = {"spot": _SPOT, "vol": vol, "rate": rng.uniform(0.02, 0.08), "div_yield": 0.01}
        market["dividends"] = paid | {"model": "proportional"}
        strike = _SPOT * np.exp(vol * np.sqrt(expiry) * rng.uniform(-1, 1))
        trade, terms, fn = {"option": sign, "strike": strike, "expiry": expiry}, {}, jg.american
        if kind == "Bermudan":
            terms = {"dates": expiry * (np.arange(5) + rng.uniform(0.5, 1, 5)) / 6}
        ours = terms
        if kind == "barrier":
            further = sign * max(sign * _SPOT, sign * strike)
            level = further * np.exp(sign * vol * np.sqrt(expiry) * rng.uniform(0.3, 1.5))
            fn, terms = jg.barrier, {"barrier": level, "dates": ()}
            ours = {"barrier": level, "barrier_type": "up-and-out" if sign > 0 else "down-and-out"}
        true = dense_grid.greeks(market, **trade, **terms)
        contracts.append(market | trade | ours)
        inputs = contracts[-1] | {"dividends": jg.Dividends(**market["dividends"])}
        shares.append(shares_of_limits(jg.greeks(fn, list(true), **inputs), true, inputs, strike))
    return Trial(contracts, {name: np.array([x[name] for x in shares]) for name in shares[0]})


# From a market, an expiry and a strike: our arguments, and the true price after some time.
Dated = tuple[dict[str, Any], Callable[[dict[str, Any], float], float]]


def _dividend(product: str, rng: Generator, market: Any, expiry: float, strike: float) -> Dated:
    paid = {"times": [expiry * rng.uniform(0.1, 0.9)], "amounts": [rng.uniform(1, 8)]}
    market |= {"dividends": paid | {"model": "spot"}, "div_yield": 0.0}
    price = partial(dated.call_over_a_dividend, early=product == "american")
    return {"option": "call"}, lambda m, passed: price(m, strike, expiry - passed)


def _bermudan(_: str, rng: Generator, market: Any, expiry: float, strike: float) -> Dated:
    dates = expiry * (np.arange(6) + np.r_[rng.uniform(0.5, 1, 5), 1]) / 6
    ours = {"option": "put", "dates": dates[:-1]}
    return ours, lambda m, passed: dated.bermudan_put(m, strike, dates - passed)


def _watched(_: str, rng: Generator, market: Any, expiry: float, strike: float) -> Dated:
    dates = expiry * (np.arange(6) + np.r_[rng.uniform(0.5, 1, 5), 1]) / 6
    barrier = _SPOT * np.exp(-market["vol"] * np.sqrt(expiry) * rng.random())
    ours = {"option": "call", "barrier_type": "down-and-out", "barrier": barrier, "dates": dates}
    return ours, lambda m, passed: dated.down_and_out_call(m, strike, barrier, dates - passed)


def _dividends(
    n: int, model: str, _: str, rng: Generator, market: Any, expiry: float, strike: float
) -> Dated:
    times = np.round(365 * expiry * (np.arange(n) + rng.uniform(0.1, 0.9)) / n) / 365
    paid = {"times": times, "amounts": np.full(n, rng.uniform(0.8, 8) / n), "model": model}
    market |= {"dividends": paid, "div_yield": 0.0}
    return {"option": "put"}, lambda m, _: quantlib_grid.converged(m, "put", strike, expiry)


def _by_bumps(price: Any, market: Any, expiry: float) -> dict[str, float]:
    stdev = market["vol"] * np.sqrt(expiry)
    # Any yield makes early exercise of a call pay far enough out, so its step is tiny.
    steps = {"spot": min(stdev, 0.5) * _SPOT / 100, "time": expiry / 1000, "div_yield": 1e-5}
    return greeks_by_bumps(price, market, **steps)


def _dated(product: str, draw: Callable[..., Dated], rng: Generator, n: int) -> Trial:
    contracts, shares = [], []
    is_slow = isinstance(draw, partial)  # QuantLib's
    days = np.round(with_ends(rng, n, 91 if is_slow else 1, 1825))
    for expiry, vol in zip(days / 365, with_ends(rng, n, 0.05, 1.0), strict=True):
        vol = min(vol, expiry**-0.5) if is_slow else vol
        market = {"spot": _SPOT, "vol": vol, "rate": rng.uniform(0.02, 0.08), "div_yield": 0.01}
        strike = _SPOT * np.exp(vol * np.sqrt(expiry) * rng.uniform(-1, 1))
        terms, price = draw(product, rng, market, expiry, strike)
        contracts.append(market | terms | {"expiry": expiry, "strike": strike})
        inputs = {k: jg.Dividends(**x) if k == "dividends" else x for k, x in contracts[-1].items()}
        true = {"price": price(market, 0)} if is_slow else _by_bumps(price, market, expiry)
        got = jg.greeks(getattr(jg, product), list(true), **inputs)
        shares.append(shares_of_limits(got, true, inputs, strike))
    return Trial(contracts, {name: np.array([x[name] for x in shares]) for name in shares[0]})


def _call(spot: float, strike: float, stdev: float) -> float:
    d2 = np.log(spot / strike) / stdev - stdev / 2
    return spot * ndtr(d2 + stdev) - strike * ndtr(d2)


def shifted_smile(vol: float) -> jg.VolSurface:
    def implied(strike: float, t: float) -> float:
        # Out of the money, by put-call symmetry, so that no digits are lost to the payoff.
        low, high = sorted([_SPOT, strike])
        quote = _call(low + _SHIFT, high + _SHIFT, vol * np.sqrt(t))
        return brentq(lambda v: _call(low, high, v * np.sqrt(t)) - quote, 0.01, 3, xtol=1e-14)

    expiries = 2 * (np.arange(1, 13) / 12) ** 1.5
    strikes = _SPOT * np.exp(np.outer(vol * np.sqrt(expiries), np.linspace(-7, 7, 41)))
    vols = np.vectorize(implied)(strikes, expiries[:, None])
    return jg.VolSurface(expiries, vols, strikes)


def _smile(is_reached: bool, rng: Generator, n: int) -> Trial:
    vol = rng.uniform(0.1, 0.25)
    market = {"spot": _SPOT, "rate": 0.0, "vol": shifted_smile(vol)}
    flat = {"spot": np.full(n, _SPOT), "vol": vol, "expiry": rng.uniform(0.5, 2, n)}
    trades = {"option": options(rng, n), "strike": _level(rng, flat, -1.5, 1.5)}
    trades |= {"expiry": flat["expiry"]}
    levels = _level(rng, flat, 0.1, 2, -1) if is_reached else np.full(n, 1e-3)
    out = trades | {"barrier": levels, "barrier_type": np.full(n, "down-and-out")}
    shifted = {name: (out | market)[name] + _SHIFT for name in ("spot", "strike", "barrier")}
    # Our Greeks hold the quotes, and the shifted model's do not, so it can check the price alone.
    true = (
        jg.greeks(jg.barrier, "price", **out | shifted, vol=vol, rate=0.0)
        if is_reached
        else jg.greeks(jg.vanilla, **trades, **market)
    )
    got = jg.greeks(jg.barrier, list(true), **out, **market)
    return Trial(rows(out), shares_of_limits(got, true, flat, trades["strike"]))


def _buckets(rng: Generator, n: int) -> Trial:
    """Each case is one random move of every quote together."""
    surface, rates = shifted_smile(0.2), np.array([0.03, 0.04])
    trade = {"option": "put", "strike": 105.0, "expiry": 1.1}

    def market(vols: Any, rates: Any) -> dict[str, Any]:
        smile = jg.VolSurface(surface.expiries[2::3], vols, surface.strikes[2::3, ::5])
        return {"spot": _SPOT, "vol": smile, "rate": jg.Curve([0.5, 2], rates)}

    vols = np.array(surface.vols[2::3, ::5])
    found, errors = jg.sensitivities(jg.american, **trade, **market(vols, rates)), []
    for _ in range(n):
        by_vol, by_rate = rng.normal(size=vols.shape), rng.normal(size=2)
        down, up = (
            jg.price(jg.american, **trade, **market(vols + h * by_vol, rates + h * by_rate))
            for h in (-1e-5, 1e-5)
        )
        got = np.sum(found["vol"] * by_vol) + found["rate"] @ by_rate
        errors.append(scaled_error(got, (up - down) / 2e-5, np.abs(found["vol"]).sum()) / 1e-3)
    return Trial([trade] * n, {"buckets": np.array(errors)})


def _check(oracle: str, region: str, cases: int, trial: Callable[..., Trial], *given: Any) -> Check:
    return Check(
        product="grid",
        oracle=oracle,
        region=region,
        region_description=_RANGES[region],
        measure="share of limit",
        bound=1,
        cases=cases,
        quick_cases=0,
        trial=partial(trial, *given),
    )


CHECKS = [
    *(
        _check(f"`{product}` on numbers", "solver", 200, _flat, product)
        for product in ("american", "barrier", "double_barrier", "one_touch", "no_touch")
    ),
    _check("`american` on numbers", "exercise boundary", 200, _boundary),
    *(
        _check(f"a dense grid, {kind}", "proportional", 8, _proportional, kind)
        for kind in ("American", "Bermudan", "barrier")
    ),
    _check("quadrature, `vanilla` over a dividend", "dated", 20, _dated, "vanilla", _dividend),
    _check("quadrature, `american` over a dividend", "dated", 20, _dated, "american", _dividend),
    _check("quadrature, Bermudan", "dated", 6, _dated, "american", _bermudan),
    _check("quadrature, `barrier` on dates", "dated", 6, _dated, "barrier", _watched),
    *(
        _check(
            f"QuantLib, {n} {model}",
            "dividends",
            cases,
            _dated,
            "american",
            partial(_dividends, n, model),
        )
        for n, model, cases in ((4, "spot", 12), (20, "spot", 12), (20, "escrowed", 3))
    ),
    _check("shifted lognormal", "smile", 60, _smile, True),
    _check("the surface's vanillas", "smile", 60, _smile, False),
    _check("bumps", "smile", 10, _buckets),
]
