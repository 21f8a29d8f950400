"""The hedges have no vol, so they stand outside the shared suite. This is its like for them."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.products.suite import draw_vanilla
from validation.oracles import closed_form

DRAWN = draw_vanilla(np.random.default_rng(0), 200)
TERMS = {name: DRAWN[name] for name in ("spot", "strike", "expiry", "rate", "div_yield")}
HEDGES = [(jg.stock, {"spot": DRAWN["spot"]}), (jg.future, TERMS), (jg.forward, TERMS)]
every_hedge = pytest.mark.parametrize(("hedge", "inputs"), HEDGES, ids=["stock", "future", "fwd"])


def test_a_stock_is_its_spot():
    g = jg.greeks(jg.stock, spot=DRAWN["spot"])
    assert list(g) == ["price", "delta", "gamma", "speed"]
    assert_allclose(g.price, DRAWN["spot"], rtol=0)
    assert {*g.delta} == {1}
    assert {*g.gamma, *g.speed} == {0}


def test_a_forward_is_a_call_less_a_put():
    call, put = (closed_form.vanilla(**DRAWN | {"option": side}) for side in ("call", "put"))
    for name, values in jg.greeks(jg.forward, **TERMS).items():
        assert_allclose(values, call[name] - put[name], rtol=1e-9, atol=1e-11, err_msg=name)


def test_a_future_is_a_forward_that_is_not_discounted():
    growth = np.exp(TERMS["rate"] * TERMS["expiry"])
    future, forward = (jg.greeks(hedge, **TERMS) for hedge in (jg.future, jg.forward))
    assert_allclose(future.price, forward.price * growth, atol=1e-12)
    assert_allclose(future.delta, forward.delta * growth)
    carry = TERMS["rate"] - TERMS["div_yield"]
    assert_allclose(future.theta, -carry * TERMS["spot"] * future.delta, atol=1e-12)


@pytest.mark.parametrize("hedge", [jg.future, jg.forward])
def test_at_expiry_it_is_the_spot_less_the_strike(hedge):
    g = jg.greeks(hedge, **TERMS | {"expiry": np.zeros(200)})
    assert_allclose(g.price, TERMS["spot"] - TERMS["strike"], atol=1e-13)
    assert all(np.isfinite(values).all() for values in g.values())


@every_hedge
def test_bare_under_jit_vmap_and_grad(hedge, inputs, x64):
    price, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda x: hedge(**x))))(inputs)
    g = jg.greeks(hedge, **inputs)
    assert_allclose(price, g.price, atol=1e-12)
    assert_allclose(slopes["spot"], g.delta)


@every_hedge
def test_bad_input_is_named_or_left_nan(hedge, inputs):
    inputs = inputs | {"spot": np.where(np.arange(200) == 3, -1, inputs["spot"])}
    with pytest.raises(jg.InputError, match=r"spot\[3\] is -1.0, but must be"):
        jg.greeks(hedge, **inputs)
    assert np.isnan(jg.greeks(hedge, errors="nan", **inputs).price).nonzero()[0].tolist() == [3]
