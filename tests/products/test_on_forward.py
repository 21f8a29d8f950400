"""Black's and Bachelier's models of a forward."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.products.rows.closed_forms import draw_bachelier, draw_black76, sign, without
from tests.products.suite import discount

LOGNORMAL = draw_black76(np.random.default_rng(1), 200)
NORMAL = draw_bachelier(np.random.default_rng(1), 200)
both_models = pytest.mark.parametrize(
    ("fn", "x"), [(jg.black76, LOGNORMAL), (jg.bachelier, NORMAL)]
)


@both_models
def test_a_call_less_a_put_is_the_discounted_forward_contract(fn, x):
    call, put = (jg.greeks(fn, **x | {"option": option}) for option in ("call", "put"))
    assert_allclose(call.price - put.price, discount(x) * (x["forward"] - x["strike"]), atol=1e-12)
    assert_allclose(call.delta - put.delta, discount(x), rtol=1e-13)


@both_models
def test_rho_holds_the_forward_and_there_is_no_crho(fn, x):
    g = jg.greeks(fn, **x)
    assert_allclose(g.rho, -x["expiry"] * g.price, rtol=1e-12)
    assert "crho" not in g


@both_models
def test_without_vol_the_option_is_its_discounted_payoff(fn, x):
    g, gain = jg.greeks(fn, **x | {"vol": 0}), sign(x) * (x["forward"] - x["strike"])
    assert_allclose(g.price, discount(x) * np.maximum(gain, 0), rtol=1e-14)
    assert_allclose(g.delta, discount(x) * sign(x) * (gain > 0), rtol=1e-14)
    assert not g.gamma.any()


def test_black76_is_a_vanilla_with_no_carry():
    x = LOGNORMAL
    vanilla = jg.price(jg.vanilla, **without(x, "forward"), spot=x["forward"], div_yield=x["rate"])
    assert_allclose(jg.greeks(jg.black76, **x).price, vanilla, rtol=1e-12)


def test_bachelier_obeys_the_heat_equation():
    g = jg.greeks(jg.bachelier, **NORMAL)
    assert_allclose(
        g.theta, NORMAL["rate"] * g.price - NORMAL["vol"] ** 2 * g.gamma / 2, atol=1e-12
    )


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_bachelier_works_in_any_unit_of_money(unit):
    g = jg.greeks(jg.bachelier, **NORMAL)
    money = {name: NORMAL[name] * unit for name in ("forward", "strike", "vol")}
    scaled = jg.greeks(jg.bachelier, **NORMAL | money)
    for name, power in {"price": 1, "delta": 0, "vega": 0, "gamma": -1, "zomma": -2}.items():
        assert_allclose(scaled[name], g[name] * unit**power, rtol=1e-11, err_msg=name)


def test_bachelier_at_a_forward_and_strike_of_zero():
    x = NORMAL | {"forward": 0, "strike": 0}
    expected = discount(x) * x["vol"] * np.sqrt(x["expiry"] / (2 * np.pi))
    assert_allclose(jg.greeks(jg.bachelier, **x).price, expected, rtol=1e-14)
    assert not jg.greeks(jg.bachelier, **x | {"vol": 0}).price.any()


def test_black76_refuses_a_negative_forward():
    with pytest.raises(jg.InputError, match="forward is -1"):
        jg.price(jg.black76, **LOGNORMAL | {"forward": -1})
