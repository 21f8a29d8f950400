"""Make a job from a caller's arguments, and run it in this process or hand it to Dask."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from jaxgreeks.book.add_up.report import BookReport
from jaxgreeks.book.add_up.totals import By, RunningTotal
from jaxgreeks.book.price.explain import Explain
from jaxgreeks.book.price.job import warn_of_expired
from jaxgreeks.book.price.risk import STANDARD, Risk
from jaxgreeks.book.price.scenarios import Scenarios, read_axis, read_grid
from jaxgreeks.book.read.catalogue import Catalogue
from jaxgreeks.book.read.market import MarketTable
from jaxgreeks.book.read.options import Reading, as_names
from jaxgreeks.book.read.source import Context, Source
from jaxgreeks.engine.evaluate import check_errors
from jaxgreeks.errors import InputError
from jaxgreeks.tables import frames
from jaxgreeks.tables.dates import read_as_of
from jaxgreeks.verbs.definitions import canonical_names, check_units


def read_context(as_of: Any, products: Any, options: Mapping[str, Any]) -> Context:
    reading = Reading.of(options)
    return Context(Catalogue(products), reading, read_as_of(as_of, reading.date_order))


def _keeps_going(errors: str) -> bool:
    check_errors(errors)
    return errors == "nan"


def _market(table: Any, role: str, context: Context) -> MarketTable | None:
    return None if table is None else MarketTable(table, role, context)


def risk_job(context: Context, market: Any, errors: str, which: Any, units: Any) -> Risk:
    check_units(units)
    asked = STANDARD if which is None else canonical_names(which)
    greeks, keep_going = tuple(dict.fromkeys(["price", *asked])), _keeps_going(errors)
    return Risk(context, _market(market, "the market", context), keep_going, greeks, units)


def scenarios_job(
    context: Context, market: Any, errors: str, shifts: tuple[Any, Any, Any], by: By
) -> Scenarios:
    grid, keep_going = read_grid(*shifts, context.reading), _keeps_going(errors)
    joined = _market(market, "the market", context)
    return Scenarios(context, joined, keep_going, grid, as_names(by))


def explain_job(context: Context, before: Any, after: Any, errors: str, days: Any) -> Explain:
    passed, keep_going = read_axis("days", days, context.reading), _keeps_going(errors)
    if days is None or len(passed) != 1:
        raise InputError(f"days is {days!r}, but must be one number")
    earlier = _market(before, "the market before", context)
    later = _market(after, "the market after", context)
    return Explain(context, earlier, keep_going, later, float(passed[0]))


def report(job: Risk | Explain, book: Any) -> BookReport:
    if frames.library_of(book) == "dask":
        from jaxgreeks.book import cluster

        return cluster.report(job, book)
    parts: list[pl.DataFrame] = []
    sheets = list(job.stream(Source(book, "the book", job.context), parts))
    trades, rejected = pl.concat(sheets, rechunk=False), pl.concat(parts)
    warn_of_expired(job, rejected)
    convert = frames.converter_for(book)

    def totals(by: By) -> Any:
        return convert(RunningTotal(job.totals(by, trades.columns), sheets).finish())

    return BookReport(frames.row_for_row(trades, book, job.rewrites), convert(rejected), totals)


def scenario_table(job: Scenarios, book: Any) -> Any:
    if frames.library_of(book) == "dask":
        from jaxgreeks.book import cluster

        return cluster.scenario_table(job, book)
    parts: list[pl.DataFrame] = []
    total = RunningTotal(job, job.stream(Source(book, "the book", job.context), parts))
    warn_of_expired(job, pl.concat(parts))
    return frames.converter_for(book)(total.finish())
