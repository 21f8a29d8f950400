"""Trace a program stage by stage, for one contract or for several side by side."""

import copy
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler import ir, primitives
from jaxgreeks.compiler.cpu import whole_loops
from jaxgreeks.compiler.cpu.one_loop import SWAPS, each_element
from jaxgreeks.compiler.cpu.stages import LOOK_UPS, stages
from jaxgreeks.compiler.cpu.straight_line import NotStraightError, StraightLine

# Less arithmetic than this costs less to repeat than to give a loop of its own.
_FEWEST_STEPS = 8
# A reducer stores a result for each operand. Out of the cache, that costs more than repeating.
_MOST_ELEMENTS = 2**14
_FOLDS = 8


def _summed(terms: Sequence[Array], axes: Sequence[int]) -> list[Array]:
    """Arrays of one shape, each summed over `axes`, in one reduction."""
    zeros = [np.zeros((), term.dtype) for term in terms]
    sums = lax.reduce(list(terms), zeros, lambda a, b: list(map(lax.add, a, b)), axes)
    return list(lax.optimization_barrier(sums))


def stored(arrays: Sequence[Array]) -> Sequence[Array]:
    """Arrays of one shape, made in a loop of their own.

    XLA would move a look-up into the arithmetic that reads it, and then not vectorise that.
    """
    return each_element(lambda *row: row, [x.dtype for x in arrays], arrays)


def _in_stages(body: ir.Jaxpr, has_sweeps: bool) -> ir.Jaxpr:
    """The program of a loop or a branch, traced again stage by stage."""
    try:
        staged = functools.partial(run_once, StraightLine(body), has_sweeps=has_sweeps)
        return jax.make_jaxpr(staged)(*body.in_avals)
    except NotStraightError:
        return body


