"""One market, as the oracle's dicts and as our objects."""

import numpy as np

import jaxgreeks as jg

VOLS = [
    [0.31, 0.25, 0.21, 0.19, 0.20],
    [0.28, np.nan, 0.215, 0.195, 0.19],
    [0.265, 0.24, 0.22, 0.205, 0.197],
]
SURFACE = {"expiries": [0.25, 1, 2], "strikes": [70, 85, 100, 115, 135], "vols": VOLS}
BY_MONEYNESS = {"expiries": [0.25, 1, 2], "moneyness": [0.7, 0.85, 1, 1.15, 1.35], "vols": VOLS}
PLAIN = {
    "spot": 100.0,
    "vol": SURFACE,
    "rate": {"times": [0.2, 1.1, 1.6], "rates": [0.045, 0.04, 0.036]},
    "div_yield": {"times": [0.5, 3], "rates": [0.002, 0.01]},
    "dividends": {"times": [-0.1, 0.15, 0.65, 1.4], "amounts": [9, 1, 1.2, 1.5]},
}
_KINDS = {"vol": jg.VolSurface, "rate": jg.Curve, "div_yield": jg.Curve, "dividends": jg.Dividends}


def objects(market):
    return {k: _KINDS[k](**v) if isinstance(v, dict) else v for k, v in market.items()}


MARKET = objects(PLAIN)
