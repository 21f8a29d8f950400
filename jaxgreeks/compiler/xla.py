"""XLA's options, and what else is asked of it that it does not promise."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax
from jax import lax

from jaxgreeks.compiler import internals, primitives

WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_THREADING_PASS = "cpu-parallel-task-assigner"
ONE_THREAD: dict[str, Any] = {"xla_disable_hlo_passes": _THREADING_PASS}
# The simplifier would drop a reduction over one element.
KEEP_REDUCER: dict[str, Any] = {"xla_disable_hlo_passes": f"algsimp,{_THREADING_PASS}"}
# Folding a reducer of constants aborts the process, and a small loop would be given to the older
# emitter, which reorders a reducer's arithmetic. Splitting short sums only makes more to compile.
KEEP_REDUCERS_ANYWHERE: dict[str, Any] = {
    "xla_disable_hlo_passes": f"algsimp,{_THREADING_PASS},constant_folding,"
    "small-while-loop-hoisting,tree_reduction_rewriter"
}
# A solver's sweeps, though, take forty times as long unless their loops are compiled whole.
KEEP_REDUCERS_AND_SWEEPS: dict[str, Any] = {
    "xla_disable_hlo_passes": f"algsimp,{_THREADING_PASS},constant_folding,tree_reduction_rewriter",
    "xla_backend_optimization_level": 2,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# A simulation's steps are too short to share among threads, and its replicates have one each.
# The last pass would remove what `optimisation_barrier` puts in.
STEPS_IN_TURN: dict[str, Any] = {
    "xla_disable_hlo_passes": f"{_THREADING_PASS},tree_reduction_rewriter,cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_use_fusion_emitters": False,
}
# What XLA can compile into one kernel with the loops around it.
FIT_FOR_ONE_KERNEL = primitives.CALLS.union(
    {"custom_jvp_call", "remat2", "reduce_precision", "name"},
    {"scan", "custom_linear_solve", "stop_gradient", "convert_element_type", "select_n", "iota"},
    {"broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "pad", "concatenate", "split"},
    {"add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "integer_pow"},
    {"eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "reduce_sum", "exp", "log", "pow"},
    {"while", "bitcast_convert_type", "shift_right_arithmetic"},
    {"dynamic_slice", "dynamic_update_slice", "gather", "scatter", "rev", "stack", "unstack"},
)
# Less than half the wait, for code that runs somewhat slower.
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}


def as_one_kernel(loop: Callable[..., list[Any]], *operands: Any) -> list[Any]:
    """Ask XLA to compile a loop whole. It would otherwise start each small step by itself."""

    def kernel(*operands: Any) -> tuple[list[Any], Any]:
        # XLA aborts the process if it finds an operand of such a kernel that nothing reads.
        firsts = [x[(0,) * x.ndim].astype("float32") for x in operands if x.size]
        return loop(*operands), sum(firsts)

    results, witness = jax.jit(kernel)(*operands)
    with suppress(ImportError):
        from jax.experimental.xla_metadata import set_xla_metadata

        witness = set_xla_metadata(witness, xla_cpu_small_call="true", inlineable="false")
    return [lax.optimization_barrier((result, witness))[0] for result in results]


@internals.probe
def _takes_option(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(0.0).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Those of the compiler's `options` that this XLA has. It refuses them all for one it lacks."""
    return {name: value for name, value in options.items() if _takes_option(name, value)}


def optimisation_barrier(x: jax.Array) -> jax.Array:
    """`x` and its derivatives, stored. XLA would make them again in each loop that reads them."""
    return lax.optimization_barrier(x)


def jit_to_compile_quickly(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for what is run a few times, and under no transformation."""
    jitted = functools.cache(lambda: jax.jit(fn, compiler_options=accepted(_QUICK_TO_COMPILE)))
    return lambda *operands: jitted()(*operands)


def serialise(compiled: Any) -> Any:
    """A compiled kernel in a form that pickles, or None if it cannot be kept."""
    # What came out of JAX's own cache cannot be saved again.
    if jax.config.values.get("jax_compilation_cache_dir"):
        return None
    with suppress(Exception):
        targets = [text.partition('"')[0] for text in compiled.as_text().split('call_target="')[1:]]
        if all(target.startswith("lapack_") for target in targets):
            serialize = internals.module("experimental.serialize_executable").serialize
            return serialize(compiled), bool(targets)
    return None


def deserialise(kept: Any, device: Any) -> Any:
    """The reverse of `serialise`, or None."""
    with suppress(Exception):
        (code, inputs, outputs), needs_lapack = kept
        if needs_lapack:  # which is only loaded by lowering a call to it
            with jax.default_device(device):
                jax.jit(lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))
        load = internals.module("experimental.serialize_executable").deserialize_and_load
        return load(code, inputs, outputs, device.client, [device])
    return None
