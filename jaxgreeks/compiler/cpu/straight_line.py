"""A traced function as a flat list of steps, with repeated work done once."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from jaxgreeks.compiler import ir, primitives
from jaxgreeks.compiler.cpu.real_parts import in_parts
from jaxgreeks.compiler.interpreter import Interpreter, rule
from jaxgreeks.numerics.complex_plane import ONLY_STORES

_COPIES = {"stop_gradient", "copy", "convert_element_type", "broadcast_in_dim", "reshape"}


class NotStraightError(Exception):
    """The function is of a kind that is better left to `vmap`."""


class Step(NamedTuple):
    """An input, a constant, an operation on earlier steps, or one `part` of an operation's results.

    An operation with several results has no `aval` of its own.
    """

    aval: Any
    primitive: ir.Primitive | None = None
    operands: tuple[int, ...] = ()
    params: Any = None
    constant: Any = None
    part: int | None = None

    @property
    def name(self) -> str:
        return self.primitive.name if self.primitive else ""

    @property
    def size(self) -> int:
        return getattr(self.aval, "size", 1)

    def bind(self, *operands: Any) -> Any:
        return ir.bind_primitive(self.primitive, operands, self.params)

    def with_programs(self, rewrite: Callable[[ir.Jaxpr], ir.Jaxpr]) -> "Step":
        """A loop or a branch, with each program in it rewritten."""

        def again(param: Any) -> Any:
            if type(param) is tuple:
                return tuple(map(again, param))
            return rewrite(param) if ir.is_jaxpr(param) else param

        return self._replace(params={key: again(param) for key, param in self.params.items()})


def _key(param: Any) -> Any:
    try:
        hash(param)
    except TypeError:
        return id(param)
    return type(param), param


class StraightLine(Interpreter, follows=primitives.CUSTOM_CALLS):
    """Nested differentiation repeats much of its work; numbering each value finds the repeats.

    Calls are opened up. A loop stays whole, as one step.
    """

    def __init__(self, traced: ir.Jaxpr) -> None:
        if traced.effects:
            raise NotStraightError
        self.steps: list[Step] = []
        # The steps that are one constant throughout, and that constant.
        self.uniform: dict[int, Any] = {}
        self._numbers: dict[Hashable, int] = {}
        self._calls: dict[Hashable, list[int]] = {}
        self._in_parts: dict[Hashable, Any] = {}
        self.inputs = [self._add(i, Step(aval)) for i, aval in enumerate(traced.in_avals)]
        self.outputs = self._inline(traced, self.inputs)

    def needed_for(self, outputs: Iterable[int]) -> list[int]:
        """The steps that `outputs` depend on, in order."""
        needed = set(outputs)
        for number in reversed(range(len(self.steps))):
            if number in needed:
                needed.update(self.steps[number].operands)
        return sorted(needed)

    def depending_on(self, inputs: Iterable[int]) -> set[int]:
        """`inputs`, and the steps that are made from any of them."""
        found = set(inputs)
        for number, step in enumerate(self.steps):
            if not found.isdisjoint(step.operands):
                found.add(number)
        return found

    def is_arithmetic(self, number: int) -> bool:
        """Whether the step works on each element by itself."""
        step = self.steps[number]
        if step.name == "bitcast_convert_type":
            return bool(self.steps[step.operands[0]].aval.shape == step.aval.shape)
        return step.name in primitives.ELEMENTWISE

    def is_scalar_arithmetic(self) -> bool:
        """Whether the outputs need nothing but arithmetic on real numbers."""
        steps = {n: self.steps[n] for n in self.needed_for(self.outputs)}
        return all(self.is_arithmetic(n) for n, step in steps.items() if step.operands) and not any(
            step.aval.shape or step.aval.dtype.kind == "c" for step in steps.values()
        )

    def emit(
        self, numbers: Iterable[int], known: Mapping[int, Any], swaps: Mapping[str, Any]
    ) -> dict[int, Any]:
        """Trace these steps of arithmetic on scalars, with `swaps` for the primitives it names."""
        values = {**self.uniform, **known}
        for number in numbers:
            if (step := self.steps[number]).primitive:
                operate = swaps.get(step.name, step.primitive.bind)
                values[number] = operate(*(values[n] for n in step.operands), **step.params)
        return values

    def _add(self, key: Hashable, step: Step) -> int:
        if key not in self._numbers:
            if step.aval is not None and not isinstance(getattr(step.aval, "dtype", 0), np.dtype):
                raise NotStraightError  # a random key, or a mutable array
            self._numbers[key] = len(self.steps)
            self.steps.append(step)
        return self._numbers[key]

    def constant(self, value: Any, aval: Any) -> int:
        if not isinstance(aval.dtype, np.dtype):
            raise NotStraightError
        value = np.asarray(value).astype(aval.dtype)
        key = value.dtype.str, value.shape, value.tobytes()
        number = self._add(key, Step(aval, constant=value))
        if not value.shape:
            self.uniform[number] = value
        return number

    def _inline(self, traced: ir.Jaxpr, arguments: Sequence[int]) -> list[int]:
        call = (id(traced), *arguments)
        if call not in self._calls:
            self._calls[call] = self.run(traced, arguments)
        return self._calls[call]

    def call(self, equation: ir.Equation, operands: list[int]) -> list[int]:
        return self._inline(ir.inner(equation)[0], operands)

    @rule(ONLY_STORES)
    def stored(self, equation: ir.Equation, operands: list[int]) -> list[int]:
        return operands

    @rule("custom_linear_solve")
    def solved(self, equation: ir.Equation, operands: list[int]) -> list[int]:
        """Nothing is differentiated after this, so only the solve itself is left."""
        lengths = equation.params["const_lengths"]
        first = lengths.matvec + lengths.vecmat
        given = operands[first : first + lengths.solve] + operands[sum(lengths) :]
        return self._inline(equation.params["jaxprs"].solve, given)

    def default(self, equation: ir.Equation, operands: list[int]) -> list[int]:
        primitive, params = equation.primitive, equation.params
        if not primitive.multiple_results:
            return [self._operate(primitive, operands, equation.outvars[0].aval, params)]
        whole = self._operation(primitive, operands, None, params)
        return [
            self._add(("part", whole, i), Step(variable.aval, operands=(whole,), part=i))
            for i, variable in enumerate(equation.outvars)
        ]

    def _operate(self, primitive: ir.Primitive, operands: list[int], aval: Any, params: Any) -> int:
        primitive = lax.add_p if primitive.name == "add_any" else primitive
        if getattr(aval.dtype, "kind", "") == "c":
            avals = [self.steps[operand].aval for operand in operands]
            key = (primitive, *avals, *map(_key, params.values()))
            if key not in self._in_parts:
                self._in_parts[key] = in_parts(primitive, params, avals)
            if self._in_parts[key] is not None:
                return self._inline(self._in_parts[key], operands)[0]
        if primitive.name not in _COPIES:
            return self._simplest(primitive, operands, aval, params)
        source = self.steps[operands[0]]
        if source.aval.shape == aval.shape and params.get("dimensions") is None:
            if source.aval.dtype == aval.dtype:
                return operands[0]
            if source.constant is not None and not aval.shape and source.aval.dtype.kind != "c":
                return self.constant(source.constant, aval)
        number = self._operation(primitive, operands, aval, params)
        if operands[0] in self.uniform and source.aval.dtype == aval.dtype:
            self.uniform[number] = self.uniform[operands[0]]
        return number

    def _negated(self, number: int) -> int | None:
        """What the step is minus of, if it is a negation."""
        step = self.steps[number]
        return step.operands[0] if step.primitive is lax.neg_p else None

    def _simplest(
        self, primitive: ir.Primitive, operands: list[int], aval: Any, params: Any
    ) -> int:
        """The step for an operation. Signs move outwards, so that x·y and −x·y are one product."""
        name = primitive.name
        if name == "neg" and (inner := self._negated(operands[0])) is not None:
            return inner
        if name == "reduce_sum" and not params["axes"]:
            return operands[0]
        if name == "select_n" and len(set(operands[1:])) == 1:
            return operands[1]
        if name in ("real", "imag"):
            z, i = self.steps[operands[0]], name == "imag"
            if z.constant is not None:
                return self.constant(getattr(z.constant, name), aval)
            if z.name == "complex" and self.steps[z.operands[i]].aval.shape == aval.shape:
                return z.operands[i]
        if name in ("add", "mul") and self.steps[operands[0]].aval.dtype == aval.dtype:
            operands = sorted(operands)
            for one, other in (operands, operands[::-1]):
                is_neutral = self.uniform.get(one) == (1 if name == "mul" else 0)
                if is_neutral and self.steps[other].aval.shape == aval.shape:
                    return other
                if (inner := self._negated(one)) is None:
                    continue
                if name == "add":
                    return self._simplest(lax.sub_p, [other, inner], aval, {})
                product = self._simplest(primitive, [inner, other], aval, params)
                return self._simplest(lax.neg_p, [product], aval, {})
        return self._operation(primitive, operands, aval, params)

    def _operation(
        self, primitive: ir.Primitive, operands: list[int], aval: Any, params: Any
    ) -> int:
        key = (primitive, tuple(operands), *map(_key, params.values()))
        return self._add(key, Step(aval, primitive, tuple(operands), params))
