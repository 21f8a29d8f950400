"""Books on curves, surfaces and dividends."""

import jax.numpy as jnp
import numpy as np
import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.engine import kernel
from tests.book.whole_market import (
    BOOK,
    CURVES,
    DIVIDENDS,
    IN_DOLLARS,
    SPOTS,
    SURFACES,
    TABLES,
    changed,
    risk,
    saved,
    values,
)
from validation.oracles import closed_form


def test_objects_take_the_place_of_numbers():
    report = risk(TABLES | {"spots": SPOTS.with_columns(vol=0.9, rate=0.2)})
    assert_allclose(report.trades["value"], values(), 1e-12)
    assert report.trades["vol"].is_null().all()
    assert report.reading.quoted == {"vol": 3, "rate": 3, "dividends": 4}


@pytest.mark.parametrize(
    "texts",
    [
        {},
        {"curves": "Ccy;Tenor;Zero Rate (%)\nusd;1Y;5\nusd;6M;4,0\nEUR;6 months;2\nEUR;12m;2,5"},
        {"curves": "date,underlying,tenor,rate\n4-Jan-27,ACME,6M,4%\n4-Jan-27,ACME,1Y,5%\n"
         "4-Jan-27,BOLT,6M,2%\n4-Jan-27,BOLT,1Y,2.5%"},
        {"surfaces": "Closing vols\n\nTicker,Expiry \\ Strike,45,55,90,100,110\n"
         "ACME,6M,,,25%,22%,21%\nACME,1Y,-,n/a,24%,22.5%,21.5%\nBOLT,4-Jan-28,33%,30%,,,"},
        {"surfaces": "underlying,expiry,K=90,K=100,K=110\nACME,6M,.25,.22,.21\n"
         "ACME,1Y,.24,.225,.215\nunderlying,expiry,45,55,\nBOLT,1Y,.33,.3,"},
        {"dividends": "Symbol,Pay Date,Ex-Dividend Date,Dividend\nACME,2027-02-01,2027-01-06,$2\n"
         "ACME,2027-01-20,2027-01-04,9\nACME,2026-11-01,2026-10-06,9\nBOLT,,2027-01-06,0.5"},
    ],
    ids=["plain", "tenors", "by underlying", "grid", "blocks", "past dividends"],
)  # fmt: skip
def test_a_folder_however_it_is_written(tmp_path, texts):
    assert_allclose(risk(saved(tmp_path, **texts)).trades["value"], values(), 1e-12)


def test_a_workbook_holds_the_book_and_a_sheet_for_each_surface(tmp_path):
    workbook = openpyxl.Workbook()
    tables = {"Trades": BOOK, "Market": SPOTS, "Zero curves": CURVES, "Divs": DIVIDENDS}
    for (name,), quotes in SURFACES.group_by("underlying"):
        tables[f"{name} vols"] = quotes.pivot("strike", index="expiry", values="vol")
    for title, table in tables.items():
        sheet = workbook.create_sheet(title)
        for row in (table.columns, *table.rows()):
            sheet.append(row)
    workbook.save(path := tmp_path / "desk.xlsx")
    assert_allclose(risk(path, path).trades["value"], values(), 1e-12)


@pytest.mark.slow
def test_a_grid_of_moneyness_is_read_as_that_or_refused(tmp_path):
    grid = "underlying,expiry,{}\nACME,1Y,.3,.2,.1\nBOLT,1Y,.3,.2,.1"
    forward = (50 - 0.5 * np.exp(-0.02 * 2 / 365)) * np.exp(0.025)
    book = BOOK[2].with_columns(strike=0.9 * forward)
    found = risk(saved(tmp_path, surfaces=grid.format("90%,ATM,110%")), book).trades
    terms = {"strike": 0.9 * forward, "expiry": 1, "rate": 0.025, "div_yield": 0.025}
    known = closed_form.vanilla(option="put", spot=forward, vol=0.3, **terms)
    assert_allclose(found["price"], known["price"], 1e-12)
    with pytest.raises(jg.InputError, match=r"0\.9 to 1\.1, are far from its spot"):
        risk(saved(tmp_path, surfaces=grid.format("0.9,1,1.1")), book)


@pytest.mark.parametrize(
    ("market", "message", "left_out"),
    [
        (changed("surfaces", 7, vol=30.0), "row 7: vol is '30', which is probably in percent", [2]),
        (changed("surfaces", 1, strike=90), "row 1: ACME is 0.22 here, but a duplicate", [0, 1]),
        (changed("curves", 2, date="soon"), "row 2: date is 'soon', which is neither", [2]),
        (changed("curves", 0, rate=None), "row 0: rate is blank", [0, 1]),
        (changed("dividends", 0, amount=-1.0), "amount is '-1', but must be", [0, 1, 3]),
    ],
)
def test_a_bad_row_is_named_and_costs_only_the_trades_on_it(market, message, left_out):
    with pytest.raises(jg.InputError, match=message):
        risk(market)
    report = risk(market, errors="nan")
    assert message in str(report.reading)
    assert report.rejected["row"].to_list() == left_out
    assert_allclose(np.delete(report.trades["value"], left_out), np.delete(values(), left_out))


