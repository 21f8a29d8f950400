"""Files as each release read and wrote them. Add a folder for a new format; never edit one."""

import pickle
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal, assert_series_equal

import jaxgreeks as jg

STORED = Path(__file__).parent / "stored"
AS_OF = "2027-01-04"


def saved(folder):
    return pl.read_parquet(folder / "risk.parquet")


def name(path):
    return path.relative_to(STORED).as_posix()


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=name)
def test_a_book_and_its_market_give_what_they_gave(folder):
    trades = jg.risk(folder / "book.csv", next(folder.glob("market*")), AS_OF).trades
    assert_frame_equal(trades.select(saved(folder).columns), saved(folder))


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(STORED.glob("*/buckets.parquet")), ids=name)
def test_a_market_folder_gives_the_buckets_that_it_gave(path):
    buckets = jg.risk(path.parent / "book.csv", path.parent / "market", AS_OF).buckets()
    assert_frame_equal(buckets, pl.read_parquet(path))


@pytest.mark.parametrize("path", sorted(STORED.glob("*/risk.*")), ids=name)
def test_a_saved_result_opens_whole_as_a_book(path):
    # A result holds the market's numbers, but not its curves and surfaces.
    market = path.parent / "market"
    trades = jg.risk(path, market if market.exists() else None, AS_OF).trades
    for column in saved(path.parent):
        assert_series_equal(trades[column.name].cast(column.dtype), column)
        if (kept := f"input_{column.name}") in trades:
            assert_series_equal(trades[kept].cast(column.dtype), column, check_names=False)
    assert "input_delta" in trades


def test_a_report_opens_under_the_names_that_release_0_2_pickled():
    folder = STORED / "0.2"
    book = pl.read_csv(folder / "book.csv", infer_schema=False).head(1)
    report = jg.risk(book, folder / "market", AS_OF, which="price")
    content = pickle.dumps(report, protocol=0)
    for now, then in {
        b"readers.reading\n": b"book.read.reading\n",
        b"readers.quote_rows\n": b"book.read.quote_rows\n",
        b"check.batches\nPricingBatch\n": b"check.lots\nLot\n",
        b"Vbatches\n": b"Vlots\n",
    }.items():
        assert now in content
        content = content.replace(now, then)
    assert_frame_equal(pickle.loads(content).buckets(), report.buckets())
