"""When early exercise never pays, so that an American is its European (Merton 1973)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler.marks.implicit import dated
from jaxgreeks.market.curve import Curve, zero_rate
from jaxgreeks.market.underlying import Underlying, each_contract

# With no time left the values tie, and the rates over this long decide.
_MOMENT = 1e-6


def _for_one(market: Underlying, expiry: Array, option: Array, strike: Array) -> Array:
    expiry = jnp.maximum(expiry, _MOMENT)
    # Between these times, what waiting gains only rises or only falls.
    curves = [x for x in (market.rate, market.div_yield) if isinstance(x, Curve)]
    pillars = (jnp.asarray(curve.times, expiry.dtype) for curve in curves)
    times = [jnp.zeros(1, expiry.dtype), *(dated(jnp.where(x < jnp.inf, x, 0)) for x in pillars)]
    times += [] if market.dividends is None else [market.payments(expiry)[0]]
    t = jnp.append(jnp.clip(jnp.concatenate(times), 0, expiry), expiry)
    earned, discount = zero_rate(market.div_yield, t) * t, market.discount(t)
    on_strike, on_spot = option * strike * (discount - discount[-1]), option * (earned - earned[-1])
    if market.dividends is not None:
        # A put only gains by them. An ex-date's own is still to come, just before it.
        later = market.escrow(expiry) - market.escrow(t * (1 - 2 * jnp.finfo(t.dtype).eps))
        missed = jnp.where(option > 0, later * jnp.exp(-earned[-1]), 0)
        on_strike -= missed
        on_spot -= missed if market.is_proportional else 0
    return jnp.all((on_strike >= 0) & (on_spot >= 0))


def waiting_always_pays(option: Array, strike: Array, expiry: Array, market: Underlying) -> Array:
    """Whether, at every time and level, a forward to expiry is worth as much as exercise."""
    return each_contract(_for_one, *lax.stop_gradient((market, expiry, option, strike)))
