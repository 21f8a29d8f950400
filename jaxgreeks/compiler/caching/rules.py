"""A custom derivative is Python that JAX runs when it is wanted. Here it is run once for all."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxgreeks.compiler import internals, ir

# From a program, with or without its constants, and from one constant, what is to be kept of it.
Keep = Callable[[Any], Any]


def may_branch(equation: ir.Equation) -> bool:
    """Whether a custom call's rule is told which inputs move, and so is traced for each choice."""
    return bool(equation.params.get("symbolic_zeros", True))


def traced_once(equation: ir.Equation, keep: Keep) -> dict[str, Any]:
    """Parameters for a custom call whose rules give, ever after, what they gave the first time."""
    params, found = equation.params, {}
    for name in {"jvp_jaxpr_fun", "fwd_jaxpr_thunk"}.intersection(params):
        found[name] = _like(params[name], _forward(params[name], keep, may_branch(equation)))
    if "bwd" in params and not may_branch(equation):
        found["bwd"] = _like(params["bwd"], _backward(params["bwd"], keep))
    return found


def _like(rule: Any, fn: Callable[..., Any]) -> Any:
    return internals.module("extend.linear_util").wrap_init(fn, debug_info=rule.debug_info)


def _forward(rule: Any, keep: Keep, branches: bool) -> Callable[..., Any]:
    known: dict[tuple[bool, ...], Any] = {}

    def traced(*moving: bool) -> Any:
        if (key := moving if branches else ()) not in known:
            program, constants, *rest = rule.call_wrapped(*moving)
            known[key] = keep(program), [*map(keep, constants)], *rest
        return known[key]

    return traced


def _backward(rule: Any, keep: Keep) -> Callable[..., Any]:
    @functools.cache
    def traced(*forms: jax.ShapeDtypeStruct) -> Callable[..., Any]:
        structure: Any = None
        others: dict[int, Any] = {}

        def arrays(*operands: Any) -> list[Any]:
            nonlocal structure
            leaves, structure = jax.tree.flatten(rule.call_wrapped(*operands))
            others.update((i, x) for i, x in enumerate(leaves) if type(x).__name__ == "Zero")
            return [x for i, x in enumerate(leaves) if i not in others]

        def run(*operands: Any) -> Any:
            leaves = list(ir.run_jaxpr(program, *operands))
            for position, zero in others.items():
                leaves.insert(position, zero)
            return jax.tree.unflatten(structure, leaves)

        program = keep(jax.make_jaxpr(arrays)(*forms))
        return run

    def pull_back(*operands: Any) -> Any:
        forms = (jax.ShapeDtypeStruct(x.shape, x.dtype) for x in map(jax.typeof, operands))
        return traced(*forms)(*operands)

    return pull_back
