"""A traced function of scalars as a flat list of steps, with repeated work done once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array, lax

from jaxgreeks import jax_internals as ji

_COPIES = {"stop_gradient", "copy", "convert_element_type", "broadcast_in_dim", "reshape"}
_ARITHMETIC = set(
    "abs add and atan2 bitcast_convert_type ceil clamp convert_element_type cos div eq erf "  # noqa: SIM905
    "erf_inv erfc exp exp2 expm1 floor fma fmuladd ge gt integer_pow is_finite le log log1p log2 "
    "logistic lt max min mul ne neg not one_minus_square or polynomial pow rem round rsqrt "
    "select_n shift_left shift_right_arithmetic shift_right_logical sign sin sqrt square sub tan "
    "tanh xor".split()
)


class NotStraightError(Exception):
    """The function has a loop, an array, or an operation that is not plain arithmetic."""


class Step(NamedTuple):
    """An input (no primitive, no constant), a constant, or an operation on earlier steps."""

    dtype: np.dtype[Any]
    primitive: ji.Primitive | None = None
    operands: tuple[int, ...] = ()
    params: Any = None
    constant: Any = None


class StraightLine:
    """Nested differentiation repeats much of its work; numbering each value finds the repeats."""

    def __init__(self, traced: ji.Jaxpr) -> None:
        self.steps: list[Step] = []
        self._numbers: dict[Any, int] = {}
        self.inputs = [self._add(i, Step(aval.dtype)) for i, aval in enumerate(traced.in_avals)]
        self.outputs = self._inline(traced, self.inputs)

    def needed_for(self, outputs: Iterable[int]) -> list[int]:
        """The steps that `outputs` depend on, in order."""
        needed = set(outputs)
        for number in reversed(range(len(self.steps))):
            if number in needed:
                needed.update(self.steps[number].operands)
        return sorted(needed)

    def run(
        self,
        outputs: Sequence[int],
        inputs: Sequence[Array],
        swaps: Mapping[str, Callable[..., Any]],
    ) -> list[Array]:
        """Trace the steps for `outputs`, with `swaps` in place of the primitives that it names."""
        values = dict(zip(self.inputs, inputs, strict=True))
        for number in self.needed_for(outputs):
            step = self.steps[number]
            if step.primitive:
                operands = (values[operand] for operand in step.operands)
                operate = swaps.get(step.primitive.name, step.primitive.bind)
                values[number] = operate(*operands, **step.params)
            elif step.constant is not None:
                values[number] = step.constant
        return [values[number] for number in outputs]

    def _add(self, key: Any, step: Step) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.steps)
            self.steps.append(step)
        return self._numbers[key]

    def _constant(self, value: Any, aval: Any) -> int:
        if aval.shape or not isinstance(aval.dtype, np.dtype):
            raise NotStraightError
        value = np.asarray(value).astype(aval.dtype)
        return self._add((value.dtype, value.tobytes()), Step(value.dtype, constant=value))

    def _inline(self, traced: ji.Jaxpr, arguments: Sequence[int]) -> list[int]:
        return ji.interpret(traced, arguments, self._apply, self._constant)

    def _apply(self, equation: ji.Equation, operands: list[int]) -> list[int]:
        if equation.primitive.name in ji.CALLS | ji.CUSTOM_CALLS:
            return self._inline(ji.inner(equation)[0], operands)
        return [self._operate(equation, operands)]

    def _operate(self, equation: ji.Equation, operands: list[int]) -> int:
        primitive = lax.add_p if equation.primitive.name == "add_any" else equation.primitive
        name = primitive.name
        if name not in _ARITHMETIC and name not in _COPIES:
            raise NotStraightError
        aval: Any = equation.outvars[0].aval
        if aval.shape or aval.dtype.kind == "c":
            raise NotStraightError
        first = self.steps[operands[0]]
        if name in _COPIES and first.dtype == aval.dtype:
            return operands[0]
        if name in _COPIES and first.constant is not None:
            return self._constant(first.constant, aval)
        return self._simplest(primitive, operands, aval.dtype, equation.params)

    def _negated(self, number: int) -> int | None:
        """What the step is minus of, if it is a negation."""
        step = self.steps[number]
        return step.operands[0] if step.primitive is lax.neg_p else None

    def _simplest(
        self, primitive: ji.Primitive, operands: list[int], dtype: Any, params: Any
    ) -> int:
        """The step for an operation. Signs move outwards, so that x·y and −x·y are one product."""
        name = primitive.name
        if name == "neg" and (inner := self._negated(operands[0])) is not None:
            return inner
        if name == "select_n" and len(set(operands[1:])) == 1:
            return operands[1]
        if name in ("add", "mul"):
            operands = sorted(operands)
            for one, other in (operands, operands[::-1]):
                if self.steps[one].constant == (1 if name == "mul" else 0):
                    return other
                if (inner := self._negated(one)) is None:
                    continue
                if name == "add":
                    return self._simplest(lax.sub_p, [other, inner], dtype, {})
                product = self._simplest(primitive, [inner, other], dtype, params)
                return self._simplest(lax.neg_p, [product], dtype, {})
        key = (name, *operands, *map(repr, params.values()))
        return self._add(key, Step(dtype, primitive, tuple(operands), params))
