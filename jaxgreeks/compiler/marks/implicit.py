"""Numbers that reach any depth of a price function with no argument to carry them.

Code that wants one calls `read`, which gives zero and leaves a mark in the trace. A verb that has
a value then puts it in at each mark, inside a user's loops and jitted functions too.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler import internals, interpreter, ir, primitives
from jaxgreeks.compiler.caching.fingerprint import per_program
from jaxgreeks.compiler.marks import accuracy

# The years that have passed.
ELAPSED = "jaxgreeks_elapsed"
# Marks dates that are to be held still, if any value is supplied, while a verb makes time pass.
AGEING = "jaxgreeks_ageing"
# Which replicate a simulation is to give, from 1. Minus that is its twin, and zero the mean of all.
REPLICATE = "jaxgreeks_replicate"
# Marks a call that may be read off a cubic. Any value supplied for it says that it should be.
SMOOTH = "jaxgreeks_smooth"
# Marks the years to fixed dates as they are given. What is supplied is a function to apply to them.
FIXED = "jaxgreeks_fixed"
_NAMES = (ELAPSED, AGEING, REPLICATE, FIXED, accuracy.MARK)
_OFFSETS = (0.0, -1.0, 1.0, 2.0)


class Marks(NamedTuple):
    """The names that a program reads. The `hidden` are behind a custom derivative."""

    reachable: frozenset[str] = frozenset()
    hidden: frozenset[str] = frozenset()


@functools.cache
def _mark(name: str) -> Callable[[], Array]:
    def zero() -> Array:
        return jnp.zeros(())

    zero.__name__ = zero.__qualname__ = name
    return jax.jit(zero)


def read(name: str) -> Array:
    return _mark(name)()


@internals.probe
def _marked_program() -> ir.Jaxpr:
    return jax.make_jaxpr(lambda: read(ELAPSED))()


def require_marks() -> None:
    """A mark is a jitted function's name. Were that lost, every ambient number would stay zero."""
    if ELAPSED not in map(ir.jitted_name, _marked_program().eqns):
        raise RuntimeError(
            f"JAX {jax.__version__} does not record a jitted function's name in a trace, which "
            "jaxgreeks needs for theta, standard errors and warnings: upgrade jaxgreeks, or "
            "install an earlier JAX"
        )


@jax.jit
def jaxgreeks_fixed(times: Array) -> Array:
    return times


def fixed(times: Any) -> Any:
    """Dates on their way to `dated`, which may have been made from an input that ages itself."""
    return jaxgreeks_fixed(times) if internals.is_tracer(times) else times


def as_given(run: Callable[[dict[str, Any]], Any]) -> dict[str, Any]:
    """What to supply so that `fixed` dates are those of `run`, in which no time has passed."""
    seen: list[Array] = []

    def note(times: Array) -> Array:
        seen.append(times)
        return times

    run({FIXED: note})  # the rest of this run is dead code
    return {FIXED: lambda _: seen.pop(0)}


@jax.jit
def jaxgreeks_ageing(times: Array) -> Array:
    """Zero. It reads `times` and has no slope, so a caller's own `grad` leaves it as it is."""
    held = lax.stop_gradient(times)
    return jnp.where(jnp.isnan(held), held, 0)


def undated(times: Array) -> Array:
    """Years to fixed dates, before any time has passed.

    They may have been made from an expiry that is itself coming nearer, and must not count twice.
    """
    return times + jaxgreeks_ageing(times)


def dated(times: Array) -> Array:
    """Years from now to fixed dates, which come nearer as time passes."""
    before = undated(times)
    return before - read(ELAPSED).astype(before.dtype)


def smooth_in(fn: Callable[[Array], Any], x: Array, step: Array) -> Any:
    """`fn(x)`, where `fn` is long, and as good as a cubic over a few `step`s.

    A verb that wants three derivatives by `x` then reads them off that cubic, since `fn` at four
    points is one copy to compile, and its third derivative would be many.
    """

    def jaxgreeks_smooth(x: Array, step: Array) -> Any:
        return fn(x)

    return jax.jit(jaxgreeks_smooth)(x, lax.stop_gradient(step))


def _off_a_cubic(run: Callable[[Array], list[Array]], x: Array, step: Array) -> list[Array]:
    held = lax.stop_gradient(x)
    u = (x - held) / step
    weights = [math.prod((u - b) / (a - b) for b in _OFFSETS if b != a) for a in _OFFSETS]
    found = lax.map(run, held + step * jnp.array(_OFFSETS, x.dtype))
    return [y[0] + sum(w * (y[i] - y[0]) for i, w in enumerate(weights) if i) for y in found]


def _marks_of(equation: ir.Equation) -> Marks:
    if (name := ir.jitted_name(equation)) in _NAMES:
        return Marks(frozenset({str(name)}))
    found = _joined([marks_in(body) for body in ir.inner(equation)])
    if name == SMOOTH:
        return found._replace(reachable=found.reachable | {SMOOTH})
    return (
        found if interpreter.can_rebuild(equation) else Marks(hidden=found.reachable | found.hidden)
    )


def _joined(parts: Sequence[Marks]) -> Marks:
    return Marks(*(frozenset().union(*names) for names in zip(*parts, strict=True)))


@per_program
def marks_in(traced: ir.Jaxpr) -> Marks:
    require_marks()
    return _joined([_marks_of(equation) for equation in traced.eqns])


def substitute(
    traced: ir.Jaxpr,
    operands: Sequence[Any],
    values: Mapping[str, Any],
    raised: list[Any] | None = None,
) -> list[Any]:
    """A program's results with `values` at its marks. `operands` may start with its constants.

    Any doubts outside its loops are added to `raised`, and then leave the price as it is.
    """

    def apply(equation: ir.Equation, operands: list[Any]) -> list[Any]:
        collected = raised if equation.primitive.name in primitives.CALLS else None
        if _marks_of(equation).reachable.isdisjoint(
            [*values, *[accuracy.MARK] * (collected is not None)]
        ):
            return ir.bind(equation, *operands)
        name, form = ir.jitted_name(equation), equation.outvars and equation.outvars[0].aval
        # A loop's dates cannot be taken out of it, and so are left as they come.
        is_call = equation.primitive.name in primitives.CALLS and name != SMOOTH
        within = values if is_call else {k: v for k, v in values.items() if k != FIXED}
        if name == FIXED:  # a caller's own `jvp` adds a tangent
            return [values[FIXED](operands[0]), *operands[1:]]
        if name == AGEING:
            times = jnp.where(jnp.isfinite(operands[0]), operands[0], 0)
            return [lax.stop_gradient(times) - times]
        # A caller's own derivative changes the operands, and the idle step is no longer the last.
        if name == SMOOTH and ir.ignores_last_input(ir.inner(equation)[0]):
            *rest, x, step = operands
            body = functools.partial(substitute, ir.inner(equation)[0], values=within)
            if name in values and not jnp.ndim(x):
                return _off_a_cubic(lambda at: body([*rest, at, step]), x, step)
        elif name in values and name != SMOOTH:
            return [jnp.asarray(values[str(name)], form.dtype)]
        if name == accuracy.MARK and collected is not None:
            collected.append(operands)
            return [jnp.ones(form.shape, form.dtype)]
        return interpreter.rebuild(
            equation, operands, functools.partial(substitute, values=within, raised=collected)
        )

    return interpreter.interpret(traced, operands, apply)
