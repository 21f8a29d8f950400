"""Know a traced program by its content. Equal digests compute the same."""

import dataclasses
import functools
import hashlib
import sys
import types
from collections.abc import Iterable
from enum import Enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks.compiler import internals, ir, primitives, xla
from jaxgreeks.compiler.caching import rules
from jaxgreeks.errors import PACKAGE

# A custom derivative's own derivatives are read down to this order.
_DEEPEST_RULE = 4
_PLAIN = (str, bytes, float, int, complex, Enum, slice, types.EllipsisType)
_LIBRARIES = ("jax", "jaxlib", "jaxgreeks")


class UnreadableError(Exception):
    """What a program computes cannot be known by its content, so nothing of it may be shared."""


class Fingerprint(NamedTuple):
    digest: str
    # False where it holds for this process alone, as when something is known by its address.
    is_lasting: bool = True


class Hasher:
    """Gathers the content of values into one digest."""

    def __init__(self, depth: int = 0) -> None:
        self._parts: list[str] = []
        self._seen: dict[int, tuple[int, Any]] = {}
        self._depth, self._is_lasting, self._objects_open = depth, True, 0

    def finish(self) -> Fingerprint:
        text = "\0".join(self._parts).encode(errors="backslashreplace")
        return Fingerprint(hashlib.sha256(text).hexdigest(), self._is_lasting)

    def each(self, kind: str, values: Iterable[Any]) -> None:
        self._parts.append(kind)
        for value in values:
            self.read(value)
        self._parts.append("end")

    def read(self, value: Any) -> None:
        if value is None or isinstance(value, _PLAIN):
            self._parts.append(repr(value))
        elif isinstance(value, Fingerprint):
            self._parts.append(value.digest)
            self._is_lasting &= value.is_lasting
        elif isinstance(value, tuple) or type(value) is list:
            self.each(type(value).__name__, value)
        elif type(value) is dict:
            self.each("dict", value.items())
        elif type(value) in (set, frozenset):
            self.each("set", sorted(value, key=repr))
        elif ir.is_jaxpr(value):
            self._inner(value)
        elif internals.is_tracer(value):
            raise UnreadableError
        elif hasattr(type(value), "__array__") and hasattr(value, "dtype"):
            self._array(value)
        elif id(value) in self._seen:
            self._parts.append(f"again {self._seen[id(value)][0]}")
        else:
            self._seen[id(value)] = len(self._seen), value
            self._objects_open += 1
            self._object(value)
            self._objects_open -= 1

    def _inner(self, traced: ir.Jaxpr) -> None:
        if self._objects_open:  # where no snapshot reaches
            programs = [traced, *(p for step in ir.equations(traced) for p in ir.inner(step))]
            if any(isinstance(x, np.ndarray) for p in programs for x in ir.opened(p)[1]):
                raise UnreadableError
            self._is_lasting = False
        self.read(_of_inner(traced, self._depth))

    def _array(self, value: Any) -> None:
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        raw = array.tobytes()
        content = raw if len(raw) <= 32 else hashlib.sha256(raw).digest()
        self._parts.append(f"{array.dtype.str}{array.dtype.kind}{array.shape}{content.hex()}")

    def _object(self, value: Any) -> None:
        """The libraries' own objects are read part by part, as a `repr` may leave anything out."""
        if isinstance(value, types.CodeType):
            self._parts.append(_of_code(value))
        elif isinstance(value, functools.partial):
            self.each("partial", (value.func, value.args, value.keywords))
        elif isinstance(value, jax.tree_util.PyTreeDef):
            self.each("tree", (value.node_data(), value.children()))
        elif isinstance(value, type | np.dtype) or _is_known_by_repr(value):
            self._parts.append(repr(value))
        elif home_of(value) not in _LIBRARIES:
            self._foreign(value)
        elif isinstance(value, types.FunctionType):
            self._function(value)
        elif hasattr(value, "__wrapped__"):
            self.read(value.__wrapped__)
        elif parts := _attributes(value):
            self.each(repr(type(value)), parts)
        else:
            self._parts.append(repr(value).partition(" at 0x")[0])

    def _function(self, fn: types.FunctionType) -> None:
        cells = [cell.cell_contents for cell in fn.__closure__ or () if _is_filled(cell)]
        # The same text in another module reads other globals.
        self.each(f"{fn.__module__}", (fn.__code__, fn.__defaults__, fn.__kwdefaults__, cells))

    def _foreign(self, value: Any) -> None:
        """A user's function or object that JAX has yet to run, and which may read anything."""
        raise UnreadableError

    def program(self, traced: ir.Jaxpr) -> None:
        jaxpr = ir.opened(traced)[0]
        numbers: dict[Any, int] = {}

        def name(atoms: Iterable[Any]) -> None:
            for atom in atoms:
                aval = atom.aval
                self._parts.append(f"{aval}{getattr(aval, 'weak_type', '')}")
                if ir.is_literal(atom):
                    self._array(atom.val)
                else:
                    self._parts.append(str(numbers.setdefault(atom, len(numbers))))

        name([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            name(equation.invars)
            self._parts.append(repr(equation.ctx))  # the settings that it is compiled under
            if not _is_jaxs_own(equation.primitive):
                self.read(Fingerprint(str(id(equation.primitive)), is_lasting=False))
            if equation.primitive.name in primitives.CUSTOM_CALLS:
                self.each(equation.primitive.name, ir.inner(equation))
                self._rule(equation)
            elif equation.primitive.name.endswith("callback"):  # it calls Python at each run
                callback = _CallbackHasher()
                callback.each(equation.primitive.name, sorted(equation.params.items()))
                self.read(callback.finish()._replace(is_lasting=False))
            else:
                self.each(equation.primitive.name, sorted(equation.params.items()))
            name(equation.outvars)
        self._parts.append("results")
        name(jaxpr.outvars)

    def _rule(self, equation: ir.Equation) -> None:
        """A trace shows nothing of a custom derivative. Ours are known by the loaded code."""
        if self._depth >= _DEEPEST_RULE or not has_foreign_rule(equation):
            return
        # Only the case in which every input moves is read.
        self._is_lasting &= not rules.may_branch(equation)
        operands = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars]
        try:
            rule = jax.make_jaxpr(functools.partial(_apply_rule, equation))(operands, operands)
        except Exception:
            raise UnreadableError from None
        self.read(_of_inner(rule, self._depth + 1))


class _CallbackHasher(Hasher):
    """A callback reads the world as it runs. Two are one only if they read the same places."""

    def _object(self, value: Any) -> None:
        if isinstance(value, functools.partial):
            self.each("partial", (value.func, *value.keywords))
            self._places(*value.args, *value.keywords.values())
        else:
            super()._object(value)

    def _foreign(self, value: Any) -> None:
        if isinstance(value, types.FunctionType):
            defaults = *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()
            self._places(value.__code__, value.__globals__, *value.__closure__ or (), *defaults)
        elif isinstance(value, types.MethodType):
            self._places(value.__func__, value.__self__)
        else:
            self._places(value)

    def _places(self, *values: Any) -> None:
        self.each("places", (x if isinstance(x, _PLAIN) else ("at", id(x)) for x in values))


def home_of(value: Any) -> str:
    """The package in which a function, a class or an object's class is written."""
    if isinstance(value, types.FunctionType):
        return value.__globals__.get("__name__", "").partition(".")[0]
    return ((value if isinstance(value, type) else type(value)).__module__ or "").partition(".")[0]


def has_foreign_rule(equation: ir.Equation) -> bool:
    """Whether a step has a custom derivative that is not the package's own."""
    is_custom = equation.primitive.name in primitives.CUSTOM_CALLS
    return is_custom and not ir.rule_file(equation).startswith(PACKAGE)


@functools.lru_cache(maxsize=1)
def _own_primitives(_modules_loaded: int) -> frozenset[ir.Primitive]:
    kind = internals.module("extend.core").Primitive
    modules = [m for name, m in sys.modules.copy().items() if m and name.startswith("jax._src.")]
    return frozenset(x for m in modules for x in vars(m).values() if issubclass(type(x), kind))


@functools.cache
def _is_jaxs_own(primitive: ir.Primitive) -> bool:
    """Whether an operation is one that its name and JAX's version fix."""
    return primitive in _own_primitives(len(sys.modules))


def _is_known_by_repr(value: Any) -> bool:
    """Whether a value is one of JAX's descriptions of a type or a place, and prints in full."""
    kinds = ("AbstractValue", "Sharding", "BaseMesh", "P", "PartitionSpec", "UnspecifiedValue")
    return any(kind.__name__ in kinds for kind in type(value).__mro__)


def _attributes(value: Any) -> list[tuple[str, Any]]:
    if dataclasses.is_dataclass(value):  # whose other attributes are caches
        return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    slots = (name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ()))
    names = [*slots, *getattr(value, "__dict__", ())]
    return [(name, getattr(value, name, None)) for name in names if not name.startswith("__")]


