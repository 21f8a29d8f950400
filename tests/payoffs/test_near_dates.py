"""Payoffs that read a date which is days away, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxgreeks as jg
from validation.oracles import closed_form

QUARTERS = 3 / 365 + np.arange(4) / 4
MARKET = {"spot": 100.0, "vol": 0.25, "rate": 0.03}


def assert_within_errors(got, true, most=np.inf):
    for name, value in true.items():
        assert abs(got[name] - value) < 4 * got.stderr[name] + 1e-9, name
    assert got.stderr.delta < most


def test_digital_coupons_have_every_greek_of_their_sum():
    coupons = jg.monte_carlo(lambda path: 10.0 * (path > 101))
    each = closed_form.cash_or_nothing(
        option="call", strike=101, expiry=QUARTERS, div_yield=0, **MARKET
    )
    true = {name: 10 * values.sum() for name, values in each.items()}
    assert (true["delta"], true["gamma"]) == pytest.approx((2.30733, 0.28985), abs=1e-5)
    assert_within_errors(jg.greeks(coupons, dates=QUARTERS, **MARKET), true, most=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("payoff", "dates", "vol", "rate", "true", "most"),
    [
        # The digital adds 1e-3 × 0.0100.
        (lambda p: p[0] + 1e-3 * (p[1] > 100), [0.03, 1.7], 0.3, 0, {"delta": 1.00001}, 0.01),
        (
            lambda p: 100 * jnp.clip(p[1] / p[0] - 1, 0, 0.2),
            [7 / 365, 1], 0.25, 0, {"delta": 0}, 0.01,
        ),
        (
            lambda p: 100 * jnp.clip(p / jnp.append(98.0, p[:-1]) - 1, 0, 0.05).sum(),
            QUARTERS, 0.25, 0.03, {"delta": 0.71024}, 0.01,
        ),
        (
            lambda p: 1e4 * 252 * jnp.mean(jnp.diff(jnp.log(p), prepend=jnp.log(99.0)) ** 2),
            np.arange(1, 253) / 252, 0.25, 0, {"gamma": 1.98015}, 0.2,
        ),
    ],
    ids=["the price itself", "a forward start", "a cliquet", "realised variance"],
)  # fmt: skip
def test_a_payoff_of_a_near_price(payoff, dates, vol, rate, true, most):
    market = {"spot": 100, "dates": dates, "vol": vol, "rate": rate}
    assert_within_errors(
        jg.greeks(jg.monte_carlo(payoff), ["delta", "gamma"], **market), true, most
    )
