"""A traced program that nothing can change afterwards.

A trace holds the very NumPy arrays that the function read, and its custom derivatives are Python
yet to be run. But a kernel may be compiled long after its fingerprint was taken, for another size
or other Greeks. So both are made from a snapshot.
"""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxgreeks.compiler import ir
from jaxgreeks.compiler.caching import rules
from jaxgreeks.compiler.caching.fingerprint import has_foreign_rule


def of_steps(traced: ir.Jaxpr) -> ir.Jaxpr:
    """All but the outermost constants, which are the caller's to pass in as they then stand."""
    jaxpr, constants = ir.opened(traced)
    steps, results = [*map(_step, jaxpr.eqns)], [*map(_atom, jaxpr.outvars)]
    if _are_same(steps, jaxpr.eqns) and _are_same(results, jaxpr.outvars):
        return traced
    changed = jaxpr.replace(eqns=steps, outvars=results)
    return changed if jaxpr is traced else traced.replace(jaxpr=changed, consts=constants)


def of_program(traced: ir.Jaxpr) -> ir.Jaxpr:
    """A program met again, as a jitted function's is, stays as it was when first met."""
    return _unless_same(traced) or traced


@ir.per_program
def _unless_same(traced: ir.Jaxpr) -> ir.Jaxpr | None:
    """None stands for the program itself, which would be kept alive by its own entry."""
    found, constants = of_steps(traced), ir.opened(traced)[1]
    if not _are_same(copies := [*map(_kept, constants)], constants):
        found = ir.with_constants(found, copies)
    return None if found is traced else found


def _are_same(new: Sequence[Any], old: Sequence[Any]) -> bool:
    return all(map(operator.is_, new, old))


def _kept(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, tuple) and not _are_same(items := [*map(_kept, value)], value):
        return getattr(value, "_make", tuple)(items)
    return of_program(value) if ir.is_jaxpr(value) else value


def _atom(atom: Any) -> Any:
    is_array = ir.is_literal(atom) and isinstance(atom.val, np.ndarray)
    return type(atom)(atom.val.copy(), atom.aval) if is_array else atom


def _step(equation: ir.Equation) -> ir.Equation:
    operands = [*map(_atom, equation.invars)]
    params = {name: _kept(value) for name, value in equation.params.items()}
    if has_foreign_rule(equation):
        params |= rules.traced_once(equation, _kept)
    old = [*equation.invars, *equation.params.values()]
    if _are_same([*operands, *params.values()], old):
        return equation
    return equation.replace(invars=operands, params=params)
