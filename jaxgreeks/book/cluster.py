"""Run a job over a Dask DataFrame, lazily. A partition is a book of its own."""

from collections.abc import Sequence
from typing import Any

import dask
import dask.dataframe as dd
import polars as pl

from jaxgreeks.book.add_up.report import BookReport
from jaxgreeks.book.add_up.totals import Adder, By, RunningTotal
from jaxgreeks.book.price.explain import Explain
from jaxgreeks.book.price.job import Job
from jaxgreeks.book.price.risk import Risk
from jaxgreeks.book.price.scenarios import Scenarios
from jaxgreeks.book.read.source import Source
from jaxgreeks.tables import frames

# How many parts one task adds together.
_FAN_IN = 8


def _sheets(job: Job, partition: Any, number: int) -> tuple[list[pl.DataFrame], pl.DataFrame]:
    rejected: list[pl.DataFrame] = []
    book = Source(partition, f"partition {number} of the book", job.context)
    sheets = list(job.stream(book, rejected))
    return sheets, pl.concat(rejected).select(pl.lit(number, pl.Int64).alias("partition"), pl.all())


def _trades_and_rejected(job: Job, partition: Any, number: int) -> tuple[Any, Any]:
    sheets, rejected = _sheets(job, partition, number)
    trades = frames.row_for_row(pl.concat(sheets), partition, job.rewrites)
    return trades, frames.to_pandas(rejected)


def _part_of_trades(adder: Adder, trades: Any) -> pl.DataFrame:
    headings, table = frames.to_polars(trades, "the trades")
    return adder.part(table.rename(dict(zip(table.columns, headings, strict=True))))


def _part_of_scenarios(job: Scenarios, partition: Any, number: int) -> pl.DataFrame:
    return RunningTotal(job, _sheets(job, partition, number)[0]).merged()


def _merge(adder: Adder, *parts: pl.DataFrame) -> pl.DataFrame:
    return adder.merge(parts)


def _finish(adder: Adder, merged: pl.DataFrame) -> Any:
    return frames.to_pandas(adder.finish(merged))


def _once(value: Any) -> Any:
    """One node of the graph, so that a market is sent to a worker once."""
    return dask.delayed(value, traverse=False)


def _reduce(adder: Any, parts: Sequence[Any], meta: Any) -> Any:
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [dask.delayed(_merge)(adder, *parts[i : i + _FAN_IN]) for i in starts]
    return dd.from_delayed([dask.delayed(_finish)(adder, parts[0])], meta, verify_meta=False)


def _each_partition(work: Any, shared: Any, book: Any) -> list[Any]:
    return [dask.delayed(work)(shared, part, i) for i, part in enumerate(book.to_delayed())]


def report(job: Risk | Explain, book: Any) -> BookReport:
    # A book with no rows shows the columns, and any fault in the headings, at once.
    no_trades, none_rejected = _trades_and_rejected(job, dd.utils.make_meta(book), 0)
    pairs = _each_partition(_trades_and_rejected, _once(job), book)
    divisions = book.divisions if book.known_divisions else None
    trades = dd.from_delayed([p[0] for p in pairs], no_trades, divisions, verify_meta=False)
    rejected = dd.from_delayed([p[1] for p in pairs], none_rejected, verify_meta=False)

    def totals(by: By) -> Any:
        adder = job.totals(by, [*filter(None, no_trades.index.names), *no_trades.columns])
        meta = _finish(adder, _part_of_trades(adder, no_trades)).head(0)
        shared = _once(adder)
        return _reduce(shared, [dask.delayed(_part_of_trades)(shared, p[0]) for p in pairs], meta)

    return BookReport(trades, rejected, totals, is_lazy=True)


def scenario_table(job: Scenarios, book: Any) -> Any:
    meta = _finish(job, _part_of_scenarios(job, dd.utils.make_meta(book), 0)).head(0)
    shared = _once(job)
    return _reduce(shared, _each_partition(_part_of_scenarios, shared, book), meta)
