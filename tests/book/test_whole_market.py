"""Books on curves, surfaces and dividends. One file, so that its tests share their kernels."""

import datetime as dt
import pickle
from typing import Annotated

import dask.dataframe as dd
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import jaxgreeks as jg
from jaxgreeks.arguments import NonNegative, Time, Whole
from jaxgreeks.cli import main
from jaxgreeks.engine import kernel
from tests.book.whole_market import (
    AS_OF,
    BOOK,
    CURVES,
    DECEMBER,
    DIVIDENDS,
    JUNE,
    SPOTS,
    SURFACES,
    TABLES,
    gone_ex,
    values,
)
from validation.oracles import closed_form

IN_DOLLARS = np.array([1, 1, 1.25, 1])


def risk(market=TABLES, book=BOOK, **options):
    return jg.risk(book, market, AS_OF, **{"which": "price"} | options)


def saved(folder, **texts):
    for name, table in TABLES.items():
        table.write_csv(folder / f"{name}.csv")
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    return folder


def changed(name, row, **cells):
    is_row = pl.int_range(pl.len()) == row
    new = (pl.when(is_row).then(pl.lit(v)).otherwise(k).alias(k) for k, v in cells.items())
    return TABLES | {name: TABLES[name].with_columns(new)}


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


def test_a_trade_may_keep_its_own_price_on_curves_and_dividends():
    book = BOOK.with_columns(market_price=values(vol_shift=0.05) / BOOK["quantity"].to_numpy())
    found = risk(book=book, prefer_book="vol").trades
    assert_allclose(found["vol"][:3], [0.26, 0.29, 0.38], 1e-10)
    with pytest.warns(jg.InputWarning, match="3 trades whose own market_price gave way"):
        risk(book=book)


def test_one_currency():
    report = risk(currency="usd", which="delta")
    assert_allclose(report.trades["value"], values() * IN_DOLLARS, 1e-12)
    assert_allclose(report.trades["delta"][:3], values(output="delta")[:3], 1e-12)
    assert report.totals([])["currency"].to_list() == ["USD"]
    through = TABLES | {"fx": pl.DataFrame({"pair": ["EUR/USD", "USDJPY"], "rate": [1.25, 150]})}
    assert_allclose(risk(through, currency="JPY").trades["value"], values() * IN_DOLLARS * 150)
    with pytest.raises(jg.InputError, match="no rate from USD to CHF"):
        risk(currency="CHF")


def test_each_bucket_is_the_slope_of_the_closed_form():
    buckets = risk(currency="USD").buckets()
    for factor, name, date, quote in (
        ("vol", "surfaces", "expiry", "vol"),
        ("rate", "curves", "date", "rate"),
        ("dividend", "dividends", "ex_date", "amount"),
    ):
        for i, row in enumerate(TABLES[name].rows(named=True)):
            up, down = (values(changed(name, i, **{quote: row[quote] + h})) for h in (1e-6, -1e-6))
            whose = {"underlying": row["underlying"]} if "underlying" in row else {}
            whose = whose or {"local_currency": row["currency"]}
            whose |= {"strike": row["strike"]} if "strike" in row else {}
            found = buckets.filter(factor=factor, date=row[date], **whose)["sensitivity"].item()
            assert_allclose(found, (up - down) @ IN_DOLLARS / 2e-6, 1e-6, 1e-6)
    crho = values(output="crho") @ IN_DOLLARS
    assert_allclose(buckets.filter(factor="div_yield")["sensitivity"].sum(), -crho, 1e-3)


def test_buckets_by_a_column_in_desk_units_and_after_pickling():
    report = pickle.loads(pickle.dumps(risk(units="desk")))
    vega = report.buckets("desk").filter(pl.col("sensitivity").abs() > 1e-9, factor="vol")
    assert vega.select("desk", "underlying", "date", "strike").rows() == [
        ("A", "ACME", JUNE, 110),
        ("A", "BOLT", DECEMBER, 45),
        ("B", "ACME", DECEMBER, 90),
    ]
    assert_allclose(vega["sensitivity"], values(output="vega")[[0, 2, 1]] / 100, 1e-9)
    assert report.buckets([]).filter(factor="rate")["underlying"].is_null().all()


