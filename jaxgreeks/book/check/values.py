"""Check a batch's inputs, and imply the vols that it lacks."""

import numpy as np

from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.book.check.batches import PLACEHOLDERS, PricingBatch
from jaxgreeks.book.check.rejects import Rejects
from jaxgreeks.book.check.table import FAULTS, WARNINGS
from jaxgreeks.engine.inputs import Inputs, read_inputs
from jaxgreeks.implied.solve import implied_vol
from jaxgreeks.readers.trades import Trades
from jaxgreeks.tables.dates import EXPIRED


def reject_violations(batch: PricingBatch, trades: Trades, rejects: Rejects) -> Inputs:
    """Reject what breaks a requirement of the product's signature."""
    inputs, schema = dict(batch.inputs), schema_of(batch.fn)
    has_vols = isinstance(inputs.get("vol"), np.ndarray)
    if has_vols and (quoted := trades.has_quote(batch.rows)).any():
        inputs["vol"] = np.where(quoted, PLACEHOLDERS["vol"], inputs["vol"])
    if "dates" not in inputs and batch.needs("dates"):
        inputs["dates"] = (1.0,)  # they are read later
    checked = read_inputs(schema, inputs, (), keep_jax=False)
    for name, requirement, bad in checked.violations():
        if name == "dates" and name not in batch.inputs:
            continue
        rows = batch.rows[np.broadcast_to(bad, batch.rows.shape)]
        is_rule = name not in checked.kinds or requirement != checked.kinds[name].requirement
        # A blank has been reported already, and a bad value breaks every rule that reads it.
        rows = rows[~(rejects.mask[rows] if is_rule else trades.is_blank(name, rows))]
        rejects.add_value(trades, rows, name, f"but must be {requirement}")
    return checked


def check(batch: PricingBatch, trades: Trades, rejects: Rejects) -> PricingBatch:
    """The trades that are live and break no requirement. A vol still to be implied is NaN."""
    if trades.context.as_of and np.any(expired := np.equal(batch.inputs.get("expiry", 0), EXPIRED)):
        complaint = "so the trade has expired"
        rejects.add_value(trades, batch.rows[expired], "expiry", complaint, expired=True)
        batch = batch.only(~expired)
    reject_violations(batch, trades, rejects)
    for find in FAULTS:
        for fault in find(batch, trades):
            rejects.add_value(trades, *fault)
    batch = batch.without(rejects)
    for look in WARNINGS if len(batch.rows) else ():
        for warning in look(batch, trades):
            rejects.add_warning(warning)
    return batch


def imply_vols(batch: PricingBatch, trades: Trades, rejects: Rejects) -> PricingBatch:
    """The trades that have a vol, given or implied by their market price."""
    vols = batch.inputs.get("vol")
    if not isinstance(vols, np.ndarray) or not np.any(wanted := np.isnan(vols)):
        return batch
    quoted = batch.only(wanted)
    inputs = {name: value for name, value in quoted.inputs.items() if name != "vol"}
    found = implied_vol(batch.fn, price=trades.array("market_price")[quoted.rows], **inputs)
    if len(failed := np.flatnonzero(np.isnan(found.vol))):
        complaints = [
            f"which implies no one vol: {status}" + ("" if np.isnan(bound) else f" of {bound:.7g}")
            for status, bound in zip(found.status[failed], found.bound[failed], strict=True)
        ]
        rejects.add_value(trades, quoted.rows[failed], "market_price", complaints)
    vols = vols.copy()
    vols[wanted] = found.vol
    return batch.with_inputs(vol=vols).only(~np.isnan(vols))
