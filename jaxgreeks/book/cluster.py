"""Run a job over a Dask DataFrame, lazily. The partitions share one set of conventions."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import polars as pl

from jaxgreeks.book.add_up.buckets import Buckets
from jaxgreeks.book.add_up.report import BookReport
from jaxgreeks.book.add_up.totals import Adder, By, RunningTotal, Summary
from jaxgreeks.book.price.explain import Explain
from jaxgreeks.book.price.holdings import Holdings
from jaxgreeks.book.price.job import Job
from jaxgreeks.book.price.record import Record
from jaxgreeks.book.price.risk import Risk
from jaxgreeks.book.price.scenarios import Scenarios
from jaxgreeks.errors import InputWarning, warn
from jaxgreeks.readers.reading import Reading
from jaxgreeks.readers.source import Conventions, Source
from jaxgreeks.tables import dates, frames, numerals
from jaxgreeks.tables.cells import TEXT, as_text
from jaxgreeks.tables.chunks import SAMPLE_ROWS

# How many parts one task adds together.
_FAN_IN = 8


class _Signs(NamedTuple):
    """What one partition's text shows of the book's conventions."""

    decimal_mark: str | None
    date_orders: set[str]
    # The marks in numbers such as 101.125, which could be read either way.
    open_marks: set[str]


def _signs(partition: Any, expiry: int | None) -> _Signs:
    texts = [as_text(column).drop_nulls().unique() for column in frames.to_polars(partition, "")[1]]
    texts = texts[len(texts) - partition.shape[1] :]  # a named index comes first
    unsure = (text.filter(text.str.contains(numerals.EITHER_WAY)) for text in texts)
    marks = {m for text in unsure for m in ".," if text.str.contains(m, literal=True).any()}
    orders = set() if expiry is None else dates.date_orders_of(texts[expiry])
    return _Signs(numerals.decimal_mark_of(texts), orders, marks)


def _agreed(symbols: int | None, decimal: str | None, *parts: _Signs) -> Conventions:
    marks = {part.decimal_mark for part in parts} - {None}
    orders = set().union(*(part.date_orders for part in parts))
    if not decimal and not marks and set().union(*(part.open_marks for part in parts)) == {"."}:
        # Dask turns Decimal cells into text, which always has a point.
        marks = {"."}
        message = "numbers such as 1.250 in the book's text are read as fractions, not thousands"
        warn(f"{message}; decimal='.' or ',' settles it", InputWarning)
    mark, order = (found.pop() if len(found) == 1 else None for found in (marks, orders))
    return Conventions(symbols, mark, order)


def _conventions(job: Job, book: Any) -> tuple[Conventions, Any]:
    """Those that can be known now, and lazily those that take a look at every partition."""
    meta = dd.utils.make_meta(book)
    source = Source(meta, "the book", job.context, is_book=True)
    if source.may_hold_symbols():
        # The result's columns depend on it, so this cannot wait.
        head = book.partitions[0].map_partitions(lambda part: part.head(SAMPLE_ROWS), meta=meta)
        source = Source(head.compute(), "the book", job.context, is_book=True)
    job.begin(source)
    cells, known = next(source.chunks()).cells, Conventions(source.symbols)
    first = cells.width - meta.shape[1]
    numbers = job.context.catalogue.numbers
    places = [i for i, c in enumerate(cells[:, first:]) if c.name in numbers and c.dtype in TEXT]
    if not places:
        return known, known
    names = [cells.columns[first + i] for i in places]
    expiry = names.index("expiry") if "expiry" in names else None
    signs = [dask.delayed(_signs)(part, expiry) for part in book.iloc[:, places].to_delayed()]
    return known, dask.delayed(_agreed)(source.symbols, job.context.options.decimal, *signs)


def _sheets(
    job: Job, partition: Any, number: int, conventions: Conventions
) -> tuple[Source, list[pl.DataFrame], Record]:
    role = f"partition {number} of the book"
    book = Source(partition, role, job.context, is_book=True, conventions=conventions)
    record = job.begin(book)
    return book, list(job.stream(book, record)), record


def _results(
    job: Job, partition: Any, number: int, conventions: Conventions
) -> tuple[Any, Any, Reading, list[Holdings]]:
    """A partition's trades, those that were rejected, how they were read, and what is held."""
    book, sheets, record = _sheets(job, partition, number, conventions)
    trades = frames.row_for_row(pl.concat(sheets), partition, functools.partial(job.rewrites, book))
    rejected = pl.concat(record.rejected).select(pl.lit(number, pl.Int64).alias("partition"), "*")
    return trades, frames.to_pandas(rejected), record.reading, record.holdings


