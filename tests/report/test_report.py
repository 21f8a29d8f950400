import datetime as dt
import re
from html.parser import HTMLParser

import numpy as np
import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.cli import main
from jaxgreeks.report import page
from jaxgreeks.report.document import ORDER, Document, Figure, Part, ReportTable
from tests.book.sample import AS_OF, BOOK, MARKET, closed_forms, one_product, values
from validation.oracles import closed_form

pytestmark = pytest.mark.xdist_group("risk")
BEFORE = MARKET.with_columns(pl.col("spot") * 0.99, pl.col("vol") + 0.01)
IS_USD = (BOOK["currency"] == "USD").to_numpy()
SCRIPT = "<script>alert(1)</script>"


class Page(HTMLParser):
    """The tags and the cells that a browser would find."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.source = set(), [], path.read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def table(sheet):
    headings, *rows = list(sheet.values)[3:]
    rows = rows[: next((i for i, row in enumerate(rows) if not any(row)), None)]
    return pl.DataFrame(rows, [h.split("\n")[0] for h in headings], orient="row", strict=False)


def workbook(folder, *arguments, **options):
    return openpyxl.load_workbook(jg.write_report(folder / "risk.xlsx", *arguments, **options))


def position(greek):
    return np.array([size * unit[greek] for size, _, unit in closed_forms()])


@pytest.fixture(scope="module")
def sheets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return workbook(folder, BOOK, MARKET, AS_OF, before=BEFORE, days=3, by="desk", units="desk")


def test_each_part_has_a_dated_and_formatted_sheet(sheets):
    names = "Summary, Totals, Vega, Rho, Ladder, Largest, P&L explain, Rejected, Reading"
    assert sheets.sheetnames == names.split(", ")
    for sheet in sheets:
        assert sheet["A1"].value.endswith("2027-01-04")
        assert sheet.freeze_panes[1:] == "5"
    totals = sheets["Totals"]
    assert (totals["H4"].value, totals["H5"].number_format) == ("Vega\nper vol point", "#,##0")
    assert totals.column_dimensions["C"].width > 10


def test_totals_keep_currencies_apart(sheets):
    totals, value = table(sheets["Totals"]), np.array(values())
    assert totals.select("Currency", "Desk").rows() == [("EUR", "A"), ("USD", "A"), ("USD", "B")]
    assert_allclose(totals["Value"], [value[2], value[[0, 3]].sum(), value[[1, 4]].sum()])
    assert_allclose(table(sheets["Summary"])["Theta"][1], position("theta")[IS_USD].sum() / 365)


def test_flat_vols_and_rates_go_by_each_trades_terms(sheets):
    vega = table(sheets["Vega"]).filter(Underlying="BOLT")
    assert vega["Expiry"].to_list() == ["1–3M", "6M–1Y", "1–2Y"]
    found = [vega["Strike 97–103%"][0], vega["Strike 90–97%"][1], vega["Strike 103–110%"][2]]
    assert_allclose(found, position("vega")[[4, 1, 3]] / 100)
    rho = table(sheets["Rho"]).filter(Currency="USD")
    assert rho["Pillar"].to_list() == ["1–3M", "3–6M", "6M–1Y", "1–2Y"]
    assert_allclose(rho["Rho"], position("rho")[[4, 0, 1, 3]] / 100)


def test_the_ladder_and_the_largest(sheets):
    moved = MARKET.with_columns(pl.col("spot") * 0.9, pl.col("vol") + 0.05)
    rung = table(sheets["Ladder"]).filter(pl.col("Vol shift") == "+5 pts")["Spot −10%"]
    assert_allclose(rung[1], np.subtract(values(moved), values())[IS_USD].sum())
    largest = table(sheets["Largest"]).filter(Currency="USD", Measure="Vega per vol point")
    order = np.argsort(-np.abs(position("vega")[IS_USD]))
    assert largest["Trade"].to_list() == BOOK.filter(IS_USD)["trade_id"].gather(order).to_list()
    assert_allclose(largest["Amount"], position("vega")[IS_USD][order] / 100)


def test_the_pnl_ends_at_todays_values(sheets):
    pnl = np.subtract(values(), values(BEFORE, years_passed=-3 / 365))
    assert_allclose(table(sheets["Summary"])["P&L"], [pnl[~IS_USD].sum(), pnl[IS_USD].sum()])
    assert sheets["P&L explain"]["A1"].value == "P&L explain, from 2027-01-01 to 2027-01-04"


def test_a_price_in_the_book_is_todays_and_a_trade_that_expired_since_has_pnl(tmp_path):
    terms = {"option": "call", "strike": 95, "vol": 0.25, "rate": 0.04}
    now, then, last = (
        closed_form.vanilla(spot=spot, expiry=days / 365, **terms)["price"]
        for spot, days in ((100, 30), (98, 33), (98, 1))
    )
    expiries = [AS_OF + dt.timedelta(30), AS_OF - dt.timedelta(2)]
    book = one_product(strike=95, expiry=expiries, vol=[None, 0.25], market_price=[now, None])
    today, before = (pl.DataFrame({"spot": spot}) for spot in (100, 98))
    with pytest.warns(jg.InputWarning, match="1 trade past expiry"):
        sheets = workbook(tmp_path, book.drop("spot"), today, AS_OF, before=before, days=3)
    assert_allclose(table(sheets["P&L explain"])["P&L"], now - then + 5 - last)


@pytest.mark.slow
def test_simulated_trades_bring_their_standard_errors(tmp_path):
    own = jg.monte_carlo(lambda path: path[-1], steps=1, paths=256)
    book = one_product("own", quantity=[2, -3]).drop("option", "strike")
    options = {"products": {"own": own}, "which": "price"}
    found = table(workbook(tmp_path, book, spot=0, vol=0, **options)["Standard errors"])
    one = jg.greeks(own, "price", **book.drop("product", "quantity").row(0, named=True))
    assert found["Simulated trades"].to_list() == [2]
    assert_allclose(found["Value"], 5 * one.stderr.price, 1e-6)


def test_text_stays_text_and_what_is_missing_is_said(tmp_path):
    book = BOOK.with_columns(
        desk=pl.Series([SCRIPT, "=1+1", "007", "{{ 7 * 7 }}", "a\x00b"]),
        strike=pl.Series([105, 1200, 50, 1300, -5]),
        quantity=pl.Series([None, 1, 1, 1, 1]),
    )
    options = {"by": "desk", "errors": "nan"}
    with pytest.warns(jg.InputWarning, match="blank quantity") as warned:
        found = Page(jg.write_report(tmp_path / "risk.html", book, MARKET, AS_OF, **options))
    assert len(warned) == 1
    assert {SCRIPT, "=1+1", "007", "{{ 7 * 7 }}", r"a\x00b", "as of 2027-01-04"} <= {*found.texts}
    assert not found.tags & {"script", "link", "img"}
    assert not re.search(r"url\(|@import|https?:", found.source)
    for words in ("Partial: 1 trade left out", "strike is '-5'", "blank quantity"):
        assert any(words in text for text in found.texts)
    with pytest.warns(jg.InputWarning):
        cells = workbook(tmp_path, book, MARKET, AS_OF, **options)["Totals"]["B"][4:]
    assert {SCRIPT, "=1+1", "007"} <= {cell.value for cell in cells if cell.data_type == "s"}


@pytest.mark.parametrize("book", [one_product(), one_product(strike=-1), one_product().head(0)])
def test_a_book_with_next_to_nothing(book, tmp_path):
    found = Page(jg.write_report(tmp_path / "risk.html", book.to_pandas(), errors="nan"))
    assert "No date was given" in found.texts
    assert "P&L explain" not in workbook(tmp_path, book, errors="nan").sheetnames


def test_the_page_has_a_limit_and_its_grids_still_add_up(tmp_path):
    rows = pl.DataFrame({"currency": "USD", "underlying": [f"U{i}" for i in range(30)]})
    for name, count in (("expiry", 30), ("strike", 40)):
        rows = rows.join(pl.DataFrame({name: [*map(str, range(count))]}), how="cross")
    rows = rows.with_columns(pl.col("strike").cast(int).alias(ORDER), vega=1.0)
    grid = ReportTable(rows, {"vega": Figure("Vega")}, "grid", ("currency", "underlying"))
    rejected = ReportTable(pl.DataFrame({"reason": ["<" * 5000] * 1000}), most=200)
    parts = [Part("", "", "", "", each) for each in (grid, rejected)]
    page.write(Document("", {}, [], parts), path := tmp_path / "risk.html")
    assert path.stat().st_size < 1.5e6
    text = path.read_text("utf-8")
    assert text.count(">1,200<") == 24
    assert "the workbook has all 30" in text
    assert "200 of 1,000 rows" in text


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    BOOK.with_columns(pl.col("strike").replace(50, -5)).write_excel("book.xlsx")
    MARKET.write_csv("market.csv")
    line = "report book.xlsx --market market.csv --spot -1%,0 --vol 0 --which vega -o"
    assert main([*line.split(), "risk.html"]) == 2
    assert not (tmp_path / "risk.html").exists()
    assert main([*line.split(), "risk.html", "--keep-going", "--rejected", "bad.csv"]) == 3
    assert {"−1%", f"{values()[0]:,.0f}"} <= {*Page(tmp_path / "risk.html").texts}
    assert pl.read_csv("bad.csv")["trade_id"].to_list() == ["T3"]
    for output, words in (("book.xlsx", "is the input"), ("risk.csv", "one of .html")):
        assert main([*line.split(), output]) == 2
        assert words in capsys.readouterr().err
        with pytest.raises(jg.InputError, match=words):
            jg.write_report(output, "book.xlsx", "market.csv")
