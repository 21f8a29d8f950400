"""Greeks that jump where a payoff turns on a quote of a smile by moneyness."""

import jax
import numpy as np
import pytest

import jaxgreeks as jg

pytestmark = pytest.mark.slow

SMILE = jg.VolSurface([1], [0.26, 0.22, 0.2, 0.2, 0.21], moneyness=[0.7, 0.85, 1, 1.2, 1.4])
MARKET = {"spot": 100.0, "expiry": 1.0, "vol": SMILE, "rate": 0.0}


@jg.european
def digital(price, strike):
    return 100.0 * (price > strike)


def by_formula(which, strike):
    return jg.greeks(jg.cash_or_nothing, which, option="call", strike=strike, payout=100, **MARKET)


def test_speed_is_right_between_quotes_and_warned_of_on_one():
    got = jg.greeks(digital, "speed", strike=92.0, **MARKET)
    assert got.speed == pytest.approx(by_formula("speed", 92).speed, abs=3e-3 * 100 / 20**3)
    with pytest.warns(jg.AccuracyWarning, match=r"near moneyness (1|0.99\d),"):
        jg.greeks(digital, "speed", strike=100.0, **MARKET)


def test_price_and_delta_stand_on_a_quote():
    which = ["price", "delta"]
    got, true = jg.greeks(digital, which, strike=100.0, **MARKET), by_formula(which, 100)
    assert [got.price, got.delta] == pytest.approx([true.price, true.delta], rel=1e-3)


def test_where_nothing_can_warn_the_doubted_order_is_nan(x64):
    def price(spot):
        return digital(strike=100.0, **MARKET | {"spot": spot})

    def slope(fn):
        return lambda x: jax.jvp(fn, (x,), (1.0,))[1]

    delta, speed = jax.jit(lambda x: (slope(price)(x), slope(slope(slope(price)))(x)))(100.0)
    assert delta == pytest.approx(by_formula("delta", 100).delta, rel=1e-3)
    assert np.isnan(speed)
