import datetime as dt
import zipfile

import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks.errors import InputWarning
from jaxgreeks.tables.files import delimited, markup, reading
from jaxgreeks.tables.numerals import read_numbers
from tests.book.sample import AS_OF, BOOK, MARKET, one_product, values
from validation.oracles import closed_form

CLEAN = """\
trade_id,desk,product,option,spot,strike,expiry,vol,rate,quantity
007,Zürich,vanilla,call,1250.5,1300,2027-03-19,0.217,0.04,-1200
T2,Flow,vanilla,put,1250.5,1200,2027-06-04,0.2,0.04,100
"""
GERMAN = """\
Positionen per 04.01.2027;;;
;;;
Trade ID;desk;Product;Call/Put;Spot;Strike Price;Maturity;Volatility;Rate (%);Qty;
007;Zürich;Vanilla;C;1.250,5;1.300;19.03.2027;21,7%;4;(1.200);

T2;Flow; vanilla ;PUT;1 250,50;1200,0;04.06.2027;0,2;4,0;100;
;;;;;;;;;;
"""
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": CLEAN.replace("ü", "u\u0308").encode(),
    "old mac": CLEAN.replace("\n", "\r").rstrip().encode(),
    "german": GERMAN.encode("cp1252"),
    "thousands": CLEAN.replace(",1250.5", ', "$1,250.50"').replace("-1200", '"1,200-"').encode(),
    "day first": CLEAN.replace("2027-03-19", "19/03/2027").replace("2027-06-04", "4/6/27").encode(),
    "month first": CLEAN.replace("2027-03-19", "3/19/2027")
    .replace("2027-06-04", "6/4/27")
    .encode(),
    "months": CLEAN.replace("2027-03-19", "19-Mar-27")
    .replace("2027-06-04", "4 June 2027")
    .encode(),
}


def read(tmp_path, content, **options):
    path = tmp_path / "book [1].csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return jg.risk(path, as_of=AS_OF, which="price", **options)


def test_the_clean_file(tmp_path):
    trade = read(tmp_path, CLEAN).trades.row(0, named=True)
    known = closed_form.vanilla(
        option="call", spot=1250.5, strike=1300, expiry=74 / 365, vol=0.217, rate=0.04
    )
    assert (trade["trade_id"], trade["desk"]) == ("007", "Zürich")
    assert trade["value"] == pytest.approx(-1200 * known["price"])


@pytest.mark.parametrize("block", [1, 2**20])
@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(tmp_path, monkeypatch, form, block):
    clean = read(tmp_path, CLEAN).trades
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", block)
    assert read(tmp_path, SAVED[form]).trades.to_dicts() == clean.to_dicts()


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1,234,567.5", ".", 1234567.5),
        ("12,34,567", ".", 1234567),
        ("1'234.5", ".", 1234.5),
        ("(2.5%)", ".", -0.025),
        ("−1,5E-2", ",", -0.015),
        ("１２", ".", 12),
        ("1,5", ".", float("nan")),
        ("0,123", ".", float("nan")),
        ("1.5", ",", float("nan")),
        ("(-1)", ".", float("nan")),
        ("1 2", ".", float("nan")),
        ("1.234", None, float("nan")),
        ("0,234", None, 0.234),
    ],
)
def test_numbers(text, mark, value):
    assert_allclose(read_numbers(pl.Series([text]), mark, percent=False), [value], rtol=0)


def test_an_ambiguous_date_needs_another_row_or_the_option(tmp_path, monkeypatch):
    text = CLEAN.replace("2027-03-19", "03/04/2027")
    with pytest.raises(jg.InputError, match=r"line 2, trade 007: .*'03/04/2027'.*--date-order"):
        read(tmp_path, text)
    assert read(tmp_path, text, date_order="mdy").trades["expiry"][0] == "2027-03-04"
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 1)
    settled_later = text.replace("2027-06-04", "25/06/2027")
    assert read(tmp_path, settled_later).trades["expiry"][0] == "2027-04-03"