class Emitter:
    """The values of a program's steps. What depends on `columns` has a last axis of `lanes`."""

    def __init__(
        self,
        program: StraightLine,
        inputs: Sequence[Any],
        columns: Iterable[int] = (),
        lanes: int = 1,
        has_sweeps: bool = False,
    ) -> None:
        self._has_sweeps = has_sweeps
        self._program, self._steps, self._lanes = program, program.steps, lanes
        self._needed = program.needed_for(program.outputs)
        self._varying = program.depending_on(columns)
        self.values = dict(zip(program.inputs, inputs, strict=True))
        # The caller, as −1, reads the outputs.
        self._readers = {n: {-1} for n in program.outputs}
        for n in self._needed:
            step = self._steps[n]
            if step.constant is not None:
                self.values[n] = step.constant
            for operand in step.operands:
                self._readers.setdefault(operand, set()).add(n)

    def given(self, values: dict[int, Array]) -> "Emitter":
        """A copy, with some values replaced."""
        other = copy.copy(self)
        other.values = self.values | values
        return other

    def for_one(self, values: dict[int, Array]) -> "Emitter":
        """A copy with one contract's columns, and no lanes."""
        other = self.given(values)
        other._varying = set()
        return other

    def emit(self, *, varying: bool) -> None:
        """Trace the steps that have lanes, or those that do not, which must come first."""
        left = [n for n in self._needed if n not in self.values and (n in self._varying) == varying]
        for stage in stages(self._program, left):
            name = self._steps[stage[0]].name
            if len(stage) > 1 and name == "reduce_sum":
                self._sums(stage)
            elif len(stage) > 1 and name in LOOK_UPS:
                self.values.update(zip(stage, stored([*map(self._alone, stage)]), strict=True))
            elif len(stage) >= _FEWEST_STEPS and not self._is_large(stage[0]):
                self._arithmetic(stage)
            else:
                for n in stage:
                    self.values[n] = self._alone(n)

    def in_lanes(self, n: int) -> Array:
        """A value with an axis of lanes, whether or not it varies along it."""
        return self._spread(n, (*self._steps[n].aval.shape, self._lanes))

    def _is_large(self, n: int) -> bool:
        return self._has_sweeps and self._steps[n].aval.size > _MOST_ELEMENTS

    def _shape(self, n: int) -> tuple[int, ...]:
        return (*self._steps[n].aval.shape, *[self._lanes] * (n in self._varying))

    def _spread(self, n: int, shape: Sequence[int], axes: Sequence[int] | None = None) -> Array:
        """A value broadcast to `shape`, with its own axes at `axes` or else first."""
        axes = range(self._steps[n].aval.ndim) if axes is None else axes
        lanes = [len(shape) - 1] * (n in self._varying)
        return lax.broadcast_in_dim(self.values[n], shape, [*axes, *lanes])

    def _sums(self, stage: list[int]) -> None:
        terms = [self.values[self._steps[n].operands[0]] for n in stage]
        axes, shape = self._steps[stage[0]].params["axes"], terms[0].shape
        # Only a short sum is vectorised across the lanes, so a long one is folded first.
        is_long = 0 in axes and shape[0] >= _FOLDS**2
        if stage[0] in self._varying and is_long and not shape[0] % _FOLDS:
            terms = _summed([term.reshape(_FOLDS, -1, *shape[1:]) for term in terms], (0,))
        self.values.update(zip(stage, _summed(terms, axes), strict=True))

    def _arithmetic(self, stage: list[int]) -> None:
        inside, uniform = set(stage), self._program.uniform
        read = dict.fromkeys(o for n in stage for o in self._steps[n].operands if o not in inside)
        inputs = [n for n in read if n not in uniform] or list(read)
        outputs = [n for n in stage if not self._readers[n] <= inside]

        def element(*numbers: Array) -> list[Array]:
            known = self._program.emit(stage, dict(zip(inputs, numbers, strict=True)), SWAPS)
            return [known[n] for n in outputs]

        arrays = [self._spread(n, self._shape(stage[0])) for n in inputs]
        results = each_element(element, [self._steps[n].aval.dtype for n in outputs], arrays)
        self.values.update(zip(outputs, results, strict=True))

    def _alone(self, n: int) -> Any:
        step = self._steps[n]
        operands = [self.values[operand] for operand in step.operands]
        if step.part is not None:
            return operands[0][step.part]
        if n in self._varying:
            return self._across_lanes(n, operands)
        if self._has_sweeps and whole_loops.can_be_whole(step):
            return whole_loops.as_one_kernel(step, *operands)
        if step.name in primitives.CONTROL_FLOW:
            step = step.with_programs(functools.partial(_in_stages, has_sweeps=self._has_sweeps))
        return step.bind(*operands)

    def _across_lanes(self, n: int, operands: list[Array]) -> Any:
        step = self._steps[n]
        # For these three, `vmap` would move the lanes to the front, to be moved back again.
        if self._program.is_arithmetic(n):
            return step.bind(*(self._spread(o, self._shape(n)) for o in step.operands))
        if step.name == "broadcast_in_dim":
            axes = step.params["broadcast_dimensions"]
            return self._spread(step.operands[0], self._shape(n), axes)
        if step.name == "squeeze" or (step.name == "reshape" and not step.params["dimensions"]):
            return lax.reshape(operands[0], self._shape(n))
        varies, bound = [o in self._varying for o in step.operands], step.bind
        if step.name not in primitives.CONTROL_FLOW:
            return jax.vmap(bound, [-1 if v else None for v in varies], -1)(*operands)
        # A loop is mapped before it is staged: mapping a reducer would map its counters too.
        mapped = jax.vmap(bound, [0 if v else None for v in varies], -1)
        first = [jnp.moveaxis(x, -1, 0) if v else x for x, v in zip(operands, varies, strict=True)]
        return run_once(StraightLine(jax.make_jaxpr(mapped)(*first)), *first)


def run_once(program: StraightLine, *inputs: Any, has_sweeps: bool = False) -> list[Array]:
    """The outputs for one set of inputs."""
    emitter = Emitter(program, inputs, has_sweeps=has_sweeps)
    emitter.emit(varying=False)
    return [emitter.values[n] for n in program.outputs]
