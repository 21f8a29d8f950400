"""The risk to each quote of a book's market."""

import datetime as dt
import pickle

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import jaxgreeks as jg
from jaxgreeks.cli import main
from tests.book.whole_market import (
    AS_OF,
    BOOK,
    DECEMBER,
    IN_DOLLARS,
    JUNE,
    SPOTS,
    TABLES,
    changed,
    risk,
    saved,
    values,
)
from validation.oracles import closed_form

pytestmark = pytest.mark.xdist_group("whole_market")  # to share its kernels


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_report_has_each_quote_and_bands_for_what_is_a_number(tmp_path):
    flat = pl.DataFrame(
        {"underlying": "FLAT", "currency": "GBP", "spot": 50, "vol": 0.3, "rate": 0}
    )
    market = TABLES | {"spots": pl.concat([SPOTS, flat], how="diagonal")}
    book = pl.concat([BOOK, BOOK[2].with_columns(underlying=pl.lit("FLAT"))])
    path = jg.write_report(tmp_path / "risk.xlsx", book, market, AS_OF, spot=[0, 0.1], vol=0)
    sheets = openpyxl.load_workbook(path)
    headings, *rows = list(sheets["Vega"].values)[3:]
    found = {
        (row[1], str(row[3])[:10], heading.split()[1]): vega
        for row in rows
        for heading, vega in zip(headings[4:], row[4:], strict=True)
        if abs(vega or 0) > 1e-9
    }
    places = [(t["underlying"], str(t["expiry"]), f"{t['strike']:g}") for t in BOOK[:3].to_dicts()]
    known = dict(zip(places, values(output="vega"), strict=False))
    put = closed_form.vanilla(option="put", spot=50, strike=45, expiry=1, vol=0.3, rate=0)
    known["FLAT", "6M–1Y", "80–90%"] = 30 * put["vega"]
    assert found == pytest.approx(known, 1e-9)
    rhos = {row[1:3]: row[3] for row in sheets["Rho"].values}
    assert_allclose(rhos["EUR curve", dt.datetime(2028, 1, 4)], values(output="rho")[2])
