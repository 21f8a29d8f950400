"""NAG's routines for vanilla, digital and barrier options under Black-Scholes."""

from numpy.typing import ArrayLike

from jaxgreeks.nag.constraints import Checker, NagValueError
from jaxgreeks.nag.tables import Order, PriceAndGreeks, Table, price_and_greeks, prices
from jaxgreeks.products.barrier import barrier
from jaxgreeks.products.digital import asset_or_nothing, cash_or_nothing
from jaxgreeks.products.vanilla import vanilla

_WRONG_SIDE_OF_BARRIER = 15


def opt_bsm_price(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> Table:
    """s30aa: European option prices, for strikes `x` and expiries `t`."""
    inputs = Checker().read(calput=calput, x=x, s=s, t=t, sigma=sigma, r=r, q=q)
    return prices(vanilla, order, inputs)


def opt_bsm_greeks(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> PriceAndGreeks:
    """s30ab: European option prices and Greeks."""
    inputs = Checker().read(calput=calput, x=x, s=s, t=t, sigma=sigma, r=r, q=q)
    return price_and_greeks(vanilla, order, inputs)


def opt_binary_con_price(
    calput: str,
    x: ArrayLike,
    s: float,
    k: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> Table:
    """s30ca: prices of a cash-or-nothing option that pays `k`."""
    inputs = Checker().read(calput=calput, x=x, s=s, k=k, t=t, sigma=sigma, r=r, q=q)
    return prices(cash_or_nothing, order, inputs)


def opt_binary_con_greeks(
    calput: str,
    x: ArrayLike,
    s: float,
    k: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> PriceAndGreeks:
    """s30cb: prices and Greeks of a cash-or-nothing option that pays `k`."""
    inputs = Checker().read(calput=calput, x=x, s=s, k=k, t=t, sigma=sigma, r=r, q=q)
    return price_and_greeks(cash_or_nothing, order, inputs)


def opt_binary_aon_price(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> Table:
    """s30cc: asset-or-nothing prices."""
    inputs = Checker().read(calput=calput, x=x, s=s, t=t, sigma=sigma, r=r, q=q)
    return prices(asset_or_nothing, order, inputs)


def opt_binary_aon_greeks(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> PriceAndGreeks:
    """s30cd: asset-or-nothing prices and Greeks."""
    inputs = Checker().read(calput=calput, x=x, s=s, t=t, sigma=sigma, r=r, q=q)
    return price_and_greeks(asset_or_nothing, order, inputs)


def opt_barrier_std_price(
    calput: str,
    btype: str,
    x: ArrayLike,
    s: float,
    h: float,
    k: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> Table:
    """s30fa: prices for the barrier `h` of type "DI", "DO", "UI" or "UO", with the rebate `k`."""
    inputs = Checker().read(
        calput=calput, btype=btype, x=x, s=s, h=h, k=k, t=t, sigma=sigma, r=r, q=q
    )
    inputs["rebate"] = inputs.pop("payout")
    down = inputs["barrier_type"] > 0
    if not (s > h if down else s < h):
        side = "above" if down else "below"
        message = f"s is {s}, but must be {side} h = {h} for btype {btype!r}"
        raise NagValueError(message, _WRONG_SIDE_OF_BARRIER)
    return prices(barrier, order, inputs)
