import numpy as np
import pytest

import jaxgreeks as jg
from tests.products.rows.american import ROWS
from validation.measure import natural_size
from validation.oracles import high_precision, mp_bjerksund_stensland, quantlib_american

pytestmark = pytest.mark.xdist_group("bjerksund_stensland")

ROW = ROWS[1]
CALL = {
    "option": "call",
    "spot": 100.0,
    "strike": 100.0,
    "expiry": 1.0,
    "vol": 0.3,
    "rate": 0.04,
    "div_yield": 0.08,
}


def greeks(fn=jg.bjerksund_stensland, **inputs):
    """In the shared suite's shape, so that its kernel serves. Short inputs are repeated."""
    return jg.greeks(fn, **{k: np.resize(v, ROW.rows) for k, v in (CALL | inputs).items()})


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"option": "put", "rate": 0.08},
        {"rate": -0.02},
        {"vol": 0.1, "expiry": 3.0},
        {"spot": 150.0, "vol": 0.01, "expiry": 20.0, "rate": 0.1, "div_yield": 0.02},
    ],
    ids=["plain", "rate on yield", "negative rate", "second trigger above first", "huge powers"],
)
def test_every_output_is_the_papers(change):
    exact = high_precision.differentiate(mp_bjerksund_stensland.bjerksund_stensland, CALL | change)
    got = greeks(**change)
    assert got.price[0] > greeks(jg.vanilla, **change).price[0] + 1e-3
    for name, expected in exact.items():
        np.testing.assert_allclose(got[name][0], expected, 1e-8, 1e-12, err_msg=name)


@pytest.mark.parametrize("vol", [0.01, 1.0])
def test_rate_greeks_an_hour_from_expiry_just_below_the_trigger(vol):
    expiry, rate, div_yield = 1 / 8760, 0.18, 0.001
    spot = 100 * rate / div_yield * (1 - 0.5 * vol * expiry**0.5)
    change = {"spot": spot, "expiry": expiry, "vol": vol, "rate": rate, "div_yield": div_yield}
    formula, got = mp_bjerksund_stensland.bjerksund_stensland, greeks(**change)
    exact = high_precision.differentiate(formula, CALL | change, ("rho", "crho"))
    for name, expected in exact.items():
        assert abs(got[name][0] - expected) < 1e-11 * natural_size(name, change, spot), name


def test_between_the_european_and_the_american_price():
    inputs = {name: column[:40] for name, column in ROW.inputs().items()}
    inputs["div_yield"] = np.abs(inputs["div_yield"])
    price, american = greeks(**inputs).price[:40], quantlib_american.price(**inputs)["price"]
    assert np.all(price >= greeks(jg.vanilla, **inputs).price[:40] - 1e-12)
    assert np.all(price <= american + 1e-5)
    assert np.median(american - price) < 0.05


def test_a_put_is_the_call_with_the_roles_exchanged():
    call = ROW.inputs() | {"option": "call"}
    swap = {"spot": "strike", "strike": "spot", "rate": "div_yield", "div_yield": "rate"}
    put = {name: call[swap.get(name, name)] for name in call} | {"option": "put"}
    np.testing.assert_allclose(greeks(**put).price, greeks(**call).price, 1e-11, 1e-12)


def test_a_call_with_no_dividend_is_european():
    inputs = {"div_yield": 0.0, "spot": np.geomspace(10, 1000, ROW.rows)}
    for name, expected in greeks(jg.vanilla, **inputs).items():
        np.testing.assert_allclose(greeks(**inputs)[name], expected, 1e-9, 1e-12, err_msg=name)


def test_far_out_of_the_money_is_not_rounding_noise():
    inputs = {"spot": np.geomspace(0.1, 5, ROW.rows)}
    np.testing.assert_allclose(greeks(**inputs).price, greeks(jg.vanilla, **inputs).price, 1e-9)


def test_beyond_the_trigger_are_the_payoffs_greeks():
    g = greeks(spot=200.0)
    assert (g.price[0], g.delta[0], g.gamma[0], g.theta[0], g.vega[0]) == (100, 1, 0, 0, 0)


@pytest.mark.parametrize("vol", [0.0, 1e-12, 1e-6])
def test_with_no_vol_exercise_is_at_the_best_time_on_the_known_path(vol):
    spot, r, q, expiry = np.linspace(70, 400, ROW.rows), 0.1, 0.03, 8.0
    time = np.clip(np.log(r * 100 / (q * spot)) / (r - q), 0, expiry)
    g = greeks(spot=spot, rate=r, div_yield=q, expiry=expiry, vol=vol)
    np.testing.assert_allclose(g.price, spot * np.exp(-q * time) - 100 * np.exp(-r * time), 1e-9)
    np.testing.assert_allclose(g.delta, np.exp(-q * time), 1e-9)
    np.testing.assert_allclose(g.rho, 100 * time * np.exp(-r * time), atol=1e-7)


@pytest.mark.parametrize("expiry", [0.0, 1e-300, 1e-30, 1e-12])
def test_at_expiry_theta_is_the_gain_from_waiting_if_there_is_one(expiry):
    g = greeks(spot=[80, 120, 300], rate=0.06, div_yield=0.03, expiry=expiry)
    np.testing.assert_allclose(g.price[:3], [0, 20, 200], atol=1e-9)
    np.testing.assert_allclose(g.theta[:3], [0, 0.03 * 120 - 0.06 * 100, 0], atol=1e-9)
