"""Against release 0.1, in new processes: the wait for a first answer, and a warm simulation."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from validation.bench.first_call import TERMS
from validation.bench.releases import ROOT, released, require_home
from validation.bench.timing import Figure, Seconds, agree

_COLD_GOALS = dict.fromkeys(("double_barrier", "heston", "american", "bjerksund_stensland"), 2)
_COLD_GOALS["chooser"] = 3
# With a warm cache, either is enough.
_WARM_RATIO, _WARM_SECONDS = 10, 0.5


def _calls(code: Path, cache: str, product: str, rows: list[int]) -> tuple[list[float], float]:
    """The seconds of each call in a fresh process that imports `code`, and the first price."""
    script = Path(__file__).with_name("first_call.py")
    command = [sys.executable, "-P", script, product, *map(str, rows)]
    environment = os.environ | {"PYTHONPATH": str(code), "JAXGREEKS_CACHE_DIR": cache}
    run = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE)
    home, seconds, price = json.loads(run.stdout)
    require_home(home, code)
    return seconds, price


def warm_knock_out() -> Iterator[Figure]:
    """What quiet Greeks cost. Each turn is a new process, and its quickest call."""
    turns: dict[Path, list[float]] = {}
    with released("0.1") as release, tempfile.TemporaryDirectory() as cache:
        for code in (ROOT, release) * 3:
            turns.setdefault(code, []).append(min(_calls(code, cache, "knock_out", [1] * 4)[0]))
    ours, before = map(Seconds, turns.values())
    yield Figure("Daily knock-out, all 13 outputs, warm", "release 0.1", ours, before, 1 / 3)


def first_answers(products: Iterable[str] = TERMS) -> Iterator[Figure]:
    with released("0.1") as release:
        for product in products:
            rows = [1, 1000] if product in _COLD_GOALS and product != "chooser" else [1]
            before, old_price = _calls(release, "", product, rows)
            with tempfile.TemporaryDirectory() as cache:
                cold, _ = _calls(ROOT, cache, product, rows)
                (warm,), price = _calls(ROOT, cache, product, [1])
            agree(f"release 0.1's {product}", price, old_price, 1e-6)
            if goal := _COLD_GOALS.get(product):
                work = f"`{product}`, cold cache, one contract" + " then 1,000" * (len(rows) - 1)
                yield Figure(work, "release 0.1", sum(cold), sum(before), goal)
            goal = min(_WARM_RATIO, before[0] / _WARM_SECONDS)
            yield Figure(
                f"`{product}`, warm cache, first call", "release 0.1", warm, before[0], goal
            )
