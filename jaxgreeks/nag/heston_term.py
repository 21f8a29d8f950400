"""NAG's routine for Heston's model with piecewise constant parameters."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxgreeks.arguments.plausible import as_written
from jaxgreeks.nag.constraints import CORRELATION, NON_NEGATIVE, POSITIVE, PRICE, TIME, Checker
from jaxgreeks.nag.tables import Table
from jaxgreeks.numerics.elementary import at_least_zero, log_ratio
from jaxgreeks.numerics.partials import Parameters
from jaxgreeks.numerics.transform import Outline, expected_excess
from jaxgreeks.products.heston import Variance
from jaxgreeks.verbs.calls import price

_TERMS = ("ts", "alpha", "lamda", "corr", "sigmat")
# Periods can disagree on which way to lean, so the paths stay nearly upright, with many nodes.
_ANGLE, _NODES = 0.1, 2048


def _period(start: Array, *terms: Array) -> Variance:
    """The law of the asset's own variance, sigmat²·v."""
    ts, alpha, lamda, corr, sigmat = terms
    return Variance(start * sigmat**2, lamda * sigmat**2, lamda, alpha * sigmat, corr, ts)


def _log_moment(parameters: Parameters, p: Array) -> Array:
    var0, *terms = parameters

    def earlier(later: tuple[Array, Array], terms: list[Array]) -> tuple[Any, None]:
        scale = terms[-1] ** 2
        a, b = _period(var0, *terms).step_back(p, later[1] / scale)
        return (later[0] + a, b * scale), None

    (a, b), _ = lax.scan(earlier, (jnp.zeros_like(p),) * 2, terms, reverse=True)
    return a + var0 * b


def _outline(var0: Array, *terms: Array) -> Outline:
    ts, alpha, lamda, _, sigmat = terms
    memory = jnp.exp(lamda * ts - jnp.cumsum(lamda * ts))
    variances = _period(var0 * memory + (1 - memory), *terms).outline().variance
    phases = _period(jnp.zeros_like(ts).at[0].set(var0), *terms).outline().phase
    reach = jnp.maximum(1.5 / ts.sum(), lamda.min() / 2) / (alpha.max() * sigmat.max())
    # A period that is nearly normal ends the integrand before its phase can show.
    phase = jnp.sum(jnp.where(phases**2 < 100 * variances, phases, 0))
    return Outline(variances.sum(), reach, phase, jnp.full_like(reach, _ANGLE))


@jax.jit
def _heston_term(
    *, option: Array, fwd: Array, disc: Array, strike: Array, var0: Array, **periods: Array
) -> Array:
    """`periods` holds ts0, ts1, ..., alpha0 and so on, as the engine maps over numbers only."""
    count = len(periods) // len(_TERMS)
    law = var0, *(jnp.stack([periods[f"{name}{i}"] for i in range(count)]) for name in _TERMS)
    moneyness, outline = log_ratio(fwd, strike), _outline(*law)
    value = expected_excess(option, fwd, strike, moneyness, _log_moment, law, outline, _NODES)
    return disc * at_least_zero(value)


def opt_heston_term(
    calput: str,
    x: ArrayLike,
    fwd: float,
    disc: float,
    ts: ArrayLike,
    t: float,
    alpha: ArrayLike,
    lamda: ArrayLike,
    corr: ArrayLike,
    sigmat: ArrayLike,
    var0: float,
) -> Table:
    """s30nc: Heston prices for strikes `x`, from the forward `fwd` and the discount factor `disc`.

    The asset's vol is sigmat·√v, with dv = lamda·(1 − v)dt + alpha·√v dW from v = `var0`. Each of
    these and `corr` has a value for each period. `ts` gives the periods' lengths, and the last
    period goes on to the expiry `t` if need be.
    """
    check = Checker()
    inputs = check.read(calput=calput)
    check.lengths({"x": x, "ts": ts})
    inputs |= {
        "strike": check.vector("x", x, PRICE),
        "fwd": check.scalar("fwd", fwd, PRICE),
        "disc": check.scalar("disc", disc, PRICE),
    }
    lengths, expiry = check.vector("ts", ts, TIME), check.scalar("t", t, TIME)
    with np.errstate(over="ignore"):
        left = expiry - np.concatenate([[0], np.cumsum(lengths[:-1])])
    terms = {"ts": np.minimum(left, [*lengths[:-1], np.inf])}
    given = [(alpha, POSITIVE), (lamda, POSITIVE), (corr, CORRELATION), (sigmat, POSITIVE)]
    for name, (values, domain) in zip(_TERMS[1:], given, strict=True):
        terms[name] = check.vector_like(name, values, domain, "ts", len(lengths))
    inputs["var0"] = check.scalar("var0", var0, NON_NEGATIVE)
    periods = {f"{n}{i}": v for n, values in terms.items() for i, v in enumerate(values[left > 0])}
    with as_written():
        return price(_heston_term, **inputs, **periods)
