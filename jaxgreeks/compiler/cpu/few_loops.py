"""A long contract with arrays or loops inside, as a few loops that repeat no work.

Left alone, XLA copies a chain of arithmetic into every loop that reads its result. For third
derivatives that makes ten times the code, and compiling it is most of the wait for a first answer.
Here all the arithmetic on one shape that can run together is one reducer, as in `one_loop`, and
all the sums over one shape are one reduction. Contracts lie along a last axis, as vector lanes.
"""

import copy
import functools
import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler import internals, ir, primitives, xla
from jaxgreeks.compiler.cpu import one_loop, tuning
from jaxgreeks.compiler.cpu.emitter import Emitter, run_once, stored
from jaxgreeks.compiler.cpu.stages import LOOK_UPS
from jaxgreeks.compiler.cpu.straight_line import NotStraightError, StraightLine


@internals.probe
def _options_hold() -> bool:
    """Whether this XLA still leaves a reducer of constants, and one in a small loop, as written."""
    a, b = np.array([[2.0**600], [2.0**-600]])

    def turn(_: Array, x: Array) -> Array:
        return one_loop.each_element(lambda a, b: [a * b * a * b], [x.dtype], [x, jnp.array(b)])[0]

    def probe(x: Array, turns: Array) -> tuple[Array, Array]:
        (constant,) = one_loop.each_element(lambda x: [jnp.sin(x)], [x.dtype], [jnp.ones(2)])
        return lax.fori_loop(0, turns, turn, x), constant

    try:
        compiled = jax.jit(probe).lower(a, 1).compile(xla.KEEP_REDUCERS_ANYWHERE)
        return " sine(" in (compiled.as_text() or "") and bool(compiled(a, 1)[0][0] == 1)
    except jax.errors.JaxRuntimeError:
        return False


def in_few_loops(traced: ir.Jaxpr) -> tuple[Callable[..., list[Array]], dict[str, Any]]:
    """A program on whole arrays, and its options. It is staged if it has no loops."""
    is_flat = primitives.CONTROL_FLOW.isdisjoint(ir.primitives_in(traced))
    if is_flat and one_loop.is_faithful() and _options_hold():
        with suppress(NotStraightError):
            return functools.partial(run_once, StraightLine(traced)), xla.KEEP_REDUCERS_ANYWHERE
    return functools.partial(ir.run_jaxpr, traced), {}


class FewLoops:
    """A traced contract, less its last output, which says whether its inputs are valid.

    Its first inputs are the `columns`. What is made from the rest alone, as the tables of a curve
    are, is made once a block.
    """

    def __init__(self, program: StraightLine, columns: int) -> None:
        self.program = program = copy.copy(program)
        program.outputs = program.outputs[:-1]
        varying = program.depending_on(program.inputs[:columns])
        steps = [program.steps[n] for n in program.needed_for(program.outputs) if n in varying]
        steps = [step for step in steps if step.operands]
        inside = [e for step in steps for body in ir.inner(step) for e in ir.equations(body)]
        avals = [step.aval for step in steps] + [v.aval for e in inside for v in e.outvars]
        sizes = [getattr(aval, "size", 1) for aval in avals]
        reads_tables = not inside and any(step.name in LOOK_UPS for step in steps)
        # A short program is soon compiled as it is, and large arrays are better left to XLA.
        is_short = len(sizes) < tuning.FEW_LOOPS_STEPS and not reads_tables
        if is_short or max(sizes, default=math.inf) > tuning.FEW_LOOPS_ELEMENTS:
            raise NotStraightError
        if not (one_loop.is_faithful() and _options_hold()):
            raise NotStraightError
        self.lanes, self.sizes = tuning.lanes_and_sizes(max(sizes), sum(sizes), bool(inside))
        # Whether one contract may as well fill the lanes, which saves compiling for it alone.
        most_work = max(tuning.SLIGHT_WORK, tuning.LIGHT_WORK / self.lanes)
        self.is_light = not inside and sum(sizes) <= most_work

    def __call__(
        self, columns: Array, count: Array, shared: Collection[int], arrays: Sequence[Array]
    ) -> Array:
        """(columns, rows) to (outputs, rows). Work on `shared` columns and `arrays` is done once.

        The first `count` rows are run, a few lanes at a time. The rest only pad the block.
        """
        program, lanes, size = self.program, self.lanes, columns.shape[1]
        firsts = [*columns[:, 0], *arrays]
        if size == 1:
            return jnp.concatenate([x.reshape(-1, 1) for x in run_once(program, *firsts)])
        varying = {program.inputs[i]: i for i in range(len(columns)) if i not in shared}
        whole = Emitter(program, firsts, varying, lanes)
        whole.emit(varying=False)

        def fill(turn: Array, results: Array) -> Array:
            rows = stored(list(lax.dynamic_slice_in_dim(columns, turn * lanes, lanes, 1)))
            some = whole.given({n: rows[i] for n, i in varying.items()})
            some.emit(varying=True)
            found = jnp.concatenate([some.in_lanes(n).reshape(-1, lanes) for n in program.outputs])
            return lax.dynamic_update_slice_in_dim(results, found, turn * lanes, 1)

        width = sum(program.steps[n].aval.size for n in program.outputs)
        return lax.fori_loop(0, lax.div(count - 1, lanes) + 1, fill, jnp.zeros((width, size)))


class InTurn:
    """As `FewLoops`, for a solver: one contract after another, each taking its own turns."""

    def __init__(self, traced: ir.Jaxpr, columns: int) -> None:
        self._traced, self._columns, self._program = traced, columns, None
        if one_loop.is_faithful() and _options_hold():
            with suppress(NotStraightError):
                self._program = StraightLine(traced)
                self._program.outputs.pop()
        self.options = xla.KEEP_REDUCERS_AND_SWEEPS if self._program else {}

    def _of_one(self, firsts: Array, arrays: Sequence[Array]) -> Callable[[Array], list[Array]]:
        """From a contract's columns to its outputs. The work that all share is done here."""
        if (program := self._program) is None:
            return lambda numbers: ir.run_jaxpr(self._traced, *numbers, *arrays)[:-1]
        own = program.inputs[: self._columns]
        whole = Emitter(program, [*firsts, *arrays], own, has_sweeps=True)
        whole.emit(varying=False)

        def outputs(numbers: Array) -> list[Array]:
            one = whole.for_one(dict(zip(own, numbers, strict=True)))
            one.emit(varying=False)
            return [one.values[n] for n in program.outputs]

        return outputs

    def __call__(self, columns: Array, count: Array, arrays: Sequence[Array]) -> Array:
        outputs = self._of_one(columns[:, 0], arrays)

        def fill(row: Array, results: Array) -> Array:
            found = jnp.concatenate([jnp.reshape(x, (-1, 1)) for x in outputs(columns[:, row])])
            return lax.dynamic_update_slice_in_dim(results, found, row, 1)

        width = sum(aval.size for aval in self._traced.out_avals[:-1])
        return lax.fori_loop(0, count, fill, jnp.zeros((width, columns.shape[1])))
