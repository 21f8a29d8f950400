"""Textbook formulas, and their Greeks as one would first write them: jit(vmap(grad(...)))."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from jaxgreeks.verbs.definitions import GREEKS


def vanilla(
    *, option: Any, spot: Any, strike: Any, expiry: Any, vol: Any, rate: Any, div_yield: Any
) -> Any:
    width = vol * jnp.sqrt(expiry)
    d1 = (jnp.log(spot / strike) + (rate - div_yield) * expiry) / width + width / 2
    asset, cash = spot * jnp.exp(-div_yield * expiry), strike * jnp.exp(-rate * expiry)
    return option * (asset * ndtr(option * d1) - cash * ndtr(option * (d1 - width)))


def barrier(*, option: Any, barrier_type: Any, barrier: Any, rebate: Any, **market: Any) -> Any:
    """Haug's terms A to F, with `barrier_type` as jaxgreeks codes it."""
    spot, strike, expiry, vol, rate, div_yield = (
        market[name] for name in ("spot", "strike", "expiry", "vol", "rate", "div_yield")
    )
    j, k, width, ratio = option, jnp.sign(barrier_type), vol * jnp.sqrt(expiry), barrier / spot
    mu = (rate - div_yield) / vol**2 - 0.5
    lam = jnp.sqrt(mu**2 + 2 * rate / vol**2)
    asset, discount = spot * jnp.exp(-div_yield * expiry), jnp.exp(-rate * expiry)
    x1, x2, y1, y2 = (
        jnp.log(level) / width + (1 + mu) * width
        for level in (spot / strike, 1 / ratio, ratio * barrier / strike, ratio)
    )
    z, power = jnp.log(ratio) / width + lam * width, ratio ** (2 * mu)
    a, b = (j * (asset * ndtr(j * x) - strike * discount * ndtr(j * (x - width))) for x in (x1, x2))
    c, d = (
        j * power * (asset * ratio**2 * ndtr(k * y) - strike * discount * ndtr(k * (y - width)))
        for y in (y1, y2)
    )
    e = rebate * discount * (ndtr(k * (x2 - width)) - power * ndtr(k * (y2 - width)))
    f = rebate * (
        ratio ** (mu + lam) * ndtr(k * z) + ratio ** (mu - lam) * ndtr(k * (z - 2 * lam * width))
    )
    inside = k * strike >= k * barrier
    knock_in = jnp.where(j == k, jnp.where(inside, c, a - b + d), jnp.where(inside, b - c + d, a))
    return jnp.where(jnp.abs(barrier_type) == 1, knock_in + e, a - knock_in + f)


def all_greeks(price: Callable[..., Any]) -> Callable[[dict[str, Any]], list[np.ndarray]]:
    def nested(wrt: tuple[str, ...]) -> Callable[[dict[str, Any]], Any]:
        if not wrt:
            return lambda point: price(**point)
        name, inner = wrt[-1], nested(wrt[:-1])
        return lambda point: jax.grad(lambda x: inner({**point, name: x}))(point[name])

    standard = [greek for greek in GREEKS.values() if greek.standard]
    kernel = jax.jit(jax.vmap(lambda point: [g.sign * nested(g.wrt)(point) for g in standard]))

    def run(inputs: dict[str, Any]) -> list[np.ndarray]:
        with jax.enable_x64(True):
            return [np.asarray(values) for values in kernel(inputs)]

    return run
