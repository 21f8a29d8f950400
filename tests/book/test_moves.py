"""`scenarios` and `explain`."""

import itertools
import math

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import jaxgreeks as jg
from jaxgreeks.book.price import scenarios
from jaxgreeks.tables import chunks
from tests.book.sample import BOOK, CALL, MARKET, closed_forms, one_product, values
from validation.oracles import closed_form

KNOCK_OUT = {"barrier_type": "down-and-out", "barrier": 90.0, "rebate": 3.0}


def vanilla(**changes):
    return float(closed_form.vanilla(**CALL | changes)["price"])


def worth(book, **shifts):
    """The book's value in each scenario."""
    return jg.scenarios(book, **shifts)["pnl"] + jg.risk(book, which="price").trades["value"].sum()


def test_scenarios_match_the_closed_forms():
    shifts = {"spot": [0.1, -0.2, 0], "vol": [0, 0.05], "days": [0, 7]}
    table = jg.scenarios(BOOK, MARKET, by="trade_id", **shifts)
    assert table.columns[:6] == ["spot", "vol", "days", "trade_id", "currency", "pnl"]
    grid = list(itertools.product(*shifts.values()))
    assert table.select("spot", "vol", "days").rows()[:: BOOK.height] == grid
    expected = []
    for spot, vol, days in grid:
        moved = MARKET.with_columns(pl.col("spot") * (1 + spot), pl.col("vol") + vol)
        expected += list(np.subtract(values(moved, days / 365), values()))
    assert_allclose(table["pnl"], expected, rtol=1e-9)


def test_no_shift_is_no_pnl_in_each_currency():
    table = jg.scenarios(BOOK.to_pandas(), MARKET)
    assert isinstance(table, pd.DataFrame)
    assert table[["currency", "pnl"]].to_numpy().tolist() == [["EUR", 0], ["USD", 0]]


def test_batches_change_nothing(monkeypatch):
    whole = jg.scenarios(BOOK, MARKET, spot=[-0.1, 0.1], by="desk")
    monkeypatch.setattr(chunks, "BATCH_ROWS", 3)
    monkeypatch.setattr(scenarios, "_PRICES_AT_ONCE", 2)
    assert_frame_equal(jg.scenarios(BOOK, MARKET, spot=[-0.1, 0.1], by="desk"), whole)


def test_a_shift_past_expiry_gives_the_payoff_and_vol_stops_at_zero():
    assert_allclose(worth(one_product(), spot=[-0.1, 0.2], days=400), [0, 15], atol=1e-12)
    assert_allclose(worth(one_product(), spot=0.2, vol=-0.5), [120 - 105 * math.exp(-0.02)])


def test_a_shift_across_a_barrier():
    assert_allclose(worth(one_product("barrier", **KNOCK_OUT), spot=-0.15, days=[0, 400]), [3, 3])
    knock_in = one_product("barrier", **KNOCK_OUT | {"barrier_type": "down-and-in"})
    assert_allclose(worth(knock_in, spot=-0.15), [vanilla(spot=85)])
    assert_allclose(worth(knock_in, days=400), [3])
    touch = one_product("one_touch", direction="up", pay_at="expiry", barrier=110.0, payout=7.0)
    assert_allclose(worth(touch, spot=0.2), [7 * math.exp(-0.02)])


def test_a_barrier_already_reached_stays_hit_when_the_spot_comes_back():
    def back(product, **terms):
        return worth(one_product(product, spot=80.0, **terms), spot=0.25).item()

    assert back("barrier", **KNOCK_OUT) == pytest.approx(3)
    assert back("barrier", **KNOCK_OUT, touched=True) == 0
    assert back("barrier", barrier_type="DI", barrier=90.0) == pytest.approx(vanilla())
    assert back("double_barrier", knock="in", lower=90.0, upper=130.0) == pytest.approx(vanilla())
    assert back("one_touch", direction="down", pay_at="hit", barrier=90.0) == pytest.approx(1)
    assert back("no_touch", direction="down", barrier=90.0) == 0


