"""The rows of a table of curves, surfaces, dividends or exchange rates, as single quotes."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from jaxgreeks.errors import InputError, InputWarning, warn
from jaxgreeks.market.dividends import MODELS, MUST_BE_A_MODEL
from jaxgreeks.readers import pairs
from jaxgreeks.readers.options import LARGEST_LIKELY, SMALLEST_LIKELY_VOL, USUAL, if_percent
from jaxgreeks.readers.quote_source import LEVEL, QuoteSource
from jaxgreeks.readers.reading import TableReading, counted, printable
from jaxgreeks.readers.sheet import whole_of
from jaxgreeks.readers.vocabulary import NO_QUOTE, squash
from jaxgreeks.tables import cells, numerals, tenors
from jaxgreeks.tables.dates import DAYS_IN_A_YEAR, EXPIRED

_MOST_MONEYNESS = 10
# What a number may have to be, by how its message ends.
_RULES = {"": lambda x: True, " > 0": lambda x: x > 0, " ≥ 0": lambda x: x >= 0}


class Owner(NamedTuple):
    """Whose quote it is: the `name` of the input, and the `key` in the column `by`."""

    name: str
    by: str
    key: str

    @property
    def pair(self) -> pairs.Pair | None:
        """The two currencies, if the quote is an exchange rate."""
        return (self.key[:3], self.key[3:]) if self.by == "pair" else None


class Quote(NamedTuple):
    value: float
    years: float
    table: "QuoteRows"
    row: int
    strike: float | None = None
    moneyness: float | None = None
    model: str | None = None


class BadCellError(ValueError):
    """What is wrong with a row, in words."""


class QuoteRows:
    """`quotes` by owner, and the `bad` rows, each with its owner if it names one.

    Times are years from `days` after `as_of`.
    """

    def __init__(self, source: QuoteSource, days: float) -> None:
        self.source, self._sheet, self._days = source, whole_of(source), days
        self.quotes: dict[Owner, list[Quote]] = {}
        self.bad: list[tuple[Owner | None, str]] = []
        self._told: Counter[str] = Counter()
        self._warnings: dict[str, str] = {}
        sheet, names = self._sheet, [name for name in source.names if name in source.inputs]
        self._texts = {name: cells.trimmed_text(sheet.cells[name]).to_list() for name in names}
        numbers = [name for name in names if name in source.numbers]
        self._numbers = {name: sheet.number(name).to_list() for name in numbers}
        self._percent = {
            by_option: {n: sheet.in_percent(n, by_option=by_option).to_list() for n in numbers}
            for by_option in (False, True)
        }
        self._times: dict[str | None, float] = {}
        self._headers = {t for t in {*self._texts.get("expiry", ())} if source.means(t) == "expiry"}
        self._levels = self._read_levels([source.headings[name] for name in source.grid])
        for row in range(sheet.cells.height):
            self._read_row(row)
        for warning in self._warnings.values():
            warn(printable(warning), InputWarning)

    def place(self, row: int) -> str:
        return f"{self.source.label}, {self._sheet.place(row)}"

    def reading(self) -> TableReading:
        told = [f"{what} ({counted(count, 'quote')})" for what, count in self._told.items()]
        return replace(self.source.reading(), remarks=tuple(told))

    def _text(self, name: str, row: int) -> str | None:
        return self._texts[name][row] if name in self._texts else None

    def _bad(self, name: str, row: int, complaint: str) -> BadCellError:
        shown, text = self.source.shown(name), self._text(name, row)
        under = f" under {self.source.headings[name]!r}" if name in self.source.grid else ""
        if text is None:
            return BadCellError(f"{shown} is blank")
        return BadCellError(f"{shown}{under} is {text[:60]!r}, {complaint}")

    def _number(self, name: str, row: int, rule: str) -> float:
        value = self._numbers[name][row]
        if value is None or not math.isfinite(value) or not _RULES[rule](value):
            is_unread = value is not None and math.isnan(value)
            why = is_unread and self._sheet.why_unreadable(name, self._text(name, row) or "")
            raise self._bad(name, row, why or f"but must be a finite number{rule}")
        return value

    def _level(self, name: str, row: int, rule: str, advice: str) -> float:
        value = self._number(name, row, rule)
        if self._percent[True][name][row]:
            raise self._bad(name, row, f"in percent, but {advice}")
        return value

    def _rate(self, name: str, row: int) -> float:
        """A vol, a rate or a yield, warned of as a book's would be."""
        what, options = self.source.shown(name), self.source.context.options
        value = self._number(name, row, " > 0" if what == "vol" else "")
        if self._percent[True][name][row]:
            is_shrunk = what == "vol" and value <= SMALLEST_LIKELY_VOL
            if is_shrunk and not self._percent[False][name][row]:
                complaint = "which percent= (--percent) makes 1% or less: if so, write a % sign"
                raise self._bad(name, row, complaint)
        elif options.checks_for_percent:
            if abs(value) > LARGEST_LIKELY[what]:
                raise self._bad(name, row, f"which is probably in percent: {if_percent(what)}")
            if what in USUAL and not USUAL[what][0] <= value <= USUAL[what][1]:
                warning = f"the {what} {value:g} is priced as {value:.1%}, but may be in percent"
                self._warnings.setdefault(what, f"{self.place(row)}: {warning}: {if_percent(what)}")
        return value

    def _years(self, row: int) -> float:
        text = self._text("expiry", row)
        if text not in self._times:
            self._times[text] = self._read_years(text or "", row)
        return self._times[text]

    def _read_years(self, text: str, row: int) -> float:
        years = self._numbers["expiry"][row]
        tenor = tenors.years_in(text, self.source.context.day(self._days))
        if tenor is not None:
            return tenor
        if years is None or math.isnan(years) or years == math.inf:
            why = self._sheet.why_unreadable("expiry", text) or "but must be a date"
            raise self._bad("expiry", row, why.replace("years nor", "years, a tenor (3M) nor"))
        if self._sheet.is_date(text):
            return years - self._days / DAYS_IN_A_YEAR
        if years < 0 and years != EXPIRED and self.source.kind != "dividends":
            raise self._bad("expiry", row, "but must not be negative")
        return years

    def _read_levels(self, headings: list[str | None]) -> list[dict[str, float] | None]:
        """A grid's headings as strikes, or as moneyness where they or its corner say so."""
        found = [LEVEL.fullmatch(heading or "") for heading in headings]
        texts = [match[2].lower() if match else None for match in found]
        corner = self.source.headings.get("expiry", "").lower()
        is_ratio = "moneyness" in corner or any(
            "%" in match[2] or (match[1] or "").lower().startswith("m") for match in found if match
        )
        column = pl.Series([t and ("1" if t[0] == "a" else t) for t in texts], dtype=pl.String)
        mark = self.source.decimal_mark or (None if "," in "".join(filter(None, texts)) else ".")
        values = numerals.read_numbers(column, mark, percent=False).to_list() if texts else []
        for heading, text, value in zip(headings, texts, values, strict=True):
            if heading and (not text or not value > 0 or (text[0] == "a" and not is_ratio)):
                raise InputError(
                    f"{self.source.label}: the heading {heading!r} must be a strike, as the others "
                    "are; for moneyness, write them all as 90%, 100% and so on"
                )
        name = "moneyness" if is_ratio else "strike"
        return [None if value is None else {name: value} for value in values]

    def _axis(self, row: int) -> dict[str, float]:
        if self._text("strike", row):
            advice = "must be a level; for strike ÷ forward, head the column moneyness"
            return {"strike": self._level("strike", row, " > 0", advice)}
        if (text := self._text("moneyness", row)) is None:
            return {}
        is_atm = squash(text) in ("atm", "atmf")
        return {"moneyness": 1.0 if is_atm else self._number("moneyness", row, " > 0")}

    def _vols(self, row: int) -> Iterator[Quote]:
        years = self._years(row)
        across = zip(self.source.grid, self._levels, strict=True)
        for name, level in across if self.source.grid else [("vol", self._axis(row))]:
            text = self._text(name, row)
            if text is None or (self.source.grid and squash(text) in NO_QUOTE):
                if text or not self.source.grid:
                    self._told["no vol, and so left out"] += 1
                continue
            if level is None:
                raise self._bad(name, row, "but has no strike above it")
            strike, moneyness = level.get("strike"), level.get("moneyness")
            if self.source.grid:
                self._told[f"a grid with {'strikes' if strike else 'moneyness'} across"] += 1
            if moneyness and moneyness >= _MOST_MONEYNESS:
                moneyness /= 100
                self._told["moneyness in percent"] += 1
            yield Quote(self._rate(name, row), years, self, row, strike, moneyness)

    def _dividend(self, row: int) -> Quote:
        amount = self._level("amount", row, " ≥ 0", "must be cash; a yield goes in curves or spots")
        if (model := squash(self._text("model", row) or "") or None) not in (None, *MODELS):
            raise self._bad("model", row, MUST_BE_A_MODEL)
        return Quote(amount, self._years(row), self, row, model=model)

    def _quotes(self, name: str, row: int) -> Iterator[Quote]:
        if name == "vol":
            yield from self._vols(row)
        elif name == "dividends":
            yield self._dividend(row)
        elif name == "fx":
            yield Quote(self._number("rate", row, " > 0"), math.inf, self, row)
        else:
            yield Quote(self._rate(name, row), self._years(row), self, row)

    def _owners(self, row: int) -> list[Owner]:
        kind, named = self.source.kind, self.source.owner
        if kind == "fx":
            both = "".join(self._text(name, row) or "" for name in ("base", "terms"))
            text = self._text("pair", row) or both
            if (pair := pairs.any_pair(text)) is None:
                raise BadCellError(f"pair is {text!r}, but must be two currencies, as EURUSD is")
            return [Owner("fx", "pair", "".join(pair))]
        by, key = "underlying", self._text("underlying", row) or named
        if kind == "curves" and (key is None or (named and pairs.is_currency(named))):
            by, key = "currency", pairs.money(self._text("currency", row) or named or "")[0]
        if not key:
            raise BadCellError(f"{by} is blank")
        if by == "currency" and not pairs.is_code(key):
            raise BadCellError(f"currency is {key!r}, but must be a code such as USD")
        if kind != "curves":
            return [Owner("vol" if kind == "surfaces" else kind, by, key)]
        names = [name for name in ("rate", "div_yield") if name in self._texts]
        names = [name for name in names if self._text(name, row)] or names[:1]
        if by == "currency" and "div_yield" in names:
            raise BadCellError("a div_yield needs an underlying, and not only a currency")
        return [Owner(name, by, key) for name in names]

    def _read_row(self, row: int) -> None:
        if not any(texts[row] for texts in self._texts.values()):
            return
        if self._text("expiry", row) in self._headers:
            # The header again, as over each block of a grid, with that block's strikes.
            self._levels = self._read_levels([self._text(name, row) for name in self.source.grid])
            return
        try:
            owners = self._owners(row)
        except BadCellError as error:
            self.bad.append((None, f"{self.place(row)}: {error}"))
            return
        for owner in owners:
            try:
                if self._sheet.surplus is not None and self._sheet.surplus[row] is not None:
                    raise BadCellError("the row has more cells than the header")
                for quote in self._quotes(owner.name, row):
                    if quote.years > 0:
                        self.quotes.setdefault(owner, []).append(quote)
                    else:
                        self._told["dated today or before, and so left out"] += 1
            except BadCellError as error:
                self.bad.append((owner, f"{self.place(row)}: {error}"))
