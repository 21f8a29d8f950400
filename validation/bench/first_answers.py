"""The wait for a first answer in a new process, against release 0.1."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from validation.bench.first_call import TERMS
from validation.bench.timing import Figure, agree

_RELEASE, _ROOT = "0db62ac", Path(__file__).parents[2]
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
    if not Path(home).resolve().is_relative_to(code.resolve()):
        raise SystemExit(f"jaxgreeks was imported from {home}, and not from {code}")
    return seconds, price


def first_answers(products: Iterable[str] = TERMS) -> Iterator[Figure]:
    git = ["git", "-C", _ROOT, "archive", _RELEASE, "jaxgreeks"]
    archive = subprocess.run(git, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as release:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        for product in products:
            rows = [1, 1000] if product in _COLD_GOALS and product != "chooser" else [1]
            before, old_price = _calls(Path(release), "", product, rows)
            with tempfile.TemporaryDirectory() as cache:
                cold, _ = _calls(_ROOT, cache, product, rows)
                (warm,), price = _calls(_ROOT, cache, product, [1])
            agree(f"release 0.1's {product}", price, old_price, 1e-6)
            if goal := _COLD_GOALS.get(product):
                work = f"`{product}`, cold cache, one contract" + " then 1,000" * (len(rows) - 1)
                yield Figure(work, "release 0.1", sum(cold), sum(before), goal)
            goal = min(_WARM_RATIO, before[0] / _WARM_SECONDS)
            yield Figure(
                f"`{product}`, warm cache, first call", "release 0.1", warm, before[0], goal
            )
