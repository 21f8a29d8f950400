"""One contract on one market, and what jaxgreeks says of it, each number with its stated error."""

import functools
import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from scipy import stats

import jaxgreeks as jg
from validation.measure import BESIDE_BOUNDARY, WIDER_BESIDE, natural_size
from validation.outputs import OUTPUTS

# Arguments by name. A market object is a dict of its keywords, and a list has an item an asset.
Inputs = dict[str, Any]

OBJECTS = {"vol": "VolSurface", "rate": "Curve", "div_yield": "Curve", "dividends": "Dividends"}
MARKET = {"spot", "forward", "correlation", *OBJECTS}
# Ten seeds make some 20,000 comparisons of simulated numbers: one run in 100 has a false alarm.
STANDARD_ERRORS = stats.t(df=31).isf(0.01 / 20_000 / 2)
# An event that fewer paths than this should meet may be met by none, and then shows no scatter.
FEW_PATHS = 8
FINER = 16  # times the paths, for a second look


@dataclass(frozen=True)
class Estimate:
    """A number, and how far from the truth it may be. Errors add up."""

    value: Any
    error: Any = 0.0

    def __add__(self, other: Self) -> Self:
        return Estimate(self.value + other.value, self.error + other.error)

    def __rmul__(self, factor: float) -> Self:
        return Estimate(factor * self.value, abs(factor) * self.error)

    def __sub__(self, other: Self) -> Self:
        return self + -1 * other


class Pricer(NamedTuple):
    """A price function, what its method promises, and how far to bump it."""

    fn: Callable[..., Any]
    accuracy: tuple[float, ...]  # by the order of the derivative, as a share of its natural size
    step: float  # as a share of an input's scale
    paths: int = 0
    finer: Callable[..., Any] | None = None  # the same simulation on more paths
    which: tuple[str, ...] | None = None  # fewer outputs compile sooner

    @property
    def is_simulated(self) -> bool:
        return self.finer is not None

    @property
    def is_cheap(self) -> bool:
        return self.step < 0.01


def formula(fn: Callable[..., Any]) -> Pricer:
    return Pricer(fn, (1e-7,) * 4, step=1e-3)


def solver(fn: Callable[..., Any]) -> Pricer:
    return Pricer(fn, (1e-5, 1e-3, 1e-3, 3e-3), step=0.02)  # as docs/solver.md states


def simulation(payoff: Callable[..., Any], paths: int = 2**14, **options: Any) -> Pricer:
    fn, finer = (jg.monte_carlo(payoff, paths=n, **options) for n in (paths, FINER * paths))
    return Pricer(fn, (FEW_PATHS / paths,) * 4, step=0.1, paths=paths, finer=finer)


