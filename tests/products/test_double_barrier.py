"""Double barriers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from tests.products.rows.closed_forms import draw_double_barrier, without
from tests.products.suite import asset_value, discount

# These tests share the shared suite's kernel, which is slow to compile.
pytestmark = pytest.mark.xdist_group("double_barrier")

X = draw_double_barrier(np.random.default_rng(1), 200) | {"touched": np.zeros(200, bool)}
PLAIN = without(X, "knock", "lower", "upper", "touched")
INSIDE = {"spot": 100, "lower": 80, "upper": 125}


def double(knock, **changes):
    return jg.greeks(jg.double_barrier, **X | changes | {"knock": knock})


def assert_same_greeks(got, expected):
    for name, values in expected.items():
        assert_allclose(got[name], values, rtol=1e-10, atol=1e-11, err_msg=name)


@pytest.mark.slow
def test_in_and_out_make_the_vanilla():
    knock_in, knock_out = double("in"), double("out")
    total = {name: knock_in[name] + knock_out[name] for name in knock_in}
    assert_same_greeks(total, jg.greeks(jg.vanilla, **PLAIN))


@pytest.mark.parametrize(
    ("kind", "near", "far"), [("DO", "lower", {"upper": 1e30}), ("UO", "upper", {"lower": 1e-30})]
)
def test_with_one_barrier_out_of_reach_it_is_a_single_barrier(kind, near, far):
    single = jg.greeks(jg.barrier, **PLAIN, barrier_type=kind, barrier=X[near])
    assert_same_greeks(double("out", **far), single)


def test_a_long_expiry_in_a_narrow_corridor_decays_at_the_first_eigenvalue():
    g = double("out", spot=100, strike=100, lower=95, upper=105, vol=0.1, expiry=5)
    drift = X["rate"] - X["div_yield"] - 0.1**2 / 2
    decay = X["rate"] + (drift / 0.1) ** 2 / 2 + (np.pi * 0.1 / np.log(105 / 95)) ** 2 / 2
    assert np.all(g.price > 0)
    assert_allclose(g.theta / g.price, decay, rtol=1e-10)


def test_outside_the_corridor_the_price_is_linear_in_the_strike():
    low, middle, on = (double("out", **INSIDE, option="call", strike=k).price for k in (40, 60, 80))
    assert_allclose(low - middle, middle - on, rtol=1e-12)
    assert not double("out", **INSIDE, option="call", strike=125).price.any()
    assert not double("out", **INSIDE, option="put", strike=70).price.any()


@pytest.mark.parametrize(
    "hit", [{"touched": True}, {"lower": X["spot"], "upper": 500}, {"lower": 1, "upper": 2}]
)
def test_after_a_hit_a_knock_in_is_the_vanilla_and_a_knock_out_is_nothing(hit):
    assert_same_greeks(double("in", **hit), jg.greeks(jg.vanilla, **PLAIN))
    assert not any(values.any() for values in double("out", **hit).values())


@pytest.mark.parametrize("change", [{"vol": 0}, {"vol": 1e-9}, {"expiry": 0}], ids=str)
def test_a_certain_path_survives_if_both_its_ends_are_inside(change):
    x = X | change
    ends = np.array([x["spot"], asset_value(x) / discount(x)])
    survives = np.all((x["lower"] < ends) & (ends < x["upper"]), axis=0)
    vanilla = jg.greeks(jg.vanilla, **PLAIN | change)
    assert_same_greeks(double("out", **change), {k: v * survives for k, v in vanilla.items()})


def test_a_corridor_that_is_all_but_shut_is_worth_nothing():
    g = double("out", spot=100, strike=90, lower=100 - 1e-12, upper=100 + 1e-12)
    assert not any(values.any() for values in g.values())


def test_barriers_in_the_wrong_order_are_refused():
    with pytest.raises(jg.InputError, match="upper is 90, but must be above lower"):
        double("out", lower=90, upper=90)
