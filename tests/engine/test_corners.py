"""A simulation or a tree written by hand is warned of, and a smooth sum over many nodes is not."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.stats import norm

import jaxgreeks as jg

MARKET = {"spot": 100.0, "expiry": 1.0, "vol": 0.2, "rate": 0.03}
NORMALS, STRIKES = np.random.default_rng(0).standard_normal(500), np.linspace(80, 120, 41)


def simulation(payoff):
    def price(*, spot, expiry, vol, rate):
        final = spot * jnp.exp((rate - vol**2 / 2) * expiry + vol * jnp.sqrt(expiry) * NORMALS)
        return jnp.exp(-rate * expiry) * jnp.mean(payoff(final))

    return price


def tree(*, spot, expiry, vol, rate):
    up, growth = jnp.exp(vol * jnp.sqrt(expiry / 50)), jnp.exp(rate * expiry / 50)
    chance = (growth - 1 / up) / (up - 1 / up)
    values = jnp.maximum(spot * up ** np.arange(-50, 51, 2) - 100, 0)

    def back(_, values):
        return (chance * jnp.roll(values, -1) + (1 - chance) * values) / growth

    return lax.fori_loop(0, 50, back, values)[0]


def path_by_path(*, spot, expiry, vol, rate):
    return lax.map(lambda z: jax.nn.relu(spot * jnp.exp(vol * z) - 100), NORMALS).mean()


def until_done(*, spot, expiry, vol, rate):
    def add(state):
        i, total = state
        return i + 1, total + jnp.maximum(spot * jnp.exp(vol * jnp.asarray(NORMALS)[i]) - 100, 0)

    return lax.while_loop(lambda state: state[0] < 500, add, (0, 0.0))[1] / 500


CALL = simulation(lambda final: jnp.maximum(final - 100, 0))
STACKED = simulation(lambda final: jnp.stack([final - 100, 0 * final]).max(axis=0))


@pytest.mark.parametrize("price", [CALL, jax.jit(CALL), STACKED, tree, path_by_path, until_done])
def test_a_gamma_that_lies_in_the_corners_is_warned_of(price):
    with pytest.warns(jg.AccuracyWarning, match=r"so gamma may be wrong\. jaxgreeks\.check"):
        jg.greeks(price, ["price", "delta", "gamma"], **MARKET)


def test_a_maximum_along_an_axis_keeps_its_slope():
    final = 100 * np.exp(0.01 + 0.2 * NORMALS)
    pathwise = np.exp(-0.03) * np.mean((final > 100) * final / 100)
    assert jg.greeks(STACKED, "delta", **MARKET).delta == pytest.approx(pathwise, rel=1e-12)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda final: jnp.where(final > 100, 1.0, 0.0),
        lambda final: (final / 100).astype(int),
        lambda final: jnp.searchsorted(jnp.sort(final), 100.0) / len(final),
    ],
)
def test_a_digitals_delta_is_warned_of_by_every_verb(payoff):
    digital = simulation(payoff)
    assert 0 < jg.price(digital, **MARKET) < 1
    with pytest.warns(jg.AccuracyWarning, match="derivative by spot may be wrong"):
        jg.derivative(digital, "spot", **MARKET)
    with pytest.warns(jg.AccuracyWarning, match="sensitivity to spot"):
        jg.sensitivities(digital, **MARKET)


def strip(*, spot, expiry, vol, rate):
    stdev = jnp.maximum(vol - 0.1 * jnp.log(STRIKES / spot), 0.01) * jnp.sqrt(expiry)
    d1 = jnp.log(spot / STRIKES) / stdev + stdev / 2
    calls = spot * norm.cdf(d1) - STRIKES * norm.cdf(d1 - stdev)
    return jnp.where(expiry > 0, calls, jnp.maximum(spot - STRIKES, 0)).sum()


def mixture(*, spot, expiry, vol, rate):
    spots = spot * jnp.exp(vol * NORMALS[:40])
    return jg.vanilla(option="put", spot=spots, strike=90, expiry=expiry, vol=vol, rate=rate).mean()


@pytest.mark.parametrize(
    "price",
    [strip, mixture, simulation(jnp.square), simulation(lambda x: jax.nn.softplus(x - 100))],
)
def test_a_smooth_sum_is_not(price):
    with warnings.catch_warnings(action="error"):
        assert jg.greeks(price, "gamma", **MARKET).gamma > 0
