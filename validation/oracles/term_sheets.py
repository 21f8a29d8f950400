"""Path payoffs as a user would write them, with values that were found by other routes."""

import jax.numpy as jnp
import numpy as np


def knock_out(path, *, strike, barrier):
    return jnp.maximum(path[-1] - strike, 0) * (path.min() > barrier)


def asian(path, *, strike):
    return jnp.maximum(path.mean() - strike, 0)


def autocall(path):
    """While it lives, it pays 2 if the worst is at 0.7, and 100 and ends if the worst is at 1."""
    worst = path.min(axis=1)
    is_called = worst >= 1
    survives = jnp.cumprod(1.0 - is_called)
    lives = jnp.concatenate([jnp.ones(1), survives[:-1]])
    flows = lives * (2 * (worst >= 0.7) + 100 * is_called)
    return flows.at[-1].add(survives[-1] * jnp.where(worst[-1] >= 0.6, 100, 100 * worst[-1]))


ONE_ASSET = {"spot": 100.0, "strike": 100.0, "expiry": 1.0, "vol": 0.2, "rate": 0.05}
# On 252 dates, by quadrature.
KNOCK_OUT = {"price": 8.913871, "delta": 0.80722, "gamma": 0.000877, "vega": 14.476}

THREE_ASSETS = {"spot": [0.95] * 3, "vol": [0.2, 0.25, 0.3], "correlation": 0.6, "rate": 0.03}
# By the first of 12 quarterly dates: each value and its error, from long Sobol runs. The Greeks are
# to the first asset.
AUTOCALL = {
    0.25: {"price": (91.737, 0.003), "delta": (11.96, 0.04), "gamma": (-111.8, 1.4)}
    | {"vega": (-23.88, 0.08)},
    2 / 365: {"price": (94.237, 0.003), "delta": (10.89, 0.06), "gamma": (-112, 7)}
    | {"vega": (-23.16, 0.08)},
}


def quarters_from(first: float) -> np.ndarray:
    return first + np.arange(12) / 4
