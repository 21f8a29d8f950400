"""What a run has to tell besides its results, gathered a sheet at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from jaxgreeks.arguments.schema import REQUIRED, schema_of
from jaxgreeks.book.check.batches import Lot
from jaxgreeks.book.check.rejects import Rejects
from jaxgreeks.book.price.holdings import Holdings
from jaxgreeks.book.price.moves import is_breached
from jaxgreeks.errors import InputWarning, warn
from jaxgreeks.readers.catalogue import SIZES
from jaxgreeks.readers.reading import Reading, counted, printable
from jaxgreeks.readers.trades import Trades


@dataclass
class Record:
    reading: Reading
    rejected: list[pl.DataFrame] = field(default_factory=list)
    holdings: list[Holdings] = field(default_factory=list)
    # For each kind of doubt: how many trades it is about, and what to say of the first.
    _doubted: Counter[str] = field(default_factory=Counter)
    _firsts: dict[str, str] = field(default_factory=dict)

    def add(
        self, trades: Trades, lots: Sequence[Lot], rejects: Rejects, rejected: pl.DataFrame
    ) -> None:
        self.rejected.append(rejected)
        for lot in lots:
            self._count(trades, lot)
        for rows, kind, advice in rejects.doubts.values():
            self._doubted[kind] += len(rows)
            first = f"the first is at {trades.book.place(int(rows[0]))}"
            self._firsts.setdefault(kind, f"{first}: {advice}" if advice else first)

    def _count(self, trades: Trades, lot: Lot) -> None:
        reading = self.reading
        defaults = {
            name: a.default
            for name, a in schema_of(lot.fn).per_contract.items()
            if a.default is not REQUIRED
        }
        if lot.is_future:
            defaults["strike"] = "today's futures price"
        for name, value in (dict.fromkeys(SIZES, 1) | defaults).items():
            shown = f"{value:g}" if isinstance(value, float) else str(value)
            reading._count_default(name, shown, len(trades.blanks(name, lot.rows)))
        for name in trades.replaced:
            if count := len(lot.replaced(trades, name)):
                reading.replaced[name] += count
        reading.quoted.update({name: len(lot.rows) for name in lot.owners})
        reading.unmatched += int(trades.is_unmatched(lot.rows).sum())
        if "touched" in lot.arguments and lot.level:
            is_news = is_breached(lot) & ~np.asarray(lot.inputs.get("touched", False), bool)
            reading.past_barrier += int(np.broadcast_to(is_news, lot.rows.shape).sum())

    def warn(self) -> None:
        """Each kind of doubt once, for the whole book."""
        label = self.reading.tables["book"].source
        for kind, count in self._doubted.items():
            message = f"{label} has {counted(count, 'trade')} {kind}; {self._firsts[kind]}"
            warn(printable(message), InputWarning)
