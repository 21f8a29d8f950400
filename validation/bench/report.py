"""docs/performance.md."""

import platform
import re
import subprocess
from contextlib import suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jaxgreeks.threads import cores
from validation.bench.by_hand import C_FLAGS
from validation.bench.timing import Figure

_PACKAGES = ("jax", "numpy", "polars", "scipy", "numba", "QuantLib", "pyvolr", "fast-vollib")
_METHOD = f"""\
## Method

- We time the public call, NumPy in and out, with its input checks, for all 13 outputs unless the
  row says otherwise. Every input varies by row. Choices are codes, or text where it says so.
- The sides take turns, each warmed up first; a time is the median of 3 to 25 turns. First calls
  and memory are measured once, in a fresh process. The run stops if two sides' numbers disagree.
- The C (`{" ".join(C_FLAGS)}`) and the Numba are ours. They check nothing, and are NaN at zero
  vol or expiry. Plain JAX is `jit(vmap(...))` of nested `grad` on the textbook formula.
  The C is built for the compiler's own vector width and for 512 bits, and the quicker counts.
- QuantLib runs on one core, from Python. Its options and engines are made beforehand, and a price
  is one reset of the spot's quote and one `NPV`; our rows are all different contracts. The engines
  are `AnalyticBarrierEngine` (10,000 prices, scaled), `QdFpAmericanEngine`, and for Heston the
  analytic one with 24 to 144 nodes, exponential fitting and COS. A row names the quickest that is
  within its error, which is the worst gap to our price over the largest price.
- fast-vollib is the quickest of its NumPy, Numba and JAX back ends. `quad` has a compiled
  integrand, and gets 13 outputs from 21 prices a contract, on 300 contracts, scaled. Everything
  else may use all cores.
- On a market (the spot, 12 rates, 10 × 11 vols) the option, strike and expiry vary by row.
  QuantLib-Risks runs on one core, on 20,000 trades: `blackFormula` on a `DiscountCurve` and a
  bilinear `BlackVarianceSurface`, with one adjoint sweep for 2,000 trades. The two sides' buckets
  are compared for trades on the quotes, where the interpolation does not matter.
- Over dividends we price 256 puts, and QuantLib's `FdBlackScholesVanillaEngine` the first six, on
  the cheapest of 36 grids that meets the error. That is the worst of the six over the strike,
  against its own extrapolated price. Under local vol QuantLib-Risks has 100 × 100 nodes.
- The listed book (`validation/listed_book.py`) is 1,000 American calls and puts on 10 underlyings,
  from 11 days to two years, each underlying with eight cash dividends and a 7 × 11 surface. Release
  0.2 is timed on 28 of them, a call and a put of each expiry on two underlyings, and first calls
  are on those 28 for both. Each release has one process, so they do not take turns, and work of
  over a second is timed only once or twice. Nine scenarios count as ten, as today's price is
  revalued too. The barriers are the same trades, down and out; those watched on each weekday are
  the 256-day ones. The chain is Apple's of 6 October 2025, and is fitted
  only if `JAXGREEKS_BENCH_CHAIN` gives its path.
- Release 0.1 is taken from the repository's history and timed in the same run. Its first calls are
  always cold, as it kept no kernels. The import is not counted. With a warm cache the goal is a
  tenth of its time or half a second, whichever is longer. The chooser is `european` over the larger
  of two vanillas, for six outputs.
- A million vanillas are bound by memory as much as by arithmetic: about 55% of our time is the
  kernel, 17% is copying its results to NumPy, which C and Numba need not do, and 15% is the system
  zeroing their pages. On a shared virtual machine these ratios can move twofold between runs.
- GPU speed is unmeasured. [Architecture](architecture.md) says where the speed comes from.
"""


def versions() -> dict[str, str]:
    names = [*_PACKAGES, *["QuantLib-Risks"] * bool(find_spec("QuantLib_Risks"))]
    return {"Python": platform.python_version()} | {name: version(name) for name in names}


def _hardware() -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        info = Path("/proc/cpuinfo").read_text()
        name = re.search(r"model name\s*: (.*)", info)[1] + " with AVX-512" * ("avx512f" in info)
    compiler = subprocess.run(["cc", "--version"], capture_output=True, text=True).stdout
    return f"{cores()} cores of {name}, {platform.system()}, {compiler.splitlines()[0]}"


def _cost(value: float, unit: str) -> str:
    if unit != "s":
        return f"{value:,.0f} {unit}"
    scale, unit = (1, "s") if value >= 1 else (1e3, "ms") if value >= 1e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


def _ratio(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"


def row(figure: Figure) -> str:
    ratio, goal = figure.peer / figure.ours, ""
    if figure.goal is not None:
        goal = f"{figure.goal:.2g}×" + ("" if ratio >= figure.goal else ", **missed**")
    costs = [_cost(cost, figure.unit) for cost in (figure.ours, figure.peer)]
    spread = "–".join(map(_ratio, figure.spread)) if figure.spread else "one turn"
    cells = [figure.work, figure.against, *costs, f"{_ratio(ratio)}×", spread, goal]
    return f"| {' | '.join(cells)} |"


def page(runs: list[dict[str, Any]]) -> str:
    lines = [
        "# Performance",
        "",
        "Written by `make bench`; `make bench ALSO=python3.13` adds a second Python and its JAX.",
        f"Hardware: {_hardware()}.",
        "",
        "The ratio is their cost over ours, so **under 1× we lose**. The spread is from the lowest",
        "to the highest ratio in any turn. The goal is the least ratio that we hold ourselves to.",
    ]
    for run in runs:
        lines += ["", f"## JAX {run['versions']['jax']}", ""]
        lines += [", ".join(f"{name} {v}" for name, v in run["versions"].items()) + ".", ""]
        lines += ["| Work | Against | Ours | Theirs | Ratio | Spread | Goal |"]
        lines += ["|---|---|--:|--:|--:|--:|---|"]
        lines += map(row, run["figures"])
    return "\n".join([*lines, "", _METHOD])
