"""Match a table's headings to the names of arguments."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any

from jaxgreeks.book.read.catalogue import SIZES, Catalogue, squash
from jaxgreeks.book.read.options import Reading
from jaxgreeks.errors import InputError, suggest

SYNONYMS = {
    "product": "product_type",
    "trade_id": "trade_ref trade_no trade_number deal_id",
    "underlying": "underlier",
    "currency": "ccy",
    "quantity": "qty",
    "multiplier": "mult contract_size contract_multiplier lot_size",
    "market_price": "mkt_price",
    "option": "option_type call_put put_call cp",
    "spot": "spot_price underlying_price",
    "forward": "fwd forward_price",
    "strike": "strike_price exercise_price",
    "expiry": "maturity expiration expiry_date maturity_date expiration_date time_to_expiry "
    "time_to_maturity",
    "vol": "volatility sigma",
    "rate": "interest_rate risk_free_rate",
    "div_yield": "dividend_yield",
    "barrier": "barrier_level",
    "lower": "lower_barrier",
    "upper": "upper_barrier",
}
# These have other uses, so they count only in a table with no better column.
FALLBACKS = {
    "product": "instrument",
    "trade_id": "id trade",
    "underlying": "ticker symbol",
    "currency": "trade_currency trade_ccy",
    "quantity": "position contracts lots",
    "multiplier": "point_value",
    "option": "type",
    "vol": "implied_vol implied_volatility iv",
}
# In a market, the other fallbacks are more likely to describe the underlying than the trade.
_MARKET_FALLBACKS = ("trade_id", "underlying", "vol")
# Unlike in spelling, but if one were passed over a default would be used in its place.
_LOOKALIKES = {
    "div_yield": "div divs dividend dividends yield q foreign_rate dividend_rate div_rate "
    "dvd dvd_yld dvd_yield dvd_rate div_yld dividend_yld",
    "touched": "hit is_hit barrier_hit barrier_touched barrier_breached breached triggered "
    "knocked knocked_in knocked_out",
    "quantity": "notional nominal size units amount pos net_position holding holdings shares "
    "no_of_contracts number_of_contracts num_contracts no_of_lots number_of_lots",
    "multiplier": "shares_per_contract units_per_contract",
    "payout": "payoff cash",
}
_SIMILARITY = 0.82
_PERCENT = re.compile(r"[(\[]?\s*(\bin )?(%|(?<![a-z])(pct|percent))\s*[)\]]?\s*$", re.IGNORECASE)
_YEARS = re.compile(r"[\s_(\[]+(in )?(years|yrs)[)\]]?\s*$", re.IGNORECASE)


def _by_spelling(table: dict[str, str]) -> dict[str, str]:
    return {squash(word): name for name, words in table.items() for word in words.split()}


_FALLBACKS = _by_spelling(FALLBACKS)


def _spelling(heading: str) -> str:
    return squash(_YEARS.sub("", _PERCENT.sub("", heading)))


def says_percent(heading: str) -> bool:
    return bool(_PERCENT.search(heading))


def fallback_for(heading: str) -> str | None:
    """The name that a heading would stand for, failing a better column."""
    return _FALLBACKS.get(_spelling(heading))


def other_name_for(heading: str) -> str | None:
    """The name that a heading stands for, if it is a synonym or a fallback."""
    return _by_spelling(SYNONYMS).get(_spelling(heading)) or fallback_for(heading)


def how_to_settle(heading: str, name: str) -> str:
    """The end of a message about a heading that may or may not mean `name`."""
    return (
        f"If it is that, pass columns={{{heading!r}: {name!r}}} (--column '{heading}={name}'); "
        f"if not, columns={{{heading!r}: {heading!r}}} (--column '{heading}={heading}')"
    )


class Headings:
    """What each heading means, given the products on offer and the caller's `columns=`."""

    def __init__(self, catalogue: Catalogue, reading: Reading) -> None:
        self._catalogue = catalogue
        self._known = _by_spelling(SYNONYMS) | {squash(name): name for name in catalogue.columns}
        self._given = {squash(str(old)): str(new) for old, new in reading.columns.items()}
        self.percent: set[str] = set()
        for name in reading.percent or ():
            if (meant := self.meaning(name)) is None or meant not in catalogue.columns:
                hint = suggest(name, sorted(catalogue.numbers))
                raise InputError(f"percent: there is no column {name!r}{hint}")
            self.percent.add(meant)

    def meaning(self, heading: str) -> str | None:
        if squash(heading) in self._given:
            return self._given[squash(heading)]
        if heading in self._catalogue.columns:
            return heading
        return self._known.get(_spelling(heading))

    def is_synonym(self, heading: str) -> bool:
        """Whether a heading is understood, though neither our own name nor set by `columns=`."""
        name = None if squash(heading) in self._given else self.meaning(heading)
        return name is not None and squash(name) != _spelling(heading)

    def recognised(self, cells: Iterable[Any]) -> set[str]:
        """The names that a row would give, were it the header."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        names = (self.meaning(text) or fallback_for(text) for text in texts)
        return {name for name in names if name}

    def find_header(self, rows: Sequence[Sequence[Any]]) -> tuple[int, set[str]]:
        """Which of a file's first rows is the header, and the names in it."""
        found = enumerate(map(self.recognised, rows))
        return max(found, key=lambda pair: len(pair[1]), default=(0, set()))

    def rename(self, headings: Sequence[str], source: str, *, is_book: bool) -> list[str]:
        """Each column's name."""
        meanings = [self.meaning(heading) for heading in headings]
        loose = [None if m else fallback_for(h) for m, h in zip(meanings, headings, strict=True)]
        wanted = {*(FALLBACKS if is_book else _MARKET_FALLBACKS)}.difference(meanings)
        if not is_book and "underlying" in (*meanings, *loose):
            wanted.discard("trade_id")  # an id beside an underlying may be the underlying's
        fallbacks = [name if name in wanted else None for name in loose]
        names: dict[str, str] = {}
        for i, heading in enumerate(headings):
            name = meanings[i] or fallbacks[i] or heading.strip() or f"column_{i + 1}"
            if name in names:
                raise InputError(
                    f"{source}: the columns {names[name]!r} and {heading!r} both mean {name}; "
                    "remove one, or rename it with columns= (--column OLD=NEW)"
                )
            names[name] = heading
        absent = [name for name in self._catalogue.columns if name not in names]
        for heading, meaning, fallback in zip(headings, meanings, fallbacks, strict=True):
            if not meaning and not fallback and (near := self._nearly(heading, absent, is_book)):
                advice = how_to_settle(heading, near)
                raise InputError(f"{source}: the column {heading!r} may be {near!r}. {advice}")
        return list(names)

    def _nearly(self, heading: str, absent: list[str], is_book: bool) -> str | None:
        spelling = _spelling(heading)
        if (name := _by_spelling(_LOOKALIKES).get(spelling)) in absent:
            # A table of underlyings may well give their shares, or their size.
            return name if is_book or name not in SIZES or "trade_id" not in absent else None
        if not is_book and fallback_for(heading):
            return None  # the market asks about it once it has seen the book
        wanted = {word: name for word, name in self._known.items() if name in absent}
        # "trader" is close to "trade_ref", and is no slip.
        wanted = {w: name for w, name in wanted.items() if name != "trade_id" or w == "tradeid"}
        if close := difflib.get_close_matches(spelling, wanted, 1, _SIMILARITY):
            is_another = difflib.get_close_matches(spelling, self._known, 1, _SIMILARITY) != close
            return None if is_another else wanted[close[0]]
        # With no currency column, every trade's money would be added together.
        defaulted = self._catalogue.optional | ({"currency"} if is_book else set())
        optional = {word: name for word, name in wanted.items() if name in defaulted}
        words = map(squash, re.split(r"[\W_]+", heading))
        return next((optional[word] for word in words if word in optional), None)
