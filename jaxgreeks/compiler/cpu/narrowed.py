"""Where one of an array's two rows is chosen, make that row alone.

A price may make both, as Heston's does for its two paths, so that the work does not depend on the
strike and a grid can share it. With nothing to share, half of that is wasted.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler import ir
from jaxgreeks.compiler.cpu.straight_line import StraightLine


class Narrowed(StraightLine):
    """Moves the choice in `where(scalar, both[0], both[1])` ahead of the arithmetic on `both`."""

    def __init__(self, traced: ir.Jaxpr) -> None:
        self._chosen: dict[tuple[int, int], int] = {}
        self._picks: dict[Any, ir.Jaxpr] = {}
        super().__init__(traced)

    def _simplest(
        self, primitive: ir.Primitive, operands: list[int], aval: Any, params: Any
    ) -> int:
        if primitive.name == "select_n" and len(operands) == 3:
            is_first, both = self._unspread(operands[0]), self._rows_of(operands[2], 0)
            test = self.steps[is_first].aval
            is_one_truth = not test.shape and test.dtype == bool
            if is_one_truth and both is not None and both == self._rows_of(operands[1], 1):
                return self._row(is_first, both)
        return super()._simplest(primitive, operands, aval, params)

    def _unspread(self, number: int) -> int:
        step = self.steps[number]
        return step.operands[0] if step.name == "broadcast_in_dim" else number

    def _is_two_rows(self, number: int) -> bool:
        shape = self.steps[number].aval.shape
        return len(shape) == 2 and shape[0] == 2

    def _rows_of(self, number: int, row: int) -> int | None:
        """`both`, if the step is `both[row]`."""
        step = self.steps[number]
        if step.name != "squeeze" or tuple(step.params["dimensions"]) != (0,):
            return None
        cut = self.steps[step.operands[0]]
        if cut.name != "slice" or not self._is_two_rows(both := cut.operands[0]):
            return None
        is_whole = step.aval.shape == self.steps[both].aval.shape[1:]
        return both if is_whole and cut.params["start_indices"][0] == row else None

    def _row(self, is_first: int, both: int) -> int:
        """The chosen row of `both`, made from the chosen rows of what it is made from."""
        waiting = [both]
        while waiting:
            number = waiting[-1]
            step = self.steps[number]
            if (is_first, number) in self._chosen:
                waiting.pop()
            elif not (self.is_arithmetic(number) and self._is_two_rows(number)):
                self._chosen[is_first, number] = self._picked(is_first, number)
            elif missing := [n for n in step.operands if (is_first, n) not in self._chosen]:
                waiting += missing
            else:
                operands = [self._chosen[is_first, n] for n in step.operands]
                aval = step.aval.update(shape=step.aval.shape[1:])
                made = self._operate(step.primitive, operands, aval, step.params)
                self._chosen[is_first, number] = made
        return self._chosen[is_first, both]

    def _picked(self, is_first: int, number: int) -> int:
        """The chosen row of what is not arithmetic on two rows: it may have one, or be a scalar."""
        shape = self.steps[number].aval.shape
        if not shape:
            return number
        if not self.steps[self._unspread(number)].aval.shape:
            number = self._unspread(number)

        def pick(test: Array, x: Array) -> Array:
            if not x.shape:
                return lax.broadcast(x, shape[1:])
            # Not by a slice and a squeeze, or this choice would itself be narrowed.
            return jnp.where(test, x[:1].reshape(shape[1:]), x[-1:].reshape(shape[1:]))

        avals = self.steps[is_first].aval, self.steps[number].aval
        if (shape, avals) not in self._picks:
            self._picks[shape, avals] = jax.make_jaxpr(pick)(*avals)
        return self._inline(self._picks[shape, avals], [is_first, number])[0]