def test_a_lookbacks_extreme_follows_the_spot():
    book = one_product("floating_lookback", option=["call", "put"], extreme=[95.0, 104.0])
    # At expiry the call pays S − min and the put max − S.
    assert_allclose(worth(book, spot=[-0.2, 0.2], days=400), [0 + 24, 25 + 0])


def test_a_forward_is_shifted_and_a_users_product_too():
    products = {"line": lambda *, forward, strike: forward - strike}
    table = jg.scenarios(
        one_product("line", forward=50.0), spot=0.1, days=[0, 9], products=products
    )
    assert_allclose(table["pnl"], [5, 5])


def test_scenarios_say_when_they_are_partial():
    book = one_product(desk=["A", "A", "B"], strike=[105.0, -1.0, -1.0])
    table = jg.scenarios(book, spot=0.1, by="desk", errors="nan")
    assert table.select("pnl", "trades", "rejected", "partial").rows() == [
        (pytest.approx(vanilla(spot=110) - vanilla()), 1, 1, True),
        (None, 0, 1, True),
    ]


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        ({"spot": [0, -10]}, r"spot\[1\] is -10, but must be a finite number > -1"),
        ({"vol": 5}, "a vol shift of 5 is probably in percent"),
        ({"days": -1}, "days is -1"),
        ({"spot": []}, "spot must be a number or a list"),
        ({"spot": np.linspace(0, 1, 1000), "days": range(1000)}, "1,000,000 scenarios; the limit"),
    ],
)
def test_bad_shifts(shifts, message):
    with pytest.raises(jg.InputError, match=message):
        jg.scenarios(BOOK, MARKET, **shifts)


def moved_market(size):
    return MARKET.with_columns(
        pl.col("spot") * (1 + size),
        pl.col("vol") - size / 2,
        pl.col("rate") + size / 10,
        pl.col("div_yield") + size / 20,
    )


def test_explain_is_the_taylor_series_of_the_closed_forms():
    report = jg.explain(BOOK, MARKET, moved_market(0.02), days=3)
    pnl = np.subtract(values(moved_market(0.02), 3 / 365), values())
    for got, (size, spot, g), total in zip(
        report.trades.iter_rows(named=True), closed_forms(), pnl, strict=True
    ):
        ds, dv, dt = 0.02 * spot, -0.01, 3 / 365
        terms = {
            "delta": g["delta"] * ds,
            "gamma": g["gamma"] * ds**2 / 2,
            "vega": g["vega"] * dv,
            "theta": g["theta"] * dt,
            "rho": g["rho"] * 0.002,
            "crho": g["crho"] * -0.001,
            "vanna": g["vanna"] * ds * dv,
            "vomma": g["vomma"] * dv**2 / 2,
            "charm": g["charm"] * ds * dt,
            "speed": g["speed"] * ds**3 / 6,
        }
        expected = {name: size * term for name, term in terms.items()}
        expected |= {"pnl": total, "unexplained": total - sum(expected.values())}
        assert {name: got[name] for name in expected} == pytest.approx(expected, rel=1e-7)
    assert_allclose(report.totals()["pnl"], [pnl[2], pnl.sum() - pnl[2]])


def test_the_rest_is_of_second_order_so_every_first_order_sign_is_right():
    rests = [
        jg.explain(BOOK, MARKET, moved_market(size), days=100 * size).trades["unexplained"]
        for size in (1e-4, 1e-5)
    ]
    assert_allclose(rests[0] / rests[1], 100, rtol=0.05)


def test_explain_over_an_expiry_a_hit_and_a_new_extreme():
    def after(book, days=1, **market):
        trades = jg.explain(book, None, pl.DataFrame(market), days=days).trades
        return trades["pnl"].item() + jg.risk(book, which="price").trades["value"].item()

    assert after(one_product(expiry=1 / 365), days=3, spot=110.0) == pytest.approx(5)
    assert after(one_product("barrier", **KNOCK_OUT), spot=85.0) == pytest.approx(3)
    # Hit during the day: the rebate has been paid, and is part of the day's P&L.
    assert after(one_product("barrier", **KNOCK_OUT), spot=95.0, touched=True) == pytest.approx(3)
    lookback = one_product("floating_lookback", extreme=99.0)
    new = jg.price(
        jg.floating_lookback, **{k: v for k, v in CALL.items() if k != "strike"}, extreme=100
    )
    assert after(lookback, days=0, spot=90.0) == pytest.approx(0.9 * new)


