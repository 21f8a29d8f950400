"""Write the results as the Markdown page docs/validation.md."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from validation.check import Result
from validation.measure import UNDERFLOW
from validation.oracles.high_precision import DIGITS
from validation.outputs import OUTPUTS

_METHOD = f"""\
## Method

Each check draws seeded contracts, computes them with jaxgreeks in float64 and with an oracle that
shares no code with it, and keeps the worst error of each output. A NaN is an infinite error. The
figures are the worst found in a sample, not proofs.

| Measure | Error |
|---|---|
| natural | Absolute error over (true size + natural size). The natural size is the notional \
named in the table, divided by S·w for each order in spot, by σ for each in vol and by T for each \
in time, and times T/w for a rate, with w = min(σ√T, 1). |
| natural, on σ√T | The same in the normal model: σ√T stands for the notional and for S·w, and a \
rate's factor is T. |
| relative | Absolute error over (true size + {UNDERFLOW:g}); the addend excuses underflow. |
| relative, above 1e-4 of natural | Absolute error over (true size + 1e-4 of the natural size on \
the strike). |
| of strike | Absolute error over (true size + strike). |
| of one | Absolute error over (true size + 1), for a spot near 100. |
| absolute, over spot | Absolute error over the spot. |
| roundings of the quote | The vol's error over the shift that one float64 rounding each of the \
quote, the vol, the rates and the distance to the strike would cause. "No information" counts as \
no error only where that shift exceeds 1e-4 of the vol. |
| share of limit | A price's absolute error over 1e-5 of the strike, or of a touch's payout. A \
Greek's natural error over 1e-3, or 3e-3 at the third order. |
| standard errors | Absolute error over the standard error of the estimate. |
| share of target | The stated standard error over its target. |
| GB, JAX included | The peak resident memory of the whole process, in 10⁹ bytes. |
| last digit | Absolute error in units of the last printed decimal. Rounding gives up to 0.5. |
| NaN count | The number of prices that are NaN. |

| Oracle | Source of the true value |
|---|---|
| mpmath | The textbook price at {DIGITS} digits, with Greeks by central differences good to 20. \
For `american` it is the perpetual option; for `merton`, the series with Greeks derived by hand. |
| mpmath differences | Merton's series with Greeks by central differences. |
| mpmath vanilla, black76, bachelier | The vol that made the quote, which is that model's exact \
price rounded to float64. "Searched" inverts it as a user's function, by the general search. |
| closed form | Greeks derived by hand, in NumPy and SciPy. Its own rounding is part of the error. |
| QuantLib | Its analytic engines, for the outputs that they give. For `american`, its \
fixed-point engine at high precision, with Greeks by five-point differences. |
| first passage | The discounted density of the hitting time, integrated numerically. |
| Filon integral | Lewis's integral along the real axis, by Filon's method in extended precision, \
with Greeks derived by hand. |
| date by date | The value stepped back through each date's density by quadrature, with Greeks by \
central differences good to about 1e-4. |
| SciPy market | Curves, splines and dividends from their definitions, with a digital as the slope \
of vanillas in the strike. |
| central bumps, every date moved | Differences of our own prices, with one quote moved, or the \
expiry, the pillars and the ex-dates brought nearer. |
| parallel shift, the number | Our own vega and rho, to which the buckets must sum; and our own \
outputs on the number that a flat object holds. |
| long Sobol runs | A separate simulation with far more paths, whose own errors are allowed for. |
| Black's formula, the solver | Our own `vanilla` and `barrier` on the same market. |
| target | None: the standard errors are held to the targets that the range names. |
| fresh process | None: a new Python process runs the simulation and reports its memory. |
| not NaN | None: any price but NaN passes. |
| NAG | The example results published by the Numerical Algorithms Group, against `jaxgreeks.nag`. |
"""

_ADDING = """\
## Adding a product

Add `validation/checks/<product>.py` with a list `CHECKS`; `vanilla.py` there is the pattern. The
command, this page and the quick slice in `tests/validation/` find it by themselves.
`python -m validation <product>` runs it alone, and `--seed N` draws other contracts.
"""


def _table(header: Sequence[str], body: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *body)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]) + "\n"


def _figure(error: float, bound: float) -> str:
    text = f"{error:.2g}" if error == 0 or error >= 0.01 else f"{error:.1e}"
    return f"**{text} (broken)**" if error > bound else text


def _product(name: str, results: Sequence[Result]) -> str:
    """One column a check: its terms, then the worst error of each output."""
    checks = [result.check for result in results]
    body = [
        ["*range*", *(check.region for check in checks)],
        ["*cases*", *(f"{result.cases:,}" for result in results)],
        ["*measure*", *(check.measure for check in checks)],
        ["*bound*", *(f"{check.bound:g}" for check in checks)],
    ]
    found = dict.fromkeys(output for result in results for output in result.worst)
    for output in [o for o in OUTPUTS if o in found] + [o for o in found if o not in OUTPUTS]:
        figures = (
            _figure(r.worst[output].error, r.check.bound) if output in r.worst else ""
            for r in results
        )
        body.append([output, *figures])
    return f"### `{name}`\n\n" + _table(["*oracle*", *(check.oracle for check in checks)], body)


def render(results: Sequence[Result]) -> str:
    broken = sum(bool(result.failures) for result in results)
    verdict = (
        f"**{broken} of {len(results)} checks break their bounds.**"
        if broken
        else f"All {len(results)} checks are within their bounds."
    )
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "mpmath", "QuantLib"))
    regions = dict.fromkeys((r.check.region, r.check.region_description) for r in results)
    products = dict.fromkeys(result.check.product for result in results)
    return "\n".join(
        [
            "# Validation\n",
            f"{verdict} `make validate` writes this page, and fails when a bound is broken.\n"
            f"Measured on {platform.machine()} with {versions}.\n",
            _METHOD,
            _table(["Range", "Contracts"], regions),
            "## Worst errors\n",
            *(_product(p, [r for r in results if r.check.product == p]) for p in products),
            _ADDING,
        ]
    )
