"""Run a traced payoff with its jumps and kinks smoothed.

A truth that depends on the path becomes a number from 0 to 1, and logic becomes arithmetic on such
numbers. A count or an index made from truths becomes a real number too.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler import interpreter, ir, loops, primitives
from jaxgreeks.compiler.payoff import roughness, truths
from jaxgreeks.compiler.payoff.roughness import is_continuous
from jaxgreeks.compiler.payoff.traced import TracedPayoff, Values
from jaxgreeks.compiler.payoff.truths import Odds
from jaxgreeks.compiler.payoff.widths import Scatter, Switches, tamed

# Up to so many are compared in pairs, or sorted.
_PAIRED, _SORTED = 4, 8
_EXTREMES = {kind + end for kind in ("", "arg", "cum", "reduce_") for end in ("max", "min")}
# These mean for real numbers what they mean for counts.
_ARITHMETIC = {"add", "sub", "mul", "neg", "reduce_sum", "reduce_prod", "cumsum", "cumprod"}
_ARITHMETIC |= {"broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "rev", "copy"}
_ARITHMETIC |= {"concatenate", "stack", "unstack", "split", "pad", "integer_pow"}
# The positions of the operands that are not indices.
_INDEXING = {"dynamic_slice": (0,), "gather": (0,), "dynamic_update_slice": (0, 1)}
_INDEXING |= {"scatter": (0, 2), "scatter-add": (0, 2)}


class ObstacleError(Exception):
    """The payoff has an operation, named here, that cannot be smoothed."""


class _Value(NamedTuple):
    array: Any
    moves: bool  # with the path
    odds: Odds | None = None  # if it is fixed by which of some truths is the first
    # What an extreme should read in its place, if it is masked with a constant.
    for_extremes: Callable[[], Array] | None = None


def _constant(value: Any, aval: Any) -> _Value:
    return _Value(value if aval.shape else np.asarray(value, aval.dtype), False)


class _Smoother:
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

    def extreme(self, x: Array, axes: tuple[int, ...], sign: int) -> Array:
        if not 0 < math.prod(x.shape[axis] for axis in axes) <= _PAIRED:
            return self.switches.extreme(x, axes, sign)
        rows = jnp.moveaxis(x, axes, range(len(axes)))
        pick = functools.partial(self.larger, sign=sign)
        return functools.reduce(pick, rows.reshape(-1, *rows.shape[len(axes) :]))

    def floor(self, x: Array) -> Array:
        nearest = lax.stop_gradient(jnp.round(x))
        return nearest - 1 + self.switches.above(x - nearest, or_equal=True, most=0.25)

    def first_largest(self, x: Array, *, is_truth: bool) -> Array:
        """Its position along the first axis."""
        if is_truth:
            none_yet = jnp.cumprod(1 - x, axis=0)
            return (none_yet - none_yet[-1]).sum(axis=0)
        best, position = x[0], jnp.zeros_like(x[0])
        for i in range(1, len(x)):
            wins = self.switches.above(self.switches.margin(x[i], best))
            best, position = best + wins * (x[i] - best), position + wins * (i - position)
        return position

    def sort(self, x: Array, axis: int) -> Array:
        rows = list(jnp.moveaxis(x, axis, 0))
        for end in reversed(range(len(rows))):
            for i in range(end):
                high = self.larger(rows[i], rows[i + 1])
                rows[i], rows[i + 1] = rows[i] + rows[i + 1] - high, high
        return jnp.stack(rows, axis)

    def compare(self, name: str, a: Array, b: Array, *, is_count: bool) -> Array:
        above = functools.partial(self.above, self.switches.margin(a, b), is_count=is_count)
        if name in ("eq", "ne"):
            equal = above(or_equal=True) - above()
            return equal if name == "eq" else 1 - equal
        holds = above(or_equal=name in ("ge", "lt"))
        return holds if name in ("gt", "ge") else 1 - holds

    def switch(self, equation: ir.Equation, *x: Array) -> Array | None:
        """The smoothed result of an operation that jumps or kinks; None for any other."""
        name, params = equation.primitive.name, equation.params
        kind, result = equation.invars[0].aval.dtype.kind, equation.outvars[0].aval.dtype.kind
        sign, is_count = -1 if name.endswith("min") else 1, kind != "f"
        if name in ("lt", "le", "gt", "ge", "eq", "ne"):
            return self.compare(name, *x, is_count=is_count)
        if name in truths.LOGIC and kind == "b":
            return truths.LOGIC[name](*x)
        if name in ("reduce_and", "reduce_min") and kind == "b":
            return truths.every(x[0], params["axes"])
        if name in ("reduce_or", "reduce_max") and kind == "b":
            return 1 - truths.every(1 - x[0], params["axes"])
        if name == "convert_element_type" and result == "b" and kind != "b":
            return self.compare("ne", x[0], jnp.zeros_like(x[0]), is_count=is_count)
        if name == "convert_element_type" and (is_count or result == "f"):
            return x[0]
        if name in ("max", "min"):
            return self.larger(x[0], x[1], sign)
        if name in ("reduce_max", "reduce_min"):
            return self.extreme(x[0], params["axes"], sign)
        if name in ("cummax", "cummin"):
            pick = functools.partial(self.larger, sign=sign)
            return lax.associative_scan(pick, x[0], params["reverse"], params["axis"])
        if name in ("argmax", "argmin") and (
            kind == "b" or x[0].shape[params["axes"][0]] <= truths.FEW
        ):
            rows = jnp.moveaxis(x[0] if sign > 0 else 1 - x[0], params["axes"][0], 0)
            return self.first_largest(rows, is_truth=kind == "b")
        if name == "sort" and len(x) == 1 and x[0].shape[params["dimension"]] <= _SORTED:
            return self.sort(x[0], params["dimension"])
        if name == "abs":
            return self.larger(x[0], -x[0])
        if name == "clamp":
            return self.larger(self.larger(x[0], x[1]), x[2], -1)
        if name == "sign":
            return self.above(x[0], is_count=is_count) - self.above(-x[0], is_count=is_count)
        if name in ("floor", "ceil"):
            return self.floor(x[0]) if name == "floor" else -self.floor(-x[0])
        if name in roughness.SIGMOIDS:
            return ir.bind(equation, self.switches.eased(x[0]))[0]
        return None

    def index(self, equation: ir.Equation, operands: list[_Value]) -> Array:
        """With one index that moves, a blend of the results at each index."""
        data = _INDEXING[equation.primitive.name]
        arrays = [self.real(x.array) if i in data else x.array for i, x in enumerate(operands)]
        moving = [i for i, x in enumerate(operands) if x.moves and i not in data]
        if not moving:
            return ir.bind(equation, *arrays)[0]
        at, form = moving[0], equation.invars[moving[0]].aval
        if len(moving) > 1 or form.size > 1:
            raise ObstacleError(equation.primitive.name)

        def result(i: Any) -> Array:
            index = jnp.full(form.shape, i, form.dtype)
            return ir.bind(equation, *arrays[:at], index, *arrays[at + 1 :])[0]

        is_slice = equation.primitive.name.startswith("dynamic")
        steps = np.arange(arrays[0].shape[at - len(data)] if is_slice else max(arrays[0].shape))
        results, passed = jax.vmap(result)(steps), truths.at_least(arrays[at].ravel(), steps[1:])
        return results[0] + jnp.tensordot(passed, jnp.diff(results, axis=0), 1)

    def by_cases(self, equation: ir.Equation, operands: list[_Value]) -> _Value | None:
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
            return _Value(odds.mean(), True, odds)
        known = [x.odds for x in operands if x.odds]
        if not known or any(odds.weights is not known[0].weights for odds in known):
            return None
        is_fixed = all(x.odds or not x.moves for x in operands)
        if len(equation.outvars) > 1 or not (is_fixed or name in {*_INDEXING, "select_n"}):
            return None

        def case(*own: Array) -> Array:
            rest = iter(own)
            given = [_Value(next(rest), False) if x.odds else x for x in operands]
            return self.apply(equation, given)[0].array

        odds = Odds(known[0].weights, jax.vmap(case)(*(odds.cases for odds in known)))
        return _Value(odds.mean(), True, odds if is_fixed else None)

    def scan(self, equation: ir.Equation, operands: list[_Value]) -> list[_Value]:
        (fixed, carried), params = ir.scan_layout(equation), equation.params
        start, rows = operands[fixed : fixed + carried], operands[fixed + carried :]
        moves: list[bool] = []  # of each result

        def turn(carry: list[Any], row: Any, scatters: Any = None) -> Any:
            run = _Smoother(
                self.dtype, Switches(scatters, self.switches.blur, hard_max=self.switches.hard_max)
            )
            given = [_Value(x, y.moves) for x, y in zip([*carry, *row], start + rows, strict=True)]
            results = run.call(params["jaxpr"], operands[:fixed] + given)
            moves[:] = [x.moves for x in results]
            pairs = zip(results, start, strict=False)
            carry = [self.real(x.array) if was.moves else x.array for x, was in pairs]
            return carry, ([x.array for x in results[carried:]], run.switches.seen)

        # What is carried may start still, and come to move with the path on a later turn.
        while True:
            first = [x.array for x in start], [x.array[0] for x in rows]
            jax.eval_shape(lambda first=first: turn(*first))
            if all(x.moves or not now for x, now in zip(start, moves, strict=False)):
                break
            pairs = zip(start, moves, strict=False)
            start = [_Value(self.real(x.array), True) if now else x for x, now in pairs]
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
        return list(map(_Value, [*last, *stacked], flags))

    def cond(self, equation: ir.Equation, operands: list[_Value]) -> list[_Value]:
        branches = [self.call(branch, operands[1:]) for branch in equation.params["branches"]]
        return [self.select(operands[0], cases) for cases in zip(*branches, strict=True)]

    def select(self, which: _Value, cases: Sequence[_Value]) -> _Value:
        if not any(x.moves for x in (which, *cases)):
            return _Value(lax.select_n(which.array, *(x.array for x in cases)), False)
        arrays = [self.real(x.array) for x in cases]
        if not which.moves:
            return _Value(lax.select_n(which.array, *arrays), True)

        def blend(arrays: Sequence[Array]) -> Array:
            if self.switches.scatters is None:  # a blend would take a NaN from the unused case
                return lax.select_n(jnp.round(which.array).astype(np.int32), *arrays)
            return truths.chosen(which.array, arrays, is_truth=len(cases) == 2)

        def with_fills_tamed() -> Array:
            others = (jnp.where(jnp.isfinite(x), x, 0) for x in reversed(arrays))
            each = zip(cases, arrays, others, strict=True)
            return blend([x if case.moves else tamed(x, other) for case, x, other in each])

        is_masked = len(cases) == 2 and not all(x.moves for x in cases)
        return _Value(blend(arrays), True, for_extremes=with_fills_tamed if is_masked else None)

    def apply(self, equation: ir.Equation, operands: list[_Value]) -> list[_Value]:
        name, arrays = equation.primitive.name, [x.array for x in operands]
        if not any(x.moves for x in operands):
            return [_Value(result, False) for result in ir.bind(equation, *arrays)]
        if ir.jitted_name(equation) == loops.GUARD:
            return operands[:1]
        if name in primitives.CALLS or name == "custom_jvp_call":
            return self.call(ir.inner(equation)[0], operands)
        if name == "stop_gradient":  # a switch behind it would seem never to move
            return operands
        if name in ("scan", "cond"):
            return getattr(self, name)(equation, operands)
        if (found := self.by_cases(equation, operands)) is not None:
            return [found]
        if name == "select_n":
            return [self.select(operands[0], operands[1:])]
        if name in _INDEXING:
            return [_Value(self.index(equation, operands), True)]
        if roughness.tests_for_nan(equation):
            return [_Value(ir.bind(equation, *arrays)[0], False)]
        if name in _EXTREMES | {"sort"} and is_continuous(equation.invars[0]):
            arrays = [x.for_extremes() if x.for_extremes else x.array for x in operands]
        reals = [self.real(x) for x in arrays]
        if (result := self.switch(equation, *reals)) is not None:
            return [_Value(result, True)]
        is_rough = name in roughness.JUMPS | roughness.KINKS or bool(ir.inner(equation))
        is_real = all(v.aval.dtype.kind == "f" for v in (*equation.invars, *equation.outvars))
        if name == "dot_general" and is_continuous(equation.outvars[0]):
            is_real = True
        if is_rough or not (is_real or name in _ARITHMETIC):
            raise ObstacleError(name)
        if (i := roughness.singular_operand(equation)) is not None and operands[i].moves:
            reals[i] = self.switches.positive(reals[i])
        return [_Value(result, True) for result in ir.bind(equation, *reals)]

    def call(self, traced: ir.Jaxpr, operands: Sequence[_Value]) -> list[_Value]:
        return interpreter.interpret(traced, operands, self.apply, _constant)


def _run(payoff: TracedPayoff, path: Array, values: Values, switches: Switches) -> Array:
    operands = [*(_Value(value, False) for value in values), _Value(path, True)]
    return jnp.asarray(_Smoother(path.dtype, switches).call(payoff.jaxpr, operands)[0].array)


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
    blur: Array,
    path: Array,
    values: Values,
    *,
    hard_max: bool,
) -> Array:
    """The payoff of one path, with each switch spread over ± `blur` times its scatter."""
    return _run(payoff, path, values, Switches(scatters, blur, hard_max=hard_max))


def obstacle_in(payoff: TracedPayoff) -> str | None:
    """The name of an operation that stops this payoff from being smoothed, if there is one."""
    *values, path = payoff.jaxpr.in_avals
    forms = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in (path, *values)]
    try:
        jax.eval_shape(lambda path, *values: _run(payoff, path, values, Switches(None, 0)), *forms)
    except ObstacleError as error:
        return str(error)
    return None
