"""A loop that takes only as many turns as each contract needs.

JAX cannot go back through a loop of unknown length. So this is traced as one of the greatest
length, whose later turns are idle, and any transformation may be applied to it. A verb that knows
which way it will differentiate puts a loop in its place that ends early.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler import ir

MARK = "jaxgreeks_is_due"
State = TypeVar("State")
# To any order forwards, or once in reverse.
Mode = Literal["forward", "reverse"]
Values = list[Any]
# From what is fixed, the state and a row, to the next state.
Turn = Callable[[Values, Values, Values], Values]


@jax.jit
def jaxgreeks_is_due(turn: Array, count: Array) -> Array:
    return turn < count


def first_turns(
    step: Callable[[State, Any], State], start: State, rows: Any, count: Array
) -> State:
    """`step` with each of the first `count` of the `rows`. A reverse pass keeps only each state."""
    # Around the step too, or an idle turn would fill all that it keeps with zeros.
    forgetful = partial(jax.checkpoint, prevent_cse=False)

    def turn(state: State, each: tuple[Array, Any]) -> tuple[State, None]:
        is_due = jaxgreeks_is_due(each[0], count)
        return lax.cond(is_due, forgetful(lambda x: step(x, each[1])), lambda x: x, state), None

    turns = np.arange(len(jax.tree.leaves(rows)[0]), dtype=count.dtype)
    return lax.scan(forgetful(turn), start, (turns, rows))[0]


def _row(arrays: Values, number: Array) -> Values:
    pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return [pick(x, number) for x in arrays]


def _with_row(arrays: Values, row: Values, number: Array) -> Values:
    put = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)
    return [put(x, new, number) for x, new in zip(arrays, row, strict=True)]


def _repeated(count: Array, step: Callable[[Array, Any], Any], start: Any) -> Any:
    return lax.fori_loop(jnp.zeros_like(count), count, step, start)


def _forward(turn: Turn, count: Array, fixed: Values, start: Values, rows: Values) -> Values:
    return _repeated(count, lambda i, state: turn(fixed, state, _row(rows, i)), start)


def _reverse(turn: Turn, count: Array, *given: Values) -> Values:
    """`_forward`, with a reverse pass that keeps each state and takes each turn again."""
    moving: list[list[int]] = []  # the places of what has a derivative

    def keeping(count: Any, *operands: Any) -> tuple[Values, Any]:
        moving[:] = ([i for i, x in enumerate(each) if x.perturbed] for each in operands)
        moving[1] = list(range(len(operands[1])))
        fixed, start, rows = ([x.value for x in each] for each in operands)

        def step(i: Array, both: tuple[Values, Values]) -> tuple[Values, Values]:
            return turn(fixed, both[0], _row(rows, i)), _with_row(both[1], both[0], i)

        room = [jnp.zeros_like(x, shape=(len(rows[0]), *x.shape)) for x in start]
        end, states = _repeated(count.value, step, (start, room))
        return end, (count.value, fixed, states, rows)

    def chosen(groups: Any) -> list[dict[int, Array]]:
        return [{i: each[i] for i in places} for each, places in zip(groups, moving, strict=True)]

    def back(kept: Any, slopes: Values) -> tuple[Any, ...]:
        count, fixed, states, rows = kept

        def step(done: Array, sums: tuple[Any, Values, Values]) -> tuple[Any, Values, Values]:
            i = count - 1 - done
            at = fixed, _row(states, i), _row(rows, i)

            def moved(*parts: dict[int, Array]) -> Values:
                return turn(
                    *([*(dict(enumerate(x)) | p).values()] for x, p in zip(at, parts, strict=True))
                )

            by_fixed, by_state, by_row = jax.vjp(moved, *chosen(at))[1](sums[1])
            by_rows = _with_row(sums[2], [*by_row.values()], i)
            return jax.tree.map(jnp.add, sums[0], by_fixed), [*by_state.values()], by_rows

        by_fixed, _, by_rows = jax.tree.map(jnp.zeros_like, chosen((fixed, states, rows)))
        slopes = [x if isinstance(x, Array) else jnp.zeros(x.shape, x.dtype) for x in slopes]
        by_fixed, by_start, found = _repeated(count, step, (by_fixed, slopes, [*by_rows.values()]))
        by_rows = dict(zip(by_rows, found, strict=True))
        return (
            None,
            [*map(by_fixed.get, range(len(fixed)))],
            by_start,
            [*map(by_rows.get, range(len(rows)))],
        )

    loop = jax.custom_vjp(partial(_forward, turn))
    loop.defvjp(keeping, back, symbolic_zeros=True)
    return loop(count, *given)


def ended_early(
    equation: ir.Equation, operands: Values, mode: Mode, run: Callable[[ir.Jaxpr, Values], Values]
) -> Values | None:
    """A scan's results, if it is that of `first_turns` as written. `run` takes each step."""
    fixed, start, rows = ir.scan_parts(equation, operands)
    outer = ir.opened(ir.inner(equation)[0])[0]
    if len(outer.eqns) != 1 or len(start) < len(equation.outvars) or not ir.inner(outer.eqns[0]):
        return None
    body = ir.opened(ir.inner(call := outer.eqns[0])[0])[0]
    names = [ir.mark_of(each) or each.primitive.name for each in body.eqns]
    if names != [MARK, "convert_element_type", "cond"] or equation.params["reverse"]:
        return None
    due, _, choice = body.eqns
    if body.outvars != choice.outvars or outer.outvars != call.outvars:
        return None
    place = {own: outer.invars.index(x) for own, x in zip(body.invars, call.invars, strict=True)}

    def turn(*parts: Values) -> Values:
        given = [x for part in parts for x in part]
        return run(choice.params["branches"][1], [given[place[x]] for x in choice.invars[1:]])

    count = fixed[place[due.invars[1]]]
    return (_forward if mode == "forward" else _reverse)(turn, count, fixed, start, rows)