@functools.lru_cache(maxsize=4096)
def _of_code(code: types.CodeType) -> str:
    return of_values(code.co_code, code.co_consts, code.co_names, code.co_varnames).digest


def _is_filled(cell: types.CellType) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False


def _apply_rule(equation: ir.Equation, operands: list[Any], tangents: list[Any]) -> Any:
    moving = {i: x for i, x in enumerate(operands) if jnp.issubdtype(x.dtype, jnp.inexact)}

    def call(moved: dict[int, Any]) -> list[Any]:
        results = ir.bind(equation, *(moved.get(i, x) for i, x in enumerate(operands)))
        return [x for x in results if jnp.issubdtype(x.dtype, jnp.inexact)]

    # What a rule is linear in must be told apart from the values that it may also read.
    if equation.primitive.name == "custom_jvp_call":
        return jax.jvp(call, (moving,), ({i: tangents[i] for i in moving},))
    results, pull_back = jax.vjp(call, moving)
    return results, pull_back([xla.optimisation_barrier(result) for result in results])


@ir.per_program
def _of_inner(traced: ir.Jaxpr, depth: int) -> Fingerprint:
    return of_program(traced, ir.opened(traced)[1], depth=depth)


def of_program(traced: ir.Jaxpr, *facts: Any, depth: int = 0) -> Fingerprint:
    """A program and any other `facts`, apart from the values of its outermost constants."""
    hasher = Hasher(depth)
    hasher.program(traced)
    hasher.read(facts)
    return hasher.finish()


def of_values(*values: Any) -> Fingerprint:
    """Plain data, and programs with their constants."""
    hasher = Hasher()
    hasher.read(values)
    return hasher.finish()
