"""Draw a subject's cases, hear each judge, and keep count."""

import traceback
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

import jaxgreeks as jg
from validation.sweep.subjects import Subject

FEWEST_TO_TELL = 10  # cases, for a share of them to mean anything


@dataclass
class Tally:
    name: str
    most_warned: float
    cases: int = 0
    comparisons: int = 0
    warned: list[str] = field(default_factory=list)  # each such case, with its first warning
    excused: int = 0  # comparisons that failed, in those cases
    silent: list[str] = field(default_factory=list)  # each other case that failed, in words

    @property
    def findings(self) -> list[str]:
        if len(self.warned) <= self.most_warned * max(self.cases, FEWEST_TO_TELL):
            return self.silent
        return [*self.silent, f"{self.name} warned of {len(self.warned)} cases in {self.cases}"]


@contextmanager
def _listening() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", jg.AccuracyWarning)
        yield heard


def _judge(subject: Subject, rng: np.random.Generator, label: str, tally: Tally) -> None:
    """A warning with the case's Greeks excuses it. One that a judge meets excuses that judge."""
    case, silent, warned = subject.draw(rng), [], []
    try:
        with _listening() as own:
            _ = case.greeks
        for judge in subject.judges:
            with _listening() as heard:
                comparisons = list(judge(rng, case))
            failed = [c for c in comparisons if not c.holds]
            tally.comparisons += len(comparisons)
            if own or heard:
                warned += [*own, *heard]
                tally.excused += len(failed)
                continue
            for inputs, group in groupby(failed, lambda c: str(c.case)):
                silent += [f"{judge.__name__}, on {inputs}", *(f"  {c}" for c in group)]
    except Exception:  # every draw is valid, so even a refusal is a finding
        silent += [f"an error, on {case}", traceback.format_exc(limit=-3)]
    tally.cases += 1
    if warned:
        tally.warned.append(f"{label} {warned[0].message}")
    if silent:
        tally.silent.append("\n  ".join([label, *silent]))


def generator(subject: Subject, seed: int, number: int) -> np.random.Generator:
    """A case has its own stream, so it is the same whatever else is run."""
    return np.random.default_rng([seed, zlib.crc32(subject.name.encode()), number])


def sweep(subject: Subject, seeds: list[int]) -> Tally:
    tally = Tally(subject.name, subject.most_warned)
    for seed in seeds:
        for number in range(subject.cases):
            label = f"{subject.name}, seed {seed}, case {number}:"
            _judge(subject, generator(subject, seed, number), label, tally)
    return tally
