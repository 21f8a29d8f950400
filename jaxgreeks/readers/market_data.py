"""A whole market: its spots, its curves, surfaces and dividends, and its exchange rates."""

import itertools
import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgreeks.errors import InputError, InputWarning, warn
from jaxgreeks.market.curve import Curve
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.surface import VolSurface
from jaxgreeks.readers import pairs
from jaxgreeks.readers.market import MarketTable
from jaxgreeks.readers.market_files import Found, find_tables
from jaxgreeks.readers.quote_rows import Owner, Quote, QuoteRows
from jaxgreeks.readers.quote_source import QuoteSource
from jaxgreeks.readers.reading import TableReading, counted, printable
from jaxgreeks.readers.source import Context
from jaxgreeks.tables.frames import is_path

# What each input's object is called.
NOUNS = {"vol": "surface", "rate": "curve", "div_yield": "yield curve", "dividends": "dividends"}
_MOST_LISTED, _MOST_FOR_A_TRADE = 50, 3


def _surface(quotes: list[Quote]) -> VolSurface:
    smiles = [list(smile) for _, smile in itertools.groupby(quotes, lambda quote: quote.years)]
    expiries = [smile[0].years for smile in smiles]
    if not (quotes[0].strike or quotes[0].moneyness):
        return VolSurface(expiries, [quote.value for quote in quotes])
    levels, vols = np.full((2, len(smiles), max(map(len, smiles))), np.nan)
    for i, smile in enumerate(smiles):
        levels[i, : len(smile)] = [quote.strike or quote.moneyness for quote in smile]
        vols[i, : len(smile)] = [quote.value for quote in smile]
    return VolSurface(expiries, vols, **{"strikes" if quotes[0].strike else "moneyness": levels})


def _made(name: str, quotes: list[Quote]) -> Any:
    if name == "fx":
        return quotes[0].value
    if name == "vol":
        return _surface(quotes)
    times, values = np.array([(quote.years, quote.value) for quote in quotes]).T
    if name != "dividends":
        return Curve(times, values)
    model: Any = next((quote.model for quote in quotes if quote.model), "escrowed")
    return Dividends(times, values, model)


def _position(quote: Quote) -> tuple[float, float]:
    return quote.years, quote.strike or quote.moneyness or 0


def _clashes(owner: Owner, quotes: list[Quote]) -> list[str]:
    """The rows that are sound alone, but not beside another. `quotes` are in order."""
    found, first = [], quotes[0]
    modelled = next((quote for quote in quotes if quote.model), first)
    for before, quote in itertools.pairwise(quotes):
        if (not quote.strike, not quote.moneyness) != (not first.strike, not first.moneyness):
            other, fault = first, "must have strikes, moneyness or neither throughout; see"
        elif quote.model not in (None, modelled.model):
            other, fault = modelled, "has another model at"
        elif _position(before) != _position(quote):
            continue
        elif owner.name == "dividends":
            other, fault = before, "has this ex_date twice: give their sum in one row; see"
        elif quote.value != before.value:
            other = before
            fault = f"is {quote.value:g} here, but a duplicate has {before.value:g} at"
        else:
            continue
        where = other.table.place(other.row)
        found.append(f"{quote.table.place(quote.row)}: {owner.key} {fault} {where}")
    return found


