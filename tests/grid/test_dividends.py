"""The solver over cash dividends. Every schedule is padded to one length, to share a kernel."""

import numpy as np
import pytest

import jaxgreeks as jg
from validation.oracles import closed_form, dated

TRADE = {"option": "call", "spot": 100, "strike": 100, "expiry": 1, "vol": 0.3, "rate": 0.06}


def drops(times, amounts):
    spare = 7 - len(times)
    return jg.Dividends([*times, *range(50, 50 + spare)], [*amounts, *[0] * spare], "spot")


def price(product, times, amounts, **changes):
    return jg.price(product, **TRADE | changes, dividends=drops(times, amounts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "times", "amounts", "changes", "true"),
    [
        # By quadrature: the cases of Haug, Haug and Lewis, and of Vellekoop and Nieuwenhuis.
        (jg.vanilla, [0.5], [7], {}, 11.106242),
        (jg.american, [0.5], [7], {}, 11.656449),
        (
            jg.american,
            np.arange(7) + 0.5,
            [6, 6.5, 7, 7.5, 8, 8, 8],
            {"expiry": 7, "vol": 0.25},
            20.04473,
        ),
        (
            jg.american,
            [27 / 365],
            [40],
            {"spot": 2900, "strike": 2800, "expiry": 28 / 365, "vol": 0.2, "rate": 0},
            124.30313,
        ),
    ],
)
def test_published_prices(product, times, amounts, changes, true):
    strike = (TRADE | changes)["strike"]
    assert price(product, times, amounts, **changes) == pytest.approx(true, abs=1e-5 * strike)


def test_an_ex_date_today_is_already_out_of_the_spot():
    true = closed_form.vanilla(**TRADE, div_yield=0.0)["price"]
    assert price(jg.american, [0], [5]) == pytest.approx(true, abs=1e-3)


def test_an_ex_date_on_expiry_counts_but_an_american_exercises_first():
    before, after = (
        closed_form.vanilla(**TRADE | {"strike": k}, div_yield=0.0)["price"] for k in (100, 105)
    )
    assert price(jg.vanilla, [1], [5]) == pytest.approx(after, abs=1e-3)
    assert price(jg.american, [1], [5]) == pytest.approx(before, abs=1e-3)


def test_a_dividend_larger_than_the_spot_takes_it_to_zero():
    terms = {"option": "put"}
    assert price(jg.vanilla, [0.5], [500], **terms) == pytest.approx(100 * np.exp(-0.06), abs=1e-3)
    assert price(jg.american, [0.5], [500], **terms) == pytest.approx(100 * np.exp(-0.03), abs=1e-3)


def test_no_vol_or_no_time_leaves_one_path():
    terms = {"strike": 90, "vol": 0}
    assert price(jg.american, [0.5], [7], **terms) == pytest.approx(100 - 90 * np.exp(-0.03))
    assert price(jg.vanilla, [0.5], [7], **terms) == pytest.approx(
        100 - 7 * np.exp(-0.03) - 90 * np.exp(-0.06)
    )
    assert price(jg.american, [0.5], [7], strike=90, expiry=0) == pytest.approx(10)


@pytest.mark.parametrize("strike", [20, 400])
def test_a_far_strike(strike):
    market = TRADE | {"div_yield": 0, "dividends": {"times": [0.5], "amounts": [7]}}
    true = dated.call_over_a_dividend(market, strike, 1, early=False)
    assert price(jg.vanilla, [0.5], [7], strike=strike) == pytest.approx(true, abs=1e-5 * strike)


def test_a_drift_that_outruns_the_mesh_is_a_warning():
    with pytest.warns(jg.AccuracyWarning, match="cannot resolve"):
        price(jg.american, [0.5], [7], vol=0.002)


@pytest.mark.slow
def test_a_digital_is_the_slope_of_the_call():
    market = TRADE | {"div_yield": 0, "dividends": {"times": [0.5], "amounts": [7]}}
    low, high = (dated.call_over_a_dividend(market, k, 1, early=False) for k in (99.99, 100.01))
    assert price(jg.cash_or_nothing, [0.5], [7]) == pytest.approx((low - high) / 0.02, abs=1e-5)


@pytest.mark.slow
def test_implied_vol_inverts_an_american():
    known = {name: value for name, value in TRADE.items() if name != "vol"}
    found = jg.implied_vol(jg.american, price=11.656449, **known, dividends=drops([0.5], [7]))
    assert found.vol == pytest.approx(0.3, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("vol", "amount"), [(0.05, 3), (0.25, 3), (0.3, 10)])
def test_a_digital_whose_expiry_is_an_ex_date_is_struck_higher(vol, amount):
    terms = {"option": "call", "spot": np.linspace(95, 115, 9), "expiry": 1, "vol": vol}
    terms |= {"rate": 0.03, "payout": 1}
    paid = jg.Dividends([1], [amount], "spot")
    got = jg.price(jg.cash_or_nothing, **terms, strike=100, dividends=paid)
    assert got == pytest.approx(
        jg.price(jg.cash_or_nothing, **terms, strike=100 + amount), abs=1e-5
    )
