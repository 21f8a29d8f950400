import jax
import numpy as np
import pytest

import jaxgreeks as jg
from tests.products.rows.american import ROWS, payoff
from validation.oracles import quantlib_american

pytestmark = pytest.mark.xdist_group("american")

ROW = ROWS[0]
PUT = {
    "option": "put",
    "spot": 100.0,
    "strike": 100.0,
    "expiry": 1.0,
    "vol": 0.3,
    "rate": 0.06,
    "div_yield": 0.02,
}
BEYOND_DELTA = ("gamma", "vega", "theta", "rho", "crho", "vanna", "charm", "speed", "vomma")


def greeks(fn=jg.american, **inputs):
    """In the shared suite's shape, so that its kernel serves. Short inputs are repeated."""
    return jg.greeks(fn, **{k: np.resize(v, ROW.rows) for k, v in (PUT | inputs).items()})


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"option": "call", "div_yield": 0.1},
        {"rate": 0.0, "div_yield": -0.03},
        {"option": "call", "rate": -0.03, "div_yield": 0.0},
        {"rate": 0.06, "div_yield": 0.06},
        {"vol": 0.05, "expiry": 5.0, "rate": 0.2},
        {"vol": 1.0, "expiry": 5.0},
    ],
)
def test_prices_are_quantlibs(change):
    expected = quantlib_american.price(**PUT | change)["price"]
    np.testing.assert_allclose(greeks(**change).price[0], expected, atol=1e-6 * PUT["strike"])


@pytest.mark.parametrize(
    ("name", "lower", "by", "sign"),
    [
        ("delta", "price", "spot", 1),
        ("gamma", "delta", "spot", 1),
        ("speed", "gamma", "spot", 1),
        ("vega", "price", "vol", 1),
        ("vanna", "delta", "vol", 1),
        ("zomma", "gamma", "vol", 1),
        ("vomma", "vega", "vol", 1),
        ("theta", "price", "expiry", -1),
        ("charm", "delta", "expiry", -1),
        ("colour", "gamma", "expiry", -1),
        ("rho", "price", "rate", 1),
        ("crho", "price", "div_yield", -1),
    ],
)
def test_each_greek_is_the_slope_of_a_lower_one(name, lower, by, sign):
    inputs, step = ROW.inputs(), 1e-4 if by == "spot" else 1e-6
    up, down = (greeks(**inputs | {by: inputs[by] + h})[lower] for h in (step, -step))
    slope = sign * (up - down) / (2 * step)
    floor = 1e-5 * np.mean(np.abs(slope))
    np.testing.assert_allclose(greeks(**inputs)[name], slope, rtol=1e-4, atol=floor)


def test_never_below_the_european_price():
    inputs = ROW.inputs()
    assert np.all(greeks(**inputs).price >= greeks(jg.vanilla, **inputs).price - 1e-12)


@pytest.mark.parametrize(
    "change",
    [
        {"option": "call", "div_yield": 0.0},
        {"option": "call", "rate": -0.01, "div_yield": -0.02},
        {"rate": 0.0, "div_yield": 0.0},
        {"rate": -0.01},
        {"rate": -0.01, "div_yield": -0.01},
    ],
)
def test_european_where_early_exercise_never_pays(change):
    inputs = change | {"spot": np.geomspace(10, 1000, ROW.rows)}
    for name, expected in greeks(jg.vanilla, **inputs).items():
        np.testing.assert_allclose(greeks(**inputs)[name], expected, 1e-9, 1e-12, err_msg=name)


def test_the_exercise_region_has_the_payoffs_greeks():
    inputs = PUT | {"option": np.array(["put", "call"]), "spot": np.array([50.0, 500.0])}
    g = greeks(**inputs)
    assert list(g.price[:2]) == list(payoff(inputs))
    assert list(g.delta[:2]) == [-1, 1]
    assert not any(g[name].any() for name in BEYOND_DELTA)


