"""The direct route. validation/checks/implied_vol.py holds its accuracy against mpmath."""

import jax
import numpy as np
import pytest
from scipy.special import erfinv

import jaxgreeks as jg
from jaxgreeks.compiler.cpu.one_loop import OneLoop
from jaxgreeks.compiler.cpu.straight_line import StraightLine
from jaxgreeks.implied.solve import _inverse

MARKET = {"spot": 100.0, "strike": 90.0, "expiry": 2.0, "rate": 0.05, "div_yield": 0.02}
ASSET, CASH = 100 * np.exp(-0.04), 90 * np.exp(-0.1)


def solve(price, option="call", **changes):
    return jg.implied_vol(jg.vanilla, price=price, option=option, **MARKET | changes)


@pytest.mark.parametrize(
    ("option", "price", "status"),
    [
        ("call", 20.0, "ok"),
        ("call", ASSET - CASH - 1e-9, "below lower bound"),
        ("call", ASSET - CASH, "no information"),
        ("call", ASSET - CASH + 1e-9, "ok"),
        ("call", ASSET - 1e-9, "ok"),
        ("call", ASSET, "no information"),
        ("call", ASSET + 1e-9, "above upper bound"),
        ("put", -1e-300, "below lower bound"),
        ("put", 0.0, "no information"),
        ("put", 1e-300, "ok"),
        ("put", CASH + 1e-9, "above upper bound"),
        ("put", 1e308, "above upper bound"),
        ("put", np.nan, "invalid input"),
        ("put", np.inf, "invalid input"),
        ("put", None, "invalid input"),
    ],
)
@pytest.mark.filterwarnings("ignore:vol .* looks like percent")
def test_a_quote_gets_its_status_and_leaves_its_neighbour_alone(option, price, status):
    found = solve([price, 20.0], [option, "call"])
    assert found.status.tolist() == [status, "ok"]
    assert np.isnan(found.vol[0]) == (status != "ok")
    assert found.vol[1] == solve(20.0).vol
    if status == "ok":
        back = jg.price(jg.vanilla, option=option, vol=found.vol[0], **MARKET)
        assert back == pytest.approx(price, rel=1e-11, abs=0)


def test_at_expiry_only_the_payoff_is_a_price():
    found = solve([9.0, 10.0, 11.0], expiry=0)
    assert found.status.tolist() == ["below lower bound", "no information", "above upper bound"]


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_at_the_money_forward_is_the_inverse_error_function(scale):
    share = np.array([1e-100, 1e-17, 1e-9, 1e-3, 0.2, 0.5, 0.9])
    found = solve(share * scale, spot=scale, strike=scale, rate=0, div_yield=0, expiry=1)
    np.testing.assert_allclose(found.vol, np.sqrt(8) * erfinv(share), rtol=3e-15)


def test_black76_and_bachelier_with_negative_forwards():
    terms = {"option": ["call", "put"], "expiry": 3, "rate": -0.01}
    for fn, market, vol in [
        (jg.black76, {"forward": 40, "strike": 55}, 0.35),
        (jg.bachelier, {"forward": -0.004, "strike": 0.001}, 0.006),
        (jg.bachelier, {"forward": 0, "strike": 0}, 45.0),
    ]:
        price = jg.price(fn, vol=vol, **terms, **market)
        found = jg.implied_vol(fn, price=price, **terms, **market)
        np.testing.assert_allclose(found.vol, vol, rtol=1e-14)
    market = {"forward": 1, "strike": -1, "expiry": 1, "rate": 0}
    found = jg.implied_vol(jg.bachelier, price=[1.9, 2, 1e9], option="call", **market)
    assert found.status.tolist() == ["below lower bound", "no information", "ok"]


def test_a_bracket_bounds_the_vol():
    price = jg.price(jg.vanilla, option="call", vol=[0.1, 0.3, 0.5], **MARKET)
    found = solve(price, bracket=(0.2, 0.4))
    assert found.status.tolist() == ["below lower bound", "ok", "above upper bound"]


@pytest.mark.parametrize("fn", [jg.vanilla, jg.black76, jg.bachelier])
def test_it_is_one_vectorised_loop(fn, x64):
    names = ["price", "option", "strike", "expiry", "rate"]
    names += ["spot", "div_yield"] if fn is jg.vanilla else ["forward"]
    traced = jax.make_jaxpr(lambda x: (_inverse(fn, False)(**x), x["rate"] < 1))(
        dict.fromkeys(names, 1.0)
    )
    assert len(OneLoop(StraightLine(traced))._groups) == 1