def test_explain_implies_each_vol_from_its_own_markets_price():
    book, later = one_product(vol=None), {"spot": 101.0, "expiry": 0.5 - 1 / 365}
    before = pl.DataFrame({"market_price": vanilla()})
    after = pl.DataFrame({"spot": 101.0, "market_price": vanilla(**later, vol=0.23)})
    trade = jg.explain(book, before, after).trades.row(0, named=True)
    assert trade["pnl"] == pytest.approx(vanilla(**later, vol=0.23) - vanilla())
    assert trade["vega"] == pytest.approx(0.03 * closed_form.vanilla(**CALL)["vega"])
    # A price in the book is yesterday's, so its vol is held.
    held = jg.explain(book.hstack(before), None, after.drop("market_price")).trades
    assert held["pnl"].item() == pytest.approx(vanilla(**later) - vanilla())


def test_explain_rejects_a_trade_that_either_market_fails():
    report = jg.explain(BOOK, MARKET[:2], MARKET[1:], errors="nan")
    first, second = report.rejected["reason"]
    assert "the market after has no row for the underlying 'ACME'" in first
    assert "the market before has no row for the underlying 'CAFÉ'" in second
    assert report.trades["pnl"].is_nan().to_list() == [True, False, True, False, False]


def test_percent_does_not_shrink_a_vol_that_is_a_fraction_already():
    def explain(after, book=None):
        book = one_product(vol=None) if book is None else book
        return jg.explain(book, pl.DataFrame({"vol": 20}), pl.DataFrame(after), percent="vol")

    with pytest.raises(jg.InputError, match=r"'0.21' \(from the market after.*1% or less"):
        explain({"vol": 0.21})
    pnl = vanilla(vol=0.0021, expiry=0.5 - 1 / 365) - vanilla()
    for marked in ({"vol": "0.21%"}, {"vol (%)": 0.21}):
        assert explain(marked).trades["pnl"].item() == pytest.approx(pnl)
    assert explain(
        {"vol": 0.8}, one_product("bachelier", forward=105.0, vol=None)
    ).rejected.is_empty()


@pytest.mark.parametrize(
    ("before", "after"),
    [({"div_yield": 0.03}, {}), ({"div_yield": 0.03}, {"div_yield": None}), ({"vol": 0.3}, {})],
)
def test_explain_refuses_an_input_that_only_the_earlier_market_gives(before, after):
    with pytest.raises(jg.InputError, match=f"{next(iter(before))} is .*market after has none"):
        jg.explain(one_product(), pl.DataFrame(before), pl.DataFrame({"spot": 100.0} | after))


def test_explain_allows_an_omission_that_moves_nothing():
    def pnl(book, before, **after):
        markets = pl.DataFrame(before), pl.DataFrame({"spot": 100.0} | after)
        return jg.explain(book, *markets, days=0, prefer_book=[]).trades["pnl"].item()

    assert pnl(one_product(), {"div_yield": 0.0, "vol": 0.2, "expiry": 1.0}) == 0
    assert pnl(one_product("barrier", **KNOCK_OUT), {"touched": True}) == 0
    quoted = pnl(one_product(vol=None), {"vol": 0.2}, market_price=vanilla() + 1)
    assert quoted == pytest.approx(1)


def test_a_scenario_table_says_how_it_was_read():
    book = one_product().rename({"strike": "Strike Price"})
    for table in (book, book.to_pandas()):
        assert jg.scenarios(table).reading.tables["book"].inputs["Strike Price"] == "strike"
    assert b"'Strike Price' as strike" in jg.scenarios(book.to_arrow()).schema.metadata[b"reading"]
    lazy = jg.scenarios(dd.from_pandas(book.to_pandas(), npartitions=1))
    assert lazy.reading.compute(scheduler="sync").defaults["quantity"] == 1
