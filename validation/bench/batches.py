"""Large batches, against other implementations."""

from collections.abc import Iterator
from functools import partial

import fast_vollib
import numpy as np
from pyvolr import bs

import jaxgreeks as jg
from validation.bench import by_hand, contracts, plain_jax, quantlib_prices
from validation.bench.timing import Figure, agree, gap, race

MILLION = 1_000_000
_BACKENDS = ("jax", "numba", "numpy")
_FIVE = ("delta", "gamma", "theta", "vega", "rho")


def vanillas() -> Iterator[Figure]:
    x = contracts.vanillas(MILLION)
    text, flags = contracts.with_text(x), np.where(x["option"] > 0, "c", "p")
    market = [x[name] for name in ("spot", "strike", "expiry", "rate", "vol", "div_yield")]
    vollib = partial(
        fast_vollib.get_all_greeks, flags, *market, model="black_scholes_merton", return_as="dict"
    )
    runners = {
        "ours": partial(jg.greeks, jg.vanilla, **x),
        "text": partial(jg.greeks, jg.vanilla, **text),
        "user": partial(jg.greeks, plain_jax.vanilla, **x),
        "cash": partial(jg.greeks, jg.cash_or_nothing, **x),
        "asset": partial(jg.greeks, jg.asset_or_nothing, **x),
        **{width: partial(by_hand.in_c, x, width) for width in by_hand.VECTOR_WIDTHS},
        "by hand": partial(by_hand.in_numba, x),
        "plain": partial(plain_jax.all_greeks(plain_jax.vanilla), x),
        "pyvolr": partial(bs.greeks, x["option"], *market),
        **{backend: partial(vollib, backend=backend) for backend in _BACKENDS},
    }
    ours = runners["ours"]()
    for name in (*by_hand.VECTOR_WIDTHS, "by hand", "plain"):
        agree(name, list(ours.values()), runners[name]())
    agree("a user's function", list(ours.values()), list(runners["user"]().values()))
    desk = jg.greeks(jg.vanilla, units="desk", **x)
    for name, mine in {"pyvolr": ours, **dict.fromkeys(_BACKENDS, desk)}.items():
        theirs = runners[name]()
        agree(name, [mine[greek] for greek in _FIVE], [theirs[greek] for greek in _FIVE])

    t, work = race(runners, rounds=25), "1M vanillas"
    in_c, in_vollib = (min(t[n] for n in ways) for ways in (by_hand.VECTOR_WIDTHS, _BACKENDS))
    yield Figure(work, "hand-derived C, OpenMP, vector libm", t["ours"], in_c, 1 / 1.25)
    yield Figure(work, "hand-derived Numba, parallel", t["ours"], t["by hand"], 1.5)
    yield Figure(work, "plain JAX", t["ours"], t["plain"], 4)
    yield Figure(work, "pyvolr, five Greeks", t["ours"], t["pyvolr"], 1)
    work = "1M vanillas, choices as text"
    yield Figure(work, "fast-vollib, five Greeks", t["text"], in_vollib, 1)
    yield Figure("1M of a user's textbook vanilla", "plain JAX", t["user"], t["plain"])
    yield Figure("1M cash-or-nothing", "our vanillas", t["cash"], t["ours"], 1)
    yield Figure("1M asset-or-nothing", "our vanillas", t["asset"], t["ours"], 1)


def barriers() -> Iterator[Figure]:
    x = contracts.barriers(MILLION)
    sample = quantlib_prices.over_spots(contracts.first(x, 100), 100)
    runners = {
        "ours": partial(jg.greeks, jg.barrier, **x),
        "text": partial(jg.greeks, jg.barrier, **contracts.with_text(x)),
        "plain": partial(plain_jax.all_greeks(plain_jax.barrier), x),
        "quantlib": quantlib_prices.repricing(quantlib_prices.barrier, sample),
    }
    ours = runners["text"]()
    agree("plain JAX", list(ours.values()), runners["plain"]())
    agree("QuantLib", jg.price(jg.barrier, **sample).ravel(), runners["quantlib"]())
    t, work = race(runners, rounds=5), "1M barriers, eight kinds, rebates"
    quantlib = t["quantlib"] * MILLION / sample["spot"].size
    yield Figure(work, "plain JAX", t["ours"], t["plain"], 5)
    yield Figure(work, "QuantLib, prices alone", t["ours"], quantlib, 15)
    yield Figure("1M barriers, choices as text", "QuantLib, prices alone", t["text"], quantlib, 15)


def implied_vols() -> Iterator[Figure]:
    x = contracts.vanillas(MILLION)
    price, vol = jg.price(jg.vanilla, **x), x.pop("vol")
    market = [x[name] for name in ("spot", "strike", "expiry", "rate", "div_yield")]
    runners = {
        "ours": lambda: jg.implied_vol(jg.vanilla, price=price, **x).vol,
        "pyvolr": lambda: bs.implied_vol(price, x["option"], *market, on_error="ignore"),
    }
    # Deep in the money, rounding has taken the vol out of the price.
    telling = jg.greeks(jg.vanilla, "vega", vol=vol, **x).vega > 1e-3
    agree("pyvolr", runners["ours"]()[telling], runners["pyvolr"]()[telling])
    t = race(runners)
    yield Figure("1M implied vols", "pyvolr", t["ours"], t["pyvolr"], 2)


def models() -> Iterator[Figure]:
    rows, side = 4000, 1000
    # By the error that QuantLib is allowed, our goal. The first is about our own error.
    for product, x, engines, goals in (
        (jg.heston, contracts.hestons(rows), quantlib_prices.HESTONS, {1e-12: 2, 1e-6: None}),
        (jg.american, contracts.vanillas(rows), quantlib_prices.AMERICANS, {1e-5: 0.5, 1e-3: None}),
    ):
        sample = quantlib_prices.over_spots(contracts.first(x, 200), 10)
        prices, name = jg.price(product, **sample).ravel(), product.__name__.title()
        peers = {way: quantlib_prices.repricing(make, sample) for way, make in engines.items()}
        gaps = {way: gap(prices, peer()) for way, peer in peers.items()}
        agree("QuantLib", prices, peers[min(gaps, key=gaps.__getitem__)](), min(goals))
        ours = partial(jg.greeks, product, **x)
        t = race({"ours": ours, **peers})
        for error, goal in goals.items():
            way = min((way for way in peers if gaps[way] <= error), key=t.__getitem__)
            against = f"QuantLib, one price within {error:.0e}: {way}"
            yield Figure(
                f"{name}, a contract", against, t["ours"] / rows, t[way] / prices.size, goal
            )
        t = race({"rows": ours, "grid": partial(jg.grid, product, **contracts.as_grid(x, side))}, 3)
        work = f"{name} on a 1,000 × 1,000 grid, a contract"
        yield Figure(work, "ours as rows", t["grid"] / side**2, t["rows"] / rows, 5)
