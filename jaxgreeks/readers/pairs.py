"""Currencies, their pairs, and the rate from one to another."""

import functools
import re
import unicodedata
from collections.abc import Mapping

_CODES = (
    "AED|ARS|AUD|BDT|BGN|BHD|BRL|CAD|CHF|CLP|CNH|CNY|COP|CZK|DKK|EGP|EUR|GBP|GHS|HKD|HUF|IDR|ILS|"
    "INR|ISK|JOD|JPY|KES|KRW|KWD|KZT|LKR|MAD|MXN|MYR|NGN|NOK|NZD|OMR|PEN|PHP|PKR|PLN|QAR|RON|RSD|"
    "RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|UYU|VND|ZAR|XAU|XAG|XPT|XPD|BTC|ETH"
)
_FORM = r"({0})[-/._ ]{{0,3}}({0})(?:=X|=| CURNCY)?"
_KNOWN_PAIR, _ANY_PAIR = (re.compile(_FORM.format(codes)) for codes in (_CODES, "[A-Z]{3}"))
SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}
_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "GBx": "GBP", "ZAc": "ZAR", "ILa": "ILS", "USc": "USD"}

Pair = tuple[str, str]


@functools.lru_cache(maxsize=4096)
def pair_of(underlying: str) -> Pair | None:
    """The two currencies of an underlying that is a pair. Its value is in the second."""
    found = _KNOWN_PAIR.fullmatch(underlying.strip().upper())
    return (found[1], found[2]) if found else None


def any_pair(text: str) -> Pair | None:
    found = _ANY_PAIR.fullmatch(unicodedata.normalize("NFKC", text).strip().upper())
    return (found[1], found[2]) if found else None


def is_code(text: str) -> bool:
    return bool(re.fullmatch("[A-Z]{3,5}", text))


def is_currency(text: str) -> bool:
    return text.upper() in _CODES.split("|")


def money(text: str) -> tuple[str, float]:
    """The currency that a cell names, and how much of it: a penny is 0.01 GBP."""
    bare = unicodedata.normalize("NFKC", text).strip(" .")
    if bare in _HUNDREDTHS:
        return _HUNDREDTHS[bare], 0.01
    return SIGNS.get(bare, bare.upper()), 1.0


def exchange_rate(rates: Mapping[Pair, float], start: str, end: str) -> float | None:
    """By a pair either way up, or else through one other currency, the dollar if it serves."""

    def direct(one: str, other: str) -> float | None:
        if one == other or (one, other) in rates:
            return rates.get((one, other), 1.0)
        return 1 / rates[other, one] if (other, one) in rates else None

    for through in dict.fromkeys([end, "USD", *sorted({code for pair in rates for code in pair})]):
        if (first := direct(start, through)) and (second := direct(through, end)):
            return first * second
    return None
