"""A wing is steepened where it would fall under the expiry before, and is otherwise left alone."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import jaxgreeks as jg
from tests.market.sample import SURFACE
from validation.oracles import closed_form

EXPIRIES, STRIKES = np.array([0.25, 0.5, 2]), np.arange(80.0, 121, 10)
# The first smile turns up at its last quote, and going on from there passes the second at 124.5.
VOLS = np.array(
    [
        [0.33, 0.26, 0.20, 0.16, 0.20],
        [0.31, 0.255, 0.205, 0.17, 0.16],
        [0.28, 0.245, 0.215, 0.19, 0.17],
    ]
)
CROSSING = jg.VolSurface(EXPIRIES, VOLS, STRIKES)
RAGGED = np.where([[0] * 5, [1, 0, 0, 0, 0], [0, 0, 0, 0, 1]], np.nan, VOLS)
CALL = {"option": "call", "spot": 100, "strike": 120, "expiry": 2, "rate": 0.0}
BLACK = closed_form.vanilla(**CALL, vol=0.17)["price"]


def own_wing(strikes, vols, strike):
    """The vol beyond one row's quotes, from that row alone."""
    spline = CubicSpline(np.log(strikes), vols, bc_type="natural")
    edge = np.log(np.clip(strike, strikes[0], strikes[-1]))
    vol, rise = spline(edge), spline(edge, 1) * (np.log(strike) - edge)
    if rise > 0:
        return np.sqrt(vol**2 + 2 * vol * rise + (rise * vol) ** 2 / (vol**2 + rise**2))
    return vol + rise * vol / np.hypot(vol, 2 * rise)


def vols_at(surface, strikes, expiries, rate=0.0):
    return jg.Market(100, surface.padded(), rate).implied_vol(strikes, np.c_[expiries])


@pytest.mark.parametrize(
    ("surface", "rate"),
    [
        (CROSSING, 0.0),
        (CROSSING, 0.08),
        (CROSSING, -0.04),
        (CROSSING.padded(), 0.0),
        (jg.VolSurface(EXPIRIES, RAGGED, STRIKES), 0.03),
        (jg.VolSurface(EXPIRIES, VOLS[:, ::-1], 1e4 / STRIKES[::-1]), 0.0),
        (jg.VolSurface(EXPIRIES, VOLS, moneyness=STRIKES / 100), 0.05),
        pytest.param(CROSSING.shockable().shock(-0.02), 0.0, marks=pytest.mark.slow),
        pytest.param(CROSSING.shockable().shock(0.1), 0.0, marks=pytest.mark.slow),
    ],
    ids=["plain", "rate", "yield", "padded", "ragged", "mirrored", "moneyness", "down", "up"],
)
def test_clean_quotes_have_no_arbitrage(surface, rate):
    assert jg.Market(100, surface, rate).arbitrage() == []


def test_the_quotes_and_the_wings_that_crossed_nothing_are_as_they_were():
    assert_allclose(vols_at(CROSSING, STRIKES, EXPIRIES), VOLS, 1e-13)
    strikes = [30, 50, 70, 130, 200]
    own = np.array([[own_wing(STRIKES, row, k) for k in strikes] for row in VOLS])
    got = vols_at(CROSSING, strikes, EXPIRIES)
    assert_allclose(got[:, :3], own[:, :3], 1e-12)
    assert_allclose(got[0], own[0], 1e-12)
    assert (got[1, 3:] > own[1, 3:]).all()


def test_a_clean_surface_keeps_its_wings():
    strikes, axis = [30, 60, 140, 200, 400], np.array(SURFACE["strikes"], float)
    rows = [(axis[~np.isnan(row)], row[~np.isnan(row)]) for row in np.array(SURFACE["vols"])]
    own = [[own_wing(*row, k) for k in strikes] for row in rows]
    assert_allclose(
        vols_at(jg.VolSurface(**SURFACE), strikes, SURFACE["expiries"], 0.04), own, 1e-12
    )


