"""Which derivatives by a term a simulation can estimate without bias.

A derivative by a term is taken path by path. That misses what a jump adds when the term moves it,
and at second order what a kink adds. So follow each term through the traced payoff, and note where
it meets the path in an operation that jumps or kinks.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from jaxgreeks import jax_internals as ji
from jaxgreeks.errors import InputError
from jaxgreeks.methods.expansion import By
from jaxgreeks.methods.program import Program

# The positions of the values that a variable depends on, and `_PATH` if it depends on the path.
Sources = frozenset[int]
_PATH = -1
_JUMPS = ji.ROUNDINGS | {
    "sign",
    "rem",
    "atan2",
    "stop_gradient",
    "pure_callback",
    "reduce_precision",
}
_KINKS = {"max", "min", "abs", "clamp", "sort", "top_k", "reduce", "scatter-max", "scatter-min"}
_KINKS |= {kind + end for kind in ("reduce_", "reduce_window_", "cum") for end in ("max", "min")}


def _is_continuous(variable: Any) -> bool:
    return jnp.issubdtype(variable.aval.dtype, jnp.inexact)


class Roughness:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._jumps: set[int] = set()
        self._kinks: set[Sources] = set()
        sources = [frozenset({i}) for i in (*range(len(program.labels)), _PATH)]
        self._follow(program.jaxpr, sources)

    def refuse_if_biased(self, by: By) -> None:
        name, labels = self._program.name, self._program.labels
        for i in by:
            if i in self._jumps:
                raise InputError(
                    f"monte_carlo cannot estimate a derivative by {labels[i]} without bias: {name} "
                    "compares or rounds it with the path, so it may move a jump. Difference two "
                    "prices with the same seed instead; or, if there is only a kink, write it "
                    "with jnp.maximum or jnp.minimum"
                )
        for kink in self._kinks:
            if len(moving := [labels[i] for i in by if i in kink]) > 1:
                raise InputError(
                    f"monte_carlo cannot estimate a derivative by {' and '.join(moving)} without "
                    f"bias: that moves a kink of {name} more than once. Difference two first "
                    "derivatives with the same seed instead"
                )

    def _follow(self, jaxpr: ji.Jaxpr, operands: Sequence[Sources]) -> list[Sources]:
        def apply(equation: ji.Equation, operands: list[Sources]) -> list[Sources]:
            results = zip(equation.outvars, self._apply(equation, operands), strict=True)
            return [found if _is_continuous(v) else found & {_PATH} for v, found in results]

        return ji.interpret(jaxpr, operands, apply, lambda *_: Sources())

    def _loop(
        self, body: ji.Jaxpr, operands: list[Sources], fixed: int, carried: int
    ) -> list[Sources]:
        while True:
            results = self._follow(body, operands)
            before = operands[fixed : fixed + carried]
            after = [a | b for a, b in zip(before, results, strict=False)]
            if after == before:
                return after + results[carried:]
            operands = operands[:fixed] + after + operands[fixed + carried :]

    def _apply(self, equation: ji.Equation, operands: list[Sources]) -> list[Sources]:
        name, bodies = equation.primitive.name, ji.inner(equation)
        if name in ji.CALLS or name == "custom_jvp_call":
            return self._follow(bodies[0], operands)
        if name == "scan":
            return self._loop(bodies[0], operands, *ji.scan_layout(equation))
        if name == "cond":
            branches = [self._follow(body, operands[1:]) for body in bodies]
            return [operands[0].union(*choices) for choices in zip(*branches, strict=True)]
        sources = Sources().union(*operands)
        for body in bodies:  # any other nested program is taken to mix all its operands
            self._follow(body, [sources] * len(ji.opened(body)[0].invars))
        if _PATH in sources:
            tests_for_nan = name == "is_finite" or (
                name in ("eq", "ne") and equation.invars[0] is equation.invars[1]
            )
            is_discrete = not bodies and not all(map(_is_continuous, equation.outvars))
            if name in _JUMPS or (is_discrete and not tests_for_nan):
                self._jumps |= sources
            elif name in _KINKS:
                self._kinks.add(sources)
        return [sources] * len(equation.outvars)
