"""Judge every Greek on drawn contracts and markets; exit with 1 on any finding."""

import argparse
import itertools
import sys
import time
from collections.abc import Sequence

from validation.sweep.run import sweep
from validation.sweep.subjects import SUBJECTS


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.sweep", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="a subject, or a part of its name such as american or smile",
    )
    parser.add_argument("--seed", nargs="+", default=["0"], help="one or more; 0 by default")
    parser.add_argument("--warnings", action="store_true", help="list the warned cases too")
    args = parser.parse_args(argv)
    # Names may follow the seeds.
    seeds = [*map(int, itertools.takewhile(str.isdecimal, args.seed))]
    names = {*args.names, *args.seed[len(seeds) :]}
    known = {subject.name: {subject.name, *subject.name.split("/")} for subject in SUBJECTS}
    if unknown := names.difference(*known.values()):
        parser.error(f"no subject {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    if not seeds:
        parser.error("--seed needs a whole number")

    tallies = []
    print(f"{'':24} cases  comparisons  warned  excused  findings   CPU")
    for subject in SUBJECTS:
        if not names or names & known[subject.name]:
            start = time.process_time()
            tallies.append(t := sweep(subject, seeds))
            print(
                f"{t.name:24} {t.cases:5} {t.comparisons:12} {len(t.warned) / t.cases:7.0%} "
                f"{t.excused:8} {len(t.findings):9} {time.process_time() - start:5.0f} s",
                flush=True,
            )
            for line in t.findings + t.warned * args.warnings:
                print(line, flush=True)
    cases, warned = sum(t.cases for t in tallies), sum(len(t.warned) for t in tallies)
    findings = sum(len(t.findings) for t in tallies)
    print(
        f"{findings} findings in {cases} cases, of which {warned / cases:.1%} came with a warning"
    )
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
