"""The currency of a trade's value, which for a pair is its second, and the rate into another."""

import functools
from collections.abc import Iterator

import numpy as np

from jaxgreeks.book.check.batches import Floats, PricingBatch
from jaxgreeks.book.check.rejects import DataWarning, Fault, Rejects
from jaxgreeks.readers import pairs
from jaxgreeks.readers.trades import Trades

_SAME_MONEY = {"CNH": "CNY"} | pairs.SIGNS


def _value_currency(underlying: str) -> str | None:
    return pair[1] if (pair := pairs.pair_of(underlying)) else None


def _is_another(code: str, text: str) -> bool:
    said = text.strip(" .").upper()
    return said != "" and _SAME_MONEY.get(said, said) != _SAME_MONEY.get(code, code)


def _is_in(code: str, underlying: str) -> bool:
    return _value_currency(underlying) == code


def not_the_pairs_own(batch: PricingBatch, trades: Trades) -> Iterator[Fault]:
    for code in sorted(trades.pair_currencies) if "currency" in trades.names else ():
        rows = trades.saying("underlying", functools.partial(_is_in, code), batch.rows)
        rows = trades.saying("currency", functools.partial(_is_another, code), rows)
        complaints = [
            f"but the value of {pair} is in {code}, its second currency: write {code}. For "
            "results in another, pass currency= (--currency)"
            for pair in trades.cells("underlying").gather(rows)
        ]
        yield Fault(rows, "currency", complaints)


def prices_in_coins(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    if (listed := trades.book.listed) is not None and "vol" in batch.arguments:
        is_on_coin = listed["currency"].gather(batch.rows).is_not_null().to_numpy()
        advice = "it is taken as dollars; multiply a price in coins by the spot"
        rows = batch.rows[is_on_coin & trades.has_quote(batch.rows)]
        yield DataWarning(rows, "whose market_price may be in coins", advice)


def added_together(batch: PricingBatch, trades: Trades) -> Iterator[DataWarning]:
    """With no currency to keep them apart, a total would add yen to dollars."""
    if trades.context.currency or not trades.pair_currencies:
        return
    if not len(unnamed := trades.blanks("currency", batch.rows)):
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
        yield DataWarning(rows, "on a currency pair with no currency", advice)


def read_exchange_rates(trades: Trades, rejects: Rejects) -> Floats | None:
    """What a unit of each trade's currency is worth in that of the results, if one is named."""
    if (wanted := trades.context.currency) is None:
        return None
    market, (names, places) = trades.market_data, trades.currencies
    end, end_unit = pairs.money(wanted)
    rates = np.full(len(names) + 1, np.nan)
    for i, (start, unit) in enumerate(map(pairs.money, names)):
        invalid = (why for owner, why in market.invalid.items() if start in (owner.pair or ()))
        if rate := pairs.exchange_rate(market.exchange_rates, start, end):
            rates[i] = rate * unit / end_unit
        else:
            reason = f"{market.label} has no rate from {start} to {end}: give {start}{end} in fx"
            rows = np.flatnonzero((places == i) & ~rejects.mask)
            rejects.add(rows, "currency", names[i], next(invalid, reason))
    reason = (
        f"currency is blank, so there is no rate into {wanted}: give it in the book or in spots"
    )
    rejects.add(np.flatnonzero((places == len(names)) & ~rejects.mask), "currency", None, reason)
    return rates.take(places)
