"""Time `european` on a digital against `scipy.integrate.quad` with bumping, in one run."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numba
import numpy as np
from scipy import LowLevelCallable
from scipy.integrate import quad

import jaxgreeks as jg
from validation.bench.contracts import first
from validation.bench.timing import Figure, race
from validation.measure import natural_size, scaled_error
from validation.oracles import closed_form
from validation.outputs import OUTPUTS, Columns

_ARGUMENTS = ("spot", "strike", "expiry", "vol", "rate", "div_yield")
# Central differences: for each order, the weight at each multiple of the step.
_WEIGHTS = {
    1: {-1: -0.5, 1: 0.5},
    2: {-1: 1, 0: -2, 1: 1},
    3: {-2: -0.5, -1: 1, 1: -1, 2: 0.5},
}


@numba.cfunc("float64(intc, CPointer(float64))")
def _integrand(_, x):
    z, median, stdev, strike = x[0], x[1], x[2], x[3]
    return (median * math.exp(stdev * z) > strike) * math.exp(-z * z / 2)


_INTEGRAND = LowLevelCallable(_integrand.ctypes)


def _quad_price(
    told: bool,
    spot: float,
    strike: float,
    expiry: float,
    vol: float,
    rate: float,
    div_yield: float,
) -> float:
    stdev = vol * math.sqrt(expiry)
    median = spot * math.exp((rate - div_yield) * expiry - stdev * stdev / 2)

    start = min(max(math.log(strike / median) / stdev, -8), 8) if told else -8
    area = quad(_INTEGRAND, start, 8, (median, stdev, strike), full_output=True)[0]
    return area * math.exp(-rate * expiry) / math.sqrt(2 * math.pi)


def _bumped(contracts: Columns, told: bool) -> Columns:
    """The 13 outputs from 21 prices, each found once."""
    width = contracts["vol"] * np.sqrt(contracts["expiry"])
    step = {"spot": contracts["spot"] * width / 100, "rate": 1e-4, "div_yield": 1e-4}
    step |= {name: contracts[name] / 100 for name in ("vol", "expiry")}

    @functools.cache
    def prices(shifts: tuple[tuple[str, int], ...]) -> np.ndarray:
        moved = contracts | {name: contracts[name] + k * step[name] for name, k in shifts}
        columns = (moved[name].tolist() for name in _ARGUMENTS)
        return np.array([_quad_price(told, *row) for row in zip(*columns, strict=True)])

    results = {}
    for output, (sign, wrt) in OUTPUTS.items():
        orders, total = Counter(wrt), 0.0
        for point in itertools.product(*(_WEIGHTS[n].items() for n in orders.values())):
            shifts = tuple((name, k) for name, (k, _) in zip(orders, point, strict=True) if k)
            total += math.prod(weight for _, weight in point) * prices(shifts)
        results[output] = sign * total / math.prod(step[name] for name in wrt)
    return results


def _worst_error(got: Columns, inputs: Columns) -> float:
    true = closed_form.cash_or_nothing(option="call", **inputs)
    errors = (scaled_error(got[n], true[n], natural_size(n, inputs, 1)) for n in OUTPUTS)
    return max(float(error.max()) for error in errors)


def european() -> Iterator[Figure]:
    """`european` is not told the strike; `quad` is timed both ways."""
    contracts, sampled = 10_000, 300
    rng = np.random.default_rng(0)
    ranges = {"spot": (80, 120), "strike": (80, 120), "expiry": (0.1, 2), "vol": (0.15, 0.5)}
    ranges |= {"rate": (0, 0.08), "div_yield": (0, 0.04)}
    inputs = {name: rng.uniform(*bounds, contracts) for name, bounds in ranges.items()}
    sample = first(inputs, sampled)
    digital = jg.european(lambda final, strike: final > strike)

    runners = {
        "ours": lambda: dict(jg.greeks(digital, **inputs)),
        "blind": lambda: _bumped(sample, told=False),
        "told": lambda: _bumped(sample, told=True),
    }
    # Blind to the jump, `quad` is too rough to bump, so only its time is of use.
    if not (
        _worst_error(runners["ours"](), inputs) < 1e-7
        and _worst_error(runners["told"](), sample) < 1e-2
    ):
        raise SystemExit("`european` or `quad` differs from the closed form")
    t, work = race(runners), "10,000 digitals by `european`"
    scale = contracts / sampled
    yield Figure(work, "SciPy `quad`, bumped", t["ours"], t["blind"] * scale, 50)
    yield Figure(work, "the same, told the strike", t["ours"], t["told"] * scale)
