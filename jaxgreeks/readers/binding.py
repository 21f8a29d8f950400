"""Which of the market's curves, surfaces and dividends each trade is priced on."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.readers import pairs
from jaxgreeks.readers.market_data import MarketData
from jaxgreeks.readers.quote_rows import Owner

Spellings = tuple[list[str], NDArray[np.intp]]


class Binding(NamedTuple):
    """For one input: each trade's place among `owners`, or −1 where it has a number."""

    owners: list[Owner]
    at: NDArray[np.intp]


def currencies_of(underlyings: Spellings, currencies: Spellings) -> Spellings:
    """Each trade's currency, which for a pair is its second if the cell is blank."""
    said = [text.strip() or None for text in currencies[0]] + [None]
    implied = [pair[1] if (pair := pairs.pair_of(u)) else None for u in underlyings[0]] + [None]
    names = list(dict.fromkeys(filter(None, [*said, *implied])))
    own, other = (
        np.array([names.index(x) if x else len(names) for x in each], np.intp).take(places)
        for each, places in ((said, currencies[1]), (implied, underlyings[1]))
    )
    return names, np.where(own < len(names), own, other)


def bind(
    name: str,
    market: MarketData,
    underlyings: Spellings,
    currencies: Spellings,
    lacks_number: Callable[[], NDArray[np.bool_]],
) -> Binding:
    """The underlying's own object, and failing that a currency's curve."""
    owners = [owner for owner in market.owners if owner.name != "fx"]
    places = {owner: i for i, owner in enumerate(owners)}

    def find(name: str, by: str, keys: Iterable[str], at: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.array([*(places.get(Owner(name, by, key), -1) for key in keys), -1]).take(at)

    at = find(name, "underlying", (text.strip() for text in underlyings[0]), underlyings[1])
    if name == "rate":
        codes = (pairs.money(text)[0] for text in currencies[0])
        at = np.where(at < 0, find(name, "currency", codes, currencies[1]), at)
        curves = [i for i, owner in enumerate(owners) if owner.by == "currency"]
        if len(curves) == 1:  # a trade that names no currency is in the only one
            at = np.where((at < 0) & (currencies[1] == len(currencies[0])), curves[0], at)
    if name == "div_yield":
        firsts = ((pairs.pair_of(text) or ("",))[0] for text in underlyings[0])
        if ((foreign := find("rate", "currency", firsts, underlyings[1])) >= 0).any():
            at = np.where((at < 0) & lacks_number(), foreign, at)
    return Binding(owners, at)
