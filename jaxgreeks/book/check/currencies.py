"""An option on a currency pair is worth an amount of the pair's second currency."""

import functools
import re
from collections.abc import Iterator

import numpy as np

from jaxgreeks.book.check.lots import Lot, has_quote
from jaxgreeks.book.check.rejects import Doubt, Fault
from jaxgreeks.book.read.trades import Trades

_CODES = (
    "AED|ARS|AUD|BDT|BGN|BHD|BRL|CAD|CHF|CLP|CNH|CNY|COP|CZK|DKK|EGP|EUR|GBP|GHS|HKD|HUF|IDR|ILS|"
    "INR|ISK|JOD|JPY|KES|KRW|KWD|KZT|LKR|MAD|MXN|MYR|NGN|NOK|NZD|OMR|PEN|PHP|PKR|PLN|QAR|RON|RSD|"
    "RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|UYU|VND|ZAR|XAU|XAG|XPT|XPD|BTC|ETH"
)
_PAIR = re.compile(rf"(?:{_CODES})[-/._ ]?({_CODES})(?:=X|=| CURNCY)?")
_SAME_MONEY = {"CNH": "CNY", "$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}


@functools.lru_cache(maxsize=4096)
def _value_currency(underlying: str) -> str | None:
    pair = _PAIR.fullmatch(underlying.strip().upper())
    return pair[1] if pair else None


def _is_another(code: str, text: str) -> bool:
    said = text.strip(" .").upper()
    return said != "" and _SAME_MONEY.get(said, said) != _SAME_MONEY.get(code, code)


def _is_in(code: str, underlying: str) -> bool:
    return _value_currency(underlying) == code


def _codes(trades: Trades) -> set[str]:
    """The second currencies of the sheet's pairs."""
    return set(filter(None, map(_value_currency, trades.underlyings)))


def not_the_pairs_own(lot: Lot, trades: Trades) -> Iterator[Fault]:
    for code in sorted(_codes(trades)) if "currency" in trades.names else ():
        rows = trades.saying("underlying", functools.partial(_is_in, code), lot.rows)
        rows = trades.saying("currency", functools.partial(_is_another, code), rows)
        complaints = [
            f"but the value of {pair} is in {code}, its second currency: write {code}, since a "
            "book converts nothing"
            for pair in trades.cells("underlying").gather(rows)
        ]
        yield Fault(rows, "currency", complaints)


def prices_in_coins(lot: Lot, trades: Trades) -> Iterator[Doubt]:
    if (listed := trades.book.listed) is not None and "vol" in lot.arguments:
        is_on_coin = listed["currency"].gather(lot.rows).is_not_null().to_numpy()
        advice = "it is taken as dollars; multiply a price in coins by the spot"
        rows = lot.rows[is_on_coin & has_quote(trades, lot.rows)]
        yield Doubt(rows, "whose market_price may be in coins", advice)


def added_together(lot: Lot, trades: Trades) -> Iterator[Doubt]:
    """With no currency to keep them apart, a total would add yen to dollars."""
    if not _codes(trades) or not len(unnamed := trades.blanks("currency", lot.rows)):
        return
    spellings, places = trades.spellings("underlying")
    held = np.unique(places[trades.blanks("currency", np.arange(trades.count))])
    # Whatever is not a pair is given the benefit of the doubt beside dollars.
    codes = {_value_currency(spellings[i]) or "USD" for i in held if i < len(spellings)}
    if len(codes) > 1:
        rows = trades.saying("underlying", lambda text: bool(_value_currency(text)), unnamed)
        advice = (
            "a pair's value is in its second currency, so a total over several underlyings mixes "
            "currencies. Give the book or the market a currency column"
        )
        yield Doubt(rows, "on a currency pair with no currency", advice)
