import datetime as dt
import subprocess
import sys
from zoneinfo import ZoneInfo

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import jaxgreeks as jg
from jaxgreeks import threads
from jaxgreeks.errors import InputWarning
from jaxgreeks.products import PRODUCTS
from jaxgreeks.tables import chunks
from tests.book.sample import AS_OF, BOOK, CALL, MARKET, closed_forms, one_product, values
from tests.products.suite import all_rows
from validation.oracles import closed_form


def test_positions_match_the_closed_forms_in_book_order():
    trades = jg.risk(BOOK, MARKET).trades
    assert trades["trade_id"].to_list() == BOOK["trade_id"].to_list()
    for got, (size, spot, unit) in zip(trades.iter_rows(named=True), closed_forms(), strict=True):
        expected = {name: size * value for name, value in unit.items()} | {
            "price": unit["price"],
            "value": size * unit["price"],
            "cash_delta": size * unit["delta"] * spot,
            "cash_gamma": size * unit["gamma"] * spot**2 / 100,
        }
        assert len(expected) == 16
        assert {name: got[name] for name in expected} == pytest.approx(expected, rel=1e-10)


def test_every_product_is_read_from_its_signature():
    rows = [row for row in all_rows() if PRODUCTS.get(row.name) is row.product]
    inputs = [{name: column[:3] for name, column in row.inputs().items()} for row in rows]
    tables = [pl.DataFrame({"product": r.name, **i}) for r, i in zip(rows, inputs, strict=True)]
    book = pl.concat(tables, how="diagonal_relaxed")
    expected = [jg.price(r.product, **i) for r, i in zip(rows, inputs, strict=True)]
    got = jg.risk(book, which="price", percent=[]).trades["price"]
    assert_allclose(got, np.concatenate(expected), rtol=1e-13)


def test_which_and_units():
    trades = jg.risk(BOOK, MARKET, which=["vega", "Delta"], units="desk").trades
    assert trades.columns[-5:] == ["price", "value", "vega", "delta", "cash_delta"]
    assert_allclose(trades["vega"], [size * u["vega"] / 100 for size, _, u in closed_forms()])


def test_a_greek_that_a_product_lacks_is_blank_and_left_out_of_totals():
    book = one_product(["vanilla", "black76"], forward=[None, 102.0], underlying=["A", "B"])
    report = jg.risk(book, which=["delta", "crho"])
    assert report.trades["crho"].is_null().to_list() == [False, True]
    assert report.trades["cash_delta"][1] == pytest.approx(102 * report.trades["delta"][1])
    assert report.totals()["crho"].is_null().to_list() == [False, True]
    assert report.totals([])["crho"].item() == pytest.approx(closed_form.vanilla(**CALL)["crho"])


def test_totals_never_mix_underlyings_or_currencies():
    report, value = jg.risk(BOOK, MARKET), values()
    delta = [size * unit["delta"] for size, _, unit in closed_forms()]
    assert report.totals()["underlying"].to_list() == ["ACME", "BOLT", "CAFÉ"]
    assert_allclose(report.totals()["delta"], [delta[0], delta[1] + delta[3] + delta[4], delta[2]])
    desks = report.totals("desk")
    assert desks.select("desk", "currency").rows() == [("A", "EUR"), ("A", "USD"), ("B", "USD")]
    assert_allclose(desks["value"], [value[2], value[0] + value[3], value[1] + value[4]])
    for name in ("delta", "gamma", "vanna", "charm", "speed", "colour", "zomma"):
        assert desks[name].is_null().to_list() == [False, True, False]
    assert not desks.select("cash_delta", "cash_gamma", "vega").null_count().sum_horizontal().item()
    assert report.totals([])["currency"].to_list() == ["EUR", "USD"]
    with pytest.raises(jg.InputError, match="cannot group by 'dsk'; did you mean 'desk'"):
        report.totals("dsk")


def test_unnamed_underlyings_are_one_only_if_their_spots_agree():
    assert jg.risk(one_product(strike=[90.0, 100.0])).totals()["delta"].item() > 1
    assert jg.risk(one_product(spot=[90.0, 100.0])).totals()["delta"].item() is None


def test_currency_codes_have_one_spelling_but_pence_are_not_pounds():
    totals = jg.risk(one_product(currency=["gbp", "GBP", "GBp"])).totals()
    assert totals.select("currency", "trades").rows() == [("GBP", 2), ("GBp", 1)]


def test_results_are_the_callers_kind_of_table():
    book = BOOK.to_pandas().set_axis([5, 3, 9, 9, 1])
    report = jg.risk(book, MARKET.to_pandas().set_index("underlying"))
    assert all(type(t) is pd.DataFrame for t in (report.trades, report.totals(), report.rejected))
    assert report.trades.index.equals(book.index)
    assert_allclose(report.trades["value"], values())
    report = jg.risk(BOOK.to_arrow(), MARKET.to_arrow())
    assert all(type(t) is pa.Table for t in (report.trades, report.totals(), report.rejected))
    assert_allclose(report.trades["value"], values())


def test_pandas_columns_pass_through_as_they_are():
    book = BOOK.to_pandas().assign(
        trade_id=pd.array([2**60 + 1, None, 3, 4, 5], "Int64"),
        notes=[{"a": 1}] * 5,
        month=pd.period_range("2027", periods=5, freq="M"),
    )
    names = ["trade_id", "desk", "notes", "month"]
    pd.testing.assert_frame_equal(jg.risk(book, MARKET).trades[names], book[names])


