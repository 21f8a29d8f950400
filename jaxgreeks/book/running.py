"""Make a job from a caller's arguments, and run it in this process or hand it to Dask."""

import functools
from typing import Any

import polars as pl

from jaxgreeks.book.add_up.buckets import Buckets
from jaxgreeks.book.add_up.report import BookReport
from jaxgreeks.book.add_up.totals import By, RunningTotal, Summary
from jaxgreeks.book.price.explain import METHODS, Explain
from jaxgreeks.book.price.holdings import Holdings
from jaxgreeks.book.price.job import warn_of_expired
from jaxgreeks.book.price.risk import STANDARD, Risk
from jaxgreeks.book.price.scenarios import Scenarios, read_axis, read_grid
from jaxgreeks.engine.evaluate import check_errors
from jaxgreeks.errors import InputError
from jaxgreeks.readers.market_data import MarketData
from jaxgreeks.readers.options import as_names
from jaxgreeks.readers.source import Context, Source
from jaxgreeks.tables import frames
from jaxgreeks.verbs.definitions import canonical_names, check_units


def _keeps_going(errors: str) -> bool:
    check_errors(errors)
    return errors == "nan"


def risk_job(context: Context, market: Any, errors: str, which: Any, units: Any) -> Risk:
    check_units(units)
    asked = STANDARD if which is None else canonical_names(which)
    greeks, keep_going = tuple(dict.fromkeys(["price", *asked])), _keeps_going(errors)
    joined = MarketData(market, "the market", context, keep_going)
    return Risk(context, joined, keep_going, greeks, units)


def scenarios_job(
    context: Context, market: Any, errors: str, shifts: tuple[Any, Any, Any], by: By
) -> Scenarios:
    grid, keep_going = read_grid(*shifts, context.options), _keeps_going(errors)
    joined = MarketData(market, "the market", context, keep_going)
    return Scenarios(context, joined, keep_going, grid, as_names(by))


def read_days(days: Any, context: Context) -> float:
    passed = read_axis("days", days, context.options)
    if days is None or len(passed) != 1:
        raise InputError(f"days is {days!r}, but must be one number")
    return float(passed[0])


def explain_job(
    context: Context, before: Any, after: Any, errors: str, days: Any, method: str
) -> Explain:
    if method not in tuple(METHODS):
        raise InputError(f"method is {method!r}, but must be 'greeks' or 'steps'")
    passed, keep_going = read_days(days, context), _keeps_going(errors)
    earlier = MarketData(before, "the market before", context, keep_going)
    later = MarketData(after, "the market after", context, keep_going, passed)
    return Explain(context, earlier, keep_going, later, passed, method)


def report(job: Risk | Explain, book: Any) -> BookReport:
    if frames.library_of(book) == "dask":
        from jaxgreeks.book import cluster

        return cluster.report(job, book)
    source = Source(book, "the book", job.context, is_book=True)
    record = job.begin(source)
    sheets = list(job.stream(source, record))
    trades, rejected = pl.concat(sheets, rechunk=False), pl.concat(record.rejected)
    warn_of_expired(job, record)
    convert = frames.converter_for(book)
    buckets = functools.partial(_buckets, job.sums, job.context.as_of, record.holdings, convert)
    return BookReport(
        frames.row_for_row(trades, book, functools.partial(job.rewrites, source)),
        convert(rejected),
        record.reading,
        functools.partial(_totals, job.summary, sheets, convert),
        buckets=buckets if record.holdings else None,
        when=job.when,
    )


def _totals(summary: Summary, sheets: list[pl.DataFrame], convert: Any, by: By) -> Any:
    return convert(RunningTotal(summary.totals(by, sheets[0].columns), sheets).finish())


def _buckets(
    sums: tuple[str, ...], as_of: Any, holdings: list[Holdings], convert: Any, by: By
) -> Any:
    adder = Buckets.of(by, holdings[0].trades.columns, sums, as_of)
    return convert(RunningTotal(adder, (sheet.buckets(adder) for sheet in holdings)).finish())


def scenario_table(job: Scenarios, book: Any) -> Any:
    if frames.library_of(book) == "dask":
        from jaxgreeks.book import cluster

        return cluster.scenario_table(job, book)
    source = Source(book, "the book", job.context, is_book=True)
    record = job.begin(source)
    total = RunningTotal(job, job.stream(source, record))
    warn_of_expired(job, record)
    table = frames.converter_for(book)(total.finish())
    return frames.noted(table, reading=record.reading, _when=job.when)
