"""Whatever is written in a form that we read comes back as it was."""

import csv
import datetime as dt
import io
from decimal import Decimal

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgreeks.tables.chunks import Sought
from jaxgreeks.tables.dates import read_moment
from jaxgreeks.tables.files.reading import read_file
from jaxgreeks.tables.numerals import read_numbers

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
DAYS = {
    None: ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%a %b %d %Y", "%b%d'%y"],
    "dmy": ["%d/%m/%Y", "%d/%m/%y", "%A, %d %B %Y"],
    "mdy": ["%m/%d/%Y", "%m-%d-%Y"],
}


@seeded
@given(st.datetimes(dt.datetime(2002, 1, 1), dt.datetime(2099, 12, 31)))
def test_dates(moment):
    moment = moment.replace(microsecond=0, fold=0)
    for order, forms in DAYS.items():
        for form in forms:
            assert read_moment(f"{moment:{form}}", order).date() == moment.date()
            for time in (" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p"):
                assert read_moment(f"{moment:{form}{time}}", order) == moment
    in_utc = moment.replace(tzinfo=dt.UTC)
    assert read_moment(f"{in_utc.timestamp() * 1000:.0f}", None) == in_utc


@seeded
@given(st.decimals(-(10**9), 10**9, places=4), st.sampled_from([".,", ",.", ", ", ".'"]))
def test_numerals(number, marks):
    mark, gap = marks
    digits = f"{abs(number):,f}".translate(str.maketrans(".,", mark + gap))
    signs = ["-{}", "({})", "{}-", "−{}", "-${}"] if number < 0 else ["{}", "+{}", "{} €"]
    texts = [*(sign.format(digits) for sign in signs), signs[0].format(digits) + "%"]
    expected = [*[float(number)] * len(signs), float(number / Decimal(100))]
    assert read_numbers(pl.Series(texts), mark, percent=False).to_list() == expected


@seeded
@given(
    rows=st.lists(st.lists(st.text('a,";\n', max_size=4), min_size=2, max_size=2), max_size=4),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_quoted_cells(tmp_path_factory, rows, quoting):
    rows = [[str(i), *row] for i, row in enumerate(rows)]
    csv.writer(text := io.StringIO(), quoting=quoting).writerows([["id", "x", "y"], *rows])
    (path := tmp_path_factory.getbasetemp() / "quoted.csv").write_bytes(text.getvalue().encode())
    sought = Sought(lambda head: (0, {"id", "x", "y"} & {*head[0]}), bool, "")
    read = [row for chunk in read_file(path, sought, None).chunks() for row in chunk.cells.rows()]
    assert read == [tuple(cell.strip() or None for cell in row) for row in rows]
