import os

import polars as pl
import pytest
import xlsxwriter

import jaxgreeks as jg
from jaxgreeks.tables.files.writing import write_table
from tests.book.sample import CALL

HEADER = ["product", *CALL, "quantity", "multiplier"]
TRADE = ["vanilla", *CALL.values(), 2]


@pytest.fixture
def sheet(tmp_path):
    """Rows 2 and 3 are trades. Calling `sheet.risk` saves it and prices it."""
    workbook = xlsxwriter.Workbook(tmp_path / "book.xlsx")
    sheet = workbook.add_worksheet()
    for line, row in enumerate([HEADER, TRADE, TRADE]):
        sheet.write_row(line, 0, row)
    sheet.risk = lambda: workbook.close() or jg.risk(tmp_path / "book.xlsx", which="price").trades
    return sheet


def test_a_formula_that_was_never_calculated_is_not_zero(sheet):
    sheet.write_formula("G2", "=4/100")
    sheet.write_formula("H3", "=1+2", None, 3)
    with pytest.raises(jg.InputError, match=r"1 bad row:\n.*rate is '=4/100 .*no saved value"):
        sheet.risk()


def test_a_merged_cell_belongs_to_each_row_but_makes_none(sheet):
    sheet.merge_range("I2:I4", 100)
    assert sheet.risk()["multiplier"].to_list() == [100, 100]


def test_a_header_of_two_rows(sheet):
    for column, heading in enumerate(HEADER):
        sheet.merge_range(0, column, 1, column, heading)
    sheet.merge_range("J1:K1", "Quotes")
    sheet.write_row("J2", ["Bid", "Ask"])
    assert sheet.risk()["quantity"].to_list() == [2]


def test_hidden_rows_count_and_are_warned_of(sheet):
    sheet.set_row(2, None, None, {"hidden": True})
    with pytest.warns(jg.InputWarning, match="hidden or filtered rows .*row 3"):
        assert sheet.risk().height == 2


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.xlsx"])
def test_an_output_is_made_in_its_own_folder_as_any_new_file_is(tmp_path, name):
    def frames():
        assert any(path.is_file() for path in tmp_path.iterdir())  # so it inherits from there
        yield pl.DataFrame({"a": 1})

    write_table(frames(), tmp_path / name)
    assert os.listdir(tmp_path) == [name]
    (tmp_path / "other").touch()
    assert (tmp_path / name).stat().st_mode == (tmp_path / "other").stat().st_mode
