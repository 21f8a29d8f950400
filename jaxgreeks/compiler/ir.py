"""Read a jaxpr, JAX's intermediate representation of a traced function."""

import functools
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import jax

from jaxgreeks.compiler import primitives

# A traced program, with or without its constants; one step of it; and a step's operation.
Jaxpr: TypeAlias = Any
Equation: TypeAlias = Any
Primitive: TypeAlias = Any


def per_program(compute: Callable[..., Any]) -> Callable[..., Any]:
    """Remember `compute(program, ...)` while the program lives, as a jitted function's does."""
    known: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()

    @functools.wraps(compute)
    def remembered(traced: Jaxpr, *rest: Any) -> Any:
        results = known.setdefault(traced, {})
        if rest not in results:
            results[rest] = compute(traced, *rest)
        return results[rest]

    return remembered


def is_jaxpr(value: Any) -> bool:
    return hasattr(type(value), "eqns")


def is_literal(atom: Any) -> bool:
    return hasattr(atom, "val")


def opened(traced: Jaxpr) -> tuple[Jaxpr, list[Any]]:
    """A program and its constants."""
    return getattr(traced, "jaxpr", traced), list(getattr(traced, "consts", ()))


def with_constants(traced: Jaxpr, constants: Sequence[Any]) -> Jaxpr:
    return traced.replace(jaxpr=opened(traced)[0], consts=list(constants))


def run_jaxpr(traced: Jaxpr, *operands: Any, constants: Sequence[Any] | None = None) -> list[Any]:
    """A program's results, with `constants` in place of its own if they are given."""
    jaxpr, own = opened(traced)
    return jax.core.eval_jaxpr(jaxpr, own if constants is None else constants, *operands)


def inner(equation: Equation) -> list[Jaxpr]:
    """The programs inside a step, each with its constants."""
    values = (v if isinstance(v, tuple) else (v,) for v in (equation.params or {}).values())
    return [value for each in values for value in each if is_jaxpr(value)]


def equations(traced: Jaxpr) -> Iterator[Equation]:
    """Every step of a program, those inside its loops and calls included."""
    for equation in traced.eqns:
        yield equation
        for body in inner(equation):
            yield from equations(body)


def primitives_in(traced: Jaxpr) -> set[str]:
    """The names of all its `equations`' operations."""
    return {equation.primitive.name for equation in equations(traced)}


def bind_primitive(primitive: Primitive, operands: Sequence[Any], params: dict[str, Any]) -> Any:
    return primitive.bind(*operands, **primitive.get_bind_params(params))


def bind(equation: Equation, *operands: Any) -> list[Any]:
    """One step's results on new operands."""
    primitive = equation.primitive
    with equation.ctx.manager:
        results = bind_primitive(primitive, operands, equation.params)
    return list(results) if primitive.multiple_results else [results]


def scan_parts(equation: Equation, operands: list[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """A scan's operands: those that are fixed, those it carries, and those with a row a turn."""
    body = opened(inner(equation)[0])[0]

    def unsliced(outer: Any, own: Any) -> int:
        return sum(a.aval.shape == b.aval.shape for a, b in zip(outer, own, strict=True))

    end = unsliced(equation.invars, body.invars)
    start = end - unsliced(equation.outvars, body.outvars)
    return operands[:start], operands[start:end], operands[end:]


def ignores_last_input(traced: Jaxpr) -> bool:
    jaxpr, _ = opened(traced)
    read = [*jaxpr.outvars, *(variable for step in jaxpr.eqns for variable in step.invars)]
    return not any(variable is jaxpr.invars[-1] for variable in read)


def jitted_name(equation: Equation) -> str | None:
    """The name of the jitted function that a step calls."""
    return equation.params.get("name") if equation.primitive.name in primitives.CALLS else None


def mark_of(equation: Equation) -> str:
    """A mark is a call of a jitted function whose name starts with ours. Other steps have none."""
    name = jitted_name(equation) or ""
    return name if name.startswith("jaxgreeks_") else ""


def rule_file(equation: Equation) -> str:
    """Where a custom call's forward derivative is written, or nothing if that is not known."""
    with suppress(KeyError, AttributeError):
        return equation.params["jvp_jaxpr_fun"].debug_info.func_filename or ""
    return ""


def source_file(traced: Jaxpr) -> str:
    """Where the function that was traced is written, or nothing if that is not known."""
    with suppress(AttributeError):
        return opened(traced)[0].debug_info.func_filename or ""
    return ""


@per_program
def idle_sums(traced: Jaxpr) -> int:
    """How many steps are the sum, the product or an extreme of one number."""
    names = ("reduce_sum", "reduce_prod", "reduce_max", "reduce_min")
    own = sum(e.primitive.name in names and not e.invars[0].aval.shape for e in traced.eqns)
    return own + sum(idle_sums(body) for equation in traced.eqns for body in inner(equation))


def indexed_lengths(equation: Equation) -> list[int]:
    """For a look-up that was not told what to do past an end, how many starts each axis has."""
    if equation.primitive.name != "gather" or equation.params["mode"].name != "PROMISE_IN_BOUNDS":
        return []
    shape, sizes = equation.invars[0].aval.shape, equation.params["slice_sizes"]
    return [shape[i] - sizes[i] + 1 for i in equation.params["dimension_numbers"].start_index_map]


def search_side(equation: Equation) -> str | None:
    """The `side` of a step that is a `searchsorted`."""
    search: Any = equation.params.get("_prim")
    return search.side if type(search).__name__ == "SearchSorted" else None