def test_pandas_without_pyarrow(monkeypatch):
    book = BOOK.to_pandas().astype({"trade_id": object})
    monkeypatch.setattr("jaxgreeks.tables.frames._has_arrow", lambda: False)
    assert_allclose(jg.risk(book, MARKET).trades["value"], values())


def test_a_column_with_a_results_name_is_kept():
    trades = jg.risk(one_product(delta=[0.5], input_delta="x")).trades
    assert trades.select("input_delta", "input_input_delta").row(0) == ("x", 0.5)


def test_batches_and_threads_change_nothing(monkeypatch):
    whole = jg.risk(BOOK, MARKET)
    monkeypatch.setattr(chunks, "BATCH_ROWS", 2)
    monkeypatch.setattr(threads, "_WORTH_THREADS", 0)
    parts = jg.risk(BOOK, MARKET)
    assert_frame_equal(parts.trades, whole.trades)
    assert_frame_equal(parts.totals("desk"), whole.totals("desk"))


def test_an_empty_book():
    report = jg.risk(BOOK.head(0), MARKET)
    assert report.trades.columns == jg.risk(BOOK, MARKET).trades.columns
    assert (report.trades.height, report.totals().height, report.rejected.height) == (0, 0, 0)


def test_the_market_wins_where_it_has_a_value_and_trade_id_comes_first():
    book = one_product(trade_id=[1, 2, 3], underlying="A")
    market = pl.DataFrame({"trade_id": ["2", "1"], "underlying": ["a", None], "vol": [0.3, None]})
    expected = closed_form.vanilla(**CALL | {"vol": np.array([0.2, 0.3, 0.2])})["price"]
    assert_allclose(jg.risk(book, market).trades["price"], expected)


def test_a_market_price_stands_in_for_a_missing_vol():
    quote = float(closed_form.vanilla(**CALL | {"vol": 0.37})["price"])
    book = one_product(vol=[None, 0.2, None, None], market_price=[quote, quote, 101.0, None])
    report = jg.risk(book, errors="nan")
    assert_allclose(report.trades["vol"][:2], [0.37, 0.2])
    assert report.trades["price"][0] == pytest.approx(quote)
    above, blank = report.rejected["reason"]
    assert "market_price is '101', which implies no one vol: above upper bound" in above
    assert "vol is blank" in blank


NEW_YORK = ZoneInfo("America/New_York")


@pytest.mark.parametrize(
    ("expiry", "as_of", "days"),
    [
        (dt.date(2028, 3, 1), AS_OF, 422),
        ("2027-01-04 16:00:30", "2027-01-04T10:00", 0.25 + 30 / 86400),
        (dt.datetime(2027, 1, 4, 16), np.datetime64("2027-01-04T10:00"), 0.25),
        ("2027-01-05", pd.Timestamp("2027-01-04 18:00"), 0.25),
        ("2027-01-04 10:00", "2027-01-04 10:00", 0),
        ("2027-01-04T16:00-05:00", "2027-01-04 15:00Z", 0.25),
        (dt.datetime(2027, 1, 4, 16, tzinfo=NEW_YORK), "2027-01-04 15:00Z", 0.25),
        (dt.date(2027, 3, 15), dt.datetime(2027, 3, 14, tzinfo=NEW_YORK), 23 / 24),
        ("Jan 5, 2027 6:00 PM", AS_OF, 1.75),
        (20270109, AS_OF, 5),
        ("2", AS_OF, 730),
    ],
)
def test_expiry_is_act_365_to_the_second(expiry, as_of, days):
    trades = jg.risk(one_product(expiry=[expiry]), as_of=as_of).trades
    assert trades["years_left"].item() == pytest.approx(days / 365, rel=1e-14)


@pytest.mark.filterwarnings("ignore:.*expiring today")
@pytest.mark.parametrize("expiries", [[dt.date(2027, 1, 3), AS_OF], ["2027-01-03", "0"]])
def test_an_expired_trade_is_reported_and_stops_nothing(expiries):
    book = one_product(trade_id=["old", "today"], expiry=expiries, strike=90.0)
    with pytest.warns(InputWarning, match="trade old: expiry is '2027-01-03', so the trade"):
        report = jg.risk(book, as_of=AS_OF)
    assert_allclose(report.trades["value"], [np.nan, 10])
    assert report.rejected.select("trade_id", "expired").rows() == [("old", True)]
    assert report.totals().select("value", "rejected", "partial").row(0) == (10, 1, True)


def test_a_users_product_with_no_annotations():
    def forward(*, spot, strike, side="long", cap=None, doubled=False, power: int = 1):
        payoff = sum(spot - strike for _ in range(power)) * (2 if doubled else 1)
        payoff = payoff if cap is None else jnp.minimum(payoff, cap)
        return payoff if side == "long" else -payoff

    book = one_product(
        "Forward Deal",
        strike=90.0,
        side=[None, "short", None, None, None],
        cap=[None, None, 4.0, None, None],
        doubled=[None, "no", None, "yes", None],
        power=[None, None, None, None, 3],
    )
    trades = jg.risk(book, products={"forward_deal": forward}).trades
    assert trades["price"].to_list() == [10, -10, 4, 20, 30]
    assert trades["delta"].to_list() == [1, -1, 0, 2, 3]
    assert trades["vega"].null_count() == 5


def test_importing_loads_no_table_library():
    code = "import sys, jaxgreeks.cli; print({'polars', 'pandas', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_totals_go_by_the_books_own_headings():
    book = one_product(Ticker=["A", "B", "A"], Ccy="USD")
    totals = jg.risk(book, which="price").totals(by=["Ticker", "Ccy"])
    assert totals.select("Ticker", "Ccy", "trades").rows() == [("A", "USD", 2), ("B", "USD", 1)]
