"""A book of listed Americans, with dividends and a smile, against release 0.2."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jaxgreeks as jg
from validation import listed_book
from validation.bench import listed_work
from validation.bench.listed_work import Measured
from validation.bench.releases import ROOT, released, require_home
from validation.bench.timing import Figure, Seconds, agree, race

# The path of Apple's chain of 6 October 2025, which is not ours to ship.
_CHAIN = "JAXGREEKS_BENCH_CHAIN"
_IMPLIED = "American implied vol, four dividends, a quote"
_ROWS = {
    "risk": ("Listed book, `risk`, a position", 20),
    "buckets": ("Listed book, buckets, a position", 10),
    "scenarios": ("Listed book, one scenario, a position", 20),
    "barriers": ("Barriers on that market, a position", 8),
    "daily": ("The same, watched daily", 8),
    "implied": (_IMPLIED, 20),
    "chain": ("Fitting Apple's chain, warm", 5),
    "first": ("First calls of `risk`, buckets and `scenarios`, cold cache", 1),
}
# Each release promises 1e-5 of the strike.
_PRICES_APART = 2e-5
# Of the largest: sums of Greeks or P&L over long and short positions, and a fit's vols.
_OTHERS_APART = {"sums": 1e-2, "vols": 1e-2}


def _measure(code: Path, positions: int, sample: int) -> Measured:
    """In a new process with an empty cache, which imports jaxgreeks from `code`."""
    command = [sys.executable, "-P", "-m", listed_work.__name__, str(positions), str(sample)]
    command.append(os.environ.get(_CHAIN, ""))
    path = os.pathsep.join(map(str, (code, ROOT)))
    environment = os.environ | {"PYTHONPATH": path, "JAXGREEKS_CACHE_DIR": ""}
    run = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
    home, found = json.loads(run.stdout)
    require_home(home, code)
    return found


def _require_agreement(work: str, ours: dict[str, Any], theirs: dict[str, Any]) -> None:
    what = f"release 0.2 ({work})"
    if "prices" in ours:
        agree(what, ours["prices"], theirs["prices"], _PRICES_APART / max(theirs["prices"]))
    for kind in _OTHERS_APART.keys() & ours.keys():
        agree(what, ours[kind], theirs[kind], _OTHERS_APART[kind])


def _many_dividends(rows: int) -> Figure:
    # Every contract lives through them all.
    terms = listed_work.flat_terms(listed_book.book(rows)) | {"expiry": 1.0, "vol": 0.3}
    runners = {
        str(count): partial(jg.greeks, jg.american, **terms, dividends=listed_work.dividends(count))
        for count in (4, 40)
    }
    t, work = race(runners, rounds=3), "American, 40 dividends, a contract"
    return Figure(work, "ours with four", t["40"] / rows, t["4"] / rows, 1 / 10)


def listed(positions: int = 1000, sample: int = 28) -> Iterator[Figure]:
    """A `sample` that is a multiple of 14 is balanced over the expiries, and calls and puts."""
    if (chain := os.environ.get(_CHAIN)) and not Path(chain).is_file():
        raise SystemExit(f"{_CHAIN} is {chain}, which is not a file")
    ours = _measure(ROOT, positions, sample)
    with released("0.2") as release:
        theirs = _measure(release, sample, sample)
    for name, (work, goal) in _ROWS.items():
        if name in ours:
            _require_agreement(work, ours[name], theirs[name])
            costs = (Seconds(side[name]["turns"]) for side in (ours, theirs))
            yield Figure(work, "release 0.2", *costs, goal)
    implied, price = (Seconds(ours[name]["turns"]) for name in ("implied", "price"))
    yield Figure(_IMPLIED, "our price alone", implied, price, 1 / 4)
    yield _many_dividends(max(positions // 8, 2))
