"""Check a lot's inputs, and imply the vols that it lacks."""

from dataclasses import replace

import numpy as np

from jaxgreeks.arguments.schema import REQUIRED, schema_of
from jaxgreeks.book.check.batches import PLACEHOLDERS, Lot, has_quote
from jaxgreeks.book.check.rejects import Doubt, Fault, Rejects
from jaxgreeks.book.check.table import CHECKS
from jaxgreeks.engine.inputs import Inputs, read_inputs
from jaxgreeks.implied.solve import implied_vol
from jaxgreeks.readers.trades import Trades
from jaxgreeks.tables.dates import EXPIRED


def reject_violations(lot: Lot, trades: Trades, rejects: Rejects) -> Inputs:
    """Reject what breaks a requirement of the product's signature."""
    inputs, schema = dict(lot.inputs), schema_of(lot.fn)
    if isinstance(inputs.get("vol"), np.ndarray) and (quoted := has_quote(trades, lot.rows)).any():
        inputs["vol"] = np.where(quoted, PLACEHOLDERS["vol"], inputs["vol"])
    if (
        "dates" not in inputs
        and "dates" in schema.arguments
        and schema.argument("dates").default is REQUIRED
    ):
        inputs["dates"] = (1.0,)  # they are read later
    checked = read_inputs(schema, inputs, (), keep_jax=False)
    for name, requirement, bad in checked.violations():
        if name == "dates" and name not in lot.inputs:
            continue
        rows = lot.rows[np.broadcast_to(bad, lot.rows.shape)]
        is_rule = name not in checked.kinds or requirement != checked.kinds[name].requirement
        # A blank has been reported already, and a bad value breaks every rule that reads it.
        rows = rows[~(rejects.mask[rows] if is_rule else trades.is_blank(name, rows))]
        rejects.add_value(trades, rows, name, f"but must be {requirement}")
    return checked


def check(lot: Lot, trades: Trades, rejects: Rejects) -> Lot:
    """The trades that are live and break no requirement. A vol still to be implied is NaN."""
    if trades.context.as_of and np.any(expired := np.equal(lot.inputs.get("expiry", 0), EXPIRED)):
        complaint = "so the trade has expired"
        rejects.add_value(trades, lot.rows[expired], "expiry", complaint, expired=True)
        lot = lot.only(~expired)
    reject_violations(lot, trades, rejects)
    for find in CHECKS[Fault]:
        for fault in find(lot, trades):
            rejects.add_value(trades, *fault)
    lot = lot.only(~rejects.mask[lot.rows])
    for find in CHECKS[Doubt] if len(lot.rows) else ():
        for doubt in find(lot, trades):
            rejects.doubt(doubt)
    return lot


def imply_vols(lot: Lot, trades: Trades, rejects: Rejects) -> Lot:
    """The trades that have a vol, given or implied by their market price."""
    vols = lot.inputs.get("vol")
    if not isinstance(vols, np.ndarray) or not np.any(wanted := np.isnan(vols)):
        return lot
    quoted = lot.only(wanted)
    inputs = {name: value for name, value in quoted.inputs.items() if name != "vol"}
    found = implied_vol(lot.fn, price=trades.array("market_price")[quoted.rows], **inputs)
    if len(failed := np.flatnonzero(np.isnan(found.vol))):
        complaints = [
            f"which implies no one vol: {status}" + ("" if np.isnan(bound) else f" of {bound:.7g}")
            for status, bound in zip(found.status[failed], found.bound[failed], strict=True)
        ]
        rejects.add_value(trades, quoted.rows[failed], "market_price", complaints)
    vols = vols.copy()
    vols[wanted] = found.vol
    return replace(lot, inputs={**lot.inputs, "vol": vols}).only(~np.isnan(vols))
