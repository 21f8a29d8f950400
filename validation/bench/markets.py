"""A million vanillas on one market: the spot, 12 rates and a 10 × 11 surface."""

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import jaxgreeks as jg
from validation.bench import contracts
from validation.bench.contracts import Inputs
from validation.bench.timing import Figure, Seconds, agree, race

_ROWS, _PEER_ROWS, _PEER_TURNS = 1_000_000, 20_000, 5
# Whole days, which is all that QuantLib can express.
_TIMES = np.array([7, 30, 61, 91, 182, 273, 365, 547, 730, 1095, 1825, 3650]) / 365
_EXPIRIES = np.array([30, 61, 91, 122, 182, 273, 365, 456, 547, 730]) / 365
_STRIKES = np.linspace(75, 125, 11)
_SKEW = np.log(_STRIKES / 100)
QUOTES = {
    "spot": 100.0,
    "times": _TIMES,
    "rates": 0.03 + 0.004 * np.sqrt(_TIMES),
    "expiries": _EXPIRIES,
    "strikes": _STRIKES,
    "vols": 0.2 + 0.01 * _EXPIRIES[:, None] - 0.1 * _SKEW + 0.2 * _SKEW**2,
}
MARKET = {
    "spot": QUOTES["spot"],
    "rate": jg.Curve(_TIMES, QUOTES["rates"]),
    "vol": jg.VolSurface(_EXPIRIES, QUOTES["vols"], _STRIKES),
}


def _buckets(trades: Inputs) -> Any:
    found = jg.sensitivities(jg.vanilla, **trades, **MARKET)
    return np.r_[found["spot"], found["rate"], found["vol"].ravel()]


def _seconds_a_trade_of_the_peer(trades: Inputs) -> float:
    # It interpolates the surface bilinearly, so the two must agree only on the quotes.
    strikes, expiries = (x.ravel() for x in np.meshgrid(_STRIKES, _EXPIRIES))
    on_quotes = {"option": np.where(strikes < 100, -1, 1), "strike": strikes, "expiry": expiries}
    batches = [np.c_[*x.values()] for x in (on_quotes, contracts.first(trades, _PEER_ROWS))]
    task = json.dumps(
        [QUOTES, [batches[0], *[batches[1]] * _PEER_TURNS]], default=np.ndarray.tolist
    )
    command = [sys.executable, "-m", "validation.bench.quantlib_risks"]
    run = subprocess.run(command, input=task, text=True, check=True, stdout=subprocess.PIPE)
    (buckets, _), *turns = json.loads(run.stdout)
    agree("QuantLib-Risks", _buckets(on_quotes), np.array(buckets))
    return Seconds([seconds for _, seconds in turns]) / _PEER_ROWS


def on_a_market() -> Iterator[Figure]:
    numbers = contracts.vanillas(_ROWS)
    trades = {name: numbers[name] for name in ("option", "strike", "expiry")}
    runners = {
        "numbers": partial(jg.greeks, jg.vanilla, **numbers),
        "objects": partial(jg.greeks, jg.vanilla, **trades, **MARKET),
        "prices": partial(jg.price, jg.vanilla, **trades, **MARKET),
        "buckets": partial(_buckets, trades),
    }
    greeks, buckets = runners["objects"](), runners["buckets"]()
    sums = [greeks[name].sum() for name in ("delta", "rho", "vega")]
    agree("its own buckets", np.c_[sums], np.c_[np.add.reduceat(buckets, [0, 1, 1 + len(_TIMES)])])
    t, work = race(runners), "1M vanillas on a curve and a surface"
    yield Figure(work, "ours on numbers", t["objects"], t["numbers"], 1 / 4)
    yield Figure(f"{work}, 123 sensitivities", "our prices alone", t["buckets"], t["prices"], 1 / 4)
    if find_spec("QuantLib_Risks"):  # which is not built for every Python
        peer = _seconds_a_trade_of_the_peer(trades)
        yield Figure("123 sensitivities, a trade", "QuantLib-Risks", t["buckets"] / _ROWS, peer, 50)