def test_smooth_pasting_and_smooth_greeks_right_up_to_the_boundary():
    low, high = 50.0, 100.0
    for _ in range(5):
        spots = np.linspace(low, high, ROW.rows)
        first_held = np.argmax(greeks(spot=spots).gamma > 0)
        low, high = spots[first_held - 1], spots[first_held]
    above = np.geomspace(1e-9, 1e-3, ROW.rows)
    g = greeks(spot=high * (1 + above))
    # On the boundary theta is zero, so the Black-Scholes equation leaves gamma no freedom.
    gamma = 2 * (PUT["rate"] * 100 - PUT["div_yield"] * high) / (PUT["vol"] * high) ** 2
    np.testing.assert_allclose([g.price[0], g.delta[0]], [100 - high, -1], atol=1e-5)
    np.testing.assert_allclose(g.gamma, gamma, rtol=2e-3)
    np.testing.assert_allclose(g.gamma[0], gamma, rtol=1e-5)
    line = np.polynomial.Polynomial.fit(above, g.speed, 1)
    np.testing.assert_allclose(g.speed, line(above), rtol=1e-3)


def test_rho_is_smooth_where_the_rate_passes_the_yield():
    rho = greeks(spot=80, div_yield=0.06, rate=0.06 + np.array([-1e-9, 0, 1e-9])).rho
    np.testing.assert_allclose(rho, rho[1], rtol=1e-6)


@pytest.mark.parametrize("vol", [0.0, 1e-12, 1e-6])
def test_with_no_vol_exercise_is_at_the_best_time_on_the_known_path(vol):
    spot, r, q, expiry = np.linspace(5.1, 130, ROW.rows), 0.03, 0.1, 8.0
    time = np.clip(np.log(q * spot / (r * 100)) / (q - r), 0, expiry)
    best = 100 * np.exp(-r * time) - spot * np.exp(-q * time)
    g = greeks(spot=spot, rate=r, div_yield=q, expiry=expiry, vol=vol)
    assert len(np.unique(time)) > 20
    np.testing.assert_allclose(g.price, best, atol=1e-7)
    np.testing.assert_allclose(g.delta, -np.exp(-q * time), atol=1e-7)
    np.testing.assert_allclose(g.rho, -100 * time * np.exp(-r * time), atol=1e-5)
    inner = (time > 0) & (time < expiry)
    np.testing.assert_allclose(g.gamma, inner * q * np.exp(-q * time) / (q - r) / spot, atol=1e-7)


@pytest.mark.parametrize("expiry", [0.0, 1e-300, 1e-30, 1e-12])
def test_at_expiry_theta_is_the_gain_from_waiting_if_there_is_one(expiry):
    g = greeks(spot=[20, 80, 120], rate=0.03, div_yield=0.06, expiry=expiry)
    np.testing.assert_allclose(g.price[:3], [80, 20, 0], atol=1e-9)
    np.testing.assert_allclose(g.delta[:3], [-1, -1, 0], atol=1e-9)
    np.testing.assert_allclose(g.theta[:3], [0, 0.03 * 100 - 0.06 * 80, 0], atol=1e-9)


def test_a_vanishing_rate_leaves_the_european_put():
    inputs = {"rate": np.geomspace(1e-80, 1e-12, ROW.rows), "div_yield": [0.0, 0.02]}
    for name in ("price", "delta", "gamma", "vega", "vomma"):
        expected = greeks(jg.vanilla, **inputs)[name]
        np.testing.assert_allclose(greeks(**inputs)[name], expected, 1e-8, err_msg=name)


@pytest.mark.parametrize(
    ("option", "rate", "div_yield"), [("put", -0.01, -0.02), ("call", -0.02, -0.01)]
)
def test_two_boundaries_are_refused_by_name(option, rate, div_yield):
    with pytest.raises(jg.InputError, match=r"div_yield.*two-boundary regime"):
        greeks(option=option, rate=rate, div_yield=div_yield)


@pytest.mark.slow
def test_a_grid_is_its_rows():
    strike, expiry = np.linspace(60, 140, 20), np.linspace(0.1, 3, 10)
    grid = jg.grid(jg.american, "price", **PUT | {"strike": strike, "expiry": expiry})
    rows = greeks(strike=np.repeat(strike, 10), expiry=expiry)
    np.testing.assert_allclose(grid.price.ravel(), rows.price, rtol=1e-11)


@pytest.mark.slow
def test_float32_gives_a_few_digits():
    price = jax.jit(lambda spot: jg.american(**PUT | {"spot": spot}))(100.0)
    assert price.dtype == np.float32
    np.testing.assert_allclose(price, greeks().price[0], rtol=1e-4)
