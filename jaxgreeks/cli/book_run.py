"""One run of a book command: stream the book to the output, and print the totals."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import polars as pl

from jaxgreeks.book import findings, running
from jaxgreeks.book.add_up.buckets import Buckets
from jaxgreeks.book.add_up.totals import RunningTotal
from jaxgreeks.book.check.rejects import listing
from jaxgreeks.book.price.explain import Explain
from jaxgreeks.book.price.holdings import Holdings
from jaxgreeks.book.price.job import Job
from jaxgreeks.book.price.risk import Risk
from jaxgreeks.cli.buckets import print_buckets
from jaxgreeks.cli.own_products import load_products
from jaxgreeks.cli.picture import Picture
from jaxgreeks.cli.summary import print_reading, print_scenarios, print_totals
from jaxgreeks.errors import InputError
from jaxgreeks.plot import book as pictures
from jaxgreeks.plot.market import vega_buckets
from jaxgreeks.progress import showing
from jaxgreeks.readers.context import read_context
from jaxgreeks.readers.market_files import files_of
from jaxgreeks.readers.reading import counted
from jaxgreeks.readers.source import Source
from jaxgreeks.report import writing
from jaxgreeks.tables.dates import iso
from jaxgreeks.tables.files.workbook import MOST_SHEET_ROWS
from jaxgreeks.tables.files.writing import TABLE_WRITERS, check_rows, check_target, write_table
from jaxgreeks.tables.frames import noted

_PARTIAL = 3  # 1 is what Python exits with on a crash


class BookCommand:
    """Each analysis prints its totals and may draw them; `finish` then gives the exit status."""

    def __init__(
        self,
        book: str,
        markets: list[str],
        as_of: str | None,
        by: list[str] | None,
        output: Path | None,
        picture: Picture | None,
        rejected: Path | None,
        keep_going: bool,
        products: tuple[Path, ...],
        currency: str | None,
        buckets_output: Path | None = None,
        is_report: bool = False,
        **reading: Any,
    ) -> None:
        inputs = files_of(book, *markets, *products)
        targets = [path for path in (output, rejected, buckets_output) if path]
        for target in targets:
            suffixes = writing.WRITERS if is_report and target is output else TABLE_WRITERS
            check_target(target, inputs, suffixes)
        if len({target.resolve() for target in targets}) < len(targets):
            raise InputError("two of --output, --rejected and --buckets-output name the same file")
        self._by, self._output, self._rejected_path = by, output, rejected
        self._picture, self._buckets_path = picture, buckets_output
        self._buckets: RunningTotal | None = None
        self._errors = "nan" if keep_going else "raise"
        self._context = read_context(as_of, load_products(products), reading, currency)
        self._book = Source(book, "the book", self._context, is_book=True)

    def _title(self, what: str, job: Job) -> str:
        as_of = self._context.as_of
        return f"{what} of {job.label_of(self._book)}{f' as of {iso(as_of)}' if as_of else ''}"

    def _add_buckets(self, job: Risk | Explain, held: Holdings) -> None:
        adder = Buckets.of(self._by, held.trades.columns, job.sums, self._context.as_of)
        self._buckets = self._buckets or RunningTotal(adder)
        self._buckets.add(held.buckets(adder))

    def _by_trade(self, job: Risk | Explain, *, with_buckets: bool = False) -> pl.DataFrame:
        """The totals. The trades go to the output as they are priced, and are not kept."""
        totals: list[RunningTotal] = []
        self._record = job.begin(self._book)

        def counting(tables: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
            for table in tables:
                if not totals:
                    totals.append(RunningTotal(job.summary.totals(self._by, table.columns)))
                totals[0].add(table)
                if with_buckets:
                    self._add_buckets(job, self._record.holdings[0])
                self._record.holdings.clear()
                yield table

        if self._output and self._output.suffix.lower() == ".xlsx":
            check_rows(self._output, self._book.count_rows(MOST_SHEET_ROWS))
        with showing(self._book.label) as progress:
            tables = counting(job.stream(self._book, self._record, progress))
            if self._output:
                write_table(tables, self._output)
            for _ in tables:
                pass
        return totals[0].finish()

    def risk(
        self, market: str | None, which: list[str] | None, units: str, *, shows_buckets: bool
    ) -> None:
        job = running.risk_job(self._context, market, self._errors, which, units)
        totals = self._by_trade(job, with_buckets=shows_buckets or bool(self._buckets_path))
        self._show_risk(job, totals, job.sums, shows_buckets)

    def report(
        self, request: findings.Request, warned: Iterable[str], *, shows_buckets: bool
    ) -> None:
        """As `risk` does, but the output is the report."""
        assert self._output
        watch = self._add_buckets if shows_buckets or self._buckets_path else None
        with showing(self._book.label) as progress:
            found = findings.gather(self._book, request, progress, watch)
        writing.write(found, [*warned], self._output)
        job, self._record = found.risk.job, found.risk.record
        totals = found.risk.totals.drop({*job.sums} - {*found.asked})
        self._show_risk(job, totals, found.asked, shows_buckets)
        each_once = found.rejected.unique("row", keep="first", maintain_order=True)
        self._record.rejected = [each_once.drop("left_out_of")]

    def _show_risk(
        self, job: Risk, totals: pl.DataFrame, sums: Sequence[str], shows_buckets: bool
    ) -> None:
        print_totals(f"{self._title('Risk', job)} ({job.units} units)", totals, sums)
        buckets = self._buckets.finish() if self._buckets else pl.DataFrame()
        if self._buckets_path:
            write_table([buckets], self._buckets_path)
        if shows_buckets:
            print_buckets(buckets)
        if self._picture and shows_buckets:
            self._picture.save(vega_buckets(noted(buckets, _when=job.when)))
        elif self._picture:
            self._picture.save(pictures.exposures(noted(totals, _when=job.when), sums, job.units))

    def explain(self, before: str | None, after: str, days: float, method: str) -> None:
        job = running.explain_job(self._context, before, after, self._errors, days, method)
        totals = self._by_trade(job)
        title = f"{self._title('P&L explain', job)}, over {days:g} day{'' if days == 1 else 's'}"
        print_totals(title, totals, job.sums)
        if self._picture:
            self._picture.save(pictures.waterfall(noted(totals, _when=job.when)))

    def scenarios(self, market: str | None, shifts: tuple[Any, Any, Any]) -> None:
        job = running.scenarios_job(self._context, market, self._errors, shifts, self._by)
        self._record = job.begin(self._book)
        with showing(self._book.label) as progress:
            table = RunningTotal(job, job.stream(self._book, self._record, progress)).finish()
        if self._output:
            write_table([table], self._output)
        print_scenarios(self._title("Scenario P&L", job), table)
        if self._picture:
            self._picture.save(pictures.scenarios(noted(table, _when=job.when)))

    def finish(self) -> int:
        print_reading(self._record.reading)
        rejected = pl.concat(self._record.rejected)
        if self._rejected_path:
            write_table(self._record.rejected, self._rejected_path)
        for path in filter(None, (self._output, self._rejected_path, self._buckets_path)):
            click.echo(f"Wrote {path}", err=True)
        if count := rejected.height:
            heading = f"{counted(count, 'trade')} not priced, so the totals are partial:"
            click.echo(f"warning: {heading}\n{listing(rejected, count)}", err=True)
        return 0 if rejected["expired"].all() else _PARTIAL
