"""Know a traced program, or loaded code, by its content. Equal digests compute the same."""

import dataclasses
import functools
import hashlib
import os
import sys
import types
import weakref
from collections.abc import Callable, Iterable
from enum import Enum
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxgreeks import jax_internals as ji

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
# A custom derivative's own derivatives are read down to this order.
_DEEPEST_RULE = 4
_PLAIN = (str, bytes, float, int, complex, Enum, types.EllipsisType)
# The layers that a kernel is made from. All are loaded with the package.
_COMPUTING = "jax_internals tracing arguments numerics market engine methods products verbs payoffs"
_MODULES = tuple(f"jaxgreeks.{name}" for name in [*_COMPUTING.split(), "implied", "nag"])


class UnreadableRuleError(Exception):
    """A custom derivative cannot be traced apart from the function that it is part of."""


class Fingerprint(NamedTuple):
    digest: str
    # False where something is known only by its address, which another process will not share.
    is_lasting: bool = True


class _Reader:
    """Gathers the content of values into one digest."""

    def __init__(self, depth: int = 0) -> None:
        self._parts: list[str] = []
        self._seen: dict[int, tuple[int, Any]] = {}
        self._depth, self._is_lasting = depth, True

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
        elif ji.is_jaxpr(value):
            self.read(_of_inner(value, self._depth))
        elif ji.is_tracer(value):
            raise UnreadableRuleError
        elif hasattr(type(value), "__array__") and hasattr(value, "dtype"):
            self._array(value)
        elif id(value) in self._seen:
            self._parts.append(f"again {self._seen[id(value)][0]}")
        else:
            self._seen[id(value)] = len(self._seen), value
            self._object(value)

    def _array(self, value: Any) -> None:
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        content = (
            array.tobytes() if array.nbytes <= 32 else hashlib.sha256(array.tobytes()).digest()
        )
        self._parts.append(f"{array.dtype.str}{array.dtype.kind}{array.shape}{content.hex()}")

    def _object(self, value: Any) -> None:
        is_class = isinstance(value, type)
        home = ((value if is_class else type(value)).__module__ or "").partition(".")[0]
        if isinstance(value, types.CodeType):
            self._parts.append(_of_code(value))
        elif isinstance(value, types.FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or () if _is_filled(cell)]
            defaults = value.__defaults__, value.__kwdefaults__
            # The same text in another module reads other globals.
            self.each(f"{value.__module__}", (value.__code__, defaults, cells))
        elif isinstance(value, functools.partial):
            self.each("partial", (value.func, value.args, value.keywords))
        elif isinstance(value, property | functools.cached_property):
            self.read(value.fget if isinstance(value, property) else value.func)
        elif home == "typing":
            self.each("type", get_args(value))
        elif not is_class and hasattr(value, "__wrapped__"):
            self.read(value.__wrapped__)
        elif is_class:
            self.each(repr(value), _definitions(value) if home == "jaxgreeks" else ())
        elif home in ("jax", "jaxlib", "numpy") and " at 0x" not in repr(value):
            self._parts.append(repr(value))
        elif home in ("jax", "jaxgreeks") and dataclasses.is_dataclass(value):
            self.each(
                repr(type(value)), (getattr(value, f.name) for f in dataclasses.fields(value))
            )
        elif home in ("jax", "jaxgreeks") and hasattr(value, "__dict__"):
            self.each(repr(type(value)), vars(value).items())
        else:
            self._parts.append(repr(type(value)))
            self._unknown(value)

    def _unknown(self, value: Any) -> None:
        self._parts.append(str(id(value)))
        self._is_lasting = False

    def program(self, traced: ji.Jaxpr) -> None:
        jaxpr = ji.opened(traced)[0]
        numbers: dict[Any, int] = {}

        def name(atoms: Iterable[Any]) -> None:
            for atom in atoms:
                aval = atom.aval
                self._parts.append(f"{aval}{getattr(aval, 'weak_type', '')}")
                if ji.is_literal(atom):
                    self._array(atom.val)
                else:
                    self._parts.append(str(numbers.setdefault(atom, len(numbers))))

        name([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            name(equation.invars)
            if equation.primitive.name in ji.CUSTOM_CALLS:
                self.each(equation.primitive.name, ji.inner(equation))
                self._rule(equation)
            else:
                self.each(equation.primitive.name, sorted(equation.params.items()))
            name(equation.outvars)
        self._parts.append("results")
        name(jaxpr.outvars)

    def _rule(self, equation: ji.Equation) -> None:
        """A trace shows nothing of a custom derivative. Ours are known by the loaded code."""
        if self._depth >= _DEEPEST_RULE or ji.rule_file(equation).startswith(_PACKAGE):
            return
        operands = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars]
        try:
            rule = jax.make_jaxpr(functools.partial(_apply_rule, equation))(*operands)
        except Exception:
            raise UnreadableRuleError from None
        self.read(_of_inner(rule, self._depth + 1))


class _CodeReader(_Reader):
    """What is not code or plain data in our modules is a cache, a lock or another module."""

    def _unknown(self, value: Any) -> None:
        pass


@functools.lru_cache(maxsize=4096)
def _of_code(code: types.CodeType) -> str:
    return of_values(code.co_code, code.co_consts, code.co_names, code.co_varnames).digest


def _is_filled(cell: types.CellType) -> bool:
    try:
        return cell.cell_contents is not cell
    except ValueError:
        return False


def _definitions(owner: Any) -> list[tuple[str, Any]]:
    return [
        (name, value)
        for name, value in sorted(vars(owner).items())
        if not name.startswith("__") or isinstance(value, types.FunctionType)
        if not isinstance(value, types.ModuleType)
    ]


def _apply_rule(equation: ji.Equation, *operands: Any) -> Any:
    moving = {i: x for i, x in enumerate(operands) if jnp.issubdtype(x.dtype, jnp.inexact)}

    def call(moved: dict[int, Any]) -> list[Any]:
        results = ji.bind(equation, *(moved.get(i, x) for i, x in enumerate(operands)))
        return [x for x in results if jnp.issubdtype(x.dtype, jnp.inexact)]

    if equation.primitive.name == "custom_jvp_call":
        return jax.jvp(call, (moving,), (moving,))
    results, pull_back = jax.vjp(call, moving)
    return results, pull_back(results)


def per_program(compute: Callable[..., Any]) -> Callable[..., Any]:
    """Remember `compute(program, ...)` while the program lives, as a jitted function's does."""
    known: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()

    @functools.wraps(compute)
    def remembered(traced: ji.Jaxpr, *rest: Any) -> Any:
        results = known.setdefault(traced, {})
        if rest not in results:
            results[rest] = compute(traced, *rest)
        return results[rest]

    return remembered


@per_program
def _of_inner(traced: ji.Jaxpr, depth: int) -> Fingerprint:
    reader = _Reader(depth)
    reader.program(traced)
    reader.read(ji.opened(traced)[1])
    return reader.finish()


def of_program(traced: ji.Jaxpr, *facts: Any) -> Fingerprint:
    """A program and any other `facts`, apart from the values of its outermost constants."""
    reader = _Reader()
    reader.program(traced)
    reader.read(facts)
    return reader.finish()


def of_values(*values: Any) -> Fingerprint:
    """Plain data, and programs with their constants."""
    reader = _Reader()
    reader.read(values)
    return reader.finish()


def of_loaded_code() -> str:
    """The package as it is in memory, whatever has become of its files."""
    reader = _CodeReader()
    for name, module in sorted(sys.modules.copy().items()):
        if name.startswith(_MODULES):
            reader.each(name, _definitions(module))
    return reader.finish().digest
