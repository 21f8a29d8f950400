"""The solver with the spot beside an exercise boundary or a barrier."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgreeks as jg
from validation.checks.grid import beside_the_boundary, shares_beside, shares_of_limits
from validation.oracles import dense_grid

QUARTERS = np.array([0.1, 0.35, 0.6, 0.85])
NOTHING = jg.Dividends(QUARTERS, [0] * 4, "spot")
CALL = {"option": "call", "strike": 100, "expiry": 2, "vol": 0.4, "rate": 0.04, "div_yield": 0.5}
PUT = {"option": -1, "strike": 100, "expiry": 0.98, "vol": 0.49, "rate": 0.054, "div_yield": 0.008}


def boundary_of(trade, held, taken):
    """By the formula for plain numbers."""
    for _ in range(40):
        middle = (held + taken) / 2
        is_taken = jg.greeks(jg.american, **trade, spot=middle).gamma == 0
        held, taken = (held, middle) if is_taken else (middle, taken)
    return held


def on_a_dense_grid(trade, spot, times, amounts):
    market = trade | {"spot": spot}
    market["dividends"] = {"times": times, "amounts": amounts, "model": "spot"}
    return dense_grid.greeks(market, trade["option"], trade["strike"], trade["expiry"])


def assert_within_bounds(got, intrinsic):
    assert np.all(got.price >= intrinsic)
    assert np.all(np.abs(got.delta) <= 1)
    assert np.all(got.gamma >= 0)
    assert np.all(got.vega >= 0)


def test_a_call_under_a_large_yield_is_still_held():
    got = jg.greeks(jg.american, **CALL, spot=116.48, dividends=NOTHING)
    # By the formula for plain numbers.
    assert (got.price, got.delta, got.gamma) == pytest.approx((16.4890, 0.9703, 0.0486), abs=5e-4)


@pytest.mark.slow
def test_random_spots_on_both_sides_match_the_formula():
    inputs = beside_the_boundary(np.random.default_rng(1), 30)
    got, true = (
        jg.greeks(jg.american, **inputs, dividends=NOTHING),
        jg.greeks(jg.american, **inputs),
    )
    assert np.max([*shares_beside(got, true, inputs).values()]) < 1
    matters = (true.gamma == 0) | (true.gamma > 1e-6)
    assert np.array_equal((got.gamma == 0)[matters], (true.gamma == 0)[matters])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trade", "first", "amount", "spots"),
    [
        (PUT, 0.1, 0.37, [45, 45.6, 45.695, 45.8, 46, 46.5, 47.5, 49]),
        (PUT, 1 / 365, 0.003, np.linspace(40, 54, 15)),
        (CALL | {"option": 1}, 1 / 365, 0.05, np.linspace(114, 121, 15)),
    ],
)
def test_small_dividends_against_a_dense_grid(trade, first, amount, spots):
    times, amounts, spots = QUARTERS + first - 0.1, [amount] * 4, np.array(spots)
    got = jg.greeks(
        jg.american, **trade, spot=spots, dividends=jg.Dividends(times, amounts, "spot")
    )
    assert_within_bounds(got, trade["option"] * (spots - 100))
    assert 0 < np.sum(got.gamma == 0) < len(spots)
    shares = shares_beside(
        got, on_a_dense_grid(trade, spots, times, amounts), trade | {"spot": spots}
    )
    # The dense grid's own gamma rings within a few of its nodes of the boundary.
    edge = (spots[got.gamma == 0], spots[got.gamma > 0])
    beside = [side[np.argmin(np.abs(side - other.mean()))] for side, other in (edge, edge[::-1])]
    shares["gamma"] = shares["gamma"][~np.isin(spots, beside)]
    assert max(share.max() for share in shares.values()) < 1


@pytest.mark.slow
def test_greeks_are_the_slopes_of_the_price_all_the_way_in():
    spots = boundary_of(CALL, 100, 130) - np.linspace(0.02, 6, 31)
    got = jg.greeks(jg.american, **CALL, spot=spots, dividends=NOTHING)
    rises = (got.delta[1:] + got.delta[:-1]) / 2 * np.diff(spots)
    rises -= np.diff(got.gamma) * np.diff(spots) ** 2 / 12
    assert np.diff(got.price) == pytest.approx(rises, rel=1e-3)


@pytest.mark.slow
def test_on_the_boundary_only_gamma_and_beyond_are_warned_of():
    inputs = CALL | {"spot": boundary_of(CALL, 100, 130), "dividends": NOTHING}
    assert jg.price(jg.american, **inputs) == pytest.approx(inputs["spot"] - 100, abs=1e-6)
    with pytest.warns(jg.AccuracyWarning, match="exercise boundary.*order 2"):
        got = jg.greeks(jg.american, **inputs)
    assert got.delta == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_a_boundary_too_fast_for_the_mesh_puts_every_greek_in_doubt_but_not_the_price():
    spots, amounts = np.linspace(34, 42, 33), [0.5] * 4
    inputs = PUT | {"spot": spots, "dividends": jg.Dividends(QUARTERS, amounts, "spot")}
    true = on_a_dense_grid(PUT, spots, QUARTERS, amounts)["price"]
    assert jg.price(jg.american, **inputs) == pytest.approx(true, abs=1e-3)
    with pytest.warns(jg.AccuracyWarning, match="exercise boundary.*order 1"):
        jg.greeks(jg.american, **inputs)


@pytest.mark.slow
def test_under_jit_the_price_and_delta_stand_on_the_boundary(x64):
    def risks(spot):
        found = jg.greeks(
            jg.american, ["price", "delta", "gamma"], **CALL, spot=spot, dividends=NOTHING
        )
        return found.price, found.delta, found.gamma

    spots = np.array([boundary_of(CALL, 100, 130), 116.48])
    price, delta, gamma = jax.jit(risks)(spots)
    assert np.array(price) == pytest.approx([spots[0] - 100, 16.4890], abs=5e-4)
    assert np.array(delta) == pytest.approx([1, 0.970], abs=1e-3)
    assert np.array(gamma) == pytest.approx([np.nan, 0.049], abs=1e-3, nan_ok=True)


@pytest.mark.slow
def test_both_boundaries_of_a_payoff():
    """So far apart, a strangle's legs are each exercised as they would be alone."""
    strangle = jg.early_exercise(
        lambda price: jnp.maximum(60 - price, 0) + jnp.maximum(price - 160, 0)
    )
    market = {"expiry": 0.25, "vol": 0.2, "rate": 0.06, "div_yield": 0.06}
    for option, strike, taken in (("put", 60, 30), ("call", 160, 300)):
        trade = market | {"option": option, "strike": strike}
        away = np.sign(strike - taken) * np.array([-0.01, -0.001, 0.001, 0.003, 0.01])
        inputs = trade | {"spot": boundary_of(trade, strike, taken) * np.exp(away)}
        got = jg.greeks(strangle, **market, spot=inputs["spot"])
        shares = shares_beside(got, jg.greeks(jg.american, **inputs), inputs)
        assert np.max([*shares.values()]) < 1
        assert list(got.gamma == 0) == [True, True, False, False, False]


