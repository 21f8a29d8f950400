"""Refuse an array of indices that runs past an end, where JAX would read the last item instead."""

from typing import Any

import jax
import numpy as np

from jaxgreeks.compiler import internals, ir
from jaxgreeks.compiler.interpreter import Interpreter, rule
from jaxgreeks.errors import InputError


class _KnownIndices(Interpreter):
    """Works out the whole numbers that are known while tracing. None stands for any other value."""

    def __init__(self, name: str) -> None:
        self.name = name

    def constant(self, value: Any, aval: Any) -> Any:
        return None if internals.is_tracer(value) else value

    @rule("gather")
    def check(self, equation: ir.Equation, operands: list[Any]) -> None:
        if not (lengths := ir.indexed_lengths(equation)) or operands[1] is None:
            return
        indices = np.asarray(operands[1]).reshape(-1, len(lengths))
        for column, length in zip(indices.T, lengths, strict=True):
            if len(past := column[(column >= length) | (column < 0)]):
                index = past[0] - length * (past[0] < 0)
                raise InputError(
                    f"{self.name} reads index {index} of an array of {length}, which is past its "
                    "end. The first of a path is path[0], and the last is path[-1]"
                )

    def default(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        is_whole = all(getattr(v.aval.dtype, "kind", "i") in "biu" for v in equation.outvars)
        if not is_whole or equation.effects or any(x is None for x in operands):
            return [None] * len(equation.outvars)
        return ir.bind(equation, *operands)


def refuse_indices_past_the_end(name: str, traced: ir.Jaxpr) -> None:
    if any(map(ir.indexed_lengths, ir.equations(traced))):
        with jax.ensure_compile_time_eval():
            _KnownIndices(name).run(traced, [None] * len(traced.in_avals))
