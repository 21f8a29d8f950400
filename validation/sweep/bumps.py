"""Move a case along one input, and measure a slope there together with its own error."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from validation.sweep.case import Case, Estimate

LEVELS = {"spot", "forward", "strike", "barrier", "lower", "upper", "extreme", "level", "past"}
LEVELS |= {"target", "dividends"}
_QUOTES = {"rates", "vols", "amounts"}
_TIMES = {"expiry", "dates", "times", "expiries"}


def _added(value: Any, keys: set[str], shift: Any) -> Any:
    """With `shift` added under each of these keys, at any depth."""
    if isinstance(value, list):
        return [_added(item, keys, shift) for item in value]
    if isinstance(value, dict):
        return {k: x + shift if k in keys else _added(x, keys, shift) for k, x in value.items()}
    return value


class Direction(NamedTuple):
    """An input to move: all of it, or one entry. Every date moves with "expiry"."""

    name: str
    entry: tuple[int, ...] = ()

    def move(self, case: Case, by: float) -> Case:
        if self.name == "expiry":
            return case.but(**_added(case.inputs, _TIMES, by))
        name = case.spot_name if self.name == "spot" else self.name
        whole = case.inputs[name]
        value = case.own(whole)
        if self.entry:
            quotes = value[min(_QUOTES & value.keys())] if isinstance(value, dict) else value
            one = np.zeros(np.shape(quotes))
            one[self.entry] = 1
            by = by * one
        value = _added(value, _QUOTES, by) if isinstance(value, dict) else value + by
        if isinstance(whole, list):
            value = [value if i == case.asset else item for i, item in enumerate(whole)]
        return case.but(**{name: value})

    def scale(self, case: Case) -> float:
        """A move over which the price is smooth: for a level, the nearest date's deviation."""
        if self.name == "dividends":  # no bump may take one below zero
            amounts = case.own(case.inputs["dividends"])["amounts"]
            return min(Direction("spot").scale(case), amounts[self.entry])
        if self.name in LEVELS:
            return case.spot * min(case.vol * np.sqrt(case.nearest), 1)
        match self.name:
            case "expiry":
                return case.nearest
            case "vol":  # one quote alone soon makes an arbitrage
                return case.vol * (0.1 if self.entry else 0.5)
            case "rate" | "div_yield":
                return min(case.vol / np.sqrt(case.expiry), 0.05)
            case "reset" | "cap":  # of a return between two dates
                return case.vol * np.sqrt(np.diff(case.inputs["dates"], prepend=0).min())
            case "correlation":
                return 0.1
        return np.abs(case.inputs[self.name]).max() or 1.0

    def natural_size(self, case: Case) -> float:
        """Of the derivative, as `validation.measure` has it for the Greeks."""
        like = {"vol": "vega", "rate": "rho", "div_yield": "crho"} | dict.fromkeys(LEVELS, "delta")
        if self.name in like:
            return case.natural_size(like[self.name])
        return case.notional / self.scale(case)

    def __str__(self) -> str:
        return f"{self.name}{list(self.entry) or ''}"


def stencil(case: Case, direction: Direction, step: float) -> list[Case]:
    return [direction.move(case, n * step) if n else case for n in (-2, -1, 0, 1, 2)]


def slope(points: list[Case], output: str, step: float, finer: bool = False) -> Estimate:
    """The output's slope in the middle of a stencil, to the fourth order.

    Its error is the sampling noise, and half the largest third or fourth difference. Where the
    output is smooth the third is far more than the truncation. Across a kink it only just bounds
    it, and only if both sides are straight; the fourth is then the larger.
    """
    a, b, c, d = (1 / step * end.rise_from(start, output, finer) for start, end in pairwise(points))
    left, right = (a - 2 * b + c).value, (b - 2 * c + d).value
    bend = max(abs(left), abs(right), abs(right - left))
    return 1 / 12 * (7 * (b + c) - (a + d)) + Estimate(0.0, bend / 2)


def derivative(price: Callable[[Case], float], case: Case, by: list[Direction]) -> Estimate:
    """A derivative of any order of an exact, smooth price, by central differences at two steps."""

    def central(at: Case, by: list[Direction], share: float) -> Estimate:
        if not by:
            return Estimate(price(at), 1e-14 * case.notional)
        step = share * by[0].scale(case)
        up, down = (central(by[0].move(at, move), by[1:], share) for move in (step, -step))
        return 1 / (2 * step) * (up - down)

    fine, coarse = central(case, by, 0.005), central(case, by, 0.01)
    return fine + Estimate(0.0, abs(fine.value - coarse.value))
