"""All that leans on what JAX does not promise: its programs' insides, its words and its options.

Nothing unpromised is looked up until it is used, so a name that JAX drops cannot break an import.
Where it can be done without, it is.
"""

import functools
import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeAlias, TypeVar

import jax
from jax import lax

# A traced program, with or without its constants; one step of it; and a step's operation.
Jaxpr: TypeAlias = Any
Equation: TypeAlias = Any
Primitive: TypeAlias = Any
Answer = TypeVar("Answer")

COMPARISONS = frozenset({"lt", "le", "gt", "ge", "eq", "ne", "lt_to", "le_to", "eq_to"})
ROUNDINGS = frozenset({"floor", "ceil", "round"})
# Each runs one inner program on its own operands. The second kind has a derivative of its own.
CALLS = frozenset({"jit", "pjit", "closed_call", "remat2", "checkpoint"})
CUSTOM_CALLS = frozenset({"custom_jvp_call", "custom_vjp_call"})
CONTROL_FLOW = frozenset({"cond", "scan", "while"})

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
    "xla_disable_hlo_passes": f"algsimp,{_THREADING_PASS},constant_folding,tree_reduction_rewriter"
}
# A simulation's steps are too short to share among threads, and its replicates have one each.
# The last pass would remove what `once` puts in.
STEPS_IN_TURN: dict[str, Any] = {
    "xla_disable_hlo_passes": f"{_THREADING_PASS},tree_reduction_rewriter,cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_use_fusion_emitters": False,
}
# What XLA can compile into one kernel with the loops around it.
FIT_FOR_ONE_KERNEL = CALLS.union(
    {"custom_jvp_call", "remat2", "reduce_precision", "name"},
    {"scan", "custom_linear_solve", "stop_gradient", "convert_element_type", "select_n", "iota"},
    {"broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "pad", "concatenate", "split"},
    {"add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "integer_pow"},
    {"eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "reduce_sum", "exp"},
)
# Less than half the wait, for code that runs somewhat slower.
_QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}

# How to know the errors that have no type of their own.
_WORDS = {
    "not a count": ("Shapes must be", "integer scalar arrays"),
    "no such axis": ("out of bounds for array of dimension 0",),
    "too many indices": ("Too many indices",),
    "past the end": ("out of bounds for axis",),
    "no reverse mode": ("Reverse-mode differentiation does not work",),
}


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


def fault_in(error: BaseException) -> str | None:
    """Which of the faults above an error's text shows."""
    text = str(error)
    return next((fault for fault, words in _WORDS.items() if any(w in text for w in words)), None)


@functools.cache
def module(name: str) -> Any:
    return importlib.import_module(f"jax.{name}")


def probe(question: Callable[..., Answer]) -> Callable[..., Answer]:
    """Ask JAX something once a process, outside whichever trace first wants the answer."""

    @functools.cache
    @functools.wraps(question)
    def ask(*about: Any) -> Answer:
        with (
            module("_src.core").eval_context(),
            off_any_mesh(),
            jax.enable_x64(True),
            jax.disable_jit(False),
        ):
            return question(*about)

    return ask


def off_any_mesh() -> AbstractContextManager[Any]:
    """What is traced to be kept is traced alike wherever it is first wanted."""
    return jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ()))


