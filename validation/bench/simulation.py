"""Variance × time of simulated Greeks, beside 1% bumps on common Sobol paths; and adjoint cost."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxgreeks as jg
from validation.bench.timing import Figure, race
from validation.checks.monte_carlo import SKEWED
from validation.oracles import term_sheets
from validation.oracles.term_sheets import ONE_ASSET, THREE_ASSETS

_GREEKS = ["delta", "gamma", "vega"]
# Rows of moves in spot and in vol; and for each Greek, the weight of each row.
_MOVES = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) / 100
_WEIGHTS = np.array([[0, 50, -50, 0, 0], [-2e4, 1e4, 1e4, 0, 0], [0, 0, 0, 50, -50]])


def _by_bumps(simulated: Any, inputs: dict[str, Any]) -> Callable[[], np.ndarray]:
    """The standard errors of each asset's three Greeks, by 1% of spot and a point of vol.

    All the bumped prices are one call, which draws the normals once. They are our own prices, so
    the two sides have the same points, the same construction and the same threads.
    """
    spot, vol = (np.atleast_1d(inputs[name]) for name in ("spot", "vol"))
    rest = {name: x for name, x in inputs.items() if name not in ("spot", "vol", "dates")}
    dates = {name: jg.whole(x) for name, x in inputs.items() if name == "dates"}
    alone, count = np.eye(len(spot)), len(spot)
    moves = np.concatenate([np.zeros((1, 2, count)), *(_MOVES[1:, :, None] * own for own in alone)])
    weights = _WEIGHTS / spot[0] ** np.array([[1], [2], [0]])

    def differences(*, pick: Any, **dates: Any) -> Any:
        def price(move: Any) -> Any:
            at = {"spot": spot * (1 + move[0]), "vol": vol + move[1]}
            return simulated(
                **rest, **dates, **{n: x if count > 1 else x[0] for n, x in at.items()}
            )

        prices = jax.vmap(price)(jnp.asarray(moves))
        return pick[:3] @ (weights @ prices[:5]) + pick[3] * prices.sum()

    # The derivative by `pick` gives the differences of each replicate, and so their scatter.
    def run() -> np.ndarray:
        return jg.sensitivities(differences, pick=jg.whole(np.zeros(4)), **dates).stderr["pick"][:3]

    return run


def _case(simulated: Any, cases: dict[str, dict[str, Any]]) -> Iterator[Figure]:
    """Times do not depend on the dates, so cases that differ only in them are timed once."""

    def ours(inputs: dict[str, Any]) -> list[float]:
        errors = jg.greeks(simulated, _GREEKS, **inputs).stderr
        return [np.ravel(errors[greek])[0] for greek in _GREEKS]

    runners = [(functools.partial(ours, x), _by_bumps(simulated, x)) for x in cases.values()]
    t = race(dict(zip(("ours", "bumps"), runners[0], strict=True)), rounds=2)
    for label, (own, bumped) in zip(cases, runners, strict=True):
        for greek, mine, theirs in zip(_GREEKS, own(), bumped(), strict=True):
            # Bumping's time is scaled to that at which its variance would be ours.
            ratio = mine / theirs
            work = f"{label}: {greek}, ± {mine:.2g} against ± {theirs:.2g}; at equal error"
            yield Figure(work, "1% bumps, common Sobol paths", t["ours"], t["bumps"] * ratio**-2, 1)


def simulation() -> Iterator[Figure]:
    """Delta, gamma and vega of each asset together, on 65,536 paths."""
    daily = functools.partial(jg.monte_carlo, steps=252)
    yield from _case(daily(term_sheets.knock_out), {"Daily knock-out": ONE_ASSET | {"barrier": 90}})
    yield from _case(daily(term_sheets.asian), {"Daily Asian": ONE_ASSET})
    dated = (THREE_ASSETS | {"dates": term_sheets.quarters_from(t)} for t in term_sheets.AUTOCALL)
    note = jg.monte_carlo(term_sheets.autocall, assets=3)
    names = "Worst-of-three autocall", "The same, from two days"
    yield from _case(note, dict(zip(names, dated, strict=True)))

    asian, inputs = jg.monte_carlo(term_sheets.asian), SKEWED | {"strike": 100}
    inputs["dates"] = np.arange(1, 13) / 12
    verbs = {"price": jg.price, "buckets": jg.sensitivities}
    t = race({n: functools.partial(verb, asian, **inputs) for n, verb in verbs.items()}, rounds=3)
    work = "43 buckets of a simulated Asian under local vol"
    yield Figure(work, "1.9 of its prices, the best published", t["buckets"], t["price"] * 1.9)
