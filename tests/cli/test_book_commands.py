import io
import json
import os
import shutil
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxgreeks as jg
from jaxgreeks import progress
from jaxgreeks.cli import main
from jaxgreeks.tables.files import delimited, writing
from tests.book.sample import BOOK, CALL, EXAMPLES, MARKET, one_product, values
from validation.oracles import closed_form

RISK = "risk book.csv --market market.csv"


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("JAXGREEKS_CACHE_DIR", "")
    BOOK.write_csv("book.csv")
    MARKET.write_csv("market.csv")
    return lambda line: (main(line.split()), *capsys.readouterr())


def read_workbook(path):
    header, *rows = openpyxl.load_workbook(path).active.values
    return pl.DataFrame(rows, list(header), orient="row")


def test_the_summary_fits_80_columns_and_holds_the_totals(run):
    status, out, err = run(RISK)
    assert (status, err) == (0, "")
    assert max(map(len, out.splitlines())) <= 80
    assert out.startswith("Risk of book.csv (raw units): 5 trades\n")
    assert ["ACME", "USD", f"{values()[0]:,.0f}"] in [line.split()[:3] for line in out.splitlines()]


def test_a_terminal_that_lacks_a_letter(run, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert run(RISK)[0] == 0
    assert b"CAF?" in terminal.buffer.getvalue()


def test_the_example_book(run):
    shutil.copytree(EXAMPLES, "examples")
    book = "examples/book.csv --market examples/market.csv --as-of 2027-01-04"
    status, out, err = run(f"explain {book} --after examples/market_next_day.csv -o out.csv")
    assert (status, err) == (0, "Wrote out.csv\n")
    assert "over 1 day: 17 trades" in out
    trades = pl.read_csv("out.csv")
    assert trades["unexplained"].abs().sum() < 0.01 * trades["pnl"].abs().sum()


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("out.csv", pl.read_csv),
        ("out.tsv", lambda path: pl.read_csv(path, separator="\t")),
        ("out.parquet", pl.read_parquet),
        ("out.XLSX", read_workbook),
        ("out.json", lambda path: pl.DataFrame(json.loads(Path(path).read_bytes()))),
    ],
)
def test_output_streams_to_each_format(run, monkeypatch, name, read):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 1)
    assert run(f"{RISK} --output {name}")[0] == 0
    trades = read(name)
    assert trades["trade_id"].to_list() == BOOK["trade_id"].to_list()
    assert_allclose(trades["value"], values(), rtol=1e-12)
    assert set(os.listdir()) == {"book.csv", "market.csv", name}


def test_an_id_never_becomes_a_formula_and_reads_back_as_it_was(run):
    ids = ["=1+1", "@SUM(A1)", "-A1", "'=x", "-7"]
    BOOK.with_columns(trade_id=pl.Series(ids)).write_parquet("book.parquet")
    for name in ("out.xlsx", "out.csv"):
        assert run(f"risk book.parquet --market market.csv -o {name}")[0] == 0
        assert jg.risk(name).trades["trade_id"].to_list() == ids
    assert {cell.data_type for cell in openpyxl.load_workbook("out.xlsx").active["A"]} == {"s"}
    assert pl.read_csv("out.csv")["trade_id"].to_list() == [*("'" + i for i in ids[:4]), "-7"]


def test_a_late_bad_row_leaves_the_old_output_alone(run, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 1)
    Path("book.csv").write_text(BOOK.write_csv().replace("1250.0", "oops"), "utf-8")
    Path("out.csv").write_text("yesterday")
    status, out, err = run(f"{RISK} -o out.csv")
    assert (status, out) == (2, "")
    assert "line 6, trade T5: strike is 'oops'" in err
    assert Path("out.csv").read_text() == "yesterday"
    assert set(os.listdir()) == {"book.csv", "market.csv", "out.csv"}

    status, out, err = run(f"{RISK} -o out.csv --keep-going --rejected bad.csv")
    assert status == 3
    assert "4 trades; partial, without 1 more" in out
    assert "line 6, trade T5: strike is 'oops'" in err
    assert pl.read_csv("out.csv")["value"].is_null().to_list() == [False] * 4 + [True]
    assert pl.read_csv("bad.csv").select("line", "value").rows() == [(6, "oops")]


def test_an_expired_trade_is_reported_without_failing(run):
    one_product(expiry=["2027-01-01", "2027-06-01"]).write_csv("book.csv")
    status, out, err = run("risk book.csv --as-of 2027-01-04")
    assert status == 0
    assert "partial" in out
    assert "line 2: expiry is '2027-01-01', so the trade has expired" in err


@pytest.mark.filterwarnings("default::jaxgreeks.errors.InputWarning")
def test_a_row_cut_short_of_its_quantity_is_warned_of(run):
    Path("book.csv").write_text(one_product(quantity=[5, 7]).write_csv().removesuffix(",7\n"))
    status, _, err = run("risk book.csv")
    assert status == 0
    assert err.startswith("warning: book.csv has 1 trade with a blank quantity")
    assert "line 3" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o ./book.csv", "is the input book.csv"),
        ("-o link.csv", "is the input market.csv"),
        ("--rejected market.csv", "is the input market.csv"),
        ("-o a.csv --rejected a.csv", "name the same file"),
        ("-o out.txt", "must end in one of .csv"),
        ("-o nowhere/out.csv", "there is no folder nowhere"),
        ("-o out.xlsx", "an xlsx sheet holds 3 rows"),
        ("--by dsk", "did you mean 'desk'"),
        ("--market absent.csv", "cannot read absent.csv"),
        ("--column strike", "OLD=NEW"),
        ("--products book.csv", "book.csv: SyntaxError"),
    ],
)
def test_a_refusal_changes_no_file(run, monkeypatch, options, message):
    monkeypatch.setattr(writing, "MOST_SHEET_ROWS", 4)
    os.link("market.csv", "link.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(f"{RISK} {options}")
    assert (status, out) == (2, "")
    assert message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_scenarios(run):
    options = "--spot -10%,0.1 --days 0,7 --by underlying -o out.csv"
    status, out, _ = run(f"scenarios book.csv --market market.csv {options}")
    down = MARKET.with_columns(pl.col("spot") * 0.9)
    pnl = values(down)[0] - values()[0]
    assert status == 0
    assert "spot -10%" in out
    assert ["ACME", "USD", "0", f"{pnl:,.0f}"] in [line.split()[:4] for line in out.splitlines()]
    assert pl.read_csv("out.csv").row(0)[:6] == (-0.1, 0, 0, "ACME", "USD", pytest.approx(pnl))


def test_a_products_file(run):
    one_product("gap", trigger=110.0).write_csv("book.csv")
    shutil.copy(EXAMPLES / "my_products.py", ".")
    assert run("risk book.csv --products my_products.py --which price -o out.csv")[0] == 0
    at_trigger = CALL | {"strike": 110.0}
    digital = closed_form.cash_or_nothing(**at_trigger, payout=5)["price"]
    expected = closed_form.vanilla(**at_trigger)["price"] + digital
    assert pl.read_csv("out.csv")["price"].item() == pytest.approx(expected)


def test_a_long_run_shows_a_bar_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    assert run(RISK)[2] == ""
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "%" in run(RISK)[2]


def test_the_title_says_when_there_is_no_quantity(run):
    assert "no quantity column" not in run(RISK)[1]
    one_product().write_csv("book.csv")
    assert "no quantity column" in run("risk book.csv")[1]
