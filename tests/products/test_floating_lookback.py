"""Floating-strike lookbacks."""

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.products.rows.closed_forms import draw_lookback, sign
from tests.products.suite import asset_value, discount
from validation.oracles import mp_exotic

X = draw_lookback(np.random.default_rng(1), 200)


def lookback(**changes):
    return jg.greeks(jg.floating_lookback, **X | changes)


@pytest.mark.parametrize("change", [{}, {"vol": 0}, {"expiry": 0}], ids=str)
def test_on_the_extreme_delta_is_price_over_spot(change):
    g = lookback(extreme=X["spot"], **change)
    assert_allclose(g.delta, g.price / X["spot"], atol=1e-13)


def test_without_vol_the_path_either_keeps_the_extreme_or_ends_on_a_new_one():
    expected = np.maximum(sign(X) * (asset_value(X) - X["extreme"] * discount(X)), 0)
    assert_allclose(lookback(vol=0).price, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*looks like percent")
def test_the_greeks_without_vol_are_the_limits():
    x = {"extreme": X["spot"] * np.exp(-0.01 * sign(X)), "rate": X["div_yield"] - 0.3 * sign(X)}
    nearly = lookback(**x, vol=1e-9)
    for name, values in lookback(**x, vol=0).items():
        assert_allclose(values, nearly[name], rtol=1e-7, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(("option", "extreme"), [("call", 90), ("put", 110)])
def test_the_third_derivative_by_rate_is_right_through_zero_carry(option, extreme):
    x = {"spot": 100, "extreme": extreme, "expiry": 1, "vol": 0.25, "div_yield": 0.04}
    # The series ends at a carry of 0.025.
    rates = 0.04 + np.array([-0.0251, -0.0249, -1e-9, 0, 1e-5, 0.0249, 0.0251])
    got = jg.derivative(jg.floating_lookback, wrt=("rate",) * 3, option=option, rate=rates, **x)
    with mp.workdps(200):
        exact = {name: mp.mpf(value) for name, value in x.items()}

        def price(rate):
            return mp_exotic.floating_lookback(option=option, rate=rate, **exact)

        expected = [float(mp.diff(price, rate, 3, h=mp.mpf("1e-20"))) for rate in rates]
    assert_allclose(got, expected, rtol=1e-9)


@pytest.mark.parametrize(("option", "extreme"), [("call", 101), ("put", 99)])
def test_an_extreme_on_the_wrong_side_of_the_spot_is_refused(option, extreme):
    with pytest.raises(jg.InputError, match=rf"extreme is {extreme}, but must be at most spot"):
        lookback(option=option, spot=100, extreme=extreme)


def test_a_put_whose_variance_is_out_of_range_says_so():
    with pytest.warns(jg.AccuracyWarning):
        g = lookback(option="put", extreme=X["spot"], vol=1e60)
    assert np.isposinf(g.price).all()
