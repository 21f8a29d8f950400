"""Implicit parameters: numbers that reach any depth of a price with no argument to carry them.

Code that wants one calls `read`, which gives zero and leaves a mark in the trace. A verb that has
a value then substitutes it at each mark, inside a user's loops and jitted functions too.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgreeks.compiler import internals, ir, primitives
from jaxgreeks.compiler.interpreter import Interpreter, rebuild, rule
from jaxgreeks.compiler.marks import accuracy, turns

# The years that have passed.
ELAPSED = "jaxgreeks_elapsed"
# Marks dates that are to be held still, if any value is substituted, while a verb makes time pass.
AGEING = "jaxgreeks_ageing"
# Which replicate a simulation is to give, from 1. Minus that is its twin, and zero the mean of all.
REPLICATE = "jaxgreeks_replicate"
# Marks a call that may be read off a cubic. Any value substituted for it says that it should be.
SMOOTH = "jaxgreeks_smooth"
# Marks the years to fixed dates as they are given. Its value is a function to apply to them.
FIXED = "jaxgreeks_fixed"
# Those of them that stand for one number.
NUMBERS = frozenset({ELAPSED, AGEING, REPLICATE})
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
    """A mark is a jitted function's name. Were that lost, every such parameter would stay zero."""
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
    """What to substitute so that `fixed` dates are those of `run`, in which no time has passed."""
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
    found = _joined([marks_in(body) for body in ir.inner(equation)])
    if equation.primitive.name not in primitives.TRANSPARENT:
        return Marks(hidden=found.reachable | found.hidden)
    mark = ir.mark_of(equation)
    return found._replace(reachable=found.reachable | {mark}) if mark else found


def _joined(parts: Sequence[Marks]) -> Marks:
    return Marks(*(frozenset().union(*names) for names in zip(*parts, strict=True)))


@ir.per_program
def marks_in(traced: ir.Jaxpr) -> Marks:
    require_marks()
    return _joined([_marks_of(equation) for equation in traced.eqns])


class Substitution(Interpreter):
    """Runs a program with `values` at its marks.

    Accuracy flags outside its loops are added to `raised`, and then leave the price as it is.
    """

    def __init__(self, values: Mapping[str, Any], raised: list[Any] | None = None) -> None:
        self.values, self.raised = values, raised

    def _for_a_loop(self, raised: list[Any] | None = None) -> "Substitution":
        """A loop's dates cannot be taken out of it, and so are left as they come."""
        return Substitution({k: v for k, v in self.values.items() if k != FIXED}, raised)

    def apply(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        collects = self.raised is not None and equation.primitive.name in primitives.CALLS
        if _marks_of(equation).reachable.isdisjoint([*self.values, *[accuracy.MARK] * collects]):
            return self.default(equation, operands)
        return super().apply(equation, operands)

    @rule(*primitives.CONTROL_FLOW)
    def control_flow(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        run = self._for_a_loop().run
        mode = equation.primitive.name == "scan" and self.values.get(turns.MARK)
        ended = turns.ended_early(equation, operands, mode, run) if mode else None
        return rebuild(equation, operands, run) if ended is None else ended

    @rule(ELAPSED, REPLICATE)
    def number(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        return [jnp.asarray(self.values[ir.mark_of(equation)], equation.outvars[0].aval.dtype)]

    @rule(FIXED)
    def fixed_dates(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        return [self.values[FIXED](operands[0]), *operands[1:]]  # a caller's `jvp` adds a tangent

    @rule(AGEING)
    def held_dates(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        times = jnp.where(jnp.isfinite(operands[0]), operands[0], 0)
        return [lax.stop_gradient(times) - times]

    @rule(accuracy.MARK)
    def flag(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        assert self.raised is not None
        self.raised.append(operands)
        return [jnp.ones(equation.outvars[0].aval.shape, equation.outvars[0].aval.dtype)]

    @rule(SMOOTH)
    def smooth(self, equation: ir.Equation, operands: list[Any]) -> list[Any]:
        (body,) = ir.inner(equation)
        # A caller's own derivative changes the operands, and the idle step is no longer the last.
        if SMOOTH in self.values and ir.ignores_last_input(body) and not jnp.ndim(operands[-2]):
            *rest, x, step = operands
            return _off_a_cubic(lambda at: self._for_a_loop().run(body, [*rest, at, step]), x, step)
        return self._for_a_loop(self.raised).run(body, operands)
