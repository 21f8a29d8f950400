"""Give trades their whole inputs: a lot for each set of market objects and each schedule."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxgreeks.arguments.schema import REQUIRED, schema_of
from jaxgreeks.book.check.batches import Lot
from jaxgreeks.book.check.rejects import Doubt, Rejects
from jaxgreeks.book.check.values import reject_violations
from jaxgreeks.engine.evaluate import trace_groups
from jaxgreeks.engine.inputs import Inputs
from jaxgreeks.engine.settings import usual_rules
from jaxgreeks.errors import InputError
from jaxgreeks.market.inputs import SCHEDULE, padded_dates
from jaxgreeks.readers.market_data import NOUNS
from jaxgreeks.readers.quote_rows import Owner
from jaxgreeks.readers.trades import Rows, Trades
from jaxgreeks.tables import tenors
from jaxgreeks.tables.dates import DAYS_IN_A_YEAR

# How many times the spot may lie beyond a surface's strikes before a warning, and a bad row.
_FAR, _TOO_FAR = 1.5, 5


def alike(columns: list[Rows]) -> list[Rows]:
    """The positions that have each combination of values, in their order."""
    order = np.lexsort(columns)
    changes = np.any([np.diff(column.take(order)) != 0 for column in columns], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1) if len(order) else []


def _schedule(text: str, trades: Trades) -> list[float]:
    """The years to each date in a cell, past ones too."""
    parts = [p.strip(" '\"") for p in re.split(r"[;|\n]", text) if p.strip()]
    years = trades.book.years(pl.Series("dates", parts, pl.String), in_years=True).to_list()
    as_of, days = trades.context.as_of, trades.context.book_days
    for i, part in enumerate(parts):
        if (tenor := tenors.years_in(part, as_of and as_of + dt.timedelta(days))) is not None:
            years[i] = tenor + days / DAYS_IN_A_YEAR
        elif years[i] is None or math.isnan(years[i]) or years[i] == math.inf:
            why = trades.book.why_unreadable("expiry", part) or "which is no date"
            raise InputError(f"which has {part!r}, {why}; put ; between dates")
    return years


def _with_dates(lot: Lot, text: str, trades: Trades, rejects: Rejects) -> Lot | None:
    is_needed = lot.arguments["dates"].default is REQUIRED
    try:
        years = _schedule(text, trades)
    except InputError as error:
        rejects.add_value(trades, lot.rows, "dates", str(error))
        return None
    if not years:
        rejects.add_missing(trades, lot.rows if is_needed else lot.rows[:0], "dates", lot.name)
        return None if is_needed else lot
    if is_needed and min(years) <= 0:
        advice = f"{lot.name} sees only the dates to come, so give what has fixed as an input"
        rejects.doubt(Doubt(lot.rows, "whose past dates are left out", advice))
    dates = tuple(sorted({t for t in years if t > 0}))
    # A user's own function may count its dates, so only the solver's are padded.
    if lot.arguments["dates"].rules == (SCHEDULE,) and not lot.arguments["dates"].is_time:
        dates = padded_dates(dates)
    return replace(lot, inputs={**lot.inputs, "dates": dates})


def _with_objects(
    lot: Lot, owners: dict[str, Owner], trades: Trades, rejects: Rejects
) -> Lot | None:
    market, inputs, dividends = trades.market_data, dict(lot.inputs), None
    for name, owner in owners.items():
        if owner in market.spoilt:
            rejects.add(lot.rows, name, None, market.spoilt[owner])
            continue
        if name in lot.arguments:
            inputs[name] = market.objects[owner]
        dividends = market.objects[owner] if name == "dividends" else dividends
    if not market.spoilt.keys().isdisjoint(owners.values()):
        return None
    lot = replace(lot, inputs=inputs, owners=owners, dividends=dividends)
    if dividends is not None and "dividends" not in inputs and not lot.is_stock:
        first = dividends.times[0] + market.days / DAYS_IN_A_YEAR
        is_paid = np.broadcast_to(inputs.get("expiry", np.inf) >= first, lot.rows.shape)
        reason = f"{lot.name} has no dividends argument, but {owners['dividends'].key} pays one"
        rejects.add(lot.rows[is_paid], "dividends", None, f"{reason} before the trade expires")
        lot = lot.only(~is_paid)
    return lot


def _check_strikes(lot: Lot, rejects: Rejects) -> None:
    """A grid of moneyness with no % signs reads as one of strikes."""
    strikes = getattr(lot.inputs.get("vol"), "strikes", None)
    if strikes is None or not lot.level:
        return
    low, high, level = np.nanmin(strikes), np.nanmax(strikes), lot.inputs[lot.level]
    beyond = np.broadcast_to(np.maximum(level / high, low / level), lot.rows.shape)
    advice = (
        f"the strikes of {lot.owners['vol'].key}'s surface, {low:g} to {high:g}, are far from its "
        f"{lot.level}; if they are moneyness, head their column so, or in a grid write 90%"
    )
    rejects.add(lot.rows[beyond > _TOO_FAR], "vol", None, advice)
    rejects.doubt(
        Doubt(lot.rows[(beyond > _FAR) & (beyond <= _TOO_FAR)], "far off their surface", advice)
    )


def _trace(lot: Lot, inputs: Inputs) -> Any:
    """A product refuses what it cannot honour as it is traced."""
    with usual_rules(), jax.enable_x64(True):
        return [group.contract.price.traced for group in trace_groups(lot.fn, inputs, ())]


def _accepted(lot: Lot, trades: Trades, rejects: Rejects) -> Lot:
    _check_strikes(lot, rejects)
    try:
        _trace(lot, reject_violations(lot, trades, rejects))
    except (InputError, TypeError, AttributeError) as error:
        # A function that was written for numbers fails at its first sum.
        given = [name for name in (*NOUNS, "dates") if name in lot.wholes]
        reason = str(error).partition("\n")[0]
        if not isinstance(error, InputError) or reason.startswith("JAX cannot trace"):
            what = " and ".join(NOUNS.get(name, name) for name in given)
            reason = f"{lot.name} cannot take the {what}, which jaxgreeks.Market reads ({reason})"
        name = next((name for name in given if re.search(rf"\b{name}\b", reason)), given[0])
        if name in ("vol", "rate", "div_yield"):
            reason += f". To use the trade's own, pass prefer_book=[{name!r}] (--prefer-book)"
        rejects.add(lot.rows, name, None, reason)
    return lot.only(~rejects.mask[lot.rows])


def with_wholes(whole: Lot, trades: Trades, rejects: Rejects) -> Iterator[Lot]:
    """A checked lot's trades, in lots that one call can price. Those on numbers stay together."""
    uses = {*whole.arguments, *(["dividends"] if "spot" in whole.arguments else [])}
    columns = {n: served.at.take(whole.rows) for n, served in trades.served.items() if n in uses}
    dates = schema_of(whole.fn).argument("dates")
    if dates.is_whole and ("dates" in trades.names or dates.default is REQUIRED):
        columns["dates"] = trades.spellings("dates")[1].take(whole.rows)
    if not columns:
        yield whole
        return
    for some in alike(list(columns.values())):
        at = {name: column[some[0]] for name, column in columns.items()}
        owners = {n: trades.served[n].owners[i] for n, i in at.items() if n != "dates" and i >= 0}
        lot = _with_objects(whole.only(some), owners, trades, rejects)
        if lot is not None and "dates" in at:
            spellings = trades.spellings("dates")[0]
            text = spellings[at["dates"]] if at["dates"] < len(spellings) else ""
            lot = _with_dates(lot, text, trades, rejects)
        if lot is not None and len(lot.rows):
            yield _accepted(lot, trades, rejects) if lot.wholes else lot