@probe
def _takes_option(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(0.0).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Those of the compiler's `options` that this XLA has. It refuses them all for one it lacks."""
    return {name: value for name, value in options.items() if _takes_option(name, value)}


def once(x: jax.Array) -> jax.Array:
    """`x` and its derivatives, stored. XLA would make them again in each loop that reads them."""
    return lax.optimization_barrier(x)


def is_tracer(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def is_tracing() -> bool:
    """Whether the caller is inside `jit`, `grad`, `vmap` or the like."""
    return type(module("extend.core").find_top_trace(())).__name__ != "EvalTrace"


@functools.cache
def _jitted_type() -> type:
    return type(jax.jit(abs))


def is_jitted(fn: Any) -> bool:
    return type(fn) is _jitted_type()


def jit_to_compile_quickly(fn: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for what is run a few times, and under no transformation."""
    jitted = functools.cache(lambda: jax.jit(fn, compiler_options=accepted(_QUICK_TO_COMPILE)))
    return lambda *operands: jitted()(*operands)


def is_zero(tangent: Any) -> bool:
    """Whether a rule with symbolic zeros was given one."""
    return isinstance(tangent, module("custom_derivatives").SymbolicZero)


def checking_indices() -> AbstractContextManager[Any]:
    """On this thread, refuse a fixed index past an array's end, which JAX would clamp."""
    try:
        return module("_src.config").check_static_indices(True)
    except (ImportError, AttributeError):
        return nullcontext()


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


def bind_primitive(primitive: Primitive, operands: Sequence[Any], params: dict[str, Any]) -> Any:
    return primitive.bind(*operands, **primitive.get_bind_params(params))


def bind(equation: Equation, *operands: Any) -> list[Any]:
    """One step's results on new operands."""
    primitive = equation.primitive
    with equation.ctx.manager:
        results = bind_primitive(primitive, operands, equation.params)
    return list(results) if primitive.multiple_results else [results]


def interpret(
    traced: Jaxpr,
    operands: Sequence[Any],
    apply: Callable[[Equation, list[Any]], Sequence[Any]],
    constant: Callable[[Any, Any], Any] = lambda value, aval: value,
) -> list[Any]:
    """Run a program over values of any kind. `operands` may start with its constants."""
    jaxpr, own = opened(traced)
    variables = [*jaxpr.constvars, *jaxpr.invars]
    if len(operands) < len(variables):
        pairs = zip(own, jaxpr.constvars, strict=True)
        operands = [*(constant(value, variable.aval) for value, variable in pairs), *operands]
    known = dict(zip(variables, operands, strict=True))

    def read(atom: Any) -> Any:
        return constant(atom.val, atom.aval) if is_literal(atom) else known[atom]

    for equation in jaxpr.eqns:
        results = apply(equation, [read(atom) for atom in equation.invars])
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def scan_layout(equation: Equation) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    body = opened(inner(equation)[0])[0]

    def unsliced(outer: Any, own: Any) -> int:
        return sum(a.aval.shape == b.aval.shape for a, b in zip(outer, own, strict=True))

    carried = unsliced(equation.outvars, body.outvars)
    return unsliced(equation.invars, body.invars) - carried, carried


def while_parts(params: dict[str, Any]) -> tuple[int, Callable[..., Any], Callable[..., Any]]:
    """How many of a `while`'s operands are fixed; its test and body, given those and the rest."""
    tested = params["cond_nconsts"]
    return (
        tested + params["body_nconsts"],
        lambda fixed, carry: run_jaxpr(params["cond_jaxpr"], *fixed[:tested], *carry)[0],
        lambda fixed, carry: run_jaxpr(params["body_jaxpr"], *fixed[tested:], *carry),
    )


def can_rebuild(equation: Equation) -> bool:
    return equation.primitive.name in CALLS | CONTROL_FLOW


def rebuild(
    equation: Equation, operands: list[Any], run: Callable[[Jaxpr, list[Any]], list[Any]]
) -> list[Any]:
    """A call, a branch or a loop, with `run` in charge of the programs inside it."""
    name, params = equation.primitive.name, equation.params
    if name in CALLS:
        return run(inner(equation)[0], operands)
    if name == "cond":
        branches = [functools.partial(run, branch) for branch in params["branches"]]
        return lax.switch(operands[0], branches, operands[1:])
    if name == "while":
        tested, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        return lax.while_loop(
            lambda carry: run(params["cond_jaxpr"], operands[:tested] + carry)[0],
            lambda carry: run(params["body_jaxpr"], operands[tested:fixed] + carry),
            operands[fixed:],
        )
    fixed, carried = scan_layout(equation)

    def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        results = run(params["jaxpr"], operands[:fixed] + carry + row)
        return results[:carried], results[carried:]

    start, rows = operands[fixed : fixed + carried], operands[fixed + carried :]
    carry, stacked = lax.scan(step, start, rows, params["length"], params["reverse"])
    return carry + stacked


def ignores_last_input(traced: Jaxpr) -> bool:
    jaxpr, _ = opened(traced)
    read = [*jaxpr.outvars, *(variable for step in jaxpr.eqns for variable in step.invars)]
    return not any(variable is jaxpr.invars[-1] for variable in read)


def jitted_name(equation: Equation) -> str | None:
    """The name of the jitted function that a step calls."""
    return equation.params.get("name") if equation.primitive.name in CALLS else None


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


def reduces_nothing(equation: Equation) -> bool:
    """Whether a step is the sum, the product or an extreme of one number."""
    names = ("reduce_sum", "reduce_prod", "reduce_max", "reduce_min")
    return equation.primitive.name in names and not equation.invars[0].aval.shape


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


def computes_a_sine(compiled: Any) -> bool:
    return " sine(" in compiled.as_text()


def serialise(compiled: Any) -> Any:
    """A compiled kernel in a form that pickles, or None if it cannot be kept."""
    # What came out of JAX's own cache cannot be saved again.
    if jax.config.values.get("jax_compilation_cache_dir"):
        return None
    with suppress(Exception):
        targets = [text.partition('"')[0] for text in compiled.as_text().split('call_target="')[1:]]
        if all(target.startswith("lapack_") for target in targets):
            return module("experimental.serialize_executable").serialize(compiled), bool(targets)
    return None


def deserialise(kept: Any, device: Any) -> Any:
    """The reverse of `serialise`, or None."""
    with suppress(Exception):
        (code, inputs, outputs), needs_lapack = kept
        if needs_lapack:  # which is only loaded by lowering a call to it
            with jax.default_device(device):
                jax.jit(lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))
        load = module("experimental.serialize_executable").deserialize_and_load
        return load(code, inputs, outputs, device.client, [device])
    return None