class MarketData:
    """A bad row invalidates its object, and so the trades that need that, and no others.

    The objects' times are years from `days` after `as_of`.
    """

    def __init__(
        self, market: Any, role: str, context: Context, keep_going: bool, days: float = 0
    ) -> None:
        self.label = os.fspath(market) if is_path(market) else role
        self.days = days
        self.objects: dict[Owner, Any] = {}
        self.invalid: dict[Owner, str] = {}
        self.bad_rows: list[str] = []
        self.tables: dict[str, TableReading] = {}
        found, unread = find_tables(market, role, context)
        self.kinds = {table.kind for table in found}
        self.spots = self._read_spots(found, market, role, context)
        if unread:
            self.tables["files"] = TableReading(self.label, {}, tuple(unread), {})
        tables = [self._read_rows(t, role, context, days) for t in found if t.kind != "spots"]
        self._make_objects(tables, keep_going)
        self.owners = [*self.objects, *self.invalid]
        given = {owner.name for owner in self.owners}
        # The inputs for which some trade may get an object.
        self.quoted = [name for name in NOUNS if name in given]
        if any(owner.by == "currency" for owner in self.owners):
            self.quoted += [] if "div_yield" in given else ["div_yield"]  # a pair's first currency
        self.names = self.spots.names if self.spots else []
        self._note_unknown_underlyings()
        self.exchange_rates = self._exchange_rates() if context.currency else {}

    def _read_spots(
        self, found: list[Found], market: Any, role: str, context: Context
    ) -> MarketTable | None:
        spots = [table.table for table in found if table.kind == "spots"]
        if len(spots) > 1:
            listed = ", ".join(os.fspath(table) for table in spots if is_path(table))
            raise InputError(f"{self.label} has {len(spots)} tables of spots: keep one. {listed}")
        if not spots:
            return None
        return MarketTable(spots[0], role if spots[0] is market else f"{role}'s spots", context)

    def _read_rows(self, found: Found, role: str, context: Context, days: float) -> QuoteRows:
        if found.kind != "surfaces":  # a stock goes ex as the day starts
            context = replace(context, options=replace(context.options, expiry_time=None))
        role = f"{role}'s {found.kind}" + (f" of {found.owner}" if found.owner else "")
        rows = QuoteRows(QuoteSource(found.table, found.kind, role, context, found.owner), days)
        names = itertools.chain([found.kind], (f"{found.kind} {i}" for i in itertools.count(2)))
        self.tables[next(name for name in names if name not in self.tables)] = rows.reading()
        return rows

    def _make_objects(self, tables: list[QuoteRows], keep_going: bool) -> None:
        quotes: dict[Owner, list[Quote]] = {}
        faults: dict[Owner | None, list[str]] = {}
        for table in tables:
            for owner, some in table.quotes.items():
                quotes.setdefault(owner, []).extend(some)
            for whose, fault in table.bad:
                faults.setdefault(whose, []).append(fault)
        for owner, some in quotes.items():
            some.sort(key=_position)
            if clashes := _clashes(owner, some):
                faults.setdefault(owner, []).extend(clashes)
            if owner not in faults:
                once = {_position(quote): quote for quote in some}
                try:
                    self.objects[owner] = _made(owner.name, list(once.values()))
                except InputError as error:
                    faults[owner] = [f"{some[0].table.source.label}, {owner.key}: {error}"]
        self.bad_rows = [printable(fault) for each in faults.values() for fault in each]
        self._refuse_strays(faults.pop(None, []), keep_going)
        for whose, each in faults.items():
            assert whose is not None
            more = len(each) - _MOST_FOR_A_TRADE
            told = "; ".join(each[:_MOST_FOR_A_TRADE]) + (f"; and {more:,} more" * (more > 0))
            what = f"the {NOUNS.get(whose.name, 'rate')} of {whose.key}"
            self.invalid[whose] = f"{counted(len(each), 'bad row')} in {what}: {told}"

    def _note_unknown_underlyings(self) -> None:
        if not self.spots or self.spots.key != "underlying" or self.spots.sheet.source.ambiguities:
            return
        keys = dict.fromkeys(owner.key for owner in self.objects if owner.by == "underlying")
        known = {key.strip() for key in self.spots.keys}
        if unknown := [repr(key) for key in keys if key not in known]:
            remark = f"quotes but no row of spots for {', '.join(unknown[:_MOST_FOR_A_TRADE])}"
            more = len(unknown) - _MOST_FOR_A_TRADE
            remark += f" and {more:,} more" * (more > 0)
            files = self.tables.get("files", TableReading(self.label, {}, (), {}))
            self.tables["files"] = replace(files, remarks=(remark,))
            if len(unknown) == len(keys):
                warn(printable(f"{self.label} has {remark}"), InputWarning)

    def _refuse_strays(self, faults: list[str], keep_going: bool) -> None:
        """A row that names no owner could belong to any trade."""
        if faults:
            heading = f"{self.label} has {counted(len(faults), 'bad row')} of no known owner"
            message = "\n  ".join([f"{heading}:", *map(printable, faults[:_MOST_LISTED])])
            if not keep_going:
                raise InputError(f"{message}\nTo go on without, pass errors='nan' (--keep-going).")
            warn(message, InputWarning)

    def _exchange_rates(self) -> dict[pairs.Pair, float]:
        """A pair among the spots serves where `fx` does not have it, either way up."""
        rates = {pair: rate for owner, rate in self.objects.items() if (pair := owner.pair)}
        known = {frozenset(owner.pair) for owner in self.owners if owner.pair}
        spots = self.spots
        if spots and spots.key == "underlying" and "spot" in spots.names:
            keys = spots.sheet.cells["underlying"].cast(str).fill_null("")
            for key, spot in zip(keys, spots.sheet.number("spot").fill_null(0), strict=True):
                if (pair := pairs.pair_of(key)) and {*pair} not in known and 0 < spot < math.inf:
                    rates[pair] = spot
        return rates