@pytest.mark.parametrize(
    ("market", "message"),
    [
        (changed("surfaces", 0, underlying=None), "row 0: underlying is blank"),
        (changed("dividends", 0, underlying="acme US Equity"), "under 'acme US Equity'"),
        (changed("surfaces", 0, underlying="Acme"), "rows of its surface under 'Acme'"),
        (changed("curves", 0, currency="USD OIS"), "currency is 'USD OIS', but must be a code"),
        (
            TABLES
            | {"vols": pl.DataFrame({"underlying": "X", "expiry": 1, "90": 0.2, "25D": 0.2})},
            "'25D' must be a strike",
        ),
        (changed("dividends", 1, amount=60.0), "above the present value of its escrowed"),
        (TABLES | {"surfaces": SURFACES[:6]}, "the market has no surface for its underlying"),
        (TABLES | {"curves": CURVES.rename({"rate": "df"})}, "has no rate or div_yield column"),
        (TABLES | {"dividnds": DIVIDENDS}, "no table called 'dividnds'.*dividends"),
    ],
)
def test_a_market_that_cannot_serve(market, message):
    with pytest.raises(jg.InputError, match=message):
        risk(market)


def test_a_product_that_cannot_honour_an_object_is_a_bad_row():
    def plain(*, expiry, rate):
        return jnp.exp(-rate * expiry)

    def unpaid(*, spot, expiry):
        return spot

    names = ["geometric_asian", "plain", "unpaid", "vanilla"]
    book = BOOK[[0] * 4].with_columns(product=pl.Series(names))
    report = risk(book=book, products={"plain": plain, "unpaid": unpaid}, errors="nan")
    assert report.rejected["row"].to_list() == [0, 1, 2]
    assert all(map(str.startswith, report.rejected["reason"], names))


@pytest.mark.slow
def test_a_trade_may_keep_its_own_price_on_curves_and_dividends():
    book = BOOK.with_columns(market_price=values(vol_shift=0.05) / BOOK["quantity"].to_numpy())
    found = risk(book=book, prefer_book="vol").trades
    assert_allclose(found["vol"][:3], [0.26, 0.29, 0.38], 1e-10)
    with pytest.warns(jg.InputWarning, match="3 trades whose own market_price gave way"):
        risk(book=book)


@pytest.mark.slow
def test_one_currency():
    report = risk(currency="usd", which="delta")
    assert_allclose(report.trades["value"], values() * IN_DOLLARS, 1e-12)
    assert_allclose(report.trades["delta"][:3], values(output="delta")[:3], 1e-12)
    assert report.totals([])["currency"].to_list() == ["USD"]
    through = TABLES | {"fx": pl.DataFrame({"pair": ["EUR/USD", "USDJPY"], "rate": [1.25, 150]})}
    assert_allclose(risk(through, currency="JPY").trades["value"], values() * IN_DOLLARS * 150)
    with pytest.raises(jg.InputError, match="no rate from USD to CHF"):
        risk(currency="CHF")


def test_surfaces_of_many_shapes_share_a_kernel():
    risk()
    shapes = [(expiries, strikes) for expiries in range(1, 6) for strikes in range(2, 8)]
    quotes = [
        (f"U{n}", 1.0 + i, 100.0 + j, 0.2 + n / 100)
        for n, shape in enumerate(shapes)
        for i, j in np.ndindex(shape)
    ]
    names = pl.DataFrame({"underlying": [f"U{n}" for n in range(len(shapes))]})
    market = {
        "spots": names.with_columns(currency=pl.lit("USD"), spot=100),
        "curves": CURVES,
        "surfaces": pl.DataFrame(quotes, SURFACES.columns, orient="row"),
        "dividends": names.with_columns(ex_date=0.5, amount=0.0),
    }
    made = kernel.kernel_for.cache_info().misses
    found = risk(market, names.join(BOOK[1].drop("underlying"), how="cross")).trades
    assert kernel.kernel_for.cache_info().misses == made
    vols = 0.2 + np.arange(len(shapes)) / 100
    known = closed_form.vanilla(option="put", spot=100, strike=90, expiry=1, vol=vols, rate=0.05)
    assert_allclose(found["price"], known["price"], 1e-12)
