"""One-touch and no-touch options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.products.rows.closed_forms import draw_no_touch
from tests.products.suite import discount
from validation.oracles.first_passage import paid_at_hit

X = draw_no_touch(np.random.default_rng(1), 200)
BOND = X["payout"] * discount(X)


def all_three(**changes):
    at_hit, at_expiry = (
        jg.greeks(jg.one_touch, **X | changes, pay_at=w) for w in ("hit", "expiry")
    )
    return at_hit, at_expiry, jg.greeks(jg.no_touch, **X | changes)


@pytest.mark.slow
def test_a_touch_and_a_no_touch_make_a_bond():
    _, touch, no_touch = all_three()
    assert_allclose(touch.price + no_touch.price, BOND, rtol=1e-14)
    assert_allclose(touch.theta + no_touch.theta, X["rate"] * BOND, atol=1e-12)
    assert_allclose(touch.gamma, -no_touch.gamma, atol=1e-14)


@pytest.mark.parametrize("rate", [-0.02, 0.0, 0.08])
def test_paying_at_the_hit_is_the_first_passage_integral(rate):
    x = {"spot": 100, "barrier": 95, "expiry": 4, "vol": 0.1, "rate": rate, "div_yield": -0.025}
    at_hit, _, _ = all_three(**x, direction="down", touched=False)
    assert_allclose(at_hit.price, X["payout"] * paid_at_hit(**x), rtol=1e-12)


@pytest.mark.parametrize(("direction", "barrier"), [("up", 100), ("up", 90), ("down", 110)])
def test_a_spot_at_or_past_the_barrier_is_a_hit_now(direction, barrier):
    at_hit, at_expiry, never = all_three(
        spot=100, direction=direction, barrier=barrier, touched=False
    )
    assert_allclose(at_hit.price, X["payout"], rtol=0)
    assert not any(at_hit[name].any() for name in at_hit if name != "price")
    assert_allclose(at_expiry.price, BOND, rtol=1e-14)
    assert not never.price.any()


def test_after_an_earlier_hit_only_a_payout_at_expiry_is_left():
    at_hit, at_expiry, never = all_three(touched=True)
    assert not at_hit.price.any()
    assert_allclose(at_expiry.price, BOND, rtol=1e-14)
    assert not never.price.any()


def test_without_vol_the_spot_drifts_to_the_barrier_or_falls_short():
    x = {"spot": 100, "barrier": 105, "vol": 0, "rate": 0.05, "div_yield": 0}
    at_hit, _, never = all_three(**x, direction="up", touched=False)
    arrives = 100 * np.exp(0.05 * X["expiry"]) >= 105
    assert_allclose(at_hit.price, arrives * X["payout"] * 100 / 105, rtol=1e-14)
    assert_allclose(at_hit.delta, arrives * X["payout"] / 105, rtol=1e-13)
    assert_allclose(never.price, ~arrives * X["payout"] * np.exp(-0.05 * X["expiry"]), rtol=1e-14)


def test_the_greeks_without_vol_are_the_limits():
    x = {"spot": 100, "barrier": 105, "rate": 0.05, "div_yield": -0.02, "direction": "up"}
    for limit, nearly in zip(all_three(**x, vol=0), all_three(**x, vol=1e-9), strict=True):
        for name, values in limit.items():
            assert_allclose(values, nearly[name], rtol=1e-7, atol=1e-6, err_msg=name)
