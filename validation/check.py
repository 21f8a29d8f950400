"""What a check is, and the usual kind: the package against an oracle over a region."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

import jaxgreeks as jg
from jaxgreeks.arguments.plausible import as_written
from validation.measure import Measure, scaled_error
from validation.outputs import Columns, rows
from validation.sampling import Region

# Takes a product's keyword arguments as columns; returns whichever outputs it knows.
Oracle = Callable[..., Mapping[str, ArrayLike]]


class Trial(NamedTuple):
    """Contracts, and for each output one error a contract."""

    contracts: Sequence[Mapping[str, Any]]
    errors: Mapping[str, ArrayLike]


class Worst(NamedTuple):
    error: float
    contract: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Check:
    product: str
    oracle: str
    region: str
    region_description: str
    measure: str
    bound: float
    cases: int
    # Zero keeps a check that is slow to compile out of the tests' quick slice.
    quick_cases: int
    trial: Callable[[Generator, int], Trial]

    @property
    def name(self) -> str:
        return f"{self.product} / {self.oracle} / {self.region}"

    def run(self, *, quick: bool = False, seed: int = 0) -> "Result":
        # Seeded by name, so that adding a check leaves the others' samples as they were.
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode())])
        with as_written():  # the sweeps mean their vols over 5 and rates over 1
            contracts, errors = self.trial(rng, self.quick_cases if quick else self.cases)
        if not contracts or not errors:
            raise ValueError(f"{self.name} compared nothing")
        worst = {}
        for output, column in errors.items():
            error = np.where(np.isnan(column), np.inf, column)
            worst[output] = Worst(float(error.max()), contracts[error.argmax()])
        return Result(self, len(contracts), worst)


@dataclass(frozen=True)
class Result:
    check: Check
    cases: int
    worst: Mapping[str, Worst]

    @property
    def error(self) -> float:
        return max(worst.error for worst in self.worst.values())

    @property
    def failures(self) -> list[str]:
        """A line for each output that broke the bound, with inputs that reproduce it."""
        return [
            f"{self.check.name}: {output} error {error:.2g} > {self.check.bound:g} at {contract}"
            for output, (error, contract) in self.worst.items()
            if error > self.check.bound
        ]


def package_outputs(product: str, inputs: Columns) -> Mapping[str, ArrayLike]:
    # Every output is asked for, whatever the oracle knows, so that one kernel serves all checks.
    return jg.greeks(getattr(jg, product), **inputs)


def compare(
    product: str,
    oracle_name: str,
    oracle: Oracle,
    region: Region,
    measure: Measure,
    *,
    cases: int,
    quick_cases: int = 24,
    bound: float = 1e-10,
    subject: Oracle | None = None,
) -> Check:
    """Check `jaxgreeks.<product>` on every output that the oracle gives.

    `subject` stands in for what is not a named product, such as `jg.european(payoff)`. It is
    called as the oracle is.
    """

    def trial(rng: Generator, n: int) -> Trial:
        inputs = region.draw(rng, n)
        got = subject(**inputs) if subject else package_outputs(product, inputs)
        true = oracle(**inputs)
        errors = {
            name: scaled_error(got[name], true[name], measure.size(name, inputs)) for name in true
        }
        return Trial(rows(inputs), errors)

    return Check(
        product=product,
        oracle=oracle_name,
        region=region.name,
        region_description=region.description,
        measure=measure.name,
        bound=bound,
        cases=cases,
        quick_cases=quick_cases,
        trial=trial,
    )
