"""Heston's model. validation/checks/heston.py sweeps its whole range."""

import jax
import numpy as np
import pytest

import jaxgreeks as jg
from jaxgreeks.numerics.transform import Outline, expected_excess
from tests.products.rows.heston import ROWS
from tests.products.suite import asset_value, discount
from validation.oracles import mp_european
from validation.oracles.heston import heston as filon
from validation.oracles.high_precision import differentiate

pytestmark = pytest.mark.xdist_group("heston")

ROW = ROWS[0]
MARKET = {"option": "call", "spot": 100.0, "strike": 105.0, "expiry": 1.0, "vol": 0.2}
MARKET |= {"rate": 0.03, "div_yield": 0.01}
MODEL = {"long_run_vol": 0.25, "mean_reversion": 1.5, "vol_of_vol": 0.6, "correlation": -0.7}


def greeks(**changes):
    """One contract's outputs, by the kernel that the shared suite compiles."""
    inputs = {k: np.full(ROW.rows, v) for k, v in (MARKET | MODEL | changes).items()}
    return {name: values[0] for name, values in jg.greeks(jg.heston, **inputs).items()}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"expiry": 1 / 365, "strike": 101.0},
        {"expiry": 15.0, "vol_of_vol": 2.0, "mean_reversion": 0.2, "correlation": 0.9},
        {"strike": 2000.0},
        {"strike": 5.0, "option": "put"},
        {"correlation": -1.0},
        {"correlation": 1.0, "vol_of_vol": 1.5},
        {"vol_of_vol": 1e-7},
        {"vol": 0.0},
        {"mean_reversion": 0.0},
        {"mean_reversion": 1e4},
        {"rate": -0.02, "div_yield": -0.01},
    ],
    ids=str,
)
def test_every_output_against_an_independent_integral(changes):
    got = greeks(**changes)
    for name, expected in filon(**MARKET | MODEL | changes).items():
        assert got[name] == pytest.approx(expected[0], rel=1e-9, abs=1e-11), name


def test_put_call_parity():
    inputs = ROW.inputs()
    call, put = (jg.greeks(jg.heston, **inputs | {"option": o}) for o in ("call", "put"))
    forward = asset_value(inputs) - inputs["strike"] * discount(inputs)
    np.testing.assert_allclose(call.price - put.price, forward, atol=1e-12)
    np.testing.assert_allclose(call.vega, put.vega, atol=1e-12)


@pytest.mark.parametrize("strike", [90.0, 100.0, 110.0])
@pytest.mark.parametrize(
    "changes",
    [{}, {"expiry": 30.0}, {"expiry": 1e-3}, {"expiry": 0.0}, {"vol": 0.0}, {"vol": 1e-30}],
    ids=str,
)
def test_a_constant_variance_gives_black_scholes_and_its_limits(changes, strike):
    changes = changes | {"strike": strike}
    got = greeks(vol_of_vol=0.0, mean_reversion=0.0, **changes)
    for name, expected in jg.greeks(jg.vanilla, **MARKET | changes).items():
        assert got[name] == pytest.approx(expected, rel=1e-9, abs=1e-11), name


def test_a_fraction_of_a_second_at_the_money_against_mpmath():
    changes = {"expiry": 1e-9, "strike": 100.0, "vol": 0.3}
    got = greeks(vol_of_vol=0.0, mean_reversion=0.0, **changes)
    for name, expected in differentiate(mp_european.vanilla, MARKET | changes).items():
        assert got[name] == pytest.approx(expected, rel=1e-9), name


def test_an_expired_option_is_its_payoff_whatever_the_model():
    got = greeks(expiry=0.0, strike=90.0)
    assert (got["price"], got["delta"], got["gamma"], got["vega"]) == (10, 1, 0, 0)
    assert got["theta"] == pytest.approx(0.01 * 100 - 0.03 * 90)


@pytest.mark.slow
def test_sensitivities_to_the_parameters_inside_and_on_their_bounds():
    cases = [{}, {"vol_of_vol": 0.0}, {"vol_of_vol": 0.0, "mean_reversion": 0.0}]
    cases += [{"correlation": -1.0}, {"expiry": 0.01, "strike": 100.0}]
    contracts = [MARKET | MODEL | case | {"option": 1.0} for case in cases]
    columns = {name: np.array([c[name] for c in contracts]) for name in contracts[0]}
    with jax.enable_x64(True):
        slopes = jax.jit(jax.grad(lambda model: jg.heston(**columns | model).sum()))(
            {name: columns[name] for name in MODEL}
        )
    # Fourth-order differences upwards, which stay inside the domain.
    step, weights = 5e-4, np.array([-25, 48, -36, 16, -3]) / 12
    for name, got in slopes.items():
        moved = columns | {"option": "call"}
        prices = [filon(**moved | {name: moved[name] + i * step})["price"] for i in range(5)]
        np.testing.assert_allclose(got, weights @ prices / step, rtol=1e-7, atol=1e-8, err_msg=name)


@pytest.mark.slow
def test_a_grid_that_shares_its_moments_agrees_with_rows():
    strike, expiry = np.geomspace(30, 300, 100), np.array([0.02, 4.0])
    inputs = MARKET | MODEL | {"strike": strike, "expiry": expiry}
    rows = {"strike": strike.repeat(2), "expiry": np.tile(expiry, 100)}
    expected = jg.greeks(jg.heston, **inputs | rows).price.reshape(100, 2)
    np.testing.assert_allclose(jg.grid(jg.heston, "price", **inputs).price, expected, atol=1e-12)


def test_a_greek_that_has_not_converged_is_nan_with_a_warning():
    # The law is nearly a point mass at its own upper end, and the strike is on it.
    model = {"vol": 0.02, "mean_reversion": 0.0, "vol_of_vol": 4.0, "correlation": -1.0}
    changes = model | {"strike": 100 * np.exp(0.02 + 0.02**2 / 4 - 1e-9)}
    with pytest.warns(jg.AccuracyWarning, match="speed"):
        got = greeks(**changes)
    assert got["price"] == pytest.approx(filon(**MARKET | MODEL | changes)["price"][0], abs=1e-10)


def test_too_few_nodes_give_nan_and_not_a_rough_price(x64):
    def normal(parameters, p):
        return 0.5 * parameters[0] * p * (p - 1)

    def price(nodes, one):
        law = Outline(0.04 * one, 100 * one, 0 * one, 0.33 * one)
        return expected_excess(one, one, one, 0 * one, normal, (0.04 * one,), law, nodes)

    compiled = jax.jit(price, static_argnums=0)
    assert compiled(64, 1.0) == pytest.approx(0.07965567455405798, rel=1e-13)  # 2Φ(0.1) − 1
    assert np.isnan(compiled(6, 1.0))


@pytest.mark.parametrize(
    ("name", "value"), [("correlation", 1.01), ("vol_of_vol", -0.1), ("mean_reversion", -1)]
)
def test_a_parameter_out_of_range_is_named(name, value):
    with pytest.raises(jg.InputError, match=f"{name} is {value}, but must be"):
        jg.price(jg.heston, **MARKET | MODEL | {name: value})
