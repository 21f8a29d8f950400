"""A nest of short loops, such as a solver's steps, as one kernel that repeats no work.

Starting each small operation would take as long as doing it. But within one kernel a reducer is
not vectorised, so the work cannot be sorted into stages as it is elsewhere.
"""

import functools
from collections import Counter
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxgreeks.compiler import ir, primitives, xla
from jaxgreeks.compiler.cpu.straight_line import Step, StraightLine

# Fewer operations than this cost less to repeat than to store.
_WORTH_STORING = 4


def can_be_whole(step: Step) -> bool:
    """Whether it is a loop with loops inside, of operations that XLA can compile together."""
    bodies = ir.inner(step) if step.name in ("scan", "while") else []
    names = set().union(*map(ir.primitives_in, bodies))
    return "scan" in names and names <= xla.FIT_FOR_ONE_KERNEL


def _unrepeated(program: StraightLine, *inputs: Any) -> list[Any]:
    """Its outputs. What is read twice, or spread over a larger array, is stored."""
    steps, needed = program.steps, program.needed_for(program.outputs)
    reads = Counter(program.outputs)
    for n in needed:
        for operand in set(steps[n].operands):
            is_spread = 1 < steps[operand].size < steps[n].size
            reads[operand] += 1 + is_spread
    values, work = dict(zip(program.inputs, inputs, strict=True)), Counter[int]()
    for n in (n for n in needed if n not in program.inputs):
        step = steps[n]
        operands = [values[operand] for operand in step.operands]
        if step.primitive is None:
            values[n] = step.constant if step.part is None else operands[0][step.part]
            continue
        values[n] = _rewritten(step).bind(*operands)
        if step.size > 1 and step.name not in ("div", "dynamic_update_slice", "scatter"):
            work[n] = program.is_arithmetic(n) + sum(work[o] for o in set(step.operands))
        if reads[n] > 1 and work[n] >= _WORTH_STORING and step.aval.dtype.kind == "f":
            # XLA copies cheap arithmetic into every loop that reads it, but never a quotient.
            values[n], work[n] = lax.div(values[n], np.ones((), step.aval.dtype)), 0
    return [values[n] for n in program.outputs]


def _rewritten(step: Step) -> Step:
    def again(body: ir.Jaxpr) -> ir.Jaxpr:
        return jax.make_jaxpr(functools.partial(_unrepeated, StraightLine(body)))(*body.in_avals)

    return step.with_programs(again) if step.name in primitives.CONTROL_FLOW else step


def as_one_kernel(step: Step, *operands: Any) -> list[Any]:
    return xla.as_one_kernel(_rewritten(step).bind, *operands)
