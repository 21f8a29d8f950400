"""What rests on a smoothing is right within its stated error, whatever shape the margins have."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxgreeks as jg
from validation.oracles import closed_form

MARKET = {"spot": 100.0, "vol": 0.25, "rate": 0.0}
CORRIDOR = jg.monte_carlo(lambda path, top: (path[-1] > 100) & (path[-1] < top), paths=2**14)


def digital(strike, expiry=1.0):
    return closed_form.cash_or_nothing(
        option="call", strike=np.asarray(strike, float), expiry=expiry, div_yield=0, **MARKET
    )


def density(level):
    """Of the price in a year."""
    return digital(level)["delta"] * 100 / np.asarray(level)


def test_the_error_of_a_derivative_by_a_term_covers_a_switch_close_by():
    top = [100.3, 100.6, 110]
    slope, error = jg.derivative(CORRIDOR, "top", top=top, dates=[1], return_stderr=True, **MARKET)
    assert (abs(slope - density(top)) < 4 * error).all()
    assert error[-1] < 0.01 * slope[-1]


@pytest.mark.slow
def test_a_term_that_is_one_whole_number_has_a_sensitivity():
    found = jg.sensitivities(CORRIDOR, top=jg.whole(110.0), dates=[1], **MARKET)
    assert abs(found["top"] - density(110)) < 4 * found.stderr["top"] < 0.04 * density(110)


@pytest.mark.slow
def test_the_error_is_the_same_under_jit(x64):
    def slope(top):
        return jg.derivative(CORRIDOR, "top", top=top, dates=[1], return_stderr=True, **MARKET)

    np.testing.assert_allclose(jax.jit(slope)(100.3), slope(100.3), rtol=1e-8)


@pytest.mark.slow
def test_a_hessian_has_errors_in_its_own_form():
    inputs = {"top": 120.0, "dates": [1], **MARKET}
    matrix, errors = jg.hessian(CORRIDOR, ["spot", "top"], return_stderr=True, **inputs)
    np.testing.assert_array_equal(matrix, jg.hessian(CORRIDOR, ["spot", "top"], **inputs))
    gamma = digital(100)["gamma"] - digital(120)["gamma"]
    crossed = (digital(120)["delta"] + 100 * digital(120)["gamma"]) / 120
    true = [[gamma, crossed], [crossed, (density(120.01) - density(119.99)) / 0.02]]
    assert (abs(matrix - true) < 4 * errors).all()


def test_a_formula_has_no_error_and_keeps_an_argument_of_that_name():
    assert jg.derivative(lambda x: x**2, "x", x=3, return_stderr=True) == (6, None)
    assert jg.derivative(lambda x, return_stderr: x * return_stderr, "x", x=3, return_stderr=5) == 5


@pytest.mark.slow
def test_a_target_that_is_small_beside_its_running_sum():
    def target_forward(path, target):
        gains = jnp.maximum(path - 99, 0)
        return (
            (jnp.cumsum(gains) - gains < target) * (gains - 2 * jnp.maximum(99 - path, 0))
        ).sum()

    simulated, dates = jg.monte_carlo(target_forward, paths=2**20), np.arange(1, 64) / 252
    slope, error = jg.derivative(
        simulated, "target", target=3, dates=dates, return_stderr=True, **MARKET
    )
    # By bumps of 15 million NumPy paths, to ± 0.08.
    assert abs(slope + 16.94) < 3 * np.hypot(error, 0.08) < 1.48


@pytest.mark.slow
def test_a_second_derivative_by_a_term_inside_an_extreme():
    lookback = jg.monte_carlo(lambda path, high: jnp.append(jnp.repeat(path, 5), high).max())
    found, error = jg.derivative(
        lookback, ["high", "high"], high=110, dates=[1], return_stderr=True, **MARKET
    )
    assert abs(found - density(110)) < 4 * error < 0.5 * density(110)


@pytest.mark.slow
@pytest.mark.parametrize(
    "payoff",
    [
        lambda p: jnp.maximum(p[-1] - 105, 0) > 1e-9,
        lambda p: (p[-1] > 105) / jnp.maximum((p[-1] > 105) * 1.0, 1e-9),
        lambda p: ((p[-1] - 105) / (jnp.abs(p[-1] - 105) + 1e-9) + 1) / 2,
        lambda p: jnp.sqrt(jnp.maximum(p[-1] - 105, 0) + 1e-20) > 1e-6,
    ],
    ids=["a tolerance", "a floored count", "a sign", "a root"],
)
def test_a_digital_that_is_written_with_an_epsilon(payoff):
    got = jg.greeks(jg.monte_carlo(payoff), ["delta", "gamma"], dates=[0.5, 1], **MARKET)
    for name in got:
        assert abs(got[name] - digital(105)[name]) < 4 * got.stderr[name]
    assert got.stderr.delta < 0.05 * got.delta


@pytest.mark.slow
def test_the_root_of_a_floored_state_has_sensitivities():
    def payoff(path, floor):
        def step(total, price):
            return total + jnp.sqrt(jnp.maximum(price - floor, 0) + 1e-12), None

        return lax.scan(step, 0.0, path)[0]

    # Few trial paths come near the first floor, and many cross the second.
    for floor in (50, 100):
        found = jg.sensitivities(jg.monte_carlo(payoff), floor=floor, dates=[0.5, 1], **MARKET)
        # The mean of a root is that of digitals at each square.
        roots = (np.arange(4000) + 0.5) / 100
        true = sum(digital(floor + roots**2, t)["delta"].sum() / 100 for t in (0.5, 1))
        assert abs(found["spot"] - true) < 4 * found.stderr["spot"] < 0.02 * true


@pytest.mark.parametrize("dates", [np.arange(1, 5002) / 5000, [[1, 2], [3, 4]]])
def test_too_many_dates_are_told_the_limit(dates):
    with pytest.raises(jg.InputError, match=r"dates has .* numbers, but .* at most 5,000"):
        jg.price(CORRIDOR, top=110, dates=dates, **MARKET)


@pytest.mark.slow
def test_a_step_with_no_variance_still_has_its_drift():
    # The total variance is 1/16 on both dates.
    market = MARKET | {"vol": jg.VolSurface([0.25, 1], [0.5, 0.25])}
    got = jg.greeks(CORRIDOR, "rho", top=1e4, dates=[0.25, 1], **market)
    assert abs(got.rho - digital(100)["rho"]) < 4 * got.stderr.rho < 0.5 * got.rho


@pytest.mark.slow
def test_a_price_that_ties_with_its_own_running_maximum():
    new_highs = jg.monte_carlo(
        lambda path, level: 1.0 * (path >= lax.cummax(jnp.maximum(path, level)))
    )
    dates, levels = np.arange(1, 9) / 8, np.array([1.0, 115.0])
    got = jg.sensitivities(new_highs, quantity=[0, 1], level=levels, dates=dates, **MARKET)
    steps = np.random.default_rng(0).normal(-(0.25**2) / 16, 0.25 / 8**0.5, (10**6, 8))
    paths = 100 * np.exp(steps.cumsum(axis=1))
    is_high = paths == np.maximum.accumulate(paths, axis=1)
    by_level = -(is_high & (abs(paths - 115) < 1)).sum(axis=1).mean() / 2  # to ± 0.0002
    assert abs(got["spot"] + 1.15 * by_level) < 4 * np.hypot(got.stderr["spot"], 2e-4) < 0.003
    slopes, errors = jg.derivative(
        new_highs, "level", level=levels, dates=dates, return_stderr=True, **MARKET
    )
    assert slopes[0] == 0
    assert abs(slopes[1] - by_level) < 4 * np.hypot(errors[1], 2e-4) < 0.02


@pytest.mark.slow
def test_a_maximum_along_an_axis_keeps_its_slope():
    straddles = jg.monte_carlo(lambda path, k: jnp.stack([path - k, k - path]).max(axis=0))
    dates = np.arange(1, 9) / 8
    got = jg.greeks(straddles, ["delta", "vega"], k=100, dates=dates, **MARKET)
    for name in got:
        legs = (
            closed_form.vanilla(option=option, strike=100, expiry=dates, div_yield=0, **MARKET)
            for option in ("call", "put")
        )
        true = sum(leg[name].sum() for leg in legs)
        assert abs(got[name] - true) < 4 * got.stderr[name] < 0.03 * true


@pytest.mark.slow
@pytest.mark.parametrize("fill", [1e9, np.inf])
def test_a_mask_that_is_filled_with_a_vast_number(fill):
    def digital_on_the_last(path, level):
        is_hit = (path > level) & np.array([False] * 5 + [True])
        return jnp.where(is_hit, np.arange(6.0), fill).min() < 10

    simulated, dates = jg.monte_carlo(digital_on_the_last), np.arange(1, 7) / 6
    got = jg.sensitivities(simulated, level=jg.whole(105.0), dates=dates, **MARKET)
    for name, true in {"spot": digital(105)["delta"], "level": -density(105)}.items():
        assert abs(got[name] - true) < 4 * got.stderr[name] < 0.5 * abs(true)


@pytest.mark.slow
def test_a_payoff_that_no_smoothing_narrows_to_has_no_derivative_by_its_level():
    def is_hit(path, level):
        return jnp.isfinite(jnp.where(path > level, 1.0, jnp.inf).min())

    with pytest.warns(jg.AccuracyWarning, match="NaN"):
        got = jg.sensitivities(jg.monte_carlo(is_hit), level=jg.whole(105.0), dates=[1], **MARKET)
    assert np.isnan(got["level"])
    assert abs(got["spot"] - digital(105)["delta"]) < 4 * got.stderr["spot"]


@pytest.mark.slow
def test_a_payoff_with_no_smoothing_and_no_density_has_no_greeks():
    rounded = jg.monte_carlo(lambda path: jnp.round(path[-1]), paths=1024)
    with pytest.warns(jg.AccuracyWarning, match="NaN or infinity for delta, vega"):
        got = jg.greeks(rounded, ["price", "delta", "vega"], dates=[0, 1], **MARKET)
    assert abs(got.price - 100) < 4 * got.stderr.price
