"""NAG's routines for Merton's jump-diffusion, which are by the total vol."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxgreeks.nag.constraints import Checker
from jaxgreeks.nag.tables import Order, Table, prices, tables
from jaxgreeks.numerics.compound_poisson import CompoundPoisson
from jaxgreeks.numerics.elementary import log_ratio
from jaxgreeks.products.merton import black_with_jumps

_MANY_JUMPS = 1e5
# A variance or a drift this large has long since decided the price, and cannot overflow.
_VAST = 1e90


class MertonGreeks(NamedTuple):
    """Each is indexed [strike, expiry]."""

    p: Table
    delta: Table
    gamma: Table
    vega: Table
    theta: Table
    rho: Table
    vanna: Table
    charm: Table
    speed: Table
    colour: Table
    zomma: Table
    vomma: Table


def merton_by_total_vol(
    *,
    option: Array,
    strike: Array,
    spot: Array,
    expiry: Array,
    vol: Array,
    rate: Array,
    jump_rate: Array,
    jump_share: Array,
) -> Array:
    """`merton` with jumps that leave the mean alone and make up `jump_share` of the variance."""
    variance, count = jnp.minimum(vol * expiry * vol, _VAST), jnp.minimum(jump_rate * expiry, _VAST)
    # NAG sets no limit on the count. Very many jumps matter only through share²/count, so fewer
    # with a smaller share give the same price, to the order of 1/_MANY_JUMPS².
    many = count > _MANY_JUMPS
    jump_share = jump_share * jnp.sqrt(_MANY_JUMPS / jnp.where(many, count, _MANY_JUMPS))
    count = jnp.where(many, _MANY_JUMPS, count)
    per_jump = jnp.where(many, variance / _MANY_JUMPS, jnp.minimum(vol / jump_rate * vol, _VAST**2))

    diffusion, jump_variance = (1 - jump_share) * variance, jump_share * per_jump
    mean = log_ratio(spot, strike) + jnp.minimum(rate * expiry, _VAST) - diffusion / 2
    law = CompoundPoisson(mean, diffusion, count, -jump_variance / 2, jump_variance)
    return black_with_jumps(option, spot, strike * jnp.exp(-rate * expiry), law)


def opt_jumpdiff_merton_price(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    lamda: float,
    jvol: float,
    *,
    order: Order = "C",
) -> Table:
    """s30ja: prices with `lamda` jumps a year, which make up the share `jvol` of `sigma`²."""
    inputs = Checker().read(calput=calput, x=x, s=s, t=t, sigma=sigma, r=r, lamda=lamda, jvol=jvol)
    return prices(merton_by_total_vol, order, inputs)


def opt_jumpdiff_merton_greeks(
    calput: str,
    x: ArrayLike,
    s: float,
    t: ArrayLike,
    sigma: float,
    r: float,
    lamda: float,
    jvol: float,
    *,
    order: Order = "C",
) -> MertonGreeks:
    """s30jb: jump-diffusion prices and Greeks. Vega and its kin are by the total vol `sigma`."""
    inputs = Checker().read(calput=calput, x=x, s=s, t=t, sigma=sigma, r=r, lamda=lamda, jvol=jvol)
    return MertonGreeks(*tables(merton_by_total_vol, MertonGreeks._fields, order, inputs))
