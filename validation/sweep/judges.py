"""Judges that need no second contract: bumps of our own price, closed forms, and bounds.

A judge takes a case and yields comparisons. The identities are judges too.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import jaxgreeks as jg
from validation.outputs import OUTPUTS
from validation.sweep.bumps import Direction, derivative, slope, stencil
from validation.sweep.case import Case, Estimate, with_objects

ROUNDING = 1e-7  # of the natural size
_BY_WRT = {output.wrt: name for name, output in OUTPUTS.items()}


class Comparison(NamedTuple):
    case: Case
    what: str
    ours: Estimate
    expected: Estimate

    @property
    def holds(self) -> bool:
        """A NaN never does."""
        gap = self.ours - self.expected
        return bool(abs(gap.value) <= gap.error)

    def __str__(self) -> str:
        ours, expected = (f"{x.value:.8g} ± {x.error:.2g}" for x in (self.ours, self.expected))
        return f"{self.what} is {ours}, but should be {expected}"


Judge = Callable[[Generator, Case], Iterator[Comparison]]


def _bumper(case: Case) -> Callable[..., Comparison]:
    """Compares a number with a slope. Those along one direction share their bumped cases."""
    points = functools.cache(lambda direction, step: stencil(case, direction, step))

    def compare(what: str, ours: Estimate, of: str, along: Direction, sign: int = 1) -> Comparison:
        step = case.pricer.step * along.scale(case)
        if case.pricer.is_simulated and of != "price":
            step *= 3  # the noise of these bumps is allowed for as if it did not cancel
        found = Comparison(case, what, ours, sign * slope(points(along, step), of, step))
        if found.holds:
            return found
        # A bump's own error is an estimate, and can be small by chance. So look again.
        step *= 0.6
        again = sign * slope(points(along, step), of, step, finer=True)
        if of == "price" and case.is_solved:
            # Its error changes with the mesh, which shows over a date hours away or a tiny amount.
            again += Estimate(0.0, case.greeks["price"].error / along.scale(case))
        return Comparison(case, what, ours, again)

    return compare


def greeks_by_bumps(rng: Generator, case: Case, most: int = 3) -> Iterator[Comparison]:
    """Each Greek is the slope of the price, or of the Greek below it."""
    compare = _bumper(case)
    for name, ours in case.greeks.items():
        sign, wrt = OUTPUTS[name]
        if 0 < len(wrt) <= most:
            below = _BY_WRT[wrt[1:]]
            yield compare(name, ours, below, Direction(wrt[0]), sign * OUTPUTS[below].sign)


def first_order_by_bumps(rng: Generator, case: Case) -> Iterator[Comparison]:
    """For a case whose Greeks are too slow to bump."""
    return greeks_by_bumps(rng, case, most=1)


def _buckets(case: Case) -> dict[Direction, Estimate]:
    """The derivative by each term and by each quote."""
    buckets = {}
    for name, (values, stderr) in case.sensitivities.items():
        for entry in np.ndindex(np.shape(values)):
            along = Direction(name, entry)
            found = np.asarray(values)[entry], np.broadcast_to(stderr, np.shape(values))[entry]
            buckets[along] = case.stated(*found, 1, along.natural_size(case))
    return buckets


def buckets_by_bumps(rng: Generator, case: Case) -> Iterator[Comparison]:
    """The derivative by each term and quote is the slope of the price.

    Of an array or an object one entry is judged, unless the price is a formula's.
    """
    compare, buckets = _bumper(case), _buckets(case)
    for name in case.sensitivities:
        entries = [along for along in buckets if along.name == name]
        for along in entries if case.pricer.is_cheap else [entries[rng.integers(len(entries))]]:
            yield compare(f"the derivative by {along}", buckets[along], "price", along)


def twice_by(term: str) -> Judge:
    """The second derivative by a term, from `derivative`, is the slope of the first."""

    def second_by_bumps(rng: Generator, case: Case) -> Iterator[Comparison]:
        along, inputs = Direction(term), with_objects(case.inputs)
        if "return_stderr" in inspect.signature(jg.derivative).parameters:  # not in release 0.2
            value, stderr = jg.derivative(case.pricer.fn, [term] * 2, return_stderr=True, **inputs)
            ours = case.stated(value, stderr or 0.0, 2, case.natural_size("gamma"))
            yield _bumper(case)(f"the second derivative by {term}", ours, term, along)

    return second_by_bumps


def closed_form(oracle: Callable[..., float], *unknown: str, buckets: bool = True) -> Judge:
    """Every output, term and bucket is that of `oracle(**inputs)`, but by terms `unknown` to it."""

    def exact(case: Case, by: list[Direction]) -> Estimate:
        return derivative(lambda moved: oracle(**moved.inputs), case, by)

    def by_closed_form(rng: Generator, case: Case) -> Iterator[Comparison]:
        for name, ours in case.greeks.items():
            sign, wrt = OUTPUTS[name]
            yield Comparison(case, name, ours, sign * exact(case, [*map(Direction, wrt)]))
        for along, ours in _buckets(case).items() if buckets else ():
            if along.name in unknown:
                continue
            yield Comparison(case, f"the derivative by {along}", ours, exact(case, [along]))

    return by_closed_form


def pricing_equation(rng: Generator, case: Case) -> Iterator[Comparison]:
    """Until it is exercised or knocked, a contract's theta follows from its delta and gamma."""
    greeks, spot = case.greeks, case.spot
    rate, carry = case.inputs["rate"], case.inputs["rate"] - case.inputs["div_yield"]
    if greeks["gamma"].value:
        hedged = rate * greeks["price"] - carry * spot * greeks["delta"]
        decay = hedged - (case.vol * spot) ** 2 / 2 * greeks["gamma"]
        yield Comparison(case, "theta", greeks["theta"], decay)


def _within(case: Case, name: str, low: float, high: float = np.inf) -> Comparison:
    """The method's stated accuracy is no excuse for an arbitrage."""
    value = case.greeks[name].value
    nearest = Estimate(np.clip(value, low, high), ROUNDING * case.natural_size(name))
    return Comparison(case, name, Estimate(value), nearest)


def not_negative(rng: Generator, case: Case) -> Iterator[Comparison]:
    yield _within(case, "price", 0)


def _exercise_bounds(case: Case) -> Iterator[Comparison]:
    inputs, sign = case.inputs, 1 if case.inputs["option"] == "call" else -1
    payoff = 0 if "dates" in inputs else sign * (case.spot - inputs["strike"])
    yield _within(case, "price", max(payoff, 0))
    if isinstance(inputs["vol"], dict):
        return  # these Greeks hold a smile's quotes, and have no such bounds
    most = max(np.exp(-inputs["div_yield"] * case.expiry), 1)
    yield _within(case, "delta", *sorted([0, sign * most]))
    # A dividend cannot take the spot below zero, which makes a put concave where it would.
    lowest = case.spot * np.exp(-6 * case.vol * np.sqrt(case.expiry))
    if sign > 0 or "dividends" not in inputs or lowest > inputs["dividends"]["amounts"].sum():
        yield from (_within(case, name, 0) for name in ("gamma", "vega") if name in case.greeks)


def exercise_bounds(rng: Generator, case: Case) -> Iterator[Comparison]:
    """A call or a put is worth its payoff and is convex: at the spot, and on a ladder about it."""
    yield from _exercise_bounds(case)
    for away in rng.uniform(-0.2, 0.2, 8) * case.vol * np.sqrt(case.expiry):
        yield from _exercise_bounds(case.but(spot=case.spot * np.exp(away)))
