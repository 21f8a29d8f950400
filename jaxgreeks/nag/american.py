"""NAG's routine for American options."""

from jax import Array
from numpy.typing import ArrayLike

from jaxgreeks.arguments import NonNegative, Option, Positive, checked
from jaxgreeks.nag.constraints import Checker
from jaxgreeks.nag.tables import Order, Table, prices
from jaxgreeks.numerics.elementary import at_least_zero
from jaxgreeks.products.bjerksund_stensland import formula_and_european


@checked
def _as_published(
    *,
    option: Option,
    spot: Positive,
    strike: Positive,
    expiry: Positive,
    vol: Positive,
    rate: NonNegative,
    div_yield: NonNegative,
) -> Array:
    formula, _ = formula_and_european(option, spot, strike, expiry, vol, rate, div_yield)
    return at_least_zero(formula)


def opt_amer_bs_price(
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
    """s30qc: Bjerksund and Stensland's (2002) American prices, for strikes `x` and expiries `t`.

    This is the formula that NAG documents. Unlike `jaxgreeks.bjerksund_stensland`, it can fall
    below the European price.
    """
    inputs = Checker().read(calput=calput, x=x, s=s, t=t, sigma=sigma, r=r, q=q)
    return prices(_as_published, order, inputs)
