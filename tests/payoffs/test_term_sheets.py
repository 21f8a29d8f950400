"""Dates, cash flows, several assets and whole markets, against values found by other routes."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest

import jaxgreeks as jg
from jaxgreeks.arguments import Time
from jaxgreeks.engine.kernel import kernel_for
from validation.oracles import closed_form, term_sheets
from validation.oracles.term_sheets import ONE_ASSET, THREE_ASSETS

QUIET, TIMED = ["price", "delta", "gamma", "vega"], ["price", "theta"]


def assert_near(got, name, true, known_to=0.0):
    """Of several assets, the first."""
    value, error = (np.ravel(x[name])[0] for x in (got, got.stderr))
    assert abs(value - true) < 4 * math.hypot(error, known_to)


@pytest.mark.slow
def test_theta_brings_every_fixing_nearer_with_steps_too():
    def geometric(path, strike):
        return jnp.maximum(jnp.exp(jnp.log(path).mean()) - strike, 0)

    got = jg.greeks(jg.monte_carlo(geometric, steps=12), "theta", **ONE_ASSET)
    assert_near(got, "theta", -8.762, 2e-4)
    assert got.stderr.theta < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("past", "days", "price", "theta"),
    [([], range(30, 361, 30), 6.4653, -8.846), ([105] * 6, range(10, 161, 30), 3.52052, -5.91)],
    ids=["new", "seasoned"],
)
def test_an_asian_on_dates_agrees_with_quantlib(past, days, price, theta):
    def asian(path, past):
        return jnp.maximum(jnp.concatenate([past, path]).mean() - 100, 0)

    market = {"spot": 100, "vol": 0.25, "rate": 0.03, "div_yield": 0.01}
    dates = np.array(days) / 365
    got = jg.greeks(jg.monte_carlo(asian), TIMED, dates=dates, past=jg.whole(past), **market)
    assert_near(got, "price", price, 1e-4)
    assert_near(got, "theta", theta, 5e-3)


def test_a_date_may_be_today_and_new_dates_compile_nothing():
    asian, market = jg.monte_carlo(term_sheets.asian), {"spot": 100, "vol": 0.3, "rate": 0.04}
    got = jg.greeks(asian, "price", strike=100, dates=np.linspace(0, 1, 51), **market)
    assert_near(got, "price", 7.698599)  # Černý and Kyriakou's case
    kernels = kernel_for.cache_info().misses
    assert jg.price(asian, strike=100, dates=np.linspace(0.1, 2, 51), **market) > got.price
    assert kernel_for.cache_info().misses == kernels


def test_a_book_gives_a_simulated_trade_its_own_dates_and_no_padding():
    trade = {"product": "asian", "spot": 100, "strike": 100, "vol": 0.3, "rate": 0.04}
    book = pl.DataFrame(trade | {"dates": ";".join(map(str, np.linspace(0.1, 2, 51)))})
    asian = jg.monte_carlo(term_sheets.asian)
    found = (
        jg.risk(book, which="price", products={"asian": asian}, decimal=".").trades["price"].item()
    )
    del trade["product"]
    assert found == pytest.approx(jg.price(asian, dates=np.linspace(0.1, 2, 51), **trade))


@pytest.mark.slow
def test_a_chooser_ages_with_its_maturity():
    def choice(final, *, strike, maturity: Time, expiry, vol, rate):
        left = maturity - expiry
        call = jg.vanilla(option="call", spot=final, strike=strike, expiry=left, vol=vol, rate=rate)
        return call + jnp.maximum(strike * jnp.exp(-rate * left) - final, 0)  # by put-call parity

    got = jg.greeks(jg.european(choice), "theta", maturity=1.5, **ONE_ASSET)
    assert got.theta == pytest.approx(-7.376, abs=1e-3)


@pytest.mark.slow
def test_a_daily_knock_out_has_quiet_greeks():
    simulated = jg.monte_carlo(term_sheets.knock_out, steps=252)
    got = jg.greeks(simulated, QUIET, barrier=90, **ONE_ASSET)
    for name, true in term_sheets.KNOCK_OUT.items():
        assert_near(got, name, true)
    assert all(got.stderr[n] < most for n, most in zip(QUIET[1:], (0.004, 0.003, 0.3), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(("first", "most"), [(0.25, (0.35, 12, 0.65)), (2 / 365, (0.65, 50, 0.75))])
def test_a_worst_of_autocall_has_quiet_greeks_for_each_asset(first, most):
    note, dates = jg.monte_carlo(term_sheets.autocall, assets=3), term_sheets.quarters_from(first)
    got = jg.greeks(note, QUIET, dates=dates, **THREE_ASSETS)
    for name, true in term_sheets.AUTOCALL[first].items():
        assert_near(got, name, *true)
    assert all(got.stderr[n][0] < limit for n, limit in zip(QUIET[1:], most, strict=True))
    assert (got.shape, got.price.shape, got.gamma.shape) == ((), (), (3,))
    assert got.to_polars()["vega_2_stderr"].item() == got.stderr.vega[2]


@pytest.mark.slow
def test_a_spread_call():
    spread = jg.monte_carlo(lambda path: jnp.maximum(path[-1, 0] - path[-1, 1] - 5, 0), assets=2)
    market = {"spot": [109.998, 100], "vol": [0.1, 0.15], "rate": 0.05, "div_yield": 0.05}
    got = jg.greeks(spread, TIMED, dates=[1], correlation=[[1, 0.3], [0.3, 1]], **market)
    assert_near(got, "price", 8.698257)
    assert_near(got, "theta", -2.42634)


@pytest.mark.slow
def test_an_exchange_option_has_margrabes_cross_gamma_and_correlation_risk():
    exchange = jg.monte_carlo(lambda path: jnp.maximum(path[-1, 0] - path[-1, 1], 0), assets=2)
    market = {"spot": [100, 100], "vol": 0.2, "rate": 0.05, "correlation": 0.5, "dates": [1]}
    # The ratio has a vol of 0.2 too, which falls by 0.2 for each unit of correlation.
    true = closed_form.vanilla(option="call", div_yield=0, **ONE_ASSET | {"rate": 0})
    crossed = true["gamma"] * np.array([[1, -1], [-1, 1]])
    np.testing.assert_allclose(jg.hessian(exchange, "spot", **market), crossed, rtol=0.01)
    found = jg.sensitivities(exchange, **market)
    assert abs(found["correlation"] + 0.2 * true["vega"]) < 4 * found.stderr["correlation"] < 0.05


BASKET = jg.monte_carlo(lambda path: jnp.maximum(path[-1].mean() - 100, 0), assets=3)
ALIKE = {"spot": 100, "vol": 0.2, "rate": 0.03, "dates": [1]}


@pytest.mark.slow
def test_a_singular_correlation_is_valid():
    got = jg.greeks(BASKET, ["price", "delta"], correlation=1, **ALIKE)
    true = closed_form.vanilla(option="call", div_yield=0, **ONE_ASSET | {"rate": 0.03})
    assert_near(got, "price", 9.413403)
    assert_near(got, "delta", true["delta"] / 3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"correlation": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "eigenvalue of -0.8"),
        ({"correlation": [[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]}, r"\[0, 1\] is 0.5.*symmetric"),
        ({"correlation": 60}, "is 60.0, but must be from -1 to 1"),
        ({"correlation": [0.5, 0.5, 0.5]}, "3 by 3"),
        ({"spot": [100, 100]}, "spot has 2 entries"),
        ({"vol": [0.2, -0.2, 0.2]}, r"vol\[1\] is -0.2"),
        ({"vol": [0.2, 0.2, jg.Curve([1], [0.2])]}, "vol is a Curve"),
        ({"dates": [1, 0.5]}, "increasing"),
        ({"dates": []}, "at least one"),
    ],
)
def test_bad_assets_and_dates_are_named(change, words):
    with pytest.raises(jg.InputError, match=words):
        jg.price(BASKET, **ALIKE | {"correlation": 0.5} | change)


def test_slips_in_a_term_sheet_are_caught():
    with pytest.raises(jg.InputError, match="index 12 of an array of 12"):
        jg.price(jg.monte_carlo(lambda path: path[np.array([3, 6, 9, 12])].mean()),
                 **ALIKE | {"dates": np.arange(1, 13)})  # fmt: skip
    with pytest.raises(jg.InputError, match="or one for each date"):
        jg.price(jg.monte_carlo(lambda path: path[-1], assets=2), correlation=0, **ALIKE)
    with pytest.warns(jg.InputWarning, match="rate is the interest rate"):
        jg.monte_carlo(lambda path, rate=0.8: rate * path[-1])


STRIKES, EXPIRIES = np.array([60, 80, 90, 100, 110, 120, 150]), np.array([0.25, 0.5, 1])
SKEW = 0.2 - 0.15 * np.log(STRIKES / 100) / np.sqrt(1 + EXPIRIES[:, None])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vol", "model"), [(jg.VolSurface(EXPIRIES, SKEW, STRIKES), "escrowed"), (0.2, "spot")]
)
def test_a_simulated_call_reprices_the_market(vol, model):
    market = {"spot": 100, "vol": vol, "rate": jg.Curve([0.25, 1], [0.05, 0.03])}
    market |= {"dividends": jg.Dividends([-0.1, 0.1, 0.5, 2], [1, 3, 2, 9], model)}
    call = jg.monte_carlo(lambda path, strike: jnp.maximum(path[-1] - strike, 0), paths=2**15)
    got = jg.greeks(call, "price", strike=115, dates=[0.5, 0.9], **market)
    true = jg.price(jg.vanilla, option="call", strike=115, expiry=0.9, **market)
    assert abs(got.price - true) < 4 * got.stderr.price < 0.02


@pytest.mark.slow
def test_a_list_with_one_value_for_each_asset_is_queried():
    put = jg.monte_carlo(
        lambda path, initial, strike: jnp.maximum(strike - (path[-1] / initial).min(), 0),
        assets=3,
        paths=256,
    )
    market = {"spot": [50, 80, 120], "vol": 0.2, "correlation": 0.5, "rate": 0.03, "dates": [1]}
    with pytest.warns(jg.InputWarning, match=r"has 3 assets .* write initial=jg.whole"):
        jg.price(put, initial=[50, 80, 120], strike=1, **market)
    ladder = jg.price(put, initial=jg.whole([50, 80, 120]), strike=[0.9, 1, 1.1], **market)
    assert (np.diff(ladder) > 0).all()


def test_an_event_that_the_paths_do_not_meet_is_warned_of():
    digital = jg.monte_carlo(lambda path, strike: path[-1] > strike, steps=1)
    # In deviations: 2.9, which the paths resolve; 4.9; and 11, which nobody would miss.
    inputs = ONE_ASSET | {"vol": 0.2, "strike": [185, 275, 1000]}
    with pytest.warns(jg.AccuracyWarning, match=r"1 of 3 rows, first at \[1\]: .* too rare"):
        got = jg.greeks(digital, "price", **inputs)
    true = closed_form.cash_or_nothing(option="call", **inputs | {"strike": 185})["price"]
    assert_near(got, "price", true)


@pytest.mark.parametrize("dates", [["2027-04-05", "2027-07-06"], [-0.09, 0.5]])
def test_dates_from_a_term_sheet_are_told_to_be_years(dates):
    last = jg.monte_carlo(lambda path: path[-1])
    with pytest.raises(jg.InputError, match="years from now"):
        jg.price(last, spot=100, vol=0.2, rate=0.03, dates=dates)


@pytest.mark.slow
def test_the_greeks_of_several_assets_on_dates_lower_for_cuda(x64):
    worst = jg.monte_carlo(lambda path: (path.min(axis=1) > 0.9) * 1.0, assets=3, paths=256)
    smile = jg.VolSurface([1], [[0.24, 0.2, 0.19]], strikes=[0.8, 1, 1.2])

    def risks(spot):
        market = {"vol": smile, "rate": 0.03, "correlation": 0.5, "dates": [0.3, 1]}
        return dict(jg.greeks(worst, ["gamma", "vega"], spot=spot, **market))

    exported = jax.export.export(jax.jit(risks), platforms=["cuda"])(np.ones(3))
    assert [x.shape for x in exported.out_avals] == [(3,), (3,)]


@pytest.mark.slow
def test_a_rare_event_on_a_near_date_shows_in_theta_and_in_its_error():
    near, level = 2 / 365, 106.0  # four deviations away

    def pays_later(path):
        return 1.0 + (path[0] > level)

    market = {"spot": 100, "vol": 0.2, "rate": 0.0}
    got = jg.greeks(jg.monte_carlo(pays_later), "theta", dates=[near, 1.0], **market)
    true = closed_form.cash_or_nothing(option="call", strike=level, expiry=near, **market)["theta"]
    assert abs(got.theta - true) < 4 * got.stderr.theta < 0.3 * abs(true)


@pytest.mark.slow
def test_a_smile_that_is_too_sharp_for_the_steps_is_warned_of():
    rows = [[0.31, 0.255, 0.205, 0.17, 0.16], [0.28, 0.245, 0.215, 0.19, 0.17]]
    call = jg.monte_carlo(lambda path: jnp.maximum(path[-1] - 120, 0))

    def price(corner):
        vols = [[0.33, 0.26, 0.2, 0.16, corner], *rows]
        vol = jg.VolSurface([0.25, 0.5, 2], vols, strikes=[80, 90, 100, 110, 120])
        return jg.greeks(call, "price", spot=100, vol=vol, rate=0, dates=[2])

    assert_near(price(0.15), "price", 3.3906)  # Black's, at the quote of 17%
    with pytest.warns(jg.AccuracyWarning, match=r"smile at time 2 turns more sharply .* 0\.2 of"):
        price(0.2)


def test_an_option_that_no_path_reaches_is_worth_nothing_under_a_wide_law():
    put = jg.monte_carlo(lambda path: jnp.maximum(75 - path[0], 0), paths=1024)
    assert abs(jg.price(put, spot=100, vol=0.8, rate=0, dates=[0.001, 2])) < 1e-9


@pytest.mark.slow
def test_an_early_call_under_a_vast_vol_is_not_taken_to_be_worthless():
    call = jg.monte_carlo(lambda path: jnp.maximum(path[0] - 100, 0), paths=1024)
    with pytest.warns(jg.AccuracyWarning):
        got = jg.price(
            call, spot=100, vol=np.linspace(1, 1.8, 9), rate=0, dates=25 * np.arange(1, 6)
        )
    assert np.isnan(got).all()
