"""Early exercise on the solver: its Greeks, dates, curves and any payoff."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgreeks as jg
from validation.checks.grid import shares_of_limits
from validation.oracles import dated

PUT = {"option": "put", "spot": 100, "strike": 100, "expiry": 1.0, "vol": 0.25, "rate": 0.05}
MARKET = {name: PUT[name] for name in ("spot", "expiry", "vol", "rate")}
EX_DATES = np.array([45, 136, 227, 318]) / 365


def test_all_outputs_match_the_formula_without_a_sawtooth():
    inputs = PUT | {"spot": np.linspace(85, 125, 25), "strike": np.linspace(100, 103, 25)}
    got = jg.greeks(jg.american, **inputs, dividends=jg.Dividends(EX_DATES, [0] * 4, "spot"))
    shares = shares_of_limits(got, jg.greeks(jg.american, **inputs), inputs, inputs["strike"])
    assert len(shares) == 13
    assert np.max([*shares.values()]) < 1


@pytest.mark.slow
def test_vomma_does_not_ripple_where_the_boundary_hardly_moves():
    inputs = {"option": "call", "spot": 100, "strike": 82, "vol": np.linspace(0.36, 0.42, 25)}
    inputs |= {"expiry": 1.0, "rate": 0.007, "div_yield": 0.17}
    got = jg.greeks(jg.american, **inputs, dividends=jg.Dividends(EX_DATES, [0] * 4, "spot"))
    shares = shares_of_limits(got, jg.greeks(jg.american, **inputs), inputs, inputs["strike"])
    assert np.max([*shares.values()]) < 1


def test_four_dividends_against_quantlib():
    inputs = PUT | {"spot": np.full(25, 100), "strike": np.full(25, 100)}
    got = jg.greeks(jg.american, **inputs, dividends=jg.Dividends(EX_DATES, [1] * 4, "spot"))
    assert got.price == pytest.approx(9.47232, abs=1e-3)
    assert got.delta == pytest.approx(-0.44703, abs=5e-4)
    assert got.gamma == pytest.approx(0.016542, rel=1e-2)
    assert got.vega == pytest.approx(38.59, rel=3e-3)


@pytest.mark.slow
def test_escrowed_dividends_against_quantlib():
    paid = jg.Dividends([91 / 365, 273 / 365], [5, 5])
    terms = PUT | {"strike": 70, "vol": 0.3, "rate": 0.06}
    assert jg.price(jg.american, **terms, dividends=paid) == pytest.approx(1.8078, abs=7e-4)


@pytest.mark.slow
def test_a_steep_curve_is_not_its_zero_rate():
    terms = PUT | {"expiry": 2, "vol": 0.2, "rate": jg.Curve([1, 2], [0.01, 0.04])}
    # By two other finite-difference solvers. The zero rate to expiry gives 8.274.
    assert jg.price(jg.american, **terms) == pytest.approx(9.1368, abs=1.5e-3)


def test_a_bermudan_against_quadrature():
    true = dated.bermudan_put(PUT | {"div_yield": 0}, 100, [0.3, 0.7, 1])
    assert jg.price(jg.american, **PUT, dates=[0.3, 0.7]) == pytest.approx(true, abs=1e-3)


@pytest.mark.slow
def test_the_solver_lowers_for_cuda(x64):
    smile = jg.VolSurface([0.5, 1], [[0.22, 0.2, 0.19]] * 2, strikes=[90, 100, 110])
    market = PUT | {"vol": smile, "dividends": jg.Dividends([0.3], [1])}

    def risks(strike):
        inputs = market | {"strike": strike}
        out = jg.barrier(**inputs, barrier_type="down-and-out", barrier=80, dates=[0.5, 1])
        return jg.greeks(jg.american, "vega", **inputs).vega, out

    exported = jax.export.export(jax.jit(risks), platforms=["cuda"])(np.array([90.0, 100.0]))
    assert [out.shape for out in exported.out_avals] == [(2,), (2,)]


@jg.early_exercise
def capped_put(price, strike, cap):
    return jnp.clip(strike - price, 0, cap)


@pytest.mark.slow
def test_any_payoff_serves_the_two_boundary_regime():
    market = {"spot": 100, "expiry": 5, "vol": 0.08, "rate": -0.005, "div_yield": -0.01}
    with pytest.raises(jg.InputError, match="early_exercise"):
        jg.price(jg.american, option="put", strike=100, **market)
    # By another finite-difference solver, and by a tree.
    assert jg.price(capped_put, strike=100, cap=200, **market) == pytest.approx(6.3054, abs=1e-3)


def test_exercise_at_a_corner_is_a_warning():
    with pytest.warns(jg.AccuracyWarning, match="sharp corner"):
        got = jg.price(capped_put, strike=100, cap=10, **MARKET, div_yield=0)
    at_the_cap = jg.price(jg.barrier, **PUT, barrier_type="down-and-out", barrier=90, rebate=10)
    assert got == pytest.approx(at_the_cap, rel=0.02)


@pytest.mark.slow
def test_a_deep_call_under_a_wide_law_is_within_the_limit_of_the_formula():
    terms = {"option": "call", "spot": 100, "expiry": 5, "vol": 1.0}
    terms |= {"strike": np.array([11, 19, 40]), "div_yield": np.array([0.02, 0.0535, 0.096])}
    solved = jg.price(jg.american, **terms, rate=jg.Curve([9], [0.04]))
    assert np.all(abs(solved - jg.price(jg.american, **terms, rate=0.04)) < 1e-5 * terms["strike"])


@pytest.mark.slow
def test_a_jump_that_is_exercised_on_dates_is_warned_of_and_a_cap_is_not():
    @jg.early_exercise
    def stepped(price, jump):
        return jnp.where(price > 100, jump + jnp.minimum(price - 100, 50), 0)

    inputs = MARKET | {"dates": [0.25, 0.5, 0.75]}
    jg.price(stepped, jump=0.0, **inputs)
    with pytest.warns(jg.AccuracyWarning, match="sharp corner"):
        jg.price(stepped, jump=20.0, **inputs)
