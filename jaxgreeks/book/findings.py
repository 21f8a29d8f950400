"""Run the analyses that a report draws on, a sheet at a time, and keep only their sums."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import polars as pl

from jaxgreeks.book import running
from jaxgreeks.book.add_up.buckets import Buckets
from jaxgreeks.book.add_up.totals import By, RunningTotal
from jaxgreeks.book.highlights import Bands, Largest, StandardErrors, described
from jaxgreeks.book.price.explain import Explain
from jaxgreeks.book.price.holdings import PARALLEL, Holdings
from jaxgreeks.book.price.job import warn_of_expired
from jaxgreeks.book.price.record import Record
from jaxgreeks.book.price.risk import Risk
from jaxgreeks.book.price.scenarios import Scenarios, read_axis, read_grid
from jaxgreeks.errors import Collected, InputError, collecting, warn
from jaxgreeks.progress import Progress
from jaxgreeks.readers.options import as_names
from jaxgreeks.readers.source import Source

SPOT_SHIFTS, VOL_SHIFTS = (-0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2), (-0.05, 0, 0.05, 0.1)
MOST_SHIFTS = 15
# What the parts other than the totals are made from.
_ALWAYS = ("price", "delta", "gamma", "theta", *PARALLEL.values())
Analysis = TypeVar("Analysis", Risk, Explain)


class Request(NamedTuple):
    """The arguments of `write_report` that are not about reading."""

    market: Any
    before: Any
    days: Any
    method: str
    by: By
    spot: Any
    vol: Any
    which: Any
    units: Any
    errors: str


@dataclass(frozen=True)
class Totalled(Generic[Analysis]):
    """An analysis, with its totals by the chosen columns and over the whole book."""

    job: Analysis
    record: Record
    totals: pl.DataFrame
    whole: pl.DataFrame


@dataclass(frozen=True)
class Findings:
    book: Source
    risk: Totalled[Risk]
    asked: tuple[str, ...]  # those of the risk's sums that the totals show
    buckets: pl.DataFrame
    bands: pl.DataFrame
    largest: pl.DataFrame
    errors: pl.DataFrame
    ladder: pl.DataFrame
    rejected: pl.DataFrame  # with the part that each is `left_out_of`
    explained: Totalled[Explain] | None

    def warn_of_expired(self) -> None:
        warn_of_expired(self.risk.job, self.risk.record)


@contextmanager
def warning_once() -> Iterator[Collected]:
    """Gives each warning once, though every analysis raises it, and lists them for the report."""
    try:
        with collecting() as messages:
            yield messages
    finally:
        for message, category in messages.items():
            warn(message, category)


def _ladder_job(risk: Risk, spot: Any, vol: Any) -> Scenarios:
    options, axes = risk.context.options, []
    for name, shifts, usual in (("spot", spot, SPOT_SHIFTS), ("vol", vol, VOL_SHIFTS)):
        axes.append(sorted(read_axis(name, usual if shifts is None else shifts, options)))
        if len(axes[-1]) > MOST_SHIFTS:
            raise InputError(
                f"a report has room for {MOST_SHIFTS} {name} shifts; for more, use scenarios"
            )
    grid = read_grid(axes[0], axes[1], None, options)
    return Scenarios(risk.context, risk.market, risk.keep_going, grid, ())


def _explain_job(book: Source, request: Request) -> Explain:
    """It starts on the earlier day, and ends at the values that the rest of the report has."""
    if request.market is None:
        raise InputError("with before (--before), today's market is needed too (--market)")
    context = book.context
    days = running.read_days(request.days, context)
    then = replace(context, as_of=context.day(-days), book_days=days)
    before, after = request.before, request.market
    return running.explain_job(then, before, after, request.errors, days, request.method)


def _totalled(job: Analysis, record: Record, tables: Iterable[pl.DataFrame], by: By) -> Totalled:
    sums: list[RunningTotal] = []
    for table in tables:
        keys = "underlying" if by is None and "underlying" in table.columns else by
        sums = sums or [RunningTotal(job.summary.totals(k, table.columns)) for k in (keys, [])]
        for total in sums:
            total.add(table)
    return Totalled(job, record, *(total.finish() for total in sums))


def _rejected(risk: Record, others: dict[str, Record]) -> pl.DataFrame:
    """Each trade once for each part that lacks it, unless it was not priced at all."""
    unpriced = pl.concat(risk.rejected)
    parts = [unpriced.with_columns(left_out_of=pl.lit("the risk"))]
    for name, record in others.items():
        more = pl.concat(record.rejected).join(unpriced, "row", "anti", maintain_order="left")
        parts.append(more.with_columns(left_out_of=pl.lit(name)))
    return pl.concat(parts)


def gather(
    book: Source,
    request: Request,
    progress: Progress = lambda share: None,
    watch: Callable[[Risk, Holdings], None] | None = None,
) -> Findings:
    """`watch` is shown each sheet as it is priced."""
    context, by = book.context, None if request.by is None else as_names(request.by)
    asked = running.risk_job(context, request.market, request.errors, request.which, request.units)
    risk = replace(asked, greeks=tuple(dict.fromkeys([*asked.greeks, *_ALWAYS])))
    ladder = _ladder_job(risk, request.spot, request.vol)
    explain = None if request.before is None else _explain_job(book, request)

    def stage(number: int) -> Progress:
        return lambda share: progress((number + share) / (3 if explain else 2))

    bands, largest, buckets = RunningTotal(Bands()), RunningTotal(Largest()), list[RunningTotal]()
    record, errors = risk.begin(book), RunningTotal(StandardErrors())

    def sheets() -> Iterator[pl.DataFrame]:
        start = 0
        for table in risk.stream(book, record, stage(0)):
            held = record.holdings.pop()
            if watch:
                watch(risk, held)
            adder = Buckets.of([], table.columns, risk.sums, context.as_of)
            buckets[:] = buckets or [RunningTotal(adder)]
            buckets[0].add(held.buckets(adder))
            trades = described(held, context, start)
            bands.add(trades)
            largest.add(trades)
            errors.add(table)
            start += table.height
            yield table

    totalled = _totalled(risk, record, sheets(), by)
    shifted = ladder.begin(book)
    rungs = RunningTotal(ladder, ladder.stream(book, shifted, stage(1))).finish()
    explained, others = None, {"the ladder": shifted}
    if explain:
        earlier = book.in_context(explain.context)
        moved = others["the P&L explain"] = explain.begin(earlier)
        explained = _totalled(explain, moved, explain.stream(earlier, moved, stage(2)), by)
    rejected = _rejected(record, others)
    sums = buckets[0].finish(), bands.finish(), largest.finish(), errors.finish()
    return Findings(book, totalled, asked.sums, *sums, rungs, rejected, explained)
