"""The finite-difference solver: Americans over dividends, and one's buckets under local vol."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import jax
import numpy as np

import jaxgreeks as jg
from validation.bench.markets import MARKET, QUOTES
from validation.bench.shapes import megabytes
from validation.bench.timing import Figure, agree, race
from validation.oracles import quantlib_grid

_PAID = {"times": np.array([45, 136, 227, 318]) / 365, "amounts": np.ones(4), "model": "spot"}
_ROWS, _PEER_ROWS = 256, 6
# QuantLib's levels and steps, cheapest first.
_GRIDS = sorted(product((200, 300, 400, 600, 800, 1200), 365 * 2 ** np.arange(6)), key=np.prod)


def _puts(rows: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    strike, vol, rate = rng.uniform([80, 0.15, 0.02], [120, 0.45, 0.07], (rows, 3)).T
    return {
        "option": "put",
        "spot": 100.0,
        "expiry": 1.0,
        "strike": strike,
        "vol": vol,
        "rate": rate,
    }


def _greeks(rows: int) -> Any:
    return jg.greeks(jg.american, **_puts(rows), dividends=jg.Dividends(**_PAID))


def _quantlib(price: Any, **grid: int) -> Any:
    puts = _puts(_PEER_ROWS)
    rows = zip(puts["strike"], puts["vol"], puts["rate"], strict=True)
    market = {"spot": 100.0, "dividends": _PAID}
    return np.array(
        [price(market | {"vol": v, "rate": r}, "put", k, 1.0, **grid) for k, v, r in rows]
    )


def _over_dividends() -> Iterator[Figure]:
    true, strikes = _quantlib(quantlib_grid.converged), _puts(_PEER_ROWS)["strike"]

    def error(prices: Any) -> float:
        return np.max(np.abs(prices[:_PEER_ROWS] - true) / strikes)

    def cheapest(limit: float) -> Any:
        for levels, steps in _GRIDS:
            runner = partial(_quantlib, quantlib_grid.american, levels=levels, steps=int(steps))
            if error(runner()) <= limit:
                return runner
        raise SystemExit(f"none of QuantLib's grids is within {limit:.1e}")

    ours = error(_greeks(_ROWS).price)
    runners = {"ours": partial(_greeks, _ROWS), "same": cheapest(ours), "1e-5": cheapest(1e-5)}
    runners["usual"] = partial(_quantlib, quantlib_grid.american, levels=800, steps=400)
    agree("QuantLib on 800 × 400", _greeks(_ROWS).price[:_PEER_ROWS], runners["usual"](), 1e-3)
    t, work = race(runners, rounds=3), "American put, four dividends, a contract"
    for name, limit, goal in (("same", f"our error, {ours:.0e}", 8), ("1e-5", "1e-05", None)):
        against = f"QuantLib, one price within {limit}"
        yield Figure(work, against, t["ours"] / _ROWS, t[name] / _PEER_ROWS, goal)
    against = "QuantLib, one price on 800 × 400"
    yield Figure(work, against, t["ours"] / _ROWS, t["usual"] / _PEER_ROWS, 10)


def _buckets() -> Iterator[Figure]:
    put = {"option": "put", "strike": 100.0, "expiry": 1.0}
    out = put | {"barrier_type": "down-and-out", "barrier": 80.0}
    for fn, trade in ((jg.barrier, out), (jg.american, put)):
        runners = {
            verb: partial(getattr(jg, verb), fn, **trade, **MARKET)
            for verb in ("price", "sensitivities")
        }
        t, work = race(runners), f"One `{fn.__name__}` under local vol, 123 sensitivities"
        yield Figure(work, "our price alone", t["sensitivities"], t["price"], 1 / 5)
    if find_spec("QuantLib_Risks"):
        task = json.dumps([QUOTES, [[[-1, 100.0, 1.0]]]], default=np.ndarray.tolist)
        command = [sys.executable, "-m", "validation.bench.quantlib_risks", "american"]
        run = subprocess.run(command, input=task, text=True, check=True, stdout=subprocess.PIPE)
        ((buckets, seconds),) = json.loads(run.stdout)
        found, vega = runners["sensitivities"](), sum(buckets[1 + len(QUOTES["times"]) :])
        # The two interpolate the surface differently, and its grid is coarse.
        agree("QuantLib-Risks' vega", found["vol"].sum(), vega, 0.03)
        yield Figure(work, "QuantLib-Risks", t["sensitivities"], seconds, 20)


def solver() -> Iterator[Figure]:
    yield from _over_dividends()
    yield from _buckets()
    command, cold = [sys.executable, "-m", __name__], os.environ | {"JAXGREEKS_CACHE_DIR": ""}
    run = subprocess.run(command, env=cold, check=True, stdout=subprocess.PIPE)
    seconds, few, many = json.loads(run.stdout)
    yield Figure("First call, American over dividends", "the limit", seconds, 15, 1)
    yield Figure("2,000 such Americans, peak memory", "20 of them", many, few, 10 / 11, "MB")


if __name__ == "__main__":
    jax.devices()
    start = time.perf_counter()
    _greeks(20)
    first = [time.perf_counter() - start, megabytes("VmHWM")]
    _greeks(2000)
    print(json.dumps([*first, megabytes("VmHWM")]))