@pytest.mark.slow
def test_a_curve_and_a_surface():
    rate = jg.Curve([0.5, 2], [0.054] * 2)
    vol = jg.VolSurface([0.5, 2], np.full((2, 3), 0.49), strikes=[40, 100, 160])
    inputs = PUT | {"spot": boundary_of(PUT, 100, 10) * np.exp([-0.01, -1e-3, 1e-3, 0.01, 0.03])}
    got = jg.greeks(jg.american, **inputs | {"rate": rate, "vol": vol})
    assert np.max([*shares_beside(got, jg.greeks(jg.american, **inputs), inputs).values()]) < 1
    assert_within_bounds(got, 100 - inputs["spot"])


@pytest.mark.slow
def test_a_spot_beside_a_barrier():
    away = np.geomspace(1e-7, 1e-2, 6)
    inputs = PUT | {"option": np.array([[1], [-1]]), "spot": 90 * np.exp(away), "rebate": 1.0}
    inputs |= {"barrier_type": "down-and-out", "barrier": 90}
    got, true = jg.greeks(jg.barrier, **inputs, dividends=NOTHING), jg.greeks(jg.barrier, **inputs)
    assert np.max([*shares_of_limits(got, true, inputs, 100).values()]) < 1


@pytest.mark.slow
def test_rho_at_a_rate_of_zero_is_that_of_the_side_on_which_one_waits():
    # So deep a call is exercised just before the first ex-date, and is worth S − K·exp(−rt).
    for scale in (1, 3.7, 9.56):
        paid = jg.Dividends([0.17, 0.29], [2.2 * scale, 2.5 * scale], "spot")
        call = {"option": "call", "spot": 100 * scale, "strike": 43 * scale, "expiry": 0.36}
        got = jg.greeks(jg.american, "rho", **call, vol=0.4, rate=0, dividends=paid)
        assert got.rho == pytest.approx(43 * scale * 0.17, rel=1e-3)
