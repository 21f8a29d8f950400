"""The headings of a chain, with one contract to a row or with a call and a put."""

import re
from collections.abc import Sequence
from typing import Any

from jaxgreeks.errors import InputError, suggest
from jaxgreeks.readers import symbols
from jaxgreeks.readers.headings import other_name_for
from jaxgreeks.readers.source import Context, Source
from jaxgreeks.readers.vocabulary import SYMBOL_HEADING, by_spelling, squash
from jaxgreeks.tables.chunks import Sought, likeliest_header

NAMES = ("expiry", "strike", "option", "bid", "ask", "symbol", "underlying", "spot", "currency")
# Beside a book's own words. Of several headings for one name, the earliest here counts.
_WORDS = by_spelling(
    {name: name for name in NAMES if name != "symbol"}
    | {
        "bid": "bid bid_price best_bid best_bid_price bid_px px_bid bid_1545 bid_eod",
        "ask": "ask ask_price best_ask best_ask_price ask_px px_ask ask_1545 ask_eod offer "
        "offer_price best_offer",
        "expiry": "expiry expire_date exdate",
        "option": "option cp_flag",
        "underlying": "underlying root option_root act_symbol",
    }
)
_SIDE = r"calls?|puts?|[cp]e?"
_SIDED = re.compile(rf"({_SIDE})(.+)"), re.compile(rf"(.+?)({_SIDE})")
# What pandas, Polars and spreadsheets add to the second of two equal headings, and a currency.
_ADDED = re.compile(r"(?i)([._ ]?\d|_duplicated_\d|\s*\(([$€£¥]|(?!put)[a-z]{3})\))\s*$")
# In Cboe's title lines: "Last: 5925.5", or once the cell after "SPX (S&P 500 INDEX)".
_LAST = re.compile(r"(?i)(?:\blast:\s*|^\S+ \(.+\)\t)(\d[\d,]*(?:\.\d+)?)(?:\t|$)")


class ChainSource(Source):
    """`legs` has the columns of each contract in a row, by name: one such map, or two."""

    def __init__(self, table: Any, context: Context) -> None:
        self.context, self._is_book = context, False
        self._given = context.options.renames
        self.title_spot: float | None = None
        sought = Sought(self._find_header, lambda names: "bid" in names, "strike, bid and ask")
        self._open(table, "chain", sought)
        self.own_headings = list(self._table.headings)
        self._check_given()
        found = self._places()
        # Two that say which is the call's, or two that leave it to their order.
        self.says_sides = any(side for side, _ in found.get("bid", ()))
        self.legs: list[dict[str, str]] = [{} for _ in found.get("bid", [None])[:2]]
        names: dict[int, str] = {}
        for name, places in found.items():
            if len(places) > len(self.legs):
                raise InputError(
                    f"{self.label}: the columns {self._listed(places)} all mean {name}, but there "
                    f"is room for {len(self.legs)}; remove one"
                )
            names |= {i: name + " 2" * n for n, (_, i) in enumerate(places)}
            for leg, (_, i) in zip(self.legs, (places[0], places[-1]), strict=False):
                leg[name] = names[i]
        self._read_as(names)
        self.numbers = {n for n in names.values() if n.startswith(("strike", "bid", "ask", "spot"))}
        self._require_columns(found)

    def _listed(self, places: list[tuple[str, int]]) -> str:
        return " and ".join(repr(self.own_headings[i]) for _, i in places)

    def _check_given(self) -> None:
        for old, new in self.context.options.columns.items():
            if squash(str(new)) != squash(str(old)) and not self._meaning(str(old)):
                raise InputError(f"columns: a chain has no column {new!r}{suggest(new, NAMES)}")

    def _word(self, text: str) -> tuple[int, str] | None:
        if (spelling := squash(text)) in _WORDS:
            return list(_WORDS).index(spelling), _WORDS[spelling]
        if (name := other_name_for(text)) in NAMES:
            # A date is better than a count of days, and a "Type" may be anything.
            is_loose = spelling == "type" or re.search("dte|dtm|days|time", spelling)
            return len(_WORDS) + bool(is_loose), name
        return None

    def _meaning(self, heading: str) -> tuple[int, str, str] | None:
        """A heading's rank among those for its name, that name, and "c" or "p" if it says."""
        given = self._given.get(squash(heading))
        if given is not None and squash(given) == squash(heading) and given not in NAMES:
            return None
        if given == "symbol":
            return -1, given, ""
        text = _ADDED.sub("", heading) if given is None else given
        ways = [(text, "")]
        for form, order in zip(_SIDED, (-1, 1), strict=True):
            if match := form.fullmatch(squash(text)):
                ways.append(match.groups()[::order])  # type: ignore[arg-type]
        for word, side in [(heading, "")] * (given is None) + ways:
            if found := self._word(word):
                return found[0] if given is None else -1, found[1], side[:1]
        return None

    def _find_header(self, rows: Sequence[Sequence[Any]]) -> tuple[int, set[str]]:
        def names(row: Sequence[Any]) -> set[str]:
            texts = [cell for cell in row if isinstance(cell, str) and cell[:1].isprintable()]
            known = {found[1] for found in map(self._meaning, texts) if found}
            return known | {"symbol" for text in texts if SYMBOL_HEADING.fullmatch(squash(text))}

        index, found = likeliest_header(map(names, rows))
        for row in rows[:index] if "bid" in found else ():
            if last := _LAST.search("\t".join(str(c).strip() for c in row if c is not None)):
                self.title_spot = float(last[1].replace(",", ""))
        return index, found

    def _places(self) -> dict[str, list[tuple[str, int]]]:
        """By name, the side and the position of its best headings. A call's comes first."""
        sample = self._table.sample()
        ranked: dict[str, list[tuple[int, str, int]]] = {}
        for i, heading in enumerate(self.own_headings):
            meaning = self._meaning(heading)
            may_be_symbols = meaning is None or meaning[1] in ("underlying", "option")
            if may_be_symbols and symbols.count_symbols(sample[:, i]):
                is_put = (symbols.read_symbols(sample[:, i])["option"] == "put").all()
                meaning = 0, "symbol", "p" if is_put else "c"
            if meaning:
                ranked.setdefault(meaning[1], []).append((meaning[0], meaning[2], i))
        places = {
            name: sorted((side, i) for rank, side, i in each if rank == min(each)[0])
            for name, each in ranked.items()
        }
        # Of two columns that name one row's contract or its underlying, either will do.
        for name in {"symbol", "underlying", "spot", "currency"} & places.keys():
            del places[name][len(places.get("bid", ())) or 1 :]
        return places

    def _require_columns(self, found: dict[str, list[tuple[str, int]]]) -> None:
        terms = () if "symbol" in found else ("expiry", "strike", "option")[: 4 - len(self.legs)]
        self.lone_side = found["bid"][0][0] if len(found.get("bid", ())) == 1 else ""
        for name in ("bid", "ask", *terms):
            if name not in found and not (name == "option" and self.lone_side):
                other = "" if name in ("bid", "ask") else ", nor option symbols"
                raise InputError(
                    f"{self.label} has no {name} column{other}, only "
                    f"{', '.join(filter(None, self.own_headings))}; add or rename one, or pass "
                    f"columns={{OLD: {name!r}}} (--column OLD={name})"
                )
        if len(found["ask"]) < len(self.legs):
            raise InputError(f"{self.label} has the bids {self._listed(found['bid'])}, but one ask")