def test_an_ambiguous_number_needs_the_option(tmp_path):
    text = "product;option;spot;strike;expiry;vol;rate\nvanilla;call;1.250;1;1;20%;0\n"
    with pytest.raises(jg.InputError, match=r"spot is '1.250', which could be.*--decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal=",").trades["spot"].item() == 1250
    assert read(tmp_path, text.replace(";", ",")).trades["spot"].item() == 1.25


def test_a_guessed_code_page_is_announced(tmp_path):
    content = CLEAN.replace("Zürich", "Московский отдел опционов").encode("cp1251")
    with pytest.warns(InputWarning, match="--encoding") as caught:
        guessed = read(tmp_path, content).trades
    assert caught[0].filename == __file__
    named = read(tmp_path, content, encoding="cp1251").trades
    assert guessed["desk"][0] == named["desk"][0] == "Московский отдел опционов"


@pytest.mark.parametrize("block", [1, 2**20])
def test_lines_are_the_files_own(tmp_path, monkeypatch, block):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", block)
    for desk, line in (("Zürich", 7), ('"two\nlines"', 8)):
        text = "Title\n\n" + CLEAN.replace("Zürich", desk).replace("\nT2", "\n\n\nT2")
        rejected = read(tmp_path, text.replace("put", "?"), errors="nan").rejected
        assert rejected.select("row", "line").rows() == [(1, line)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n1,2\n", "has no header"),
        (b"spot,strike\n1,2\n", "has no product column"),
        (CLEAN.replace("Zürich", '"Zürich').encode(), "line 2: a quotation mark is not closed"),
        (CLEAN.encode().replace(b"Flow", b"Fl\xf6w"), "line 3: a byte is not UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "is not utf-16 text"),
        (b"PAR1 cut short", "is not a Parquet file, or is damaged"),
        (b"PK\x03\x04 cut short", "is not an xlsx workbook, or is damaged"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected Excel file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read(tmp_path, content, message):
    with pytest.raises(jg.InputError, match=message):
        read(tmp_path, content)


def test_parquet_is_read_in_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_ROWS", 2)
    BOOK.write_parquet(tmp_path / "book*.parquet")
    assert_allclose(jg.risk(tmp_path / "book*.parquet", MARKET).trades["value"], values())


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def rows_of(table):
    return [["A title"], [], table.columns, *map(list, table.rows())]


def test_a_workbook_holds_book_and_market(tmp_path):
    path = tmp_path / "desk.xlsx"
    save(path, Market=rows_of(MARKET), Trades=rows_of(BOOK))
    assert_allclose(jg.risk(path, path).trades["value"], values(), rtol=1e-12)
    save(path, Old=rows_of(BOOK.head(1)), New=rows_of(BOOK))
    with pytest.raises(jg.InputError, match=r"several sheets .*\(Old, New\)"):
        jg.risk(path, MARKET)
    assert jg.risk(f"{path}#New", MARKET).trades.height == 5


def test_a_workbooks_cells(tmp_path):
    header = ["trade_id", "product", "option", "spot", "strike", "vol", "rate", "expiry", "qty"]
    terms = ["vanilla", "call", 100, 1.085, 0.2, 0.04]
    rows = [
        [7, *terms, dt.datetime(2027, 1, 5, 12), 2],
        ["B", *terms[:3], "1,085.5", "20%", 0.04, 0.123456789012345, "(3)"],
        ["C", *terms, 1, "#N/A"],
        ["D", *terms, 1, "=2*3"],
    ]
    book = save(path := tmp_path / "book.xlsx", Trades=[header, *rows])
    book["Trades"]["A2"].number_format = "000"
    book.save(path)
    report = jg.risk(path, as_of=AS_OF, errors="nan")
    assert report.trades.select("trade_id", "strike", "vol", "years_left", "quantity")[
        :2
    ].rows() == [
        ("007", 1.085, 0.2, 1.5 / 365, 2),
        ("B", 1085.5, 0.2, 0.123456789012345, -3),
    ]
    faults = report.rejected.select("line", "value").rows()
    assert faults == [(4, "#N/A"), (5, "=2*3 (not calculated)")]


def test_a_workbook_that_unpacks_too_large_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(markup, "MOST_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(path := tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2 * 10**6)
    with pytest.raises(jg.InputError, match="unpacks to 2,000,000 bytes; the limit is 1,000,000"):
        jg.risk(path)


@pytest.mark.parametrize(
    ("heading", "stored", "number_format", "options"),
    [
        ("Vol (%)", 0.217, "0.0%", {}),
        ("vol", 0.217, "0.0%", {"percent": "vol"}),
        ("vol", 0.217, "0.0%;[Red]-0.0%", {"decimal": ","}),
        ("vol", 21.7, '0.0"%"', {}),
        ("Vol (%)", 21.7, r"0.0\%", {}),
        ("Vol (%)", 21.7, "0.0_%", {}),
    ],
)
def test_a_cell_formatted_as_a_percentage_is_what_it_shows(
    tmp_path, heading, stored, number_format, options
):
    table = (
        one_product(strike=[100.0, 105.0]).drop("vol").with_columns(pl.lit(stored).alias(heading))
    )
    book = save(path := tmp_path / "book.xlsx", Trades=[table.columns, *table.rows()])
    book["Trades"]["G2"].number_format = book["Trades"]["G3"].number_format = number_format
    book["Trades"]["D3"], book["Trades"]["D3"].number_format = 1.05, "0%"
    book.save(path)
    report = jg.risk(path, which="price", errors="nan", **options)
    assert report.trades["vol"].to_list() == [0.217, 0.217]
    assert report.rejected.select("line", "reason").rows() == [
        (3, "strike is '1.05', in percent, but must be a level, as spot is")
    ]


def test_dotted_dates_are_day_first_unless_an_order_is_given(tmp_path):
    text = CLEAN.replace("2027-03-19", "03.04.2027")
    assert read(tmp_path, text).trades["expiry"][0] == "2027-04-03"
    assert read(tmp_path, text, date_order="mdy").trades["expiry"][0] == "2027-03-04"
    with pytest.raises(jg.InputError, match="not a date in the order 'mdy'"):
        read(tmp_path, CLEAN.replace("2027-03-19", "19.03.2027"), date_order="mdy")
