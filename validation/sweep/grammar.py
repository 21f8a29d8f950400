"""The payoffs. Their numbers are terms, so one compilation serves every draw of their structure."""

import jax.numpy as jnp

from jaxgreeks.arguments import Option, Whole


def note(path, *, weights: Whole, level, strike, past, reset, cap, barrier, target, deferred):
    """Each date earns a weighted sum of legs; `weights` has a row a leg and a column a date.

    The note ends on a date when the price is under `barrier`, or the earlier dates' calls add up to
    `target`. The share `deferred` of each amount is paid on the last date.
    """
    growth = path / jnp.append(past, path[:-1])
    call = jnp.maximum(path - strike, 0)
    legs = [
        path,
        level * (path > level),
        call,
        past * jnp.clip(growth - reset, 0, cap),
        past * jnp.log(growth) ** 2,
    ]
    is_alive = jnp.cumprod(path > barrier) * (jnp.cumsum(call) - call < target)
    earned = is_alive * (weights * jnp.stack(legs)).sum(axis=0)
    return ((1 - deferred) * earned).at[-1].add(deferred * earned.sum())


def autocall(path, *, weights: Whole, level, strike, worst, lives):
    """Digitals, puts and ratios on two assets, until over `lives` digitals have paid.

    They are on a blend of the worst asset, whose share is `worst`, and the geometric basket.
    """
    blend = worst * path.min(axis=1) + (1 - worst) * jnp.sqrt(path[:, 0] * path[:, 1])
    is_above = blend > level
    is_alive = jnp.cumsum(is_above) - is_above <= lives
    legs = [level * is_above, jnp.maximum(strike - blend, 0), strike * path[:, 0] / path[:, 1]]
    return jnp.where(is_alive, (weights * jnp.stack(legs)).sum(axis=0), 0)


def asian(path, *, strike, averaged):
    """One kink and no jump, which a simulation treats apart."""
    return jnp.maximum(averaged * path.mean() + (1 - averaged) * path[-1] - strike, 0)


def gap(price, *, option: Option, strike, level, digital):
    """A call or a put, and `digital` times a digital call."""
    return jnp.maximum(option * (price - strike), 0) + digital * level * (price > level)


def call_or_put(price, *, option: Option, strike):
    return jnp.maximum(option * (price - strike), 0)
