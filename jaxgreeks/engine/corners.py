"""Notice a simulation or a tree that a user wrote by hand, whose Greeks autodiff cannot see.

Its price adds up a payoff at many fixed nodes, so it has a small corner or step at each. The true
gamma lies in those corners, and a digital's delta in those steps, but autodiff sees only the
straight stretches between them.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.compiler import interpreter, ir, primitives
from jaxgreeks.compiler.caching.fingerprint import per_program
from jaxgreeks.engine.differentiate import Partial
from jaxgreeks.engine.inputs import TIME, entries
from jaxgreeks.engine.price import Price
from jaxgreeks.errors import PACKAGE, warn

# A switch at fewer nodes than this is a contract's own, as in a package of a few options.
_MANY = 16
_KINKS = {"max", "min", "abs", "clamp", "reduce_max", "reduce_min", "cummax", "cummin"}
_JUMPS = primitives.ROUNDINGS | {"lt", "le", "gt", "ge", "sign", "argmax", "argmin"}
# A switch that is followed by one of these guards a formula, as max(t, ε) does under a root.
_FORMULAS = {"sqrt", "rsqrt", "log", "log1p", "exp", "expm1", "pow"}


class _Corner(NamedTuple):
    # The positions of the operands that move it.
    movers: frozenset[int]
    # The least order of a derivative by them that misses it: 1 for a jump, 2 for a kink.
    order: int


class _Flow(NamedTuple):
    """What a value depends on: some operands, and some switches at many nodes."""

    movers: frozenset[int] = frozenset()
    switches: frozenset[_Corner] = frozenset()
    # Whether it comes from a closed form, or is NaN. A choice of such a case is a guard too.
    is_formula: bool = False


def _joined(flows: Iterable[_Flow]) -> _Flow:
    movers, switches, formulas = zip(_Flow(), *flows, strict=True)
    return _Flow(frozenset().union(*movers), frozenset().union(*switches), any(formulas))


def _constant(value: Any, _: Any) -> _Flow:
    return _Flow(
        is_formula=isinstance(value, float | np.ndarray) and np.ndim(value) == 0 and value != value
    )


def _order_missed(equation: ir.Equation, turns: int) -> int:
    """1 for a jump at many nodes, 2 for a kink at many, and otherwise 0."""
    name, result = equation.primitive.name, equation.outvars[0].aval
    if ir.search_side(equation) or ir.jitted_name(equation) in ("searchsorted", "_searchsorted"):
        return 1 if result.size < _MANY <= equation.invars[0].aval.size else 0
    truncates = name == "convert_element_type" and jnp.issubdtype(result.dtype, jnp.integer)
    order = 1 if truncates or name in _JUMPS else 2 if name in _KINKS else 0
    return order if turns * result.size >= _MANY else 0


def _is_special_function(equation: ir.Equation) -> bool:
    """One of our products, a normal distribution, or a function such as softplus."""
    name, bodies = equation.primitive.name, ir.inner(equation)
    if name in primitives.CUSTOM_CALLS and any(
        e.primitive.name == "exp" for e in ir.equations(bodies[0])
    ):
        return True
    return name in ("erf", "erfc") or any(ir.source_file(x).startswith(PACKAGE) for x in bodies)


def _follow(traced: ir.Jaxpr, operands: list[_Flow], turns: int) -> list[_Flow]:
    def apply(equation: ir.Equation, operands: list[_Flow]) -> list[_Flow]:
        name, bodies, flow = equation.primitive.name, ir.inner(equation), _joined(operands)
        if _is_special_function(equation):
            flow = _Flow(flow.movers, is_formula=True)
        elif flow.movers and equation.outvars and (order := _order_missed(equation, turns)):
            flow = flow._replace(switches=flow.switches | {_Corner(flow.movers, order)})
        elif name in _FORMULAS:
            flow = flow._replace(switches=frozenset())
        elif name == "select_n" and (cases := _joined(operands[1:])).is_formula:
            flow = cases
        elif name in primitives.CALLS | primitives.CUSTOM_CALLS:
            return _follow(bodies[0], operands, turns)
        elif name in primitives.CONTROL_FLOW:  # taken to mix all its operands
            length = _MANY if name == "while" else equation.params.get("length", 1)
            for body in [equation.params["body_jaxpr"]] if name == "while" else bodies:
                given = [_Flow(flow.movers)] * len(ir.opened(body)[0].invars)
                flow = _joined([flow, *_follow(body, given, turns * length)])
        elif name == "div":
            flow = flow._replace(switches=operands[0].switches)
        # A count or a truth has no slope, and so moves no switch: a loop's index, for one.
        return [
            flow if jnp.issubdtype(v.aval.dtype, jnp.inexact) else _Flow(switches=flow.switches)
            for v in equation.outvars
        ]

    return interpreter.interpret(traced, operands, apply, _constant)


@per_program
def _switches(traced: ir.Jaxpr) -> frozenset[_Corner]:
    count = len(ir.opened(traced)[0].invars)
    return _follow(traced, [_Flow(frozenset({i})) for i in range(count)], 1)[0].switches


def _is_missed(price: Price, partial: Partial) -> bool:
    call = price.call
    names = [*call.columns, *(name for name, _, forms in call.wholes for _ in forms)]
    for movers, order in _switches(price.traced):
        moving = {names[i] for i in movers}
        # Nodes spread with the vol. What does not is an intrinsic value, or a schedule.
        if "vol" in moving or ("vol" not in names and not moving.isdisjoint(UNDERLYING_PRICES)):
            moving |= {*map(entries, moving), *[TIME] * (not moving.isdisjoint(call.times))}
            if sum(name in moving for name in partial) >= order:
                return True
    return False


def warn_of_corners(name: str, prices: Iterable[Price], outputs: Mapping[str, Partial]) -> None:
    """The keys of `outputs` name them."""
    users = [price for price in prices if not price.is_ours and _switches(price.traced)]
    if missed := [label for label, p in outputs.items() if any(_is_missed(x, p) for x in users)]:
        warn(
            f"{name} adds up a maximum or a comparison over many nodes, as a hand-written "
            "simulation or tree does. Autodiff sees nothing of those corners, so "
            f"{', '.join(missed)} may be wrong. jaxgreeks.check compares each with bumps; "
            "monte_carlo, european and early_exercise allow for them"
        )
