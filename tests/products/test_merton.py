"""Calls and puts under jump-diffusion."""

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.products.rows.closed_forms import draw_merton, sign, without
from tests.products.suite import asset_value, discount
from validation.oracles import mp_merton

pytestmark = pytest.mark.xdist_group("merton")

X = draw_merton(np.random.default_rng(1), 200)
PLAIN = without(X, "jump_rate", "jump_mean", "jump_vol")


def merton(**changes):
    return jg.greeks(jg.merton, **X | changes)


@pytest.mark.slow
@pytest.mark.parametrize("jumps", [{"jump_rate": 0}, {"jump_mean": 0, "jump_vol": 0}], ids=str)
def test_without_jumps_it_is_the_vanilla(jumps):
    g = merton(**jumps)
    for name, values in jg.greeks(jg.vanilla, **PLAIN).items():
        assert_allclose(g[name], values, rtol=1e-10, atol=1e-11, err_msg=name)


@pytest.mark.slow
def test_a_call_less_a_put_is_the_forward():
    difference = merton(option="call").price - merton(option="put").price
    assert_allclose(difference, asset_value(X) - X["strike"] * discount(X), atol=1e-12)


def test_very_many_small_jumps_are_a_diffusion():
    g = merton(jump_rate=3e5, jump_mean=0, jump_vol=0.2 / np.sqrt(3e5))
    vanilla = jg.greeks(jg.vanilla, **PLAIN | {"vol": np.hypot(X["vol"], 0.2)})
    assert_allclose(g.price, vanilla.price, atol=2e-5)


def test_at_expiry_theta_out_of_the_money_is_the_chance_of_one_jump():
    x = {"option": "put", "spot": 100, "strike": 90, "jump_mean": np.log(0.8), "jump_vol": 0}
    g = merton(**x, expiry=0)
    assert not g.price.any()
    assert_allclose(g.theta, -X["jump_rate"] * (90 - 80), rtol=1e-13)


def test_without_any_vol_it_is_a_sum_of_payoffs():
    count, n = 2 * X["expiry"], np.arange(60)[:, None]
    chances = np.exp(-count) * count**n / np.cumprod(np.maximum(n, 1.0), axis=0)
    assets = asset_value(X) * np.exp(n * X["jump_mean"] - count * np.expm1(X["jump_mean"]))
    payoffs = np.maximum(sign(X) * (assets - X["strike"] * discount(X)), 0)
    got = merton(vol=0, jump_vol=0, jump_rate=2).price
    assert_allclose(got, np.sum(chances * payoffs, axis=0), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("jump_rate", [0.0, 1.5])
def test_the_hessian_by_the_jump_parameters(jump_rate):
    x = {"spot": 100, "strike": 95, "expiry": 0.7, "vol": 0.2, "rate": 0.03, "div_yield": 0.01}
    jumps = {"jump_rate": jump_rate, "jump_mean": -0.1, "jump_vol": 0.15}
    got = jg.hessian(jg.merton, wrt=tuple(jumps), option="put", **x, **jumps)

    def price(*values):
        numbers = {k: mp.mpf(v) for k, v in (x | dict(zip(jumps, values, strict=True))).items()}
        return mp_merton.merton(option="put", **numbers)

    with mp.workdps(20):
        for i, k in zip(*np.triu_indices(3), strict=True):
            orders = np.bincount([i, k], minlength=3).tolist()
            expected = float(mp.diff(price, list(jumps.values()), orders, direction=1))
            assert got[i, k] == pytest.approx(expected, rel=1e-11, abs=1e-12)


def test_more_than_a_million_expected_jumps_are_refused():
    with pytest.raises(jg.InputError, match=r"jump_rate is 600000, but must be at most 1e6"):
        merton(jump_rate=600_000, expiry=2)
