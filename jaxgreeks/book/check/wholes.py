"""Give trades their whole inputs: a batch for each set of market objects and each schedule."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from jaxgreeks.arguments.quoted import READ_DIRECTLY
from jaxgreeks.arguments.schema import REQUIRED, schema_of
from jaxgreeks.book.check.batches import PricingBatch
from jaxgreeks.book.check.rejects import DataWarning, Rejects
from jaxgreeks.book.check.values import reject_violations
from jaxgreeks.engine.evaluate import trace_groups
from jaxgreeks.engine.inputs import Inputs
from jaxgreeks.engine.padding import padded
from jaxgreeks.engine.settings import usual_rules
from jaxgreeks.errors import InputError
from jaxgreeks.readers.market_data import NOUNS
from jaxgreeks.readers.quote_rows import Owner
from jaxgreeks.readers.trades import Rows, Trades
from jaxgreeks.tables import tenors
from jaxgreeks.tables.dates import DAYS_IN_A_YEAR, split_dates

# How many times the spot may lie beyond a surface's strikes before a warning, and a bad row.
_FAR, _TOO_FAR = 1.5, 5


def alike(columns: list[Rows]) -> list[Rows]:
    """The positions that have each combination of values, in their order."""
    order = np.lexsort(columns)
    changes = np.any([np.diff(column.take(order)) != 0 for column in columns], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1) if len(order) else []


def _schedule(text: str, trades: Trades) -> list[float]:
    """The years to each date in a cell, past ones too."""
    parts = split_dates(text)
    years = trades.book.years(pl.Series("dates", parts, pl.String), in_years=True).to_list()
    days = trades.context.book_days
    for i, part in enumerate(parts):
        if (tenor := tenors.years_in(part, trades.context.day(days))) is not None:
            years[i] = tenor + days / DAYS_IN_A_YEAR
        elif years[i] is None or math.isnan(years[i]) or years[i] == math.inf:
            why = trades.book.why_unreadable("expiry", part) or "which is no date"
            raise InputError(f"which has {part!r}, {why}; put ; between dates")
    return years


def _with_dates(
    batch: PricingBatch, text: str, trades: Trades, rejects: Rejects
) -> PricingBatch | None:
    is_needed = batch.needs("dates")
    try:
        years = _schedule(text, trades)
    except InputError as error:
        rejects.add_value(trades, batch.rows, "dates", str(error))
        return None
    if not years:
        if not is_needed:
            return batch
        rejects.add_missing(trades, batch.rows, "dates", batch.name)
        return None
    if is_needed and min(years) <= 0:
        advice = f"{batch.name} sees only the dates to come, so give what has fixed as an input"
        rejects.add_warning(DataWarning(batch.rows, "whose past dates are left out", advice))
    return batch.with_inputs(dates=tuple(sorted({t for t in years if t > 0})))


def _with_objects(
    batch: PricingBatch, owners: dict[str, Owner], trades: Trades, rejects: Rejects
) -> PricingBatch | None:
    market = trades.market_data
    for name, owner in owners.items():
        if owner in market.invalid:
            rejects.add(batch.rows, name, None, market.invalid[owner])
    if not market.invalid.keys().isdisjoint(owners.values()):
        return None
    objects = {name: market.objects[owner] for name, owner in owners.items()}
    inputs = {**batch.inputs, **{n: x for n, x in objects.items() if n in batch.arguments}}
    dividends = objects.get("dividends")
    batch = replace(batch, inputs=inputs, owners=owners, dividends=dividends)
    if dividends is not None and "dividends" not in inputs and not batch.is_stock:
        first = dividends.times[0] + market.days / DAYS_IN_A_YEAR
        is_paid = np.broadcast_to(inputs.get("expiry", np.inf) >= first, batch.rows.shape)
        reason = f"{batch.name} has no dividends argument, but {owners['dividends'].key} pays one"
        rejects.add(batch.rows[is_paid], "dividends", None, f"{reason} before the trade expires")
        batch = batch.only(~is_paid)
    return batch


def _check_strikes(batch: PricingBatch, rejects: Rejects) -> None:
    """A grid of moneyness with no % signs reads as one of strikes."""
    strikes = getattr(batch.inputs.get("vol"), "strikes", None)
    if strikes is None or not batch.level:
        return
    low, high, level = np.nanmin(strikes), np.nanmax(strikes), batch.inputs[batch.level]
    beyond = np.broadcast_to(np.maximum(level / high, low / level), batch.rows.shape)
    advice = (
        f"the strikes of {batch.owners['vol'].key}'s surface, {low:g} to {high:g}, are far from "
        f"its {batch.level}; if they are moneyness, head their column so, or in a grid write 90%"
    )
    rejects.add(batch.rows[beyond > _TOO_FAR], "vol", None, advice)
    is_far = (beyond > _FAR) & (beyond <= _TOO_FAR)
    rejects.add_warning(DataWarning(batch.rows[is_far], "far off their surface", advice))


def _can_be_padded(batch: PricingBatch, inputs: Inputs) -> bool:
    """This traces the product, which then refuses what it cannot honour."""
    with usual_rules():
        marks = [group.program.price.marks for group in trace_groups(batch.fn, inputs, ())]
    return not any(READ_DIRECTLY in names for each in marks for names in each)


def _accepted(batch: PricingBatch, trades: Trades, rejects: Rejects) -> PricingBatch:
    _check_strikes(batch, rejects)
    try:
        same = replace(batch, inputs=padded(batch.fn, batch.inputs))
        batch = same if _can_be_padded(same, reject_violations(same, trades, rejects)) else batch
    except (InputError, TypeError, AttributeError) as error:
        # A function that was written for numbers fails at its first sum.
        given = [name for name in (*NOUNS, "dates") if name in batch.wholes]
        reason = str(error).partition("\n")[0]
        if not isinstance(error, InputError) or reason.startswith("JAX cannot trace"):
            what = " and ".join(NOUNS.get(name, name) for name in given)
            reason = f"{batch.name} cannot take the {what}, which jaxgreeks.Market reads ({reason})"
        name = next((name for name in given if re.search(rf"\b{name}\b", reason)), given[0])
        if name in ("vol", "rate", "div_yield"):
            reason += f". To use the trade's own, pass prefer_book=[{name!r}] (--prefer-book)"
        rejects.add(batch.rows, name, None, reason)
    return batch.without(rejects)


def with_wholes(whole: PricingBatch, trades: Trades, rejects: Rejects) -> Iterator[PricingBatch]:
    """Checked trades, in batches that one call can price. Those on numbers stay together."""
    columns = {n: b.at.take(whole.rows) for n, b in trades.bindings.items() if whole.uses(n)}
    dates = schema_of(whole.fn).argument("dates")
    if dates.is_whole and ("dates" in trades.names or dates.default is REQUIRED):
        columns["dates"] = trades.spellings("dates")[1].take(whole.rows)
    if not columns:
        yield whole
        return
    for some in alike(list(columns.values())):
        at = {name: column[some[0]] for name, column in columns.items()}
        owners = {n: trades.bindings[n].owners[i] for n, i in at.items() if n != "dates" and i >= 0}
        batch = _with_objects(whole.only(some), owners, trades, rejects)
        if batch is not None and "dates" in at:
            spellings = trades.spellings("dates")[0]
            text = spellings[at["dates"]] if at["dates"] < len(spellings) else ""
            batch = _with_dates(batch, text, trades, rejects)
        if batch is not None and len(batch.rows):
            yield _accepted(batch, trades, rejects) if batch.wholes else batch