@pytest.mark.parametrize("which", ["price", None])
def test_a_number_is_one_bucket_and_a_trade_left_out_is_marked(which):
    book = BOOK[[0, 1, 1]].with_columns(strike=pl.Series([110, 90, -1]))
    buckets = risk(SPOTS.with_columns(vol=0.2, rate=0.0), book, which=which, errors="nan").buckets()
    terms = {"strike": np.array([110, 90]), "expiry": np.array([181 / 365, 1])}
    known = closed_form.vanilla(option="call", spot=100, vol=0.2, rate=0, **terms)
    assert buckets.select("factor", "date", "partial").rows() == [
        (factor, None, True) for factor in ("vol", "rate", "div_yield")
    ]
    assert_allclose(buckets["sensitivity"][0], known["vega"] @ [10, -20], 1e-12)


def test_buckets_on_dask_and_from_the_command(tmp_path, capsys):
    expected = risk().buckets()
    lazy = risk(book=dd.from_pandas(BOOK.to_pandas(), npartitions=2)).buckets()
    assert_allclose(
        lazy.compute(scheduler="sync")["sensitivity"], expected["sensitivity"], atol=1e-9
    )
    BOOK.write_csv(book := saved(tmp_path) / "book.csv")
    line = f"risk {book} --market {tmp_path} --as-of {AS_OF} --which price --buckets"
    assert main([*line.split(), "--buckets-output", str(tmp_path / "buckets.parquet")]) == 0
    assert_frame_equal(pl.read_parquet(tmp_path / "buckets.parquet"), expected, abs_tol=1e-9)
    assert f"{values(output='vega')[2]:,.1f}" in capsys.readouterr().out
    assert main([*line.split(), "-o", str(tmp_path / "curves.csv")]) == 2


def test_pictures():
    acme, _ = jg.plot.vega_buckets(risk())
    drawn = acme.collections[0].get_array().reshape(2, 3)
    assert_allclose([drawn[0, 2], drawn[1, 0]], values(output="vega")[:2], 1e-9)
    surface = jg.VolSurface([1], [[0.3, 0.2]], strikes=[90, 110])
    strikes, vols = jg.plot.vol_surface(surface).lines[0].get_data()
    assert_allclose(np.interp([90, 110], strikes, vols), [30, 20], 1e-4)
    plt.close("all")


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


def test_explain_by_steps():
    found = jg.explain(BOOK, TABLES, AFTER, AS_OF, 2, method="steps", currency="USD").trades
    markets = [gone_ex(), gone_ex(spot_shift=0.002), AFTER | {"curves": CURVES}, AFTER]
    worth = [values(), *(values(market, days=2) + np.array([0, 0, 0, 14]) for market in markets)]
    steps = np.diff(worth, axis=0) * [1, 1, 1.3, 1]
    names = ["time_pnl", "spot_pnl", "vol_pnl", "rates_pnl"]
    assert_allclose(found.select(names).to_numpy().T, steps, 1e-9, 1e-10)
    assert_allclose(found["pnl"], worth[-1] * [1, 1, 1.3, 1] - worth[0] * IN_DOLLARS, 1e-10)
    assert_allclose(found["fx_pnl"], values() * [0, 0, 0.05, 0], 1e-10)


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


def test_a_call_that_is_exercised_for_its_dividend_loses_nothing():
    book = BOOK[0].with_columns(product=pl.lit("american"), strike=70)
    market = {
        "spots": SPOTS.with_columns(vol=0.2, rate=0.0),
        "dividends": DIVIDENDS.with_columns(model=pl.lit("spot")),
    }
    assert_allclose(jg.scenarios(book, market, AS_OF, days=2)["pnl"], 0, atol=1e-2)
