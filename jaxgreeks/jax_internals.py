"""What both readers of a traced payoff need to know of JAX's nested programs."""

from collections.abc import Iterator
from typing import Any

from jax.extend import core

COMPARISONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne", "lt_to", "le_to", "eq_to"})
ROUNDINGS = frozenset({"floor", "ceil", "round"})
# Each runs one inner program on its own operands.
CALLS = frozenset({"jit", "pjit", "closed_call", "remat2", "checkpoint"})


def inner(equation: core.JaxprEqn) -> list[core.Jaxpr]:
    return list(core.jaxprs_in_params(equation.params))


def equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    """Every equation of `jaxpr`, those inside its loops and calls included."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def scan_layout(equation: core.JaxprEqn) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    (body,) = inner(equation)

    def unsliced(outer: Any, own: Any) -> int:
        return sum(a.aval.shape == b.aval.shape for a, b in zip(outer, own, strict=True))

    carried = unsliced(equation.outvars, body.outvars)
    return unsliced(equation.invars, body.invars) - carried, carried
