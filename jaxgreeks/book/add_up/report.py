"""What `risk` and `explain` return."""

from collections.abc import Callable, Iterable
from typing import Any

from jaxgreeks.errors import InputError

# The columns of a total that say how many trades are in it.
COUNTS = ("trades", "rejected", "partial")


class BookReport:
    """A book's results, as tables of the same kind as the book.

    `trades` has a row for each row of the book, in its order, with NaN where a trade was not
    priced. `rejected` has a row for each such trade, with the reason. `reading` says how the
    tables were read, and what was assumed.
    """

    trades: Any
    rejected: Any
    reading: Any
    _buckets: Callable[[Any], Any] | None = None
    _when: str | None = None  # the date, for pictures

    def __init__(
        self,
        trades: Any,
        rejected: Any,
        reading: Any,
        totals: Callable[[Any], Any],
        *,
        is_lazy: bool = False,
        buckets: Callable[[Any], Any] | None = None,
        when: str | None = None,
    ) -> None:
        self.trades, self.rejected, self.reading = trades, rejected, reading
        self._totals, self._is_lazy, self._buckets, self._when = totals, is_lazy, buckets, when

    def totals(self, by: str | Iterable[str] | None = None) -> Any:
        """A row for each value of the columns `by`, and for each currency.

        `by=[]` is the whole book. The default is by underlying for `risk`, and the whole book
        for `explain`. Delta and the other Greeks that are in units of the underlying are blank
        where a group holds more than one. `partial` marks a group with a trade left out.
        """
        return self._dated(self._totals(by))

    def buckets(self, by: str | Iterable[str] | None = None) -> Any:
        """For `risk`: the `sensitivity` to each quote of the market, in the report's units.

        There is a row for each `underlying`, `currency`, `factor` ("vol", "rate", "div_yield" or
        "dividend"), `date` and `strike` or `moneyness`. An input that is a number has one row,
        with no date. `by` splits them by further columns, and `by=[]` adds up a currency's curve
        over its underlyings. They are worked out now, by one reverse pass.
        """
        if self._buckets is None:
            raise InputError("this report has no buckets: they come with a report from risk")
        return self._dated(self._buckets(by))

    def _dated(self, table: Any) -> Any:
        from jaxgreeks.tables.frames import noted

        return noted(table, _when=self._when)

    def __repr__(self) -> str:
        if self._is_lazy:
            return f"BookReport (lazy, {self.trades.npartitions} partitions)"
        counts = f"{len(self.trades):,} trades, {len(self.rejected):,} rejected"
        return f"BookReport ({counts})\n{self.totals()}\n{self.reading}".rstrip()
