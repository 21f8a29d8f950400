"""python -m validation.bench [--also PYTHON] [GROUP...]: all groups also write the report."""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from validation.bench import (
    batches,
    books,
    first_answers,
    listed,
    markets,
    payoffs,
    report,
    shapes,
    simulation,
    solver,
)
from validation.bench.timing import Figure

GROUPS = {
    group.__name__: group
    for group in (
        batches.vanillas,
        batches.barriers,
        batches.implied_vols,
        batches.models,
        markets.on_a_market,
        solver.solver,
        listed.listed,
        payoffs.european,
        simulation.simulation,
        first_answers.warm_knock_out,
        shapes.grid,
        shapes.one_contract,
        shapes.first_call,
        first_answers.first_answers,
        shapes.ten_million,
        books.in_memory,
        books.file_to_file,
        books.buckets,
    )
}
PAGE = Path(__file__).parents[2] / "docs" / "performance.md"


def measure(names: list[str]) -> dict[str, Any]:
    figures = []
    for name in names:
        for figure in map(Figure.with_spread, GROUPS[name]()):
            print(report.row(figure), file=sys.stderr, flush=True)
            figures.append(figure)
    return {"versions": report.versions(), "figures": figures}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--also", metavar="PYTHON", help="a second environment to measure in")
    parser.add_argument("--json", action="store_true", help="print the figures; write no report")
    options = parser.parse_args()
    if unknown := set(options.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    runs = [measure(options.groups or list(GROUPS))]
    if options.json:
        print(json.dumps(runs[0]))
        return
    if options.also:
        command = [options.also, "-m", "validation.bench", "--json", *options.groups]
        other = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        runs.append(other | {"figures": [Figure(*figure) for figure in other["figures"]]})
    if not options.groups:
        PAGE.write_text(report.page(runs), "utf-8")
        print(f"wrote docs/{PAGE.name}")


main()
