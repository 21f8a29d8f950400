"""NAG's routines for Heston's model with constant parameters."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxgreeks.arguments import Domain
from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.engine.evaluate import evaluate
from jaxgreeks.engine.program import Output
from jaxgreeks.nag.constraints import Checker, NagValueError
from jaxgreeks.nag.tables import Order, Table, check_order
from jaxgreeks.numerics.elementary import log_ratio
from jaxgreeks.products.heston import Variance, european
from jaxgreeks.verbs.definitions import GREEKS

_BAD_GRISK = 12
# The argument behind each of s30nd's further sensitivities.
_BY = {"dp_dx": "strike", "dp_dq": "div_yield"} | {
    f"dp_d{name}": name for name in ("eta", "kappa", "sigmav", "corr", "grisk")
}
_FASTEST, _MOST_VARIANCE = 1e30, 1e100


class HestonGreeks(NamedTuple):
    """Each is indexed [strike, expiry]. Vega, vanna, zomma and vomma are by `var0`."""

    p: Table
    delta: Table
    gamma: Table
    vega: Table
    theta: Table
    rho: Table
    vanna: Table
    charm: Table
    speed: Table
    zomma: Table
    vomma: Table


class MoreHestonGreeks(NamedTuple):
    """`HestonGreeks`, then the derivatives by the strike, the yield and the model's parameters."""

    p: Table
    delta: Table
    gamma: Table
    vega: Table
    theta: Table
    rho: Table
    vanna: Table
    charm: Table
    speed: Table
    zomma: Table
    vomma: Table
    dp_dx: Table
    dp_dq: Table
    dp_deta: Table
    dp_dkappa: Table
    dp_dsigmav: Table
    dp_dcorr: Table
    dp_dgrisk: Table


def _heston(
    *,
    option: Array,
    spot: Array,
    strike: Array,
    expiry: Array,
    vol: Array,
    sigmav: Array,
    kappa: Array,
    corr: Array,
    eta: Array,
    grisk: Array,
    rate: Array,
    div_yield: Array,
) -> Array:
    """`vol` is NAG's `var0`, so that the Greeks in it are by the variance."""
    # Time is counted in expiries, so that nothing overflows in NAG's safe range. Once the rates
    # are astronomical only their ratios matter, and the clock may run slower still.
    unit = lax.stop_gradient(expiry)
    clock = lax.stop_gradient(jnp.minimum(expiry, _FASTEST / jnp.maximum(kappa, sigmav)))
    log_kappa_theta = sum(jnp.log(factor) for factor in (kappa, clock, eta, unit))
    kappa_theta = jnp.exp(jnp.minimum(log_kappa_theta, math.log(_MOST_VARIANCE)))
    start, kappa, sigmav = jnp.minimum(vol * clock, _MOST_VARIANCE), kappa * clock, sigmav * clock
    # Risk aversion changes the speed of reversion and leaves κθ (Lewis 2000).
    spare = kappa**2 - grisk * (1 - grisk) * sigmav**2
    reversion = (1 - grisk) * corr * sigmav + jnp.sqrt(jnp.maximum(spare, 0))
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    moneyness = log_ratio(spot, strike) + (rate - div_yield) * expiry
    law = Variance(start, kappa_theta, reversion, sigmav, corr, expiry / unit)
    return european(option, asset, cash, moneyness, law)


def _read(
    calput: str, x: ArrayLike, s: float, t: ArrayLike, *model: float
) -> tuple[Checker, dict[str, Any]]:
    sigmav, kappa, corr, var0, eta, grisk = model
    check = Checker()
    inputs = check.read(calput=calput, x=x, s=s, t=t)
    inputs |= check.read(sigmav=sigmav, kappa=kappa, corr=corr, var0=var0, eta=eta, grisk=grisk)
    inputs["strike"] = inputs["strike"][:, None]
    if math.sqrt(grisk * (1 - grisk)) * sigmav > kappa:
        message = f"grisk is {grisk}, but grisk·(1 − grisk)·sigmav² must be at most kappa²"
        raise NagValueError(message, _BAD_GRISK)
    return check, inputs


def _tables(fields: tuple[str, ...], order: Order, inputs: dict[str, Any]) -> list[Table]:
    check_order(order)

    def output(field: str) -> Output:
        if field in _BY:
            return Output((_BY[field],))
        greek = GREEKS["price" if field == "p" else field]
        return Output(tuple(sorted(greek.arguments(tuple(inputs)))), greek.scale("raw"))

    with as_written():
        results, _ = evaluate(_heston, inputs, {field: output(field) for field in fields}, "raise")
    return [np.asarray(values, order=order) for values in results]


def opt_heston_price(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigmav: float,
    kappa: float,
    corr: float,
    var0: float,
    eta: float,
    grisk: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> Table:
    """s30na: Heston prices, where the variance starts at `var0` and reverts to `eta`.

    `grisk` is Lewis's parameter of risk aversion; 1 gives the ordinary model.
    """
    check, inputs = _read(calput, x, s, t, sigmav, kappa, corr, var0, eta, grisk)
    return _tables(("p",), order, inputs | check.read(r=r, q=q))[0]


def opt_heston_greeks(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigmav: float,
    kappa: float,
    corr: float,
    var0: float,
    eta: float,
    grisk: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> HestonGreeks:
    """s30nb: Heston prices and Greeks."""
    check, inputs = _read(calput, x, s, t, sigmav, kappa, corr, var0, eta, grisk)
    return HestonGreeks(*_tables(HestonGreeks._fields, order, inputs | check.read(r=r, q=q)))


def opt_heston_more_greeks(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigmav: float,
    kappa: float,
    corr: float,
    var0: float,
    eta: float,
    grisk: float,
    r: ArrayLike,
    q: ArrayLike,
    *,
    order: Order = "C",
) -> MoreHestonGreeks:
    """s30nd: s30nb and more sensitivities, with an `r` and a `q` of either sign for each expiry."""
    check, inputs = _read(calput, x, s, t, sigmav, kappa, corr, var0, eta, grisk)
    n = len(inputs["expiry"])
    inputs["rate"] = check.vector_like("r", r, Domain(), "t", n)
    inputs["div_yield"] = check.vector_like("q", q, Domain(), "t", n)
    return MoreHestonGreeks(*_tables(MoreHestonGreeks._fields, order, inputs))
