"""Seeded markets of a few fixed shapes, as the oracles' dicts, and the Europeans priced on them."""

import inspect
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.random import Generator

import jaxgreeks as jg
from jaxgreeks.arguments import Option

Plain = dict[str, Any]
_KINDS = {"vol": jg.VolSurface, "rate": jg.Curve, "div_yield": jg.Curve, "dividends": jg.Dividends}
TRADES = 6


def objects(market: Plain) -> dict[str, Any]:
    return {k: _KINDS[k](**v) if isinstance(v, dict) else v for k, v in market.items()}


def _times(rng: Generator, n: int) -> Any:
    return np.sort(rng.choice(np.arange(10, 1000), n, replace=False)) / 365


def _curve(rng: Generator, n: int, low: float, high: float) -> Plain:
    return {"times": _times(rng, n), "rates": rng.uniform(low, high) + rng.uniform(0, 0.005, n)}


def _surface(rng: Generator, shape: str) -> Plain:
    level = rng.uniform(0.15, 0.5) * rng.uniform(1, 1.1, (3, 1))
    if shape == "term structure":
        return {"expiries": _times(rng, 3), "vols": level[:, 0]}
    k = np.linspace(-0.7, 0.7, 5) + rng.uniform(-0.1, 0.1, (3, 5) if shape == "ragged" else 5)
    vols = level * (1 + rng.uniform(-0.4, 0.1) * k + rng.uniform(0, 0.4) * k**2)
    vols *= rng.uniform(0.98, 1.02, vols.shape)
    vols[rng.integers(3), rng.integers(1, 4)] = np.nan
    axis = {"moneyness": np.exp(k)} if shape == "moneyness" else {"strikes": 100 * np.exp(k)}
    return {"expiries": _times(rng, 3), "vols": vols} | axis


@jg.european
def _payoff(final, option: Option, strike):
    return jnp.maximum(option * (final - strike), 0)


_JUMPS = {"jump_rate": 0.7, "jump_mean": -0.1, "jump_vol": 0.15}
_HESTON = {"long_run_vol": 0.25, "mean_reversion": 1.5, "vol_of_vol": 0.5, "correlation": -0.6}
# Each product with the shape of its vol. The first is all that the quick slice compiles.
VANILLAS = [("vanilla", shape) for shape in ("strikes", "moneyness", "ragged")]
ON_SMILES = [*VANILLAS, ("cash_or_nothing", "strikes"), ("asset_or_nothing", "moneyness")]
EUROPEANS = [
    *ON_SMILES,
    ("black76", "strikes"),
    ("bachelier", "strikes"),
    ("merton", "term structure"),
    ("european", "term structure"),
    ("heston", "number"),
]


class Case(NamedTuple):
    """Some trades in one product, on one market."""

    product: str
    market: Plain
    trades: dict[str, Any]

    @property
    def fn(self) -> Any:
        return _payoff if self.product == "european" else getattr(jg, self.product)

    def greeks(self) -> Any:
        """Always the same outputs of a product, so that one kernel serves every check."""
        which = ["price", "delta", "vega", "theta", "rho"]
        inputs = self.trades | objects(self.market)
        return jg.greeks(self.fn, None if self.product == "vanilla" else which, **inputs)

    def buckets(self, quantity: Any) -> Any:
        return jg.sensitivities(self.fn, quantity, **self.trades, **objects(self.market))


def draw(rng: Generator, product: str, shape: str) -> Case:
    spot = rng.uniform(90, 110)
    market = {
        "spot": spot,
        "forward": spot,
        "vol": rng.uniform(0.15, 0.5) if shape == "number" else _surface(rng, shape),
        "rate": _curve(rng, 3, -0.01, 0.06),
        "div_yield": _curve(rng, 2, 0, 0.02),
        "dividends": {"times": _times(rng, 4), "amounts": rng.uniform(0.2, 1.5, 4)},
    }
    trades = {
        "option": rng.choice(["call", "put"], TRADES),
        "strike": rng.uniform(80, 125, TRADES),
        # At noon, since theta has two values on a pillar.
        "expiry": (rng.integers(20, 1200, TRADES) + 0.5) / 365,
    }
    if product == "bachelier":  # whose vol is in the forward's units
        market["forward"], trades["strike"] = spot / 100, trades["strike"] / 100
        market["vol"]["strikes"] /= 100
    case = Case(product, market, trades | {"merton": _JUMPS, "heston": _HESTON}.get(product, {}))
    takes = inspect.signature(case.fn).parameters
    return case._replace(market={name: x for name, x in market.items() if name in takes})