def test_an_arbitrage_in_the_quotes_is_reported_and_not_hidden():
    vols = VOLS * [[1], [0.8], [1]]
    surface, strikes = jg.VolSurface(EXPIRIES, vols, STRIKES), [125, 130, 150, 200, 300]
    falls = [p for p in jg.Market(100, surface, 0.0).arbitrage() if p.kind == "calendar"]
    assert [(p.earlier, p.expiry, p.strikes[0] < 120) for p in falls] == [(0.25, 0.5, True)]
    own = [own_wing(STRIKES, vols[1], k) for k in strikes]
    assert_allclose(vols_at(surface, strikes, EXPIRIES)[1], own, 1e-12)


def ssvi(seed):
    """Gatheral and Jacquier's (2014) surface, which has no arbitrage, on a few near strikes."""
    rng = np.random.default_rng(seed)
    rho, eta, short, long = rng.uniform([-0.8, 0.3, 0.12, 0.12], [0.4, 1.1, 0.45, 0.45])
    t = np.sort(rng.choice([1 / 12, 1 / 6, 0.25, 0.5, 0.75, 1, 1.5, 2, 3], 5, replace=False))
    rate, t = rng.uniform(-0.02, 0.06), t[:, None]
    at_the_money = long**2 * t + (short**2 - long**2) * (1 - np.exp(-2 * t)) / 2
    k = np.sqrt(at_the_money) * np.linspace(-rng.uniform(0.7, 2, 5), rng.uniform(0.7, 2, 5), 7).T
    z = eta * k / np.sqrt(at_the_money * (1 + at_the_money))
    vols = np.sqrt(at_the_money / 2 * (1 + rho * z + np.sqrt((z + rho) ** 2 + 1 - rho**2)) / t)
    axis = {"moneyness": np.exp(k)} if seed % 2 else {"strikes": 100 * np.exp(k + rate * t)}
    return jg.Market(100, jg.VolSurface(t.ravel(), vols, **axis), rate)


@pytest.mark.slow
def test_quotes_from_a_model_have_no_arbitrage():
    assert {seed: found for seed in range(150) if (found := ssvi(seed).arbitrage())} == {}


@pytest.mark.slow
def test_the_solver_reprices_the_last_quote():
    far = {"barrier_type": "up-and-out", "barrier": 1000}
    assert jg.price(jg.barrier, **CALL, **far, vol=CROSSING) == pytest.approx(BLACK, abs=1e-3)


@pytest.mark.slow
def test_a_simulation_reprices_the_last_quote():
    vols = VOLS.copy()
    vols[0, -1] = 0.17  # which still crosses, but with a bend that a simulation's steps can follow
    call = jg.monte_carlo(lambda path: jnp.maximum(path[-1] - 120, 0), steps=1)
    got = jg.greeks(
        call, "price", spot=100, expiry=2, vol=jg.VolSurface(EXPIRIES, vols, STRIKES), rate=0.0
    )
    assert abs(got.price - BLACK) < 4 * got.stderr.price < 0.05


@pytest.mark.slow
def test_the_greeks_and_buckets_in_a_steepened_wing_are_those_of_the_price():
    terms = {"option": "call", "strike": 128.0}

    def price(vols=0.0, passed=0.0, spot=100.0, rate=0.03):
        surface = jg.VolSurface(EXPIRIES - passed, VOLS + vols, STRIKES)
        return jg.price(jg.vanilla, **terms, expiry=0.7 - passed, spot=spot, vol=surface, rate=rate)

    def slope(name, at=0.0, way=1.0):
        return (price(**{name: at + 1e-6 * way}) - price(**{name: at - 1e-6 * way})) / 2e-6

    inputs = terms | {"expiry": 0.7, "spot": 100.0, "vol": CROSSING, "rate": 0.03}
    got = jg.greeks(jg.vanilla, ["delta", "vega", "theta", "rho"], **inputs)
    bumped = [slope("spot", 100), slope("vols"), slope("passed"), slope("rate", 0.03)]
    assert_allclose([got[name] for name in got], bumped, 1e-5)
    buckets = [slope("vols", way=way) for way in np.eye(15).reshape(15, 3, 5)]
    assert_allclose(jg.sensitivities(jg.vanilla, **inputs)["vol"].ravel(), buckets, 1e-4, 1e-5)
