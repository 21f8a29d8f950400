"""From the arguments of `fit_chain` to its result."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from jaxgreeks.arguments.plausible import as_written, looks_like_percent
from jaxgreeks.arguments.whole import is_number
from jaxgreeks.chain import outcome
from jaxgreeks.chain.carry import Given
from jaxgreeks.chain.europeans import in_one_form
from jaxgreeks.chain.fitting import Fitting
from jaxgreeks.chain.result import ChainFit
from jaxgreeks.errors import AccuracyWarning, InputError, InputWarning, warn
from jaxgreeks.market.curve import Curve
from jaxgreeks.market.dividends import Dividends
from jaxgreeks.market.market import Market
from jaxgreeks.readers.context import read_context
from jaxgreeks.readers.listing import Listing, read_chain
from jaxgreeks.readers.options import USUAL
from jaxgreeks.readers.quote_rows import QuoteRows
from jaxgreeks.readers.quote_source import QuoteSource
from jaxgreeks.readers.reading import printable
from jaxgreeks.tables.frames import converter_for, is_path, library_of

_POOR = 0.6


def _number(value: Any) -> float:
    """NaN for what is not one number."""
    value = value.item() if getattr(value, "shape", None) == () else value
    return float(value) if is_number(value) or isinstance(value, Decimal) else np.nan


def _pillars(table: Any, name: str, listing: Listing) -> Any:
    """The arguments of this underlying's `Curve` or `Dividends`, from a market's table."""
    context, ours = listing.source.context, listing.underlying
    context = replace(context, options=replace(context.options, expiry_time=None))
    kind = "curves" if name == "rate" else name
    rows = QuoteRows(QuoteSource(table, kind, name, context, ours), 0)
    for _, fault in rows.bad:
        raise InputError(printable(fault))
    found = {owner.key: quotes for owner, quotes in rows.quotes.items() if owner.name == name}
    is_one_currency = len(found) == 1 and next(iter(rows.quotes)).by == "currency"
    keys = [ours, listing.currency, *(found if is_one_currency else ())]
    if (key := next((key for key in keys if key in found), None)) is None:
        if name == "dividends" and not found:
            return [], []
        hint = f", only for {', '.join(found)}: name it with underlying= (--underlying)"
        raise InputError(f"{rows.source.label} has no {name} for {ours}{hint * bool(found)}")
    models = {quote.model for quote in found[key] if quote.model}
    if "spot" in models:
        need = "a surface needs the model 'escrowed' or 'proportional', not 'spot'"
        raise InputError(f"{rows.source.label}: {need}")
    if len(models) > 1:
        raise InputError(f"{rows.source.label}: {key} has two models, but must have one")
    return *np.array(sorted((quote.years, quote.value) for quote in found[key])).T, *models


def _rate(rate: Any, listing: Listing) -> float | Curve | None:
    if is_path(rate) or library_of(rate):
        return Curve(*_pillars(rate, "rate", listing))
    if rate is None or isinstance(rate, Curve):
        return rate
    if np.isnan(number := _number(rate)):
        raise InputError(f"rate is {rate!r}, but must be a number, a Curve or a table")
    if abs(number) > 1:
        raise InputError(looks_like_percent("rate", number))
    if not USUAL["rate"][0] <= number <= USUAL["rate"][1]:
        warn(looks_like_percent("rate", number), InputWarning)
    return number


def _dividends(dividends: Any, listing: Listing) -> Dividends | None:
    if is_path(dividends) or library_of(dividends):
        dividends = Dividends(*_pillars(dividends, "dividends", listing))
    if not isinstance(dividends, Dividends | None):
        raise InputError(
            "dividends must be jaxgreeks.Dividends(times, amounts) or a table; a yield need not "
            "be given, as it is implied"
        )
    if dividends is not None and dividends.model == "spot":
        raise InputError("dividends: a surface needs model='escrowed' or 'proportional'")
    return dividends if dividends is not None and (dividends.times > 0).any() else None


def _spot(spot: Any, listing: Listing) -> float:
    if (spot := listing.spot if spot is None else spot) is None:
        raise InputError(f"{listing.source.label} gives no spot: pass spot= (--spot)")
    if not 0 < (number := _number(spot)) < np.inf:
        raise InputError(f"spot is {spot!r}, but must be a finite number > 0")
    return number


def _warn_of(fitting: Fitting, inputs: dict[str, Any], expiries: pl.DataFrame) -> None:
    for warning in fitting.carry.warnings:
        warn(warning, InputWarning)
    failed = expiries.drop_nulls("reason").select("years", "reason").rows()
    if named := [f"{fitting.listing.label(years)} {why}" for years, why in failed]:
        warn(printable(f"not fitted: the expiry {'; '.join(named)}"), InputWarning)
    shares = fitting.shares_near.items()
    if poor := [f"{fitting.listing.label(t)} ({x:.0%})" for t, x in shares if x < _POOR]:
        hint = "" if fitting.given.is_american else ", are the options American (exercise=)"
        warn(
            f"few quotes are fitted within their spreads at the expiry {', '.join(poor)}: are they "
            f"all of one moment{hint}, and are the rate and the dividends right?",
            AccuracyWarning,
        )
    if places := Market(**in_one_form(inputs)).arbitrage():
        warn(f"the fitted surface still has a {places[0]}", AccuracyWarning)


def fit(
    chain: Any,
    spot: Any,
    as_of: Any,
    exercise: Any,
    rate: Any,
    dividends: Any,
    underlying: str | None,
    reading: dict[str, Any],
) -> ChainFit:
    if (style := str(exercise).lower()) not in ("european", "american"):
        raise InputError(f"exercise is {exercise!r}, but must be 'european' or 'american'")
    if underlying is not None and not (isinstance(underlying, str) and underlying.strip()):
        raise InputError(f"underlying is {underlying!r}, but must be a name")
    listing = read_chain(chain, read_context(as_of, None, reading), underlying)
    given = Given(
        _spot(spot, listing),
        _rate(rate, listing),
        _dividends(dividends, listing),
        is_american=style == "american",
    )
    with as_written():
        fitting = Fitting(listing, given)
        inputs = fitting.inputs()
        contracts = outcome.contracts(fitting, inputs)
    expiries = outcome.expiries(fitting, inputs, contracts)
    _warn_of(fitting, inputs, expiries)
    return ChainFit(
        inputs,
        outcome.as_given(chain, listing, contracts),
        converter_for(chain)(expiries),
        contracts,
        expiries,
        outcome.market_tables(listing, inputs),
    )
