"""The function of one contract that every kernel maps: a price in, its derivatives out."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgreeks.arguments import assets
from jaxgreeks.arguments.roles import UNDERLYING_PRICES
from jaxgreeks.arguments.schema import schema_of
from jaxgreeks.arguments.whole import split
from jaxgreeks.compiler import internals, ir, loops
from jaxgreeks.compiler.caching.fingerprint import Fingerprint
from jaxgreeks.compiler.marks import accuracy, implicit, turns
from jaxgreeks.engine.differentiate import FLAGS, STRAIGHT, STRATEGIES, Partial, Point, by_vectors
from jaxgreeks.engine.inputs import TIME, entries, is_real
from jaxgreeks.engine.price import Price
from jaxgreeks.errors import InputError

# In a point: 1 for the asset that is moved, and 0 for the others.
_ASSET = "the asset that moves"


class Output(NamedTuple):
    """`scale` times a partial derivative of the price."""

    partial: Partial
    scale: float = 1.0


@jax.custom_jvp
def _of_one(move: Array, asset: Array) -> Array:
    """A move that is zero, of one asset. Only its slope says which, so all share one price."""
    return jnp.zeros(asset.shape, move.dtype)


_of_one.defjvp(lambda given, slopes: (_of_one(*given), slopes[0] * given[1]))


def _offset(arrays: Sequence[Array], vector: Array) -> list[Array]:
    """The real arrays, each plus its own stretch of `vector`."""
    moved, start = [], 0
    for array in arrays:
        if is_real(array):
            start += array.size
            array = array + vector[start - array.size : start].reshape(array.shape)
        moved.append(array)
    return moved


@dataclass(frozen=True)
class DerivativeProgram:
    """All that decides what is compiled.

    It takes the arrays that all contracts share, and then one number for each column. An output
    that is by a whole input is a vector.
    """

    price: Price = field(compare=False)
    outputs: tuple[Output, ...]
    key: Fingerprint

    @classmethod
    def of(cls, price: Price, outputs: Iterable[Output]) -> "DerivativeProgram":
        unshared = Fingerprint(str(id(price)), is_lasting=False)
        return cls(price, tuple(outputs), price.key or unshared)

    @property
    def name(self) -> str:
        return schema_of(self.price.call.fn).name

    @property
    def columns(self) -> tuple[str, ...]:
        return self.price.call.columns

    @property
    def arrays(self) -> list[jax.ShapeDtypeStruct]:
        """The price's, and last the replicate if it is sampled."""
        replicate = jax.ShapeDtypeStruct((), self.price.call.dtype)
        return self.price.arrays + [replicate] * self.price.method.is_sampled

    @functools.cached_property
    def _vectors(self) -> dict[str, int]:
        """The length of each whole input that there is a derivative by."""
        wanted = {name for output in self.outputs for name in output.partial}
        return {
            entries(name): sum(math.prod(s) for s, t in forms if jnp.issubdtype(t, jnp.floating))
            for name, _, forms in self.price.call.wholes
            if entries(name) in wanted
        }

    def _assets(self, partial: Partial) -> int:
        """How many assets a derivative is taken for, one at a time; 0 if it is by none."""
        schema = schema_of(self.price.call.fn)
        return max((schema.argument(name).assets for name in partial), default=0)

    @functools.cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        """Of each output."""

        def shape(partial: Partial) -> tuple[int, ...]:
            if partial == FLAGS:
                return (accuracy.TALLY_SIZE,)
            if not self.price.call.wholes:
                return ()
            lengths = [self._vectors[name] for name in partial if name in self._vectors]
            lengths = [count] if (count := self._assets(partial)) else lengths
            return (math.prod(lengths),) if lengths else ()

        return [shape(output.partial) for output in self.outputs]

    @property
    def width(self) -> int:
        """How many numbers the outputs hold for one contract."""
        return sum(map(math.prod, self.shapes))

    @property
    def _is_curved_in_spot(self) -> bool:
        return any(p.count(name) > 1 for p, _ in self.outputs for name in UNDERLYING_PRICES)

    def _ageing(self, later: Array) -> dict[str, Any]:
        if implicit.ELAPSED in self.price.marks.hidden:
            raise InputError(
                f"{self.name} reads a curve, a surface or dividends inside a custom derivative, "
                "where time cannot pass for them; read them outside it, or leave out theta"
            )
        if implicit.ELAPSED not in self.price.marks.reachable:
            return {}
        # Inside another verb's function, time is already passing.
        return {implicit.ELAPSED: implicit.read(implicit.ELAPSED) - later, implicit.AGEING: 1}

    def priced(
        self,
        arrays: Sequence[Array],
        point: Point,
        raised: list[Any] | None = None,
        mode: turns.Mode | None = None,
    ) -> Array:
        """The price. Besides the columns, `point` may hold moves of time and of the wholes.

        `mode` is how it will be differentiated, if that is known.
        """
        substituted: dict[str, Any] = {turns.MARK: mode} if mode else {}
        if self.price.method.is_sampled:
            *arrays, substituted[implicit.REPLICATE] = arrays
        numbers = {name: point[name] for name in self.columns}
        wholes = self.price.call.by_whole(arrays)
        lifted = arrays[sum(map(len, wholes.values())) :]
        for name, skeleton, _ in self.price.call.wholes:
            if entries(name) in point:
                wholes[name] = _offset(wholes[name], point[entries(name)])
            if name in point:
                by = _of_one(point[name], point[_ASSET]) if self._assets((name,)) else point[name]
                wholes[name] = split(name, assets.shocked(skeleton.fill(wholes[name]), by))[1]
        if self._is_curved_in_spot and STRAIGHT not in point:
            substituted[implicit.SMOOTH] = True

        def run(substituted: dict[str, Any], raised: list[Any] | None = None) -> Array:
            moved = [x for each in wholes.values() for x in each]
            return self.price(list(numbers.values()), [*moved, *lifted], substituted, raised)[0]

        if TIME in self.columns and implicit.FIXED in self.price.marks.reachable:
            substituted |= implicit.as_given(run)
        if TIME in point:
            substituted |= self._ageing(point[TIME])
            for name in self.price.call.times:
                if name in wholes:
                    wholes[name] = [x + point[TIME] for x in wholes[name]]
                else:
                    numbers[name] += point[TIME]
        return run(substituted, raised)

    def with_flags(
        self, arrays: Sequence[Array], point: Point, mode: turns.Mode | None = None
    ) -> tuple[Array, Array]:
        """The price, and a tally of its accuracy flags. Unasked, a flag makes the price NaN."""
        raised: list[Any] | None = [] if Output(FLAGS) in self.outputs else None
        price = self.priced(arrays, point, raised, mode)
        if raised is None:
            return price, jnp.zeros((), price.dtype)
        order = max((len(partial) for partial, _ in self.outputs if partial != FLAGS), default=0)
        return price, accuracy.tally(raised, price.dtype, order)

    def _partials(self) -> list[Partial]:
        """With one date alone, the passing of time is the derivative by it, and no more work."""
        partials = [output.partial for output in self.outputs]
        times = self.price.call.times
        is_alone = len(times) == 1 and times[0] in self.columns
        if not is_alone or any(implicit.ELAPSED in names for names in self.price.marks):
            return partials
        swapped = ([times[0] if n == TIME else n for n in p] for p in partials)
        return [tuple(p if self._vectors else sorted(p)) for p in swapped]

    def __call__(
        self, arrays: Sequence[Array], *numbers: Array, is_final: bool = False
    ) -> list[Array]:
        """The outputs. They are final if no caller will differentiate them again."""
        point, partials = dict(zip(self.columns, numbers, strict=True)), self._partials()
        dtype = self.price.call.dtype
        point |= {name: jnp.zeros(length, dtype) for name, length in self._vectors.items()}
        moved = (name for partial in partials if partial != FLAGS for name in partial)
        point = {name: jnp.zeros((), dtype) for name in moved} | point
        is_forward = (
            is_final and not self._vectors and self.price.method.differentiation == "forward"
        )
        price = functools.partial(self.with_flags, arrays, mode="forward" if is_forward else None)
        method = by_vectors if self._vectors else STRATEGIES[self.price.method.differentiation]
        is_first_order = max(map(len, partials), default=0) < 2
        may_reverse = is_first_order or not loops.has_rule_in_a_loop(self.price.traced)

        def at(point: Point) -> list[Array]:
            return either_mode(lambda back: method(price, partials, point, back and may_reverse))

        if count := max(map(self._assets, partials), default=0):
            # What does not depend on the asset, as a simulation's reverse pass, is done once.
            each = jax.vmap(lambda own: at({**point, _ASSET: own}))(jnp.eye(count, dtype=dtype))
            values = [x if self._assets(p) else x[0] for x, p in zip(each, partials, strict=True)]
        else:
            values = at(point)
        return [v * output.scale for v, output in zip(values, self.outputs, strict=True)]

    @functools.cached_property
    def traced(self) -> ir.Jaxpr:
        """From the columns and then the arrays, the outputs and then whether inputs are valid."""
        count = len(self.columns)

        def checked(*operands: Array) -> list[Array]:
            outputs = self(operands[count:], *operands[:count], is_final=True)
            return [*outputs, self.price.call.admits(*operands)]

        with internals.off_any_mesh():
            return jax.make_jaxpr(checked)(*self.price.call.operands()[:count], *self.arrays)


def either_mode(derivatives: Callable[[bool], Any]) -> Any:
    """`derivatives(reverse)`. A loop of unknown length can only be differentiated forwards."""
    try:
        return derivatives(True)
    except ValueError as error:
        if internals.fault_in(error) != "no reverse mode":
            raise
        return derivatives(False)


def map_contracts(one: Callable[..., Any], columns: Sequence[Array]) -> Any:
    """`vmap` over each axis of columns of one rank.

    An axis of length one is not mapped, so on a grid, work that needs only the expiry is done
    once for each expiry.
    """
    if not columns or columns[0].ndim == 0:
        return one(*columns)
    length = max((len(column) for column in columns), key=lambda n: n != 1)
    axes = [0 if len(column) == length else None for column in columns]
    rows = [c if axis == 0 else c[0] for c, axis in zip(columns, axes, strict=True)]
    return jax.vmap(lambda *row: map_contracts(one, row), axes)(*rows)
