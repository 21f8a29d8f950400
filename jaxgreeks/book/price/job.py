"""What the three analyses share: a sheet at a time, from cells to batches to a result."""

import abc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.book.check.batches import Floats, PricingBatch, read_batches, read_sizes
from jaxgreeks.book.check.currencies import read_exchange_rates
from jaxgreeks.book.check.rejects import MOST_LISTED, Rejects, listing
from jaxgreeks.book.check.values import check
from jaxgreeks.book.check.wholes import with_wholes
from jaxgreeks.book.price.holdings import Holdings
from jaxgreeks.book.price.record import Record
from jaxgreeks.errors import InputError, InputWarning, warn
from jaxgreeks.progress import Progress
from jaxgreeks.readers.fill import fill
from jaxgreeks.readers.market_data import MarketData
from jaxgreeks.readers.reading import Reading, counted, printable
from jaxgreeks.readers.sheet import Sheet, sheets_of
from jaxgreeks.readers.source import Context, Source
from jaxgreeks.readers.trades import Trades
from jaxgreeks.tables.cells import beside
from jaxgreeks.tables.dates import iso


class Checked(NamedTuple):
    """A sheet whose `batches` hold the trades that can be priced."""

    trades: Trades
    batches: list[PricingBatch]
    size: Floats
    rejects: Rejects
    fx: Floats | None  # into the currency of the results, if one was asked for
    later: "Checked | None" = None  # the same trades in a second market

    @property
    def money(self) -> Floats:
        """What a unit of price is worth to each position, in the currency of the results."""
        return self.size if self.fx is None else self.size * self.fx

    def table(self) -> pl.DataFrame:
        """The trades' inputs. `currency` is always that of the results."""
        table = self.trades.table()
        if self.fx is None:
            return table
        names, places = self.trades.currencies
        spelt = [self.trades.catalogue.proper_spelling("currency", n) for n in names]
        local = pl.Series("local_currency", [*spelt, None], pl.String).gather(places)
        table = table.with_columns(currency=pl.lit(self.trades.context.currency))
        return beside(table, [local, pl.Series("fx_rate", self.fx, nan_to_null=True)])


@dataclass(frozen=True)
class Job(abc.ABC):
    context: Context
    market: MarketData
    keep_going: bool

    @abc.abstractmethod
    def price(self, sheet: Checked, progress: Progress) -> pl.DataFrame:
        """The result for a sheet. A trade that turns out to have none is added to its rejects."""

    def rewrites(self, book: Source, name: str) -> bool:
        """Whether a result's column may differ from the book's column that it came from."""
        is_read = name in self.context.catalogue.columns and name not in ("trade_id", "underlying")
        return is_read or name in book.filled or name in self.market.names

    def hold(self, sheet: Checked, table: pl.DataFrame) -> list[Holdings]:
        """What is to be kept of a sheet once it is priced."""
        return []

    def check(self, sheet: Sheet) -> Checked:
        trades, rejects = Trades(sheet, self.market), Rejects(sheet.cells.height)
        size = read_sizes(trades, rejects)
        batches = [check(batch, trades, rejects) for batch in read_batches(trades, rejects)]
        return ready(trades, batches, size, rejects)

    @property
    def markets(self) -> dict[str, MarketData]:
        """By the role that `Reading.tables` gives each."""
        return {"market": self.market}

    @property
    def when(self) -> str | None:
        """The date of the results, in words."""
        return f"as of {iso(self.context.as_of)}" if self.context.as_of else None

    def label_of(self, book: Source) -> str:
        is_sized = "quantity" in (*book.names, *self.market.names)
        return book.label + ("" if is_sized else " (no quantity column: one of each)")

    def begin(self, book: Source) -> Record:
        """A record of the run, unless headings are ambiguous: those errors are raised together."""
        ambiguities = [f"{book.label}: {ambiguity}" for ambiguity in book.ambiguities]
        if "product" not in [*book.names, *self.market.names]:
            ambiguities.append(
                f"{book.label} has no product column, only {', '.join(book.names)}; name the "
                "product with product= (--product american), or rename a column with columns= "
                "(--column OLD=product)"
            )
        spots = {role: market.spots for role, market in self.markets.items() if market.spots}
        for market in self.markets.values():
            is_keyed = any(owner.by == "underlying" for owner in market.objects)
            if is_keyed and "underlying" not in [*book.names, *market.names]:
                ambiguities.append(f"{market.label} is by underlying, but {book.label} names none")
        for table in spots.values():
            ambiguities += (f"{table.label}: {ambiguity}" for ambiguity in table.ambiguities(book))
        if len(ambiguities := list(dict.fromkeys(map(printable, ambiguities)))) > 1:
            heading = f"there are {len(ambiguities)} doubts about headings:"
            raise InputError("\n  ".join([heading, *ambiguities]))
        if ambiguities:
            raise InputError(ambiguities[0])
        sources = {"book": book} | {role: table.sheet.source for role, table in spots.items()}
        reading = Reading({role: source.reading() for role, source in sources.items()})
        for role, market in self.markets.items():
            start = "" if role == "market" else f"{role} "
            reading.tables |= {start + name: table for name, table in market.tables.items()}
            reading.bad_rows += market.bad_rows
        return Record(reading)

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

            # An overflow is found later and its trade named, and a book has its own warnings.
            with np.errstate(all="ignore"), as_written():
                checked = self.check(sheet)
                is_doomed = count or (checked.rejects.has_bad_rows and not self.keep_going)
                table = None if is_doomed else self.price(checked, advance)
            advance(1)
            done = sheet.done
            if not self.keep_going and checked.rejects.has_bad_rows:
                bad = checked.rejects.table(checked.trades).filter(~pl.col("expired"))
                first.append(bad.head(MOST_LISTED))
                count += bad.height
            if table is not None and not count:
                record.add(checked.trades, checked.batches, checked.rejects)
                record.holdings += self.hold(checked, table)
                del checked  # or two sheets' inputs would be held at once
                yield table
        if count:
            raise bad_rows(book.label, pl.concat(first), count, record.reading)
        record.warn()


