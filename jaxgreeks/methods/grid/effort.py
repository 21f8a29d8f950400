"""How many cells and intervals a contract is given.

The cells fix the shape of a kernel, and so go by the kind of claim and the length class of its
lists, which padding does not change. The intervals go by the contract's own need.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.padding import length_class
from jaxgreeks.market.curve import Curve
from jaxgreeks.market.underlying import Underlying
from jaxgreeks.methods.grid.claim import Claim
from jaxgreeks.methods.grid.events import bends, is_due
from jaxgreeks.methods.grid.mesh import cells_near

# The units of an American's ∫(|r| + |q|), σ√T, and drift in deviations, fitted to its errors.
_LOSS, _WIDTH, _DRIFT = 9.6, 4.7, 7.5
# A sharp bend in a curve counts as this many times its loss again.
_FOR_A_BEND = 8
# Intervals that the first few dates may take, without leaving the rest short.
_FOR_NEAR_DATES = 12


class Effort(NamedTuple):
    cells: int  # of the coarse mesh
    # The intervals to share out, and the most that a contract of this kind can have.
    spare: Array
    most_spare: int


def _cells(market: Underlying, claim: Claim, dates: int, ex_dates: int) -> float:
    """Each date makes a fresh kink or jump, and each ex-date a boundary that must be followed."""
    dates, ex_dates = (min(length_class(n), 256) // 16 if n else 0 for n in (dates, ex_dates))
    if claim.barriers is not None:
        return 192 if dates else max(128, 192 * ex_dates**0.35)
    if claim.exercise is None:
        return 160 if market.spot_drops else 112
    return 208 * dates**0.19 if dates else 192 * max(ex_dates, 1) ** 0.35


def _spare(claim: Claim, dates: Any, ex_dates: Any) -> Any:
    if claim.has_boundary:
        return 200 + 13 * ex_dates
    if claim.dates is not None:
        return _FOR_NEAR_DATES + (36 if claim.barriers is None else 24 + dates)
    return 36 + (claim.barriers is not None) * (_FOR_NEAR_DATES * (ex_dates > 0) + ex_dates)


def _need(market: Underlying, expiry: Array, strike: Array | None, stdev: Array) -> Array:
    """An American's share of `_spare`. Like the price, it is continuous in spot, strike and vol."""
    loss: Any = 0
    for rate in (market.rate, market.div_yield):
        if isinstance(rate, Curve):
            # Exercise may gather at a sharp bend, as it does at an ex-date.
            found = bends(rate, expiry)
            rate = found.steepest * (1 + _FOR_A_BEND * found.is_sharp.sum())
        loss += abs(rate) * expiry
    drift = market.carry(expiry) / (stdev + 1e-9)
    hardness = loss / _LOSS + (stdev / _WIDTH) ** 2 * (1 + stdev**2 / 3) + (drift / _DRIFT) ** 2
    if strike is not None:  # against which errors count, though a deep call's go by the spot
        hardness *= jnp.maximum(market.spot / lax.stop_gradient(strike) - 0.5, 1)
    return jnp.clip(hardness, 3e-4, 1) ** 0.38


def effort(market: Underlying, expiry: Array, claim: Claim, stdev: Array) -> Effort:
    market, expiry, none = market.held(), lax.stop_gradient(expiry), jnp.zeros(0, expiry.dtype)
    ex_dates = none if market.dividends is None else market.payments(expiry)[0]
    lists = none if claim.dates is None else claim.dates, ex_dates
    dates, paid = (is_due(x, expiry).sum() for x in lists)
    spare = _spare(claim, dates, paid) + jnp.zeros_like(expiry)
    if claim.has_boundary:
        spare *= _need(market, expiry, claim.strike, stdev)
    cells = cells_near(_cells(market, claim, *map(len, lists)))
    return Effort(cells, lax.stop_gradient(spare), _spare(claim, *map(len, lists)))
