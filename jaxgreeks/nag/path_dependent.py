"""NAG's routines for floating-strike lookbacks and geometric Asian options."""

from typing import Any

from numpy.typing import ArrayLike

from jaxgreeks.arguments import Domain
from jaxgreeks.arguments.schema import Violation
from jaxgreeks.nag.constraints import Checker, NagValueError
from jaxgreeks.nag.tables import Order, PriceAndGreeks, Table, price_and_greeks, prices
from jaxgreeks.products.asian import geometric_asian
from jaxgreeks.products.lookback import floating_lookback

_BAD_SM = 4


def _read_lookback(
    calput: str, sm: ArrayLike, s: float, t: ArrayLike, sigma: float, r: float, q: float
) -> dict[str, Any]:
    check = Checker()
    inputs = check.read(calput=calput)
    check.lengths({"sm": sm, "t": t})
    inputs |= check.read(sm=sm, s=s)
    option, extreme, spot = inputs["option"], inputs["extreme"], inputs["spot"]
    wrong_side = option * extreme > option * spot
    if wrong_side.any():
        rule = f"at most s = {spot} for a call" if option > 0 else f"at least s = {spot} for a put"
        raise NagValueError(str(Violation("sm", rule, wrong_side).error(extreme)), _BAD_SM)
    return inputs | check.read(t=t, sigma=sigma, r=r, q=q)


def _read_asian(
    calput: str, x: ArrayLike, s: float, t: ArrayLike, sigma: float, r: float, b: float
) -> dict[str, Any]:
    check = Checker()
    inputs = check.read(calput=calput, x=x, s=s, t=t, sigma=sigma, r=r)
    return inputs | {"div_yield": inputs["rate"] - check.scalar("b", b, Domain())}


def opt_lookback_fls_price(
    calput: str,
    sm: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> Table:
    """s30ba: floating-strike lookback prices, for the minima (call) or maxima (put) `sm`."""
    return prices(floating_lookback, order, _read_lookback(calput, sm, s, t, sigma, r, q))


def opt_lookback_fls_greeks(
    calput: str,
    sm: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    q: float,
    *,
    order: Order = "C",
) -> PriceAndGreeks:
    """s30bb: floating-strike lookback prices and Greeks."""
    return price_and_greeks(floating_lookback, order, _read_lookback(calput, sm, s, t, sigma, r, q))


def opt_asian_geom_price(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    b: float,
    *,
    order: Order = "C",
) -> Table:
    """s30sa: continuous geometric Asian prices, for the cost of carry `b`."""
    return prices(geometric_asian, order, _read_asian(calput, x, s, t, sigma, r, b))


def opt_asian_geom_greeks(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    b: float,
    *,
    order: Order = "C",
) -> PriceAndGreeks:
    """s30sb: geometric Asian prices and Greeks. Rho moves `b` with `r`; crho moves `b` alone."""
    return price_and_greeks(geometric_asian, order, _read_asian(calput, x, s, t, sigma, r, b))
