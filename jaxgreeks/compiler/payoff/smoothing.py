"""Run a traced payoff with its jumps and kinks smoothed.

A truth that depends on the path becomes a number from 0 to 1, and logic becomes arithmetic on such
numbers. A count or an index made from truths becomes a real number too.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler import ir, loops, primitives
from jaxgreeks.compiler.interpreter import rule
from jaxgreeks.compiler.payoff import roughness, truths
from jaxgreeks.compiler.payoff.roughness import is_continuous
from jaxgreeks.compiler.payoff.traced import PayoffInterpreter, TracedPayoff, Value, Values
from jaxgreeks.compiler.payoff.truths import Odds
from jaxgreeks.compiler.payoff.widths import Scatter, Switches, tamed

# Up to so many are compared in pairs, or sorted.
_PAIRED, _SORTED = 4, 8
_FOLLOWED = primitives.TRANSPARENT | {"custom_jvp_call", "stop_gradient"}
_RANKINGS = primitives.EXTREMES | {"argmax", "argmin", "sort"}


class ObstacleError(Exception):
    """The payoff has an operation, named here, that cannot be smoothed."""


def _on_reals(*names: str) -> Callable[[Callable[..., Any]], Any]:
    """A rule from real arrays to the smoothed result, or to None where it cannot be smoothed."""

    def enter(switch: Callable[..., Any]) -> Any:
        def on_values(self: "_Smoother", equation: ir.Equation, operands: list[Value]) -> Any:
            arrays = [x.array for x in operands]
            if equation.primitive.name in _RANKINGS and is_continuous(equation.invars[0]):
                arrays = [x.for_extremes() if x.for_extremes else x.array for x in operands]
            result = switch(self, equation, *map(self.real, arrays))
            return None if result is None else [Value(result)]

        return rule(*names)(on_values)

    return enter


def _kind(equation: ir.Equation) -> str:
    """Of the first operand: "f" for a number, "b" for a truth, and otherwise a count."""
    return equation.invars[0].aval.dtype.kind


def _sign(equation: ir.Equation) -> int:
    return -1 if equation.primitive.name.endswith("min") else 1


class _Smoother(PayoffInterpreter, follows=["custom_jvp_call"]):
    def __init__(self, dtype: Any, switches: Switches) -> None:
        self.dtype, self.switches = dtype, switches
        self._firsts: dict[int, tuple[Array, Array]] = {}

    def real(self, array: Any) -> Array:
        return jnp.asarray(array, self.dtype)

    def above(self, margin: Array, *, is_count: bool, or_equal: bool = False) -> Array:
        if is_count:
            return truths.at_least(margin, 0 if or_equal else 1)
        return self.switches.above(margin, or_equal=or_equal)

    def larger(self, a: Array, b: Array, sign: int = 1) -> Array:
        return sign * self.switches.larger(sign * a, sign * b)

    def equal(self, a: Array, b: Array, *, is_count: bool) -> Array:
        above = functools.partial(self.above, self.switches.margin(a, b), is_count=is_count)
        return above(or_equal=True) - above()

    @_on_reals("lt", "le", "gt", "ge", "eq", "ne")
    def compare(self, equation: ir.Equation, a: Array, b: Array) -> Array:
        name, is_count = equation.primitive.name, _kind(equation) != "f"
        if name in ("eq", "ne"):
            holds = self.equal(a, b, is_count=is_count)
        else:
            margin = self.switches.margin(a, b)
            holds = self.above(margin, is_count=is_count, or_equal=name in ("ge", "lt"))
        return holds if name in ("gt", "ge", "eq") else 1 - holds

    @_on_reals(*truths.LOGIC)
    def logic(self, equation: ir.Equation, *x: Array) -> Array | None:
        name = equation.primitive.name
        if _kind(equation) == "b":
            return truths.LOGIC[name](*x)
        return self.larger(x[0], x[1], _sign(equation)) if name in ("max", "min") else None

    @_on_reals("reduce_and", "reduce_or", "reduce_min", "reduce_max")
    def reduction(self, equation: ir.Equation, x: Array) -> Array | None:
        name, axes, sign = equation.primitive.name, equation.params["axes"], _sign(equation)
        if _kind(equation) == "b":
            is_all = name in ("reduce_and", "reduce_min")
            return truths.every(x, axes) if is_all else 1 - truths.every(1 - x, axes)
        if name not in primitives.EXTREMES:
            return None
        if not 0 < math.prod(x.shape[axis] for axis in axes) <= _PAIRED:
            return self.switches.extreme(x, axes, sign)
        rows = jnp.moveaxis(x, axes, range(len(axes)))
        pick = functools.partial(self.larger, sign=sign)
        return functools.reduce(pick, rows.reshape(-1, *rows.shape[len(axes) :]))

    @_on_reals("cummax", "cummin")
    def running_extreme(self, equation: ir.Equation, x: Array) -> Array:
        pick = functools.partial(self.larger, sign=_sign(equation))
        return lax.associative_scan(pick, x, equation.params["reverse"], equation.params["axis"])

    @_on_reals("argmax", "argmin")
    def position(self, equation: ir.Equation, x: Array) -> Array | None:
        x = jnp.moveaxis(x if _sign(equation) > 0 else 1 - x, equation.params["axes"][0], 0)
        if _kind(equation) == "b":
            none_yet = jnp.cumprod(1 - x, axis=0)
            return (none_yet - none_yet[-1]).sum(axis=0)
        if len(x) > truths.FEW:
            return None
        best, position = x[0], jnp.zeros_like(x[0])
        for i in range(1, len(x)):
            wins = self.switches.above(self.switches.margin(x[i], best))
            best, position = best + wins * (x[i] - best), position + wins * (i - position)
        return position

    @_on_reals("sort")
    def sort(self, equation: ir.Equation, x: Array, *others: Array) -> Array | None:
        if others or x.shape[axis := equation.params["dimension"]] > _SORTED:
            return None
        rows = list(jnp.moveaxis(x, axis, 0))
        for end in reversed(range(len(rows))):
            for i in range(end):
                high = self.larger(rows[i], rows[i + 1])
                rows[i], rows[i + 1] = rows[i] + rows[i + 1] - high, high
        return jnp.stack(rows, axis)

    @_on_reals("convert_element_type")
    def convert(self, equation: ir.Equation, x: Array) -> Array | None:
        kind, result = _kind(equation), equation.outvars[0].aval.dtype.kind
        if result == "b" and kind != "b":
            return 1 - self.equal(x, jnp.zeros_like(x), is_count=kind != "f")
        return x if kind != "f" or result == "f" else None

    @_on_reals("abs", "clamp")
    def kink(self, equation: ir.Equation, x: Array, *more: Array) -> Array:
        return self.larger(self.larger(x, more[0]), more[1], -1) if more else self.larger(x, -x)

    @_on_reals("sign")
    def sign(self, equation: ir.Equation, x: Array) -> Array:
        above = functools.partial(self.above, is_count=_kind(equation) != "f")
        return above(x) - above(-x)

    @_on_reals("floor", "ceil")
    def rounding(self, equation: ir.Equation, x: Array) -> Array:
        side = 1 if equation.primitive.name == "floor" else -1
        nearest = lax.stop_gradient(jnp.round(x := side * x))
        return side * (nearest - 1 + self.switches.above(x - nearest, or_equal=True, most=0.25))

    @_on_reals(*primitives.SIGMOIDS)
    def sigmoid(self, equation: ir.Equation, x: Array) -> Array:
        return ir.bind(equation, self.switches.eased(x))[0]

    @rule(*primitives.INDEXING)
    def index(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        """With one index that moves, a blend of the results at each index."""
        data = primitives.INDEXING[equation.primitive.name]
        arrays = [self.real(x.array) if i in data else x.array for i, x in enumerate(operands)]
        moving = [i for i, x in enumerate(operands) if x.moves and i not in data]
        if not moving:
            return [*map(Value, ir.bind(equation, *arrays))]
        at, form = moving[0], equation.invars[moving[0]].aval
        if len(moving) > 1 or form.size > 1:
            raise ObstacleError(equation.primitive.name)

        def result(i: Any) -> Array:
            index = jnp.full(form.shape, i, form.dtype)
            return ir.bind(equation, *arrays[:at], index, *arrays[at + 1 :])[0]

        is_slice = equation.primitive.name.startswith("dynamic")
        steps = np.arange(arrays[0].shape[at - len(data)] if is_slice else max(arrays[0].shape))
        results, passed = jax.vmap(result)(steps), truths.at_least(arrays[at].ravel(), steps[1:])
        return [Value(results[0] + jnp.tensordot(passed, jnp.diff(results, axis=0), 1))]

    def by_cases(self, equation: ir.Equation, operands: list[Value]) -> Value | None:
        """What follows from the first date on which something happens is worked out for each date.

        As a real number, that date would pass through those between, which is far less smooth.
        """
        name, form, x = equation.primitive.name, equation.invars[0].aval, operands[0].array
        if name in ("argmax", "reduce_or") and form.dtype == bool and form.ndim == 1:
            if form.size > truths.FEW:
                return None
            weights = self._firsts.setdefault(id(x), (x, truths.first_true(x)))[1]
            results = jax.vmap(lambda row: ir.bind(equation, row)[0])
            odds = Odds(weights, results(np.eye(form.size + 1, form.size, dtype=bool)))
            return Value(odds.mean(), True, odds)
        known = [x.odds for x in operands if x.odds]
        if not known or any(odds.weights is not known[0].weights for odds in known):
            return None
        is_fixed = all(x.odds or not x.moves for x in operands)
        is_choice = name in {*primitives.INDEXING, "select_n"}
        if len(equation.outvars) > 1 or not (is_fixed or is_choice):
            return None

        def case(*own: Array) -> Array:
            rest = iter(own)
            given = [Value(next(rest), False) if x.odds else x for x in operands]
            return self.apply(equation, given)[0].array

        odds = Odds(known[0].weights, jax.vmap(case)(*(odds.cases for odds in known)))
        return Value(odds.mean(), True, odds if is_fixed else None)

    @rule("scan")
    def scan(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        fixed, start, rows = ir.scan_parts(equation, operands)
        carried, params = len(start), equation.params
        moves: list[bool] = []  # of each result

        def turn(carry: list[Any], row: Any, scatters: Any = None) -> Any:
            switches = Switches(scatters, self.switches.bandwidth, hard_max=self.switches.hard_max)
            given = [Value(x, y.moves) for x, y in zip([*carry, *row], start + rows, strict=True)]
            results = _Smoother(self.dtype, switches).call(equation, fixed + given)
            moves[:] = [x.moves for x in results]
            pairs = zip(results, start, strict=False)
            carry = [self.real(x.array) if was.moves else x.array for x, was in pairs]
            return carry, ([x.array for x in results[carried:]], switches.seen)

        # What is carried may start still, and come to move with the path on a later turn.
        while True:
            first = [x.array for x in start], [x.array[0] for x in rows]
            jax.eval_shape(lambda first=first: turn(*first))
            if all(x.moves or not now for x, now in zip(start, moves, strict=False)):
                break
            pairs = zip(start, moves, strict=False)
            start = [Value(self.real(x.array), True) if now else x for x, now in pairs]
        scatters = self.switches.scatters and next(self.switches.scatters)
        last, (stacked, seen) = lax.scan(
            lambda carry, row: turn(carry, *row),
            [x.array for x in start],
            ([x.array for x in rows], scatters),
            params["length"],
            params["reverse"],
        )
        self.switches.seen.append(seen)
        flags = [x.moves for x in start] + moves[carried:]
        return list(map(Value, [*last, *stacked], flags))

    @rule("cond")
    def cond(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        branches = [self.run(branch, operands[1:]) for branch in equation.params["branches"]]
        return [self.select(operands[0], cases) for cases in zip(*branches, strict=True)]

    @rule("select_n")
    def where(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        return [self.select(operands[0], operands[1:])]

    def select(self, which: Value, cases: Sequence[Value]) -> Value:
        if not any(x.moves for x in (which, *cases)):
            return Value(lax.select_n(which.array, *(x.array for x in cases)), False)
        arrays = [self.real(x.array) for x in cases]
        if not which.moves:
            return Value(lax.select_n(which.array, *arrays), True)

        def blend(arrays: Sequence[Array]) -> Array:
            if self.switches.scatters is None:  # a blend would take a NaN from the unused case
                return lax.select_n(jnp.round(which.array).astype(np.int32), *arrays)
            return truths.chosen(which.array, arrays, is_truth=len(cases) == 2)

        def with_fills_tamed() -> Array:
            others = (jnp.where(jnp.isfinite(x), x, 0) for x in reversed(arrays))
            each = zip(cases, arrays, others, strict=True)
            return blend([x if case.moves else tamed(x, other) for case, x, other in each])

        is_masked = len(cases) == 2 and not all(x.moves for x in cases)
        return Value(blend(arrays), True, for_extremes=with_fills_tamed if is_masked else None)

    @rule(loops.GUARD)
    def unguarded(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        return operands[:1]

    def apply(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        if equation.primitive.name not in _FOLLOWED and any(x.moves for x in operands):
            if (found := self.by_cases(equation, operands)) is not None:
                return [found]
            if roughness.tests_for_nan(equation):
                return [Value(ir.bind(equation, *(x.array for x in operands))[0], False)]
        return super().apply(equation, operands)

    def default(self, equation: ir.Equation, operands: list[Value]) -> list[Value]:
        """What is known to be smooth is run as it stands. Anything else is an obstacle."""
        name, reals = equation.primitive.name, [self.real(x.array) for x in operands]
        variables = [*equation.outvars, *(equation.invars if name != "dot_general" else ())]
        is_real = all(v.aval.dtype.kind == "f" for v in variables)
        if name not in (primitives.SMOOTH if is_real else primitives.ARITHMETIC):
            raise ObstacleError(name)
        if (i := roughness.singular_operand(equation)) is not None and operands[i].moves:
            reals[i] = self.switches.positive(reals[i])
        return [*map(Value, ir.bind(equation, *reals))]


def _run(payoff: TracedPayoff, path: Array, values: Values, switches: Switches) -> Array:
    return _Smoother(path.dtype, switches).amounts(payoff, path, values)


def survey(
    payoff: TracedPayoff, paths: Array, values: Values, *, is_close: bool = False
) -> list[Any]:
    """The `Scatter` of each switch over some paths, which lie along the last axis."""

    def margins(path: Array) -> list[Any]:
        _run(payoff, path, values, switches := Switches(None, 0))
        return switches.seen

    scatter_of = functools.partial(Scatter.of, is_close=is_close)
    return jax.tree.map(scatter_of, jax.vmap(margins, -1)(paths))


def smoothed(
    payoff: TracedPayoff,
    scatters: list[Any],
    bandwidth: Array,
    path: Array,
    values: Values,
    *,
    hard_max: bool,
) -> Array:
    """The payoff of one path, with each switch spread over ± `bandwidth` times its scatter."""
    return _run(payoff, path, values, Switches(scatters, bandwidth, hard_max=hard_max))


def obstacle_in(payoff: TracedPayoff) -> str | None:
    """The name of an operation that stops this payoff from being smoothed, if there is one."""
    *values, path = payoff.jaxpr.in_avals
    forms = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in (path, *values)]
    try:
        jax.eval_shape(lambda path, *values: _run(payoff, path, values, Switches(None, 0)), *forms)
    except ObstacleError as error:
        return str(error)
    return None
