"""A price function as it stands now: traced at each call, and known by that trace.

So a verb gives what a direct call would, whatever the function reads. The arrays that it reads
are passed in at run time. A frozen function, one of ours or a jitted one, is traced only once.
"""

import functools
import sys
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments.schema import Kind, PriceFunction, conditions, for_formula, schema_of
from jaxgreeks.arguments.whole import Skeleton, Wrapped
from jaxgreeks.compiler import extremes, internals, ir, loops
from jaxgreeks.compiler.caching import fingerprint, loaded_code, snapshot
from jaxgreeks.compiler.caching.cache import DiskCache
from jaxgreeks.compiler.caching.fingerprint import Fingerprint
from jaxgreeks.compiler.marks import accuracy, implicit
from jaxgreeks.compiler.marks.method import Method, method_of
from jaxgreeks.engine.advice import explaining, require_one_real
from jaxgreeks.engine.inputs import TIME, Inputs, Settings, is_real

# Functions made from frozen ones, each with its lasting name if it has one.
_derived: weakref.WeakKeyDictionary[PriceFunction, str | None] = weakref.WeakKeyDictionary()


def _is_derived(fn: PriceFunction) -> bool:
    return type(fn) is type(_is_derived) and fn in _derived


def _lasting_name(fn: PriceFunction) -> str | None:
    """The name of a function of the package, which the loaded code fixes."""
    home, name = getattr(fn, "__module__", None) or "", getattr(fn, "__name__", "")
    if home.startswith(loaded_code.MODULES) and getattr(sys.modules.get(home), name, None) is fn:
        return f"{home}.{name}"
    return _derived[fn] if _is_derived(fn) else None


def _is_frozen(fn: PriceFunction) -> bool:
    return bool(_lasting_name(fn)) or internals.is_jitted(fn) or _is_derived(fn)


def derive(made: PriceFunction, source: PriceFunction, how: str) -> None:
    """Say that `made` is fixed by `source` and `how`, and so is frozen if `source` is."""
    if _is_frozen(source):
        name = _lasting_name(source)
        _derived[made] = name and f"{how} of {name}"


@dataclass(frozen=True)
class Call:
    """A function and the form of its inputs: all that is handed to a tracing."""

    fn: PriceFunction
    columns: tuple[str, ...]
    kinds: tuple[Kind, ...]
    settings: Settings
    # Each whole input's name and skeleton, and the shapes and types of its arrays.
    wholes: tuple[tuple[str, Skeleton, tuple[Any, ...]], ...]
    dtype: Any
    jax_settings: tuple[Any, ...]

    @classmethod
    def of(cls, fn: PriceFunction, inputs: Inputs, settings: Settings, dtype: Any) -> "Call":
        wholes = tuple(
            (name, skeleton, tuple((x.shape, dtype if is_real(x) else x.dtype) for x in arrays))
            for name, (skeleton, arrays) in inputs.wholes.items()
        )
        columns, kinds = tuple(inputs.kinds), tuple(inputs.kinds.values())
        return cls(fn, columns, kinds, settings, wholes, dtype, internals.lowering_settings())

    @property
    def times(self) -> tuple[str, ...]:
        """The inputs that come nearer as time passes."""
        names = [*self.columns, *(name for name, _, _ in self.wholes)]
        return tuple(name for name in schema_of(self.fn).times(names) if name in names)

    def by_whole(self, arrays: Sequence[Any]) -> dict[str, list[Any]]:
        """The leading `arrays`, sorted by the whole input that they belong to."""
        rest = iter(arrays)
        return {name: [next(rest) for _ in forms] for name, _, forms in self.wholes}

    def _read(self, operands: Sequence[Array]) -> tuple[dict[str, Array], dict[str, Any]]:
        arrays = self.by_whole(operands[len(self.columns) :])
        wholes = {name: skeleton.fill(arrays[name]) for name, skeleton, _ in self.wholes}
        return dict(zip(self.columns, operands, strict=False)), wholes

    def admits(self, *operands: Array) -> Array:
        """Whether the inputs are sure to keep to their annotations."""
        kinds = dict(zip(self.columns, self.kinds, strict=True))
        try:
            found = conditions(schema_of(self.fn), kinds, *self._read(operands))
            holds = [each for _, _, each in found]
        except jax.errors.JAXTypeError:  # a rule that only NumPy can run
            return jnp.asarray(False)
        return functools.reduce(jnp.logical_and, holds, jnp.asarray(True))

    def __call__(self, *operands: Array) -> tuple[Array, Array]:
        """The price and whether the inputs are valid, from the columns and then the arrays."""
        schema, (point, wholes) = schema_of(self.fn), self._read(operands)
        pairs = zip(self.columns, self.kinds, strict=True)
        given = {name: for_formula(kind, point[name]) for name, kind in pairs if name != TIME}
        given |= {name: Wrapped(v) if schema.broadcasts else v for name, v in wholes.items()}
        with explaining(schema.name), loops.looked_after():
            price = self.fn(**given, **dict(self.settings))
        require_one_real(price, f"{schema.name} must return one real price for one contract")
        return jnp.asarray(price, self.dtype), self.admits(*operands)

    def operands(self) -> list[jax.ShapeDtypeStruct]:
        forms = [((), self.dtype)] * len(self.columns) + [f for w in self.wholes for f in w[2]]
        return [jax.ShapeDtypeStruct(*form) for form in forms]

    def trace(self) -> ir.Jaxpr:
        # A new function, or JAX would answer with the trace that it made before.
        with internals.off_any_mesh():
            return jax.make_jaxpr(lambda *operands: self(*operands))(*self.operands())


