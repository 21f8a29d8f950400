"""The solver over dividends that scale the spot."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxgreeks as jg
from validation.checks.grid import shares_of_limits
from validation.oracles import dense_grid

PAID = {"times": [1 / 365, 0.25, 0.5, 0.75], "amounts": [2, 3, 1, 2], "model": "proportional"}
DIVIDENDS = jg.Dividends(**PAID)
MARKET = {"spot": 100, "vol": 0.3, "rate": 0.05, "div_yield": 0.01}
SMILE = jg.VolSurface([0.5, 1.5], [[0.33, 0.3, 0.285], [0.32, 0.3, 0.29]], strikes=[70, 100, 130])


def on_a_dense_grid(option, strike, **terms):
    return dense_grid.greeks(MARKET | {"dividends": PAID}, option, strike, 1, **terms)


def worst_share(fn, true, **terms):
    inputs = MARKET | {"expiry": 1} | terms
    got = jg.greeks(fn, list(true), **inputs, dividends=DIVIDENDS)
    sizes = inputs | {"vol": MARKET["vol"]}
    return np.max([*shares_of_limits(got, true, sizes, 100).values()])


@pytest.mark.slow
@pytest.mark.parametrize(("option", "strike"), [(1, 80), (-1, 115)])
def test_an_american_price(option, strike):
    true = {"price": on_a_dense_grid(option, strike)["price"]}
    assert worst_share(jg.american, true, option=option, strike=strike) < 1


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{}, {"dates": [0.2, 0.45, 0.7]}])
@pytest.mark.parametrize(("option", "strike"), [(1, 80), (-1, 115)])
def test_exercise_and_its_greeks(option, strike, terms):
    true = on_a_dense_grid(option, strike, **terms)
    assert worst_share(jg.american, true, option=option, strike=strike, **terms) < 1


@pytest.mark.slow
def test_any_payoff():
    put = jg.early_exercise(lambda price: jnp.maximum(115 - price, 0))
    assert worst_share(put, {"price": on_a_dense_grid(-1, 115)["price"]}) < 1


@pytest.mark.slow
def test_a_barrier_that_a_dividend_can_drop_through():
    true = on_a_dense_grid(-1, 110, barrier=80, dates=())
    terms = {"option": -1, "strike": 110, "barrier": 80, "barrier_type": "down-and-out"}
    assert worst_share(jg.barrier, true, **terms) < 1


@pytest.mark.slow
def test_a_touch_is_a_barriers_slope_by_the_strike():
    low, high = (on_a_dense_grid(-1, k, barrier=80, dates=())["price"] for k in (600, 601))
    assert worst_share(jg.no_touch, {"price": high - low}, direction="down", barrier=80) < 0.01


@pytest.mark.slow
def test_a_smiles_local_vol_gives_back_its_vanillas():
    call = jg.european(lambda final, strike: jnp.maximum(final - strike, 0))
    terms = {"strike": np.array([80, 100, 120]), "vol": SMILE, "expiry": 1}
    names = ["price", "delta", "gamma", "vega", "theta", "rho"]
    true = jg.greeks(jg.vanilla, names, option="call", **MARKET | terms, dividends=DIVIDENDS)
    assert worst_share(call, true, **terms) < 1


@pytest.mark.slow
def test_sensitivities_to_the_amounts():
    trade = MARKET | {"option": -1, "strike": 115, "expiry": 1}
    move = np.array([0.01, -0.02, 0.01, 0.02])
    down, up = (
        dense_grid.greeks(
            MARKET | {"dividends": PAID | {"amounts": PAID["amounts"] + x}}, -1, 115, 1
        )
        for x in (-move, move)
    )
    found = jg.sensitivities(jg.american, **trade, dividends=DIVIDENDS)["dividends"]
    assert found @ move == pytest.approx((up["price"] - down["price"]) / 2, abs=2e-5)
