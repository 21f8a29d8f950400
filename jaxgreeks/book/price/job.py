"""What the three analyses share: a sheet at a time, from cells to lots to a result."""

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.book.check.lots import Floats, Lot, read_lots, read_sizes
from jaxgreeks.book.check.rejects import MOST_LISTED, Rejects, listing
from jaxgreeks.book.check.values import check
from jaxgreeks.book.price.record import Record
from jaxgreeks.book.read.fill import fill
from jaxgreeks.book.read.market import MarketTable
from jaxgreeks.book.read.reading import Reading, counted, printable
from jaxgreeks.book.read.sheet import Sheet, sheets_of
from jaxgreeks.book.read.source import Context, Source
from jaxgreeks.book.read.trades import Trades
from jaxgreeks.errors import InputError, InputWarning, warn

# Told the share of the work that is done.
Progress = Callable[[float], None]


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

    def rewrites(self, book: Source, name: str) -> bool:
        """Whether a result's column may differ from the book's column that it came from."""
        is_read = name in self.context.catalogue.columns and name not in ("trade_id", "underlying")
        return is_read or name in book.filled or bool(self.market and name in self.market.names)

    def check(self, sheet: Sheet) -> Checked:
        trades, rejects = Trades(sheet, self.market), Rejects(sheet.cells.height)
        size = read_sizes(trades, rejects)
        lots = [check(lot, trades, rejects) for lot in read_lots(trades, rejects)]
        return Checked(trades, [lot for lot in lots if len(lot.rows)], size, rejects)

    @property
    def markets(self) -> dict[str, MarketTable]:
        """By the role that `Reading.tables` gives each."""
        return {"market": self.market} if self.market else {}

    def begin(self, book: Source) -> Record:
        """A record of the run, unless the headings leave doubts: those are raised all at once."""
        doubts = [f"{book.label}: {doubt}" for doubt in book.doubts]
        if "product" not in [*book.names, *(self.market.names if self.market else ())]:
            doubts.append(
                f"{book.label} has no product column, only {', '.join(book.names)}; name the "
                "product with product= (--product american), or rename a column with columns= "
                "(--column OLD=product)"
            )
        for market in self.markets.values():
            doubts += (f"{market.label}: {doubt}" for doubt in market.doubts(book))
        if len(doubts := list(dict.fromkeys(map(printable, doubts)))) > 1:
            raise InputError(
                "\n  ".join([f"there are {len(doubts)} doubts about headings:", *doubts])
            )
        if doubts:
            raise InputError(doubts[0])
        sources = {"book": book} | {role: m.sheet.source for role, m in self.markets.items()}
        return Record(Reading({role: source.reading() for role, source in sources.items()}))

    def stream(
        self, book: Source, record: Record, progress: Progress | None = None
    ) -> Iterator[pl.DataFrame]:
        """Each sheet's result, with all else that there is to tell of it added to `record`.

        Unless `keep_going`, a bad row ends the pricing but not the reading, so that the error
        counts them all.
        """
        first: list[pl.DataFrame] = []
        count, done = 0, 0.0
        for sheet in map(fill, sheets_of(book)):

            def advance(share: float, start: float = done, end: float = sheet.done) -> None:
                if progress:
                    progress(start + share * (end - start))

            # An overflow is found later and its trade named, and a book has its own doubts.
            with np.errstate(all="ignore"), as_written():
                checked = self.check(sheet)
                is_doomed = count or (checked.rejects.has_bad_rows and not self.keep_going)
                table = None if is_doomed else self.price(checked, advance)
            rejected = checked.rejects.table(checked.trades)
            advance(1)
            done = sheet.done
            if not self.keep_going and (bad := rejected.filter(~pl.col("expired"))).height:
                first.append(bad.head(MOST_LISTED))
                count += bad.height
            if table is not None and not count:
                record.add(checked.trades, checked.lots, checked.rejects, rejected)
                del checked  # or two sheets' inputs would be held at once
                yield table
        if count:
            raise bad_rows(book.label, pl.concat(first), count, record.reading)
        record.warn()


def bad_rows(label: str, rejected: pl.DataFrame, count: int, reading: Reading) -> InputError:
    """A column that was misread, or not read, is often the cause."""
    headings = "".join(f"{line}\n" for table in reading.tables.values() for line in table.lines())
    return InputError(
        f"{label} has {counted(count, 'bad row')}:\n{listing(rejected, count)}\n{headings}"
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