def ready(trades: Trades, batches: list[PricingBatch], size: Floats, rejects: Rejects) -> Checked:
    """Checked batches, given their exchange rates and their whole inputs."""
    if (fx := read_exchange_rates(trades, rejects)) is not None:
        batches = [batch.without(rejects) for batch in batches]
    parts = (p for batch in batches if len(batch.rows) for p in with_wholes(batch, trades, rejects))
    return Checked(trades, [part for part in parts if len(part.rows)], size, rejects, fx)


def bad_rows(label: str, rejected: pl.DataFrame, count: int, reading: Reading) -> InputError:
    """A column that was misread, or not read, is often the cause."""
    headings = "".join(f"{line}\n" for table in reading.tables.values() for line in table.lines())
    return InputError(
        f"{label} has {counted(count, 'bad row')}:\n{listing(rejected, count)}\n{headings}"
        "To price the rest, pass errors='nan' (--keep-going)."
    )


def warn_of_expired(job: Job, record: Record) -> None:
    """A caller who has not asked for partial totals must hear of them."""
    if not job.keep_going and (rejected := pl.concat(record.rejected)).height:
        count = rejected.height
        heading = f"{counted(count, 'trade')} past expiry, not priced:"
        warn(f"{heading}\n{listing(rejected, count)}", InputWarning)


def reject_not_finite(
    batch: PricingBatch, name: str, values: Floats, rejects: Rejects, where: str = ""
) -> None:
    """`values` has the batch's trades along its last axis."""
    if not np.isfinite(values).all():
        broken = ~np.isfinite(values).reshape(-1, len(batch.rows)).all(axis=0)
        reason = f"{batch.name} gave NaN or infinity for {name}{where}"
        rejects.add(batch.rows[broken & ~rejects.mask[batch.rows]], None, None, reason)


def inputs_used(sheet: Checked, batches: Sequence[PricingBatch]) -> pl.DataFrame:
    """The book's table, with implied vols filled in."""
    table = sheet.table()
    if "market_price" not in table:
        return table
    vols = sheet.trades.array("vol").copy()
    for batch in (batch for batch in batches if "vol" not in batch.wholes):
        vols[batch.rows] = batch.inputs.get("vol", vols[batch.rows])
    return table.with_columns(vol=pl.Series(vols, nan_to_null=True))