def _whole_reading(*parts: Reading) -> Reading:
    tables = parts[0].tables
    whole = Reading(tables | {"book": replace(tables["book"], source="the book")})
    whole.bad_rows = parts[0].bad_rows
    for part in parts:
        whole._add(part)
    return whole


def _part_of_trades(adder: Adder, trades: Any) -> pl.DataFrame:
    headings, table = frames.to_polars(trades, "the trades")
    return adder.part(table.rename(dict(zip(table.columns, headings, strict=True))))


def _part_of_scenarios(
    job: Scenarios, partition: Any, number: int, conventions: Conventions
) -> tuple[pl.DataFrame, Reading]:
    _, sheets, record = _sheets(job, partition, number, conventions)
    return RunningTotal(job, sheets).merged(), record.reading


def _finish(adder: Adder, merged: pl.DataFrame) -> Any:
    return frames.to_pandas(adder.finish(merged))


def _once(value: Any) -> Any:
    """One node of the graph, so that a market is sent to a worker once."""
    return dask.delayed(value, traverse=False)


def _reduce(adder: Any, parts: Sequence[Any], meta: Any) -> Any:
    while len(parts) > 1:
        parts = [adder.merge(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return dd.from_delayed([dask.delayed(_finish)(adder, parts[0])], meta, verify_meta=False)


def _each_partition(work: Any, shared: Any, book: Any, conventions: Any) -> list[Any]:
    parts = enumerate(book.to_delayed())
    return [dask.delayed(work)(shared, part, i, conventions) for i, part in parts]


def _totals(summary: Summary, no_trades: Any, partitions: Sequence[Any], by: By) -> Any:
    adder = summary.totals(by, [*filter(None, no_trades.index.names), *no_trades.columns])
    meta = _finish(adder, _part_of_trades(adder, no_trades)).head(0)
    shared = _once(adder)
    return _reduce(shared, [dask.delayed(_part_of_trades)(shared, p) for p in partitions], meta)


def _part_of_buckets(adder: Buckets, holdings: list[Holdings]) -> pl.DataFrame:
    return RunningTotal(adder, (sheet.buckets(adder) for sheet in holdings)).merged()


def _buckets(job: Risk | Explain, nothing: list[Holdings], held: Sequence[Any], by: By) -> Any:
    adder = Buckets.of(by, nothing[0].trades.columns, job.sums, job.context.as_of)
    meta, shared = _finish(adder, _part_of_buckets(adder, nothing)).head(0), _once(adder)
    return _reduce(shared, [dask.delayed(_part_of_buckets)(shared, h) for h in held], meta)


def report(job: Risk | Explain, book: Any) -> BookReport:
    known, conventions = _conventions(job, book)
    # A book with no rows shows the columns at once.
    no_trades, none_rejected, _, nothing = _results(job, dd.utils.make_meta(book), 0, known)
    results = _each_partition(_results, _once(job), book, conventions)
    partitions, rejected, readings, held = ([result[i] for result in results] for i in range(4))
    divisions = book.divisions if book.known_divisions else None
    return BookReport(
        dd.from_delayed(partitions, no_trades, divisions, verify_meta=False),
        dd.from_delayed(rejected, none_rejected, verify_meta=False),
        dask.delayed(_whole_reading)(*readings),
        functools.partial(_totals, job.summary, no_trades, partitions),
        is_lazy=True,
        buckets=functools.partial(_buckets, job, nothing, held) if nothing else None,
        when=job.when,
    )


def scenario_table(job: Scenarios, book: Any) -> Any:
    known, conventions = _conventions(job, book)
    meta = _finish(job, _part_of_scenarios(job, dd.utils.make_meta(book), 0, known)[0]).head(0)
    shared = _once(job)
    results = _each_partition(_part_of_scenarios, shared, book, conventions)
    table = _reduce(shared, [result[0] for result in results], meta)
    reading = dask.delayed(_whole_reading)(*(result[1] for result in results))
    return frames.noted(table, reading=reading, _when=job.when)
