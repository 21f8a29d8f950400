"""python first_call.py PRODUCT ROWS...: time the first calls of the jaxgreeks on the path.

It imports nothing else of ours, and uses only what release 0.1 had.
"""

import inspect
import json
import sys
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxgreeks as jg

_COMMON = {"option": "put", "spot": 100.0, "forward": 100.0, "expiry": 1.0, "vol": 0.2}
_COMMON |= {"rate": 0.05, "div_yield": 0.01}
_TOUCH = {"direction": "down", "barrier": 80.0}
TERMS: dict[str, dict[str, Any]] = {
    "vanilla": {},
    "cash_or_nothing": {},
    "asset_or_nothing": {},
    "black76": {},
    "bachelier": {},
    "geometric_asian": {},
    "floating_lookback": {"extreme": 110.0},
    "barrier": {"barrier": 80.0, "barrier_type": "down-and-out"},
    "one_touch": _TOUCH | {"pay_at": "hit"},
    "no_touch": _TOUCH,
    "merton": {"jump_rate": 1.0, "jump_mean": 0.0, "jump_vol": 0.1},
    "double_barrier": {"knock": "out", "lower": 70.0, "upper": 140.0},
    "heston": {"long_run_vol": 0.2, "mean_reversion": 2.0, "vol_of_vol": 0.4, "correlation": -0.5},
    "american": {},
    "bjerksund_stensland": {},
    "chooser": {"maturity": 1.5},
}


def _chooser(final, strike, maturity, expiry, vol, rate, div_yield):
    terms = {"spot": final, "strike": strike, "expiry": maturity - expiry}
    terms |= {"vol": vol, "rate": rate, "div_yield": div_yield}
    return jnp.maximum(jg.vanilla(option="call", **terms), jg.vanilla(option="put", **terms))


def _knock_out(path, strike):
    return jnp.where(path.min() > 90, jnp.maximum(path[-1] - strike, 0), 0)


def main(product: str, *sizes: str) -> None:
    jax.devices()
    fn, which = getattr(jg, product, None), None
    if product == "chooser":
        fn, which = jg.european(_chooser), ["price", "delta", "gamma", "vega", "theta", "rho"]
    if product == "knock_out":
        fn = jg.monte_carlo(_knock_out, steps=252, paths=65_536)
    takes, seconds, prices = inspect.signature(fn).parameters, [], []
    for rows in map(int, sizes):
        given = _COMMON | {"strike": 100.0 if rows == 1 else np.linspace(80, 120, rows)}
        inputs = {name: value for name, value in given.items() if name in takes}
        inputs |= TERMS.get(product, {})
        start = time.perf_counter()
        prices.append(jg.greeks(fn, which, **inputs).price)
        seconds.append(time.perf_counter() - start)
    print(json.dumps([jg.__file__, seconds, float(prices[0])]))


if __name__ == "__main__":
    main(*sys.argv[1:])
