"""Where a payoff jumps or kinks, and which of its terms move those places.

A derivative taken path by path misses what a jump adds when it moves, and at second order what a
kink adds. So follow the path and each term through the traced payoff, and note where they meet in
an operation that jumps or kinks.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from jaxgreeks.compiler import ir, primitives
from jaxgreeks.compiler.interpreter import Interpreter, rule
from jaxgreeks.compiler.payoff.traced import TracedPayoff
from jaxgreeks.errors import InputError

# The positions of the values that a variable depends on, and `_PATH` if it depends on the path.
Sources = frozenset[int]
_PATH = -1


def is_continuous(variable: Any) -> bool:
    return jnp.issubdtype(variable.aval.dtype, jnp.inexact)


def tests_for_nan(equation: ir.Equation) -> bool:
    name = equation.primitive.name
    is_with_itself = name in ("eq", "ne") and equation.invars[0] is equation.invars[1]
    return is_with_itself or name == "is_finite"


def singular_operand(equation: ir.Equation) -> int | None:
    """The position of an operand at whose zero this operation has no finite slope."""
    name = equation.primitive.name
    is_reciprocal = name == "integer_pow" and equation.params["y"] < 0
    if is_reciprocal or name in ("sqrt", "rsqrt", "cbrt", "pow", "log"):
        return 0
    return 1 if name == "div" else None


class Roughness(Interpreter, follows=["custom_jvp_call"]):
    """`jumps` holds the positions of the values that may move a jump."""

    def __init__(self, payoff: TracedPayoff) -> None:
        self._program = payoff
        self.jumps: set[int] = set()
        self._kinks: set[Sources] = set()
        self._corners = 0
        sources = [frozenset({i}) for i in (*range(len(payoff.labels)), _PATH)]
        self.run(payoff.jaxpr, sources)

    @property
    def is_gentle(self) -> bool:
        """Whether its slope can be trusted.

        Two corners may be a jump in all but name, and the root of a corner has no finite slope.
        """
        return not self.jumps and self._corners <= 1

    def refuse_if_biased(self, by: Sequence[int], obstacle: str) -> None:
        """For a payoff that cannot be smoothed, because it has this `obstacle`."""
        name, labels = self._program.name, self._program.labels
        for i in by:
            if i in self.jumps:
                raise InputError(
                    f"monte_carlo cannot estimate a derivative by {labels[i]} without bias: {name} "
                    "compares or rounds it with the path, so it may move a jump, and its "
                    f"`{obstacle}` cannot be smoothed. Write it without that, or difference two "
                    "prices with the same seed"
                )
        for kink in self._kinks:
            if len(moving := [labels[i] for i in by if i in kink]) > 1:
                raise InputError(
                    f"monte_carlo cannot estimate a derivative by {' and '.join(moving)} without "
                    f"bias: that moves a kink of {name} more than once, and its `{obstacle}` "
                    "cannot be smoothed. Difference two first derivatives with the same seed"
                )

    def constant(self, value: Any, aval: Any) -> Sources:
        return Sources()

    def apply(self, equation: ir.Equation, operands: list[Sources]) -> list[Sources]:
        results = zip(equation.outvars, super().apply(equation, operands), strict=True)
        return [found if is_continuous(v) else found & {_PATH} for v, found in results]

    @rule("scan")
    def fixed_point(self, equation: ir.Equation, operands: list[Sources]) -> list[Sources]:
        fixed, carry, rows = ir.scan_parts(equation, operands)
        while True:
            corners = self._corners
            results = self.call(equation, fixed + carry + rows)
            self._corners += self._corners - corners  # each turn has its own
            after = [a | b for a, b in zip(carry, results, strict=False)]
            if after == carry:
                return after + results[len(carry) :]
            carry = after

    @rule("cond")
    def every_branch(self, equation: ir.Equation, operands: list[Sources]) -> list[Sources]:
        branches = [self.run(body, operands[1:]) for body in ir.inner(equation)]
        return [operands[0].union(*choices) for choices in zip(*branches, strict=True)]

    def default(self, equation: ir.Equation, operands: list[Sources]) -> list[Sources]:
        name, bodies = equation.primitive.name, ir.inner(equation)
        sources = Sources().union(*operands)
        for body in bodies:  # any other nested program is taken to mix all its operands
            self.run(body, [sources] * len(ir.opened(body)[0].invars))
        if _PATH in sources:
            is_real = all(map(is_continuous, equation.outvars))
            is_unbroken = is_real and name in primitives.SMOOTH | primitives.KINKS
            if not (bodies or is_unbroken or tests_for_nan(equation)):
                self.jumps |= sources
            elif name in primitives.KINKS:
                self._kinks.add(sources)
            if name in ("max", "min", "abs", "sqrt", "rsqrt", "pow", "cbrt"):
                self._corners += equation.outvars[0].aval.size
            elif (i := singular_operand(equation)) is not None and _PATH in operands[i]:
                self._corners *= 2  # x / (|x| + ε) is a jump
            elif name in primitives.SIGMOIDS | {"clamp"}:
                self._corners += 2
        return [sources] * len(equation.outvars)