@dataclass(frozen=True)
class Price:
    """Equal prices compute the same from the same columns and arrays."""

    call: Call = field(compare=False)
    # None for one that cannot be known by its content, as when a custom derivative can be traced
    # only from within it.
    key: Fingerprint | None
    _traced: ir.Jaxpr = field(default=None, compare=False, repr=False)
    # The forms of the arrays that the function reads, which follow those of its whole inputs.
    lifted: tuple[jax.ShapeDtypeStruct, ...] = field(default=(), compare=False)

    @functools.cached_property
    def traced(self) -> ir.Jaxpr:
        return self.call.trace() if self._traced is None else self._traced

    @functools.cached_property
    def _steady(self) -> ir.Jaxpr:
        return self.traced if self.is_ours else extremes.steadied(self.traced, len(self.lifted))

    @property
    def is_ours(self) -> bool:
        """Whether it is one of the package's own products, which need not be traced to be known."""
        return self._traced is None

    @functools.cached_property
    def _mark_names(self) -> frozenset[str]:
        """One of our products is not traced to learn them. On numbers alone it is a formula."""
        if not self.is_ours:
            return self.marks.reachable
        if not self.call.wholes:
            return frozenset()
        return DiskCache(self.key).keep("marks", lambda: self.marks.reachable)

    @functools.cached_property
    def method(self) -> Method:
        return method_of(self._mark_names)

    @property
    def has_flags(self) -> bool:
        return accuracy.MARK in self._mark_names

    @property
    def marks(self) -> implicit.Marks:
        return implicit.marks_in(self.traced)

    @property
    def arrays(self) -> list[jax.ShapeDtypeStruct]:
        """What every contract shares at run time."""
        return [*self.call.operands()[len(self.call.columns) :], *self.lifted]

    def __call__(
        self,
        numbers: Sequence[Any],
        arrays: Sequence[Any],
        substituted: dict[str, Any],
        raised: list[Any] | None = None,
    ) -> Sequence[Array]:
        """As `Call`, with `substituted` at its marks, and any accuracy flags added to `raised`."""
        own = len(arrays) - len(self.lifted)
        operands = [*arrays[own:], *numbers, *arrays[:own]]
        if self.key is None and self.marks.reachable.isdisjoint(substituted):
            return self.call(*operands)
        return implicit.Substitution(substituted, raised).run(self._steady, operands)


def _afresh(call: Call, *, lift: bool) -> tuple[Price, list[Any]]:
    traced = call.trace()
    lift = lift or any(map(internals.is_tracer, ir.opened(traced)[1]))
    traced = (snapshot.of_steps if lift else snapshot.of_program)(traced)
    constants = ir.opened(traced)[1]
    wholes = [(name, len(forms)) for name, _, forms in call.wholes]
    facts = call.columns, wholes, call.times, call.jax_settings, not lift and constants
    try:
        key = fingerprint.of_program(traced, facts)
    except fingerprint.UnreadableError:
        return Price(call, None, traced), []
    if not lift:
        return Price(call, key, traced), []
    forms = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in constants)
    # While an array's conversion is held, JAX serves it to everyone, however the array changes.
    return Price(call, key, ir.with_constants(traced, forms), forms), constants


@functools.lru_cache(maxsize=1024)
def _frozen(call: Call) -> tuple[Price, list[Any]]:
    if name := _lasting_name(call.fn):
        forms = repr((call.wholes, call.dtype, call.jax_settings))
        code = loaded_code.digest()
        key = fingerprint.of_values(name, code, call.columns, call.settings, forms)
        return Price(call, key), []
    return _afresh(call, lift=False)


def price_now(call: Call) -> tuple[Price, list[Any]]:
    """The price, and the arrays that it has read."""
    implicit.require_marks()
    if _is_frozen(call.fn):
        try:
            hash(call)
        except TypeError:
            return _afresh(call, lift=True)
        # A jitted function that closes over a tracer is not the same function next time.
        if not (found := _frozen(call))[1]:
            return found
    return _afresh(call, lift=True)
