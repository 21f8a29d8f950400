"""Roughly what a program costs to run, and how much of that is each row's own."""

from typing import NamedTuple

from jaxgreeks.compiler import ir, primitives
from jaxgreeks.compiler.interpreter import Dependence

_PASSES_OF_A_WHILE_LOOP = 8


class Cost(NamedTuple):
    work: int  # how many numbers are computed
    width: int  # of the largest array


class _OfRows(Dependence, follows=primitives.CUSTOM_CALLS):
    """What depends on a row's own numbers."""


def _sizes(equation: ir.Equation) -> list[int]:
    return [getattr(variable.aval, "size", 1) for variable in equation.outvars]


def _work_of(equation: ir.Equation) -> int:
    is_while = equation.primitive.name == "while"
    passes = _PASSES_OF_A_WHILE_LOOP if is_while else equation.params.get("length", 1)
    return passes * sum(map(work, ir.inner(equation))) or sum(_sizes(equation))


def work(traced: ir.Jaxpr) -> int:
    return sum(map(_work_of, traced.eqns))


def of_rows(traced: ir.Jaxpr, columns: int) -> Cost:
    """Of the part that depends on the first `columns` operands."""
    own = _OfRows(traced, [i < columns for i in range(len(traced.in_avals))]).found
    inside = [e for equation in own for body in ir.inner(equation) for e in ir.equations(body)]
    return Cost(sum(map(_work_of, own)), max([1, *(n for e in own + inside for n in _sizes(e))]))