def with_objects(inputs: Inputs) -> Inputs:
    def one(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [one(name, item) for item in value]
        return getattr(jg, OBJECTS[name])(**value) if isinstance(value, dict) else value

    return {name: one(name, value) for name, value in inputs.items()}


@functools.cache
def wrapper(fn: Callable[..., Any]) -> Callable[..., Any]:
    """A user's function that only calls `fn`, after adding `shifts` to some of its terms."""

    def wrapped(*, shifts, **inputs):
        return fn(**inputs | {name: inputs[name] + shift for name, shift in shifts.items()})

    own = inspect.signature(fn).parameters.values()
    shifts = inspect.Parameter("shifts", inspect.Parameter.KEYWORD_ONLY)
    wrapped.__signature__ = inspect.Signature([*own, shifts])
    return jax.jit(wrapped)


@functools.cache
def _difference(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Two prices on the same paths, as one, so that its standard error is the difference's own."""

    @jax.jit
    def difference(*, pair):
        end, start = jax.lax.map(lambda inputs: fn(**inputs), pair)
        return end - start

    return difference


@dataclass(frozen=True)
class Case:
    pricer: Pricer
    inputs: Inputs
    asset: int = 0  # of several, the one whose Greeks are judged

    def but(self, **changes: Any) -> Self:
        return replace(self, inputs=self.inputs | changes)

    def own(self, value: Any) -> Any:
        """The judged asset's part of an input."""
        return value[self.asset] if isinstance(value, list) else value

    # The scales that errors and bumps are measured on.

    @property
    def spot_name(self) -> str:
        return "forward" if "forward" in self.inputs else "spot"

    @property
    def spot(self) -> float:
        return self.own(self.inputs[self.spot_name])

    @property
    def vol(self) -> float:
        vol = self.own(self.inputs.get("vol", 1.0))
        return np.mean(vol["vols"]) if isinstance(vol, dict) else vol

    @property
    def expiry(self) -> float:
        return self.inputs.get("expiry") or self.inputs.get("dates", [1.0])[-1]

    @property
    def nearest(self) -> float:
        """The years to the first date of any kind."""
        times = [self.expiry, *self.inputs.get("dates", [])]
        for value in self.inputs.values():
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, dict):
                    times.extend(item.get("times", item.get("expiries")))
        return min(times)

    @property
    def is_solved(self) -> bool:
        return not (self.pricer.is_cheap or self.pricer.is_simulated)

    @property
    def notional(self) -> float:
        return self.inputs.get("payout", self.inputs.get("strike", self.spot))

    def natural_size(self, output: str) -> float:
        years = self.nearest if output in ("charm", "colour") else self.expiry
        scales = {"spot": self.spot, "vol": self.vol, "expiry": years}
        return float(natural_size(output, scales, self.notional))

    # What jaxgreeks says.

    def stated(self, value: Any, stderr: Any, order: int, size: Any) -> Estimate:
        if order and not self.pricer.is_simulated:
            size = size + abs(value)
        return Estimate(value, STANDARD_ERRORS * stderr + self.pricer.accuracy[order] * size)

    def read(self, found: Any) -> dict[str, Estimate]:
        """The outputs of a `Greeks`, or of any mapping like it."""
        stderr = getattr(found, "stderr", None) or dict.fromkeys(found, 0.0)
        outputs = {}
        for name in filter(found.__contains__, OUTPUTS):
            pair = (x[self.asset] if np.ndim(x) else x for x in (found[name], stderr[name]))
            outputs[name] = self.stated(*pair, len(OUTPUTS[name].wrt), self.natural_size(name))
            if name in WIDER_BESIDE and self.is_beside_a_boundary:
                outputs[name] = Estimate(
                    outputs[name].value, WIDER_BESIDE[name] * outputs[name].error
                )
        return outputs

    def is_exercised(self) -> bool:
        sign, strike = 1 if self.inputs["option"] == "call" else -1, self.inputs["strike"]
        with warnings.catch_warnings(action="ignore"):
            return self.price - sign * (self.spot - strike) < 1e-8 * strike

    @functools.cached_property
    def is_beside_a_boundary(self) -> bool:
        """Whether it is a solved American that would be exercised a little deeper in the money."""
        if self.pricer.fn is not jg.american or "dividends" not in self.inputs:
            return False
        sign = 1 if self.inputs["option"] == "call" else -1
        deeper = self.spot * np.exp(sign * BESIDE_BOUNDARY * self.vol * np.sqrt(self.expiry))
        return self.but(spot=deeper).is_exercised()

    @functools.cached_property
    def greeks(self) -> dict[str, Estimate]:
        return self.read(jg.greeks(self.pricer.fn, self.pricer.which, **with_objects(self.inputs)))

    @functools.cached_property
    def price(self) -> float:
        return jg.price(self.pricer.fn, **with_objects(self.inputs))

    @property
    def terms(self) -> list[str]:
        numbers = (n for n, x in self.inputs.items() if isinstance(x, float | np.ndarray))
        return [name for name in numbers if name not in {*MARKET, "expiry", "dates"}]

    @functools.cached_property
    def sensitivities(self) -> dict[str, tuple[Any, Any]]:
        """The derivatives by each term and by each quote, and their standard errors."""
        shifts = {name: np.zeros(np.shape(self.inputs[name])) for name in self.terms}
        found = jg.sensitivities(
            wrapper(self.pricer.fn), shifts=shifts, **with_objects(self.inputs)
        )

        def part(of: jg.Sensitivities, name: str) -> Any:
            if name in shifts:
                return of["shifts"][name]
            return of[name][self.asset] if isinstance(self.inputs[name], list) else of[name]

        names = [name for name in self.inputs if name in shifts or name in found]
        return {n: (part(found, n), part(found.stderr, n) if found.stderr else 0.0) for n in names}

    def _slope(self, name: str) -> Estimate:
        """A Greek, or the derivative by a term."""
        if name in OUTPUTS:
            return self.greeks[name]
        return self.stated(*self.sensitivities[name], 1, self.natural_size("delta"))

    def rise_from(self, start: Self, output: str, finer: bool) -> Estimate:
        """How much more the output is here than at `start`. The error is the sampling noise."""
        if output != "price":
            rise = self._slope(output) - start._slope(output)
            return rise if self.pricer.is_simulated else Estimate(rise.value)
        if not self.pricer.is_simulated:
            return Estimate(self.price - start.price)
        with jax.enable_x64(True):
            ends = with_objects(self.inputs), with_objects(start.inputs)
            pair = jax.tree.map(lambda *both: np.stack(both), *ends)
        fn = self.pricer.finer if finer else self.pricer.fn
        found = jg.greeks(_difference(fn), "price", pair=pair)
        # A stencil has four such gaps, and perhaps no path that jumps in any.
        unseen = finer * FEW_PATHS / (4 * FINER * self.pricer.paths) * self.notional
        return Estimate(found.price, STANDARD_ERRORS * found.stderr.price + unseen)

    def __str__(self) -> str:
        """The inputs, as Python, to the last digit."""

        def written(value: Any, name: str = "") -> str:
            if isinstance(value, list):
                return f"[{', '.join(written(item, name) for item in value)}]"
            if not isinstance(value, dict):
                return repr(np.asarray(value).tolist())
            keywords = ", ".join(f"{key}={written(x, key)}" for key, x in value.items())
            return f"jg.{OBJECTS[name]}({keywords})" if name else f"dict({keywords})"

        return written(self.inputs)
