import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxgreeks as jg
from validation import sampling
from validation.oracles import closed_form

CONTRACT = {"spot": 100.0, "strike": 100.0, "expiry": 1.0, "vol": 0.2, "rate": 0.05}


def simulation(payoff, paths):
    normals = np.random.default_rng(0).standard_normal(paths)

    def price(*, spot, strike, expiry, vol, rate):
        final = spot * jnp.exp((rate - vol**2 / 2) * expiry + vol * jnp.sqrt(expiry) * normals)
        return jnp.exp(-rate * expiry) * jnp.mean(payoff(final, strike) * 1.0)

    return price


@pytest.mark.parametrize("region", [sampling.FULL, sampling.TAILS], ids=lambda region: region.name)
def test_a_right_product_passes_everywhere(region):
    report = jg.check(jg.cash_or_nothing, **region.draw(np.random.default_rng(0), 40))
    assert report.ok, report
    assert len(report) == 13


def test_a_kink_close_by_passes_and_one_underfoot_is_named():
    expired = CONTRACT | {"expiry": 0}
    assert jg.check(jg.vanilla, "gamma", option="call", **expired | {"spot": 100.01})
    report = jg.check(jg.vanilla, ["delta", "gamma"], option="call", **expired)
    assert "0 just below this spot and 1 just above" in report["delta"].message
    assert report["gamma"].status == "inherited"


def test_nan_from_an_unused_branch():
    def root(*, spot, strike):
        return jnp.where(spot > strike, jnp.sqrt(spot - strike), 0)

    assert jg.check(root, spot=110, strike=100).ok
    report = jg.check(root, spot=90, strike=100)
    assert not report
    assert (report["delta"].status, report["delta"].difference) == ("not finite", 0)
    assert "unused branch" in " ".join(str(report).split())


@pytest.mark.parametrize("band", [0, 1e-6])
def test_a_constant_special_case(band):
    def average_forward(*, spot, expiry, rate, div_yield):
        carry = (rate - div_yield) * expiry
        is_flat = jnp.abs(carry) <= band
        safe = jnp.where(is_flat, 1, carry)
        return spot * jnp.where(is_flat, 1, (jnp.exp(safe) - 1) / safe)

    report = jg.check(average_forward, spot=100, expiry=2, rate=[0.05, 0.03], div_yield=0.03)
    assert [name for name, finding in report.items() if not finding.ok] == ["rho", "crho"]
    assert (report["rho"].autodiff, report["rho"].difference) == (0, pytest.approx(100, 1e-4))
    assert "at [1]" in report["rho"].message


def test_a_slope_that_is_slightly_wrong():
    def leaky(*, spot):
        return spot**2 + 0.001 * lax.stop_gradient(spot**2)

    assert jg.check(leaky, spot=100)["delta"].status == "differs"


@pytest.mark.parametrize("paths", [300, 100_000])
def test_a_simulated_digital_whose_delta_is_zero(paths):
    report = jg.check(simulation(jnp.greater, paths), ["delta", "vega"], **CONTRACT)
    true = closed_form.cash_or_nothing(option="call", **CONTRACT)["delta"]
    assert (report["delta"].autodiff, report["delta"].difference) == (0, pytest.approx(true, 0.4))
    assert not report["delta"].ok
    assert not report["vega"].ok
    assert "monte_carlo" in str(report)


def test_a_simulated_call_has_a_delta_but_no_gamma():
    call = simulation(lambda final, strike: jnp.maximum(final - strike, 0), 10_000)
    report = jg.check(call, ["delta", "gamma"], **CONTRACT)
    assert (report["delta"].ok, report["gamma"].ok) == (True, False)


@pytest.mark.slow
def test_monte_carlo_is_judged_within_its_errors():
    digital = jg.monte_carlo(lambda path, strike: path.mean() > strike, steps=4, paths=2**14)

    def leaky(*, spot, **rest):
        return digital(spot=spot, **rest) + 0.01 * lax.stop_gradient(spot)

    assert jg.check(digital, "gamma", **CONTRACT).ok
    assert not jg.check(leaky, "delta", **CONTRACT).ok


def test_a_price_that_is_not_finite_fails_and_bad_input_is_refused():
    assert jg.check(lambda spot: jnp.log(spot), spot=-1)["price"].status == "no price"
    assert jg.check(lambda strike: 2 * strike, strike=3).ok
    with pytest.raises(jg.InputError, match=r"vol is -0\.2"):
        jg.check(jg.vanilla, option="call", **CONTRACT | {"vol": -0.2})
