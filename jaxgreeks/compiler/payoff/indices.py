"""Refuse an array of indices that runs past an end, where JAX would read the last item instead."""

from typing import Any

import jax
import numpy as np

from jaxgreeks.compiler import internals, interpreter, ir, primitives
from jaxgreeks.errors import InputError


def _known(value: Any, _: Any) -> Any:
    return None if internals.is_tracer(value) else value


def refuse_indices_past_the_end(name: str, traced: ir.Jaxpr) -> None:
    """Works out the whole numbers that are known while tracing. None stands for any other value."""

    def apply(equation: ir.Equation, operands: list[Any]) -> list[Any]:
        if equation.primitive.name in primitives.CALLS:
            return interpreter.interpret(ir.inner(equation)[0], operands, apply, _known)
        if (lengths := ir.indexed_lengths(equation)) and operands[1] is not None:
            indices = np.asarray(operands[1]).reshape(-1, len(lengths))
            for column, length in zip(indices.T, lengths, strict=True):
                if len(past := column[(column >= length) | (column < 0)]):
                    index = past[0] - length * (past[0] < 0)
                    raise InputError(
                        f"{name} reads index {index} of an array of {length}, which is past its "
                        "end. The first of a path is path[0], and the last is path[-1]"
                    )
        is_whole = all(
            v.aval.dtype.kind in "biu" for v in equation.outvars if hasattr(v.aval.dtype, "kind")
        )
        if not is_whole or equation.effects or any(x is None for x in operands):
            return [None] * len(equation.outvars)
        return ir.bind(equation, *operands)

    if any(map(ir.indexed_lengths, ir.equations(traced))):
        with jax.ensure_compile_time_eval():
            interpreter.interpret(traced, [None] * len(traced.in_avals), apply, _known)
