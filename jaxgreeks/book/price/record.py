"""What a run has to tell besides its results, gathered a sheet at a time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from jaxgreeks.arguments.schema import REQUIRED, schema_of
from jaxgreeks.book.check.batches import PricingBatch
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
    # For each kind of warning: how many trades it is about, and what to say of the first.
    _counts: Counter[str] = field(default_factory=Counter)
    _firsts: dict[str, str] = field(default_factory=dict)

    def add(self, trades: Trades, batches: Sequence[PricingBatch], rejects: Rejects) -> None:
        self.rejected.append(rejects.table(trades))
        for batch in batches:
            self._count(trades, batch)
        for rows, kind, advice in rejects.warnings.values():
            self._counts[kind] += len(rows)
            first = f"the first is at {trades.book.place(int(rows[0]))}"
            self._firsts.setdefault(kind, f"{first}: {advice}" if advice else first)

    def _count(self, trades: Trades, batch: PricingBatch) -> None:
        reading = self.reading
        defaults = {
            name: a.default
            for name, a in schema_of(batch.fn).per_contract.items()
            if a.default is not REQUIRED
        }
        if batch.is_future:
            defaults["strike"] = "today's futures price"
        for name, value in (dict.fromkeys(SIZES, 1) | defaults).items():
            shown = f"{value:g}" if isinstance(value, float) else str(value)
            reading._count_default(name, shown, len(trades.blanks(name, batch.rows)))
        for name in trades.replaced:
            if count := len(batch.replaced(trades, name)):
                reading.replaced[name] += count
        reading.quoted.update({name: len(batch.rows) for name in batch.owners})
        reading.unmatched += int(trades.is_unmatched(batch.rows).sum())
        if batch.has_barrier:
            is_news = is_breached(batch) & ~np.asarray(batch.inputs.get("touched", False), bool)
            reading.past_barrier += int(np.broadcast_to(is_news, batch.rows.shape).sum())

    def warn(self) -> None:
        """Each kind of warning once, for the whole book."""
        label = self.reading.tables["book"].source
        for kind, count in self._counts.items():
            message = f"{label} has {counted(count, 'trade')} {kind}; {self._firsts[kind]}"
            warn(printable(message), InputWarning)
