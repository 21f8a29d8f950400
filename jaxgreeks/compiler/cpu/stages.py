"""Sort a program's steps into a few stages, each of which can be one loop."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

from jaxgreeks.compiler.cpu.one_loop import MOST_STEPS, length
from jaxgreeks.compiler.cpu.straight_line import StraightLine

LOOK_UPS = ("gather", "dynamic_slice")


def _kind(program: StraightLine, number: int) -> Hashable:
    """Steps of one kind can share a loop. Those of no kind stand alone."""
    step = program.steps[number]
    if any(getattr(program.steps[n].aval, "size", 1) == 0 for n in step.operands):
        return None
    if program.is_arithmetic(number):
        return "arithmetic", step.aval.shape
    if step.name in LOOK_UPS and step.aval.size:
        return "look-up", step.aval.shape
    if step.name == "reduce_sum":
        return "sum", program.steps[step.operands[0]].aval.shape, step.params["axes"]
    return None


def stages(program: StraightLine, numbers: Sequence[int]) -> Iterator[list[int]]:
    """The steps in `numbers`, in groups of one kind that read only themselves and earlier groups.

    The next kind is the one that most stages wait on, and it takes every step that it can. The
    other kinds gather steps meanwhile. What no stage waits on is left to the last, so that it need
    not be stored.
    """
    kinds = {n: _kind(program, n) for n in numbers}
    waiting: dict[int, int] = defaultdict(int)
    for n in reversed(numbers):
        for operand in program.steps[n].operands:
            is_new_stage = kinds[n] is not None and kinds[n] != kinds.get(operand)
            waiting[operand] = max(waiting[operand], waiting[n] + is_new_stage)

    def is_ready(n: int) -> bool:
        return kinds.keys().isdisjoint(program.steps[n].operands)

    while kinds:
        for n in [n for n, kind in kinds.items() if kind is None]:
            if is_ready(n):
                del kinds[n]
                yield [n]
        if kinds:
            first = max(filter(is_ready, kinds), key=waiting.__getitem__)
            kind, least = kinds[first], min(waiting[first], 1)
            stage, room = [], MOST_STEPS
            for n in [n for n in kinds if kinds[n] == kind and waiting[n] >= least]:
                if room > 0 and is_ready(n):
                    del kinds[n]
                    stage.append(n)
                    room -= length(program.steps[n])
            yield stage
