"""Find the small corners or steps of a price that adds up a payoff at many fixed nodes.

The true gamma of a hand-written simulation or tree lies in those corners, and a digital's delta in
those steps, but autodiff sees only the straight stretches between them.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxgreeks.compiler import ir, primitives
from jaxgreeks.compiler.interpreter import Interpreter, rule
from jaxgreeks.errors import PACKAGE

# A switch at fewer nodes than this is a contract's own, as in a package of a few options.
_MANY = 16
_JUMPS = primitives.ROUNDINGS | {"lt", "le", "gt", "ge", "sign", "argmax", "argmin"}
# A switch that is followed by one of these guards a formula, as max(t, ε) does under a root.
_FORMULAS = {"sqrt", "rsqrt", "log", "log1p", "exp", "expm1", "pow"}


class Corner(NamedTuple):
    # The positions of the operands that move it.
    movers: frozenset[int]
    # The least order of a derivative by them that misses it: 1 for a jump, 2 for a kink.
    order: int


class _Flow(NamedTuple):
    """What a value depends on: some operands, and some switches at many nodes."""

    movers: frozenset[int] = frozenset()
    switches: frozenset[Corner] = frozenset()
    # Whether it comes from a closed form, or is NaN. A choice of such a case is a guard too.
    is_formula: bool = False


def _joined(flows: Iterable[_Flow]) -> _Flow:
    movers, switches, formulas = zip(_Flow(), *flows, strict=True)
    return _Flow(frozenset().union(*movers), frozenset().union(*switches), any(formulas))


def _order_missed(equation: ir.Equation, turns: int) -> int:
    """1 for a jump at many nodes, 2 for a kink at many, and otherwise 0."""
    name, result = equation.primitive.name, equation.outvars[0].aval
    if ir.search_side(equation) or ir.jitted_name(equation) in ("searchsorted", "_searchsorted"):
        return 1 if result.size < _MANY <= equation.invars[0].aval.size else 0
    truncates = name == "convert_element_type" and jnp.issubdtype(result.dtype, jnp.integer)
    order = 1 if truncates or name in _JUMPS else 2 if name in primitives.KINKS else 0
    return order if turns * result.size >= _MANY else 0


def _is_special_function(equation: ir.Equation) -> bool:
    """One of our products, a normal distribution, or a function such as softplus."""
    name, bodies = equation.primitive.name, ir.inner(equation)
    if name in primitives.CUSTOM_CALLS and "exp" in ir.primitives_in(bodies[0]):
        return True
    return name in ("erf", "erfc") or any(ir.source_file(x).startswith(PACKAGE) for x in bodies)


class _CornerFinder(Interpreter, follows=primitives.CUSTOM_CALLS):
    def __init__(self, turns: int) -> None:
        self.turns = turns  # of the loops around the program

    def constant(self, value: Any, aval: Any) -> _Flow:
        is_number = isinstance(value, float | np.ndarray) and np.ndim(value) == 0
        return _Flow(is_formula=is_number and value != value)

    def apply(self, equation: ir.Equation, operands: list[_Flow]) -> list[_Flow]:
        flow, count = _joined(operands), len(equation.outvars)
        if _is_special_function(equation):
            found = [_Flow(flow.movers, is_formula=True)] * count
        elif flow.movers and count and (order := _order_missed(equation, self.turns)):
            found = [flow._replace(switches=flow.switches | {Corner(flow.movers, order)})] * count
        else:
            found = super().apply(equation, operands)
        # A count or a truth has no slope, and so moves no switch: a loop's index, for one.
        return [
            x if jnp.issubdtype(v.aval.dtype, jnp.inexact) else _Flow(switches=x.switches)
            for x, v in zip(found, equation.outvars, strict=True)
        ]

    def default(self, equation: ir.Equation, operands: list[_Flow]) -> list[_Flow]:
        return [_joined(operands)] * len(equation.outvars)

    @rule(*_FORMULAS)
    def guarded(self, equation: ir.Equation, operands: list[_Flow]) -> list[_Flow]:
        return [_joined(operands)._replace(switches=frozenset())]

    @rule("div")
    def guarded_below(self, equation: ir.Equation, operands: list[_Flow]) -> list[_Flow]:
        return [_joined(operands)._replace(switches=operands[0].switches)]

    @rule("select_n")
    def where(self, equation: ir.Equation, operands: list[_Flow]) -> list[_Flow] | None:
        return [cases] if (cases := _joined(operands[1:])).is_formula else None

    @rule(*primitives.CONTROL_FLOW)
    def mixed(self, equation: ir.Equation, operands: list[_Flow]) -> list[_Flow]:
        flow, is_while = _joined(operands), equation.primitive.name == "while"
        turns = _MANY if is_while else equation.params.get("length", 1)
        inside = _CornerFinder(self.turns * turns)
        for body in [equation.params["body_jaxpr"]] if is_while else ir.inner(equation):
            given = [_Flow(flow.movers)] * len(ir.opened(body)[0].invars)
            flow = _joined([flow, *inside.run(body, given)])
        return [flow] * len(equation.outvars)


@ir.per_program
def corners_in(traced: ir.Jaxpr) -> frozenset[Corner]:
    """Those that reach the first result."""
    operands = [_Flow(frozenset({i})) for i in range(len(ir.opened(traced)[0].invars))]
    return _CornerFinder(1).run(traced, operands)[0].switches
