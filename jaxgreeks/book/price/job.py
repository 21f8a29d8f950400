"""What the three analyses share: a sheet at a time, from cells to lots to a result."""

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.book.check.lots import Floats, Lot, read_lots, read_sizes
from jaxgreeks.book.check.rejects import MOST_LISTED, Rejects, counted, listing
from jaxgreeks.book.check.values import check
from jaxgreeks.book.read.market import MarketTable
from jaxgreeks.book.read.source import Context, Sheet, Source
from jaxgreeks.book.read.trades import Rows, Trades
from jaxgreeks.errors import InputError, InputWarning, warn

# Told the share of the work that is done.
Progress = Callable[[float], None]


class Priced(NamedTuple):
    """One sheet's result. `table` is None if bad rows made it not worth pricing."""

    table: pl.DataFrame | None
    rejected: pl.DataFrame
    unsized: Rows  # the trades that were priced with a blank quantity


class Checked(NamedTuple):
    """A sheet whose `lots` hold the trades that can be priced."""

    trades: Trades
    lots: list[Lot]
    size: Floats
    rejects: Rejects
    later: tuple[Trades, list[Lot]] | None = None  # the same trades in a second market


@dataclass(frozen=True)
class Job(abc.ABC):
    context: Context
    market: MarketTable | None
    keep_going: bool

    @abc.abstractmethod
    def price(self, sheet: Checked, progress: Progress) -> pl.DataFrame:
        """The result for a sheet. A trade that turns out to have none is added to its rejects."""

    def rewrites(self, name: str) -> bool:
        """Whether a result's column may differ from the book's column that it came from."""
        is_read = name in self.context.catalogue.columns and name not in ("trade_id", "underlying")
        return is_read or bool(self.market and name in self.market.names)

    def check(self, sheet: Sheet) -> Checked:
        trades, rejects = Trades(sheet, self.market), Rejects(sheet.cells.height)
        if "product" not in trades.names:
            raise InputError(
                f"{sheet.source.label} has no product column, only {', '.join(trades.names)}; "
                "add one, or rename one with columns= (--column OLD=product)"
            )
        size = read_sizes(trades, rejects)
        lots = [check(lot, trades, rejects) for lot in read_lots(trades, rejects)]
        return Checked(trades, [lot for lot in lots if len(lot.rows)], size, rejects)

    def _run(self, sheet: Sheet, progress: Progress, *, is_doomed: bool) -> Priced:
        checked = self.check(sheet)
        is_doomed |= checked.rejects.has_bad_rows and not self.keep_going
        table = None if is_doomed else self.price(checked, progress)
        return Priced(table, checked.rejects.table(checked.trades), _unsized(checked))

    def stream(
        self, book: Source, rejected: list[pl.DataFrame], progress: Progress | None = None
    ) -> Iterator[pl.DataFrame]:
        """Each sheet's result, with its rejects added to `rejected`.

        Unless `keep_going`, a bad row ends the pricing but not the reading, so that the error
        counts them all.
        """
        first: list[pl.DataFrame] = []
        count, done = 0, 0.0
        blanks, first_blank = 0, ""
        for sheet in book.sheets():

            def advance(share: float, start: float = done, end: float = sheet.done) -> None:
                if progress:
                    progress(start + share * (end - start))

            # An overflow is found later and its trade named, and a book has its own doubts.
            with np.errstate(all="ignore"), as_written():
                table, rejects, unsized = self._run(sheet, advance, is_doomed=count > 0)
            advance(1)
            done = sheet.done
            if len(unsized):
                first_blank = first_blank or sheet.place(int(unsized[0]))
                blanks += len(unsized)
            if not self.keep_going and (bad := rejects.filter(~pl.col("expired"))).height:
                first.append(bad.head(MOST_LISTED))
                count += bad.height
            if table is not None and not count:
                rejected.append(rejects)
                yield table
        if count:
            raise bad_rows(book.label, pl.concat(first), count)
        if blanks:
            found = f"{book.label} has {counted(blanks, 'trade')} with a blank quantity"
            warn(f"{found}, taken as 1; the first is at {first_blank}", InputWarning)


def _unsized(sheet: Checked) -> Rows:
    if "quantity" not in sheet.trades.names or not sheet.trades.number("quantity").has_nulls():
        return np.zeros(0, np.intp)
    return np.flatnonzero(
        sheet.trades.number("quantity").is_null().to_numpy() & ~sheet.rejects.mask
    )


def bad_rows(label: str, rejected: pl.DataFrame, count: int) -> InputError:
    return InputError(
        f"{label} has {counted(count, 'bad row')}:\n{listing(rejected, count)}\n"
        "To price the rest, pass errors='nan' (--keep-going)."
    )


def warn_of_expired(job: Job, rejected: pl.DataFrame) -> None:
    """A caller who has not asked for partial totals must hear of them."""
    if rejected.height and not job.keep_going:
        count = rejected.height
        heading = f"{counted(count, 'trade')} past expiry, not priced:"
        warn(f"{heading}\n{listing(rejected, count)}", InputWarning)


def reject_not_finite(
    lot: Lot, name: str, values: Floats, rejects: Rejects, where: str = ""
) -> None:
    """`values` has the lot's trades along its last axis."""
    if not np.isfinite(values).all():
        broken = ~np.isfinite(values).reshape(-1, len(lot.rows)).all(axis=0)
        reason = f"{lot.name} gave NaN or infinity for {name}{where}"
        rejects.add(lot.rows[broken & ~rejects.mask[lot.rows]], None, None, reason)


def inputs_used(sheet: Checked, lots: Sequence[Lot]) -> pl.DataFrame:
    """The book's table, with implied vols filled in."""
    table = sheet.trades.table()
    if "market_price" not in table:
        return table
    vols = sheet.trades.array("vol").copy()
    for lot in lots:
        vols[lot.rows] = lot.inputs.get("vol", vols[lot.rows])
    return table.with_columns(vol=pl.Series(vols, nan_to_null=True))
