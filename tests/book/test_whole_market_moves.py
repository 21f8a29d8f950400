"""Scenarios and explain on curves, surfaces, dividends and schedules."""

import datetime as dt
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.arguments import NonNegative, Time, Whole
from tests.book.whole_market import (
    AS_OF,
    BOOK,
    CURVES,
    DIVIDENDS,
    IN_DOLLARS,
    SPOTS,
    SURFACES,
    TABLES,
    gone_ex,
    risk,
    values,
)
from validation.oracles import closed_form

pytestmark = pytest.mark.xdist_group("whole_market")  # to share its kernels


@pytest.mark.slow
def test_scenarios_shift_surfaces_and_pass_over_an_ex_date():
    book = BOOK.with_row_index("trade")
    table = jg.scenarios(book, TABLES, AS_OF, spot=-0.1, vol=0.03, days=[1, 2], by="trade")
    cum = values(days=1, spot_shift=-0.1, vol_shift=0.03)
    ex = values(gone_ex(spot_shift=-0.1), days=2, vol_shift=0.03) + np.array([0, 0, 0, 7 * 2])
    assert_allclose(table["pnl"], np.concatenate([cum - values(), ex - values()]), 1e-10)
    assert_allclose(table["pnl"][-1], -70)


def test_a_dividend_after_expiry_is_not_in_the_payoff():
    book = BOOK[0].with_columns(strike=90, expiry=AS_OF + dt.timedelta(1))
    pnl = jg.scenarios(book, TABLES, AS_OF, days=[5, 6])["pnl"]
    assert_allclose(pnl + risk(book=book).trades["value"][0], 10 * (100 - 90), 1e-12)


AFTER = gone_ex(spot_shift=0.002) | {
    "surfaces": SURFACES.with_columns(pl.col("vol") + (pl.col("strike") - 95) / 10_000),
    "curves": CURVES.with_columns(pl.col("rate") + pl.Series([1e-4, -2e-4, 3e-4, 1e-4])),
    "fx": pl.DataFrame({"pair": ["EURUSD"], "rate": [1.3]}),
}


@pytest.mark.slow
def test_explain_by_steps():
    found = jg.explain(BOOK, TABLES, AFTER, AS_OF, 2, method="steps", currency="USD").trades
    markets = [gone_ex(), gone_ex(spot_shift=0.002), AFTER | {"curves": CURVES}, AFTER]
    worth = [values(), *(values(market, days=2) + np.array([0, 0, 0, 14]) for market in markets)]
    steps = np.diff(worth, axis=0) * [1, 1, 1.3, 1]
    names = ["time_pnl", "spot_pnl", "vol_pnl", "rates_pnl"]
    assert_allclose(found.select(names).to_numpy().T, steps, 1e-9, 1e-10)
    assert_allclose(found["pnl"], worth[-1] * [1, 1, 1.3, 1] - worth[0] * IN_DOLLARS, 1e-10)
    assert_allclose(found["fx_pnl"], values() * [0, 0, 0.05, 0], 1e-10)


@pytest.mark.slow
def test_explain_by_greeks():
    found = jg.explain(BOOK, TABLES, AFTER, AS_OF, 2).trades
    assert_allclose(found["vega"], values(output="vega") * [15e-4, -5e-4, -50e-4, 0], 1e-8)
    assert_allclose(found["rho"], values(output="rho") * [1e-4, -2e-4, 1e-4, 0], 1e-3)
    assert_allclose(found["delta"][3], 7 * 0.2)
    assert (found["unexplained"].abs() < 0.02 * found["vega"].abs() + 1e-12).all()


def test_an_object_that_only_the_earlier_market_has():
    after = TABLES | {"surfaces": None, "spots": SPOTS.with_columns(vol=0.2)}
    with pytest.raises(jg.InputError, match="has the surface of ACME, but the market after has"):
        jg.explain(BOOK, TABLES, after, AS_OF, method="steps")


def test_a_schedule_in_a_cell():
    @jax.jit
    def coupons(*, expiry: NonNegative, dates: Annotated[Time, Whole] = None):
        return expiry if dates is None else jnp.sum(jnp.maximum(jnp.asarray(dates), 0))

    cells = ["2026-12-01; 2027-01-14;0.5", "1Y", None, "2027-01-14;never"]
    book = pl.DataFrame({"product": "coupons", "expiry": 2.0, "dates": cells})
    options = {"as_of": AS_OF, "products": {"coupons": coupons}, "errors": "nan"}
    report = jg.risk(book, which="price", **options)
    assert_allclose(report.trades["price"], [10 / 365 + 0.5, 1, 2, np.nan])
    assert "which has 'never'" in report.rejected["reason"].item()
    pnl = np.array([-30, -20, -20]) / 365
    assert_allclose(jg.scenarios(book, days=20, by="dates", **options).sort("pnl")["pnl"][1:], pnl)
    found = jg.explain(book, None, None, days=20, method="steps", **options)
    assert_allclose(found.trades["time_pnl"][:3], pnl)


@pytest.mark.slow
def test_a_barrier_is_hit_on_its_dates_alone():
    terms = {"barrier_type": "down-and-out", "barrier": 90, "strike": 80, "dates": "2027-01-10"}
    book = BOOK[0].with_columns(
        product=pl.lit("barrier"), **{k: pl.lit(v) for k, v in terms.items()}
    )
    market = SPOTS.with_columns(vol=0.2, rate=0.0)
    now = risk(market, book).trades["value"].item()
    before, on = jg.scenarios(book, market, AS_OF, spot=-0.105, days=[1, 6])["pnl"] + now
    assert (before > 0.1 * now, on) == (True, pytest.approx(0, abs=1e-9))
    # Once its one date has passed with the spot above the barrier, it is a vanilla.
    later = jg.explain(book, market, market, AS_OF, 7, method="steps").trades["pnl"].item() + now
    known = closed_form.vanilla(
        option="call", spot=100, strike=80, expiry=174 / 365, vol=0.2, rate=0
    )
    assert_allclose(later, 10 * known["price"], 1e-4)


@pytest.mark.slow
def test_a_call_that_is_exercised_for_its_dividend_loses_nothing():
    book = BOOK[0].with_columns(product=pl.lit("american"), strike=70)
    market = {
        "spots": SPOTS.with_columns(vol=0.2, rate=0.0),
        "dividends": DIVIDENDS.with_columns(model=pl.lit("spot")),
    }
    assert_allclose(jg.scenarios(book, market, AS_OF, days=2)["pnl"], 0, atol=1e-2)


@pytest.mark.parametrize("is_given", [True, False])
def test_an_object_that_a_function_builds_ages_once(is_given):
    def ex_forward(*, spot, expiry, ex_date: Time):
        dividends = jg.Dividends(jnp.array([ex_date, 0.75]), [2.0, 3.0])
        return jg.Market(spot, 0.2, 0.05, dividends=dividends).forward(expiry)

    def known(years):
        return 100 * np.exp(0.05 * (1 - years)) - 2 * np.exp(0.05 * 0.5) - 3 * np.exp(0.05 * 0.25)

    def fixed(*, spot, expiry):
        return ex_forward(spot=spot, expiry=expiry, ex_date=0.5)

    book = pl.DataFrame({"product": "own", "spot": 100, "expiry": 1, "ex_date": 0.5})
    table = jg.scenarios(book, days=73, products={"own": ex_forward if is_given else fixed})
    assert_allclose(table["pnl"], known(0.2) - known(0), 1e-12)
