"""Run inside a caller's `jax.shard_map`.

There a value's type says whether it varies by device. A loop must start with the type that it ends
with, a trace that is kept fits one set of types, and a derivative by what does not vary is summed
over the devices. None of that suits a price, which each device works out by itself. So it is
traced with those types off, and shown to the caller as one operation whose results vary as its
operands do. That operation's derivatives are operations of the same kind.
"""

import functools
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxgreeks.compiler import internals, ir

Given = ParamSpec("Given")
Result = TypeVar("Result")


def _types_vary() -> bool:
    on_a_mesh = jax.sharding.get_abstract_mesh().manual_axes
    return bool(on_a_mesh) and bool(internals.module("_src.config")._check_vma.value)


def _types_off() -> Any:
    return internals.module("_src.config")._check_vma(False)


def _axes(aval: Any) -> frozenset[Any]:
    return frozenset(aval.manual_axis_type.varying)


def _typed(aval: Any, axes: frozenset[Any] = frozenset()) -> Any:
    if axes and aval.sharding.mesh.empty:  # a constant
        aval = aval.update(sharding=aval.sharding.update(mesh=jax.sharding.get_abstract_mesh()))
    return aval.update(manual_axis_type=aval.manual_axis_type.update(varying=axes))


def per_device(fn: Callable[Given, Result]) -> Callable[Given, Result]:
    """For a function that returns a pytree of arrays. Its arguments may hold anything."""

    @functools.wraps(fn)
    def run(*args: Given.args, **named: Given.kwargs) -> Result:
        if not _types_vary():
            return fn(*args, **named)
        # JAX would sort a plain dict.
        in_order = [OrderedDict(x) if type(x) is dict else x for x in (named, *args)]
        leaves, structure = jax.tree.flatten(in_order)
        are_traced = [*map(internals.is_tracer, leaves)]

        def on_traced(*traced: Any) -> Result:
            named, *args = jax.tree.unflatten(structure, _merged(are_traced, traced, leaves))
            return fn(*args, **named)

        return _as_one_operation(on_traced, [*filter(internals.is_tracer, leaves)])

    return run


def _merged(are_new: Sequence[bool], new: Sequence[Any], old: Sequence[Any]) -> list[Any]:
    rest: Iterator[Any] = iter(new)
    return [next(rest) if is_new else x for is_new, x in zip(are_new, old, strict=True)]


def _as_one_operation(fn: Callable[..., Any], operands: Sequence[Any]) -> Any:
    with _types_off():
        forms = [_typed(jax.typeof(x)) for x in operands]
        traced, results = jax.make_jaxpr(fn, return_shape=True)(*forms)
    # What the function closes over may vary too.
    operands = [*ir.opened(traced)[1], *operands]
    axes = frozenset().union(*(_axes(jax.typeof(x)) for x in operands))
    operands = [lax.pcast(x, tuple(axes - _axes(jax.typeof(x))), to="varying") for x in operands]
    program = ir.with_constants(traced, [None] * len(ir.opened(traced)[1]))
    found = _operation().bind(*operands, program=program)
    return jax.tree.unflatten(jax.tree.structure(results), found)


def _run(program: ir.Jaxpr, *operands: Any) -> list[Any]:
    count = len(ir.opened(program)[1])
    return ir.run_jaxpr(program, *operands[count:], constants=operands[:count])


def _result_types(*avals: Any, program: ir.Jaxpr) -> tuple[list[Any], Any]:
    axes = frozenset().union(*map(_axes, avals))
    return [_typed(aval, axes) for aval in program.out_avals], program.effects


def _lower(context: Any, *operands: Any, program: ir.Jaxpr) -> Any:
    lower = internals.module("interpreters.mlir").lower_fun(functools.partial(_run, program))
    avals_in, avals_out = ([*map(_typed, each)] for each in (context.avals_in, context.avals_out))
    with _types_off():
        plain = context.replace(avals_in=avals_in, avals_out=avals_out)
        results = lower(plain, *operands)
    if plain.tokens_out is not None:
        context.set_tokens_out(plain.tokens_out)
    return results


def _jvp(primals: Any, tangents: Any, *, program: ir.Jaxpr) -> tuple[list[Any], list[Any]]:
    zero, count = internals.module("interpreters.ad").Zero, len(primals)
    moves = [type(tangent) is not zero for tangent in tangents]
    are_real = [jnp.issubdtype(aval.dtype, jnp.inexact) for aval in program.out_avals]

    def slopes(*operands: Any) -> list[Any]:
        at, along = operands[:count], operands[count:]
        moving = tuple(x for x, does in zip(at, moves, strict=True) if does)
        _, found = jax.jvp(lambda *x: _run(program, *_merged(moves, x, at)), moving, along)
        return [x for x, is_real in zip(found, are_real, strict=True) if is_real]

    # Apart from the results, as reverse mode needs those before it has any tangent.
    results = _operation().bind(*primals, program=program)
    found = _as_one_operation(slopes, [*primals, *(t for t in tangents if type(t) is not zero)])
    zeros = [zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, _merged(are_real, found, zeros)


def _transpose(cotangents: Any, *operands: Any, program: ir.Jaxpr) -> list[Any]:
    ad = internals.module("interpreters.ad")
    are_linear = [*map(ad.is_undefined_primal, operands)]
    forms = [_typed(x.aval) for x in operands if ad.is_undefined_primal(x)]
    known = [x for x in operands if not ad.is_undefined_primal(x)]

    def pull_back(*given: Any) -> Any:
        at = _merged([not is_linear for is_linear in are_linear], given, operands)
        linear = jax.linear_transpose(lambda *x: _run(program, *_merged(are_linear, x, at)), *forms)
        return linear(list(given[len(known) :]))

    found = _as_one_operation(pull_back, [*known, *map(ad.instantiate_zeros, cotangents)])
    return _merged(are_linear, found, [None] * len(operands))


def _batch(operands: Any, axes: Any, *, program: ir.Jaxpr) -> tuple[list[Any], list[int]]:
    found = _as_one_operation(jax.vmap(functools.partial(_run, program), tuple(axes)), operands)
    return found, [0] * len(found)


@functools.cache
def _operation() -> ir.Primitive:
    operation = internals.module("extend.core").Primitive("jaxgreeks_per_device")
    operation.multiple_results = True
    operation.def_impl(lambda *operands, program: _run(program, *operands))
    operation.def_effectful_abstract_eval(_result_types)
    internals.module("interpreters.mlir").register_lowering(operation, _lower)
    internals.module("interpreters.ad").primitive_jvps[operation] = _jvp
    internals.module("interpreters.ad").primitive_transposes[operation] = _transpose
    internals.module("interpreters.batching").primitive_batchers[operation] = _batch
    return operation
