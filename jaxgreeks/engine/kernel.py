"""A contract compiled for blocks of rows, in a few fixed sizes."""

import abc
import functools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgreeks.compiler import cost, ir, xla
from jaxgreeks.compiler.caching.cache import DiskCache
from jaxgreeks.compiler.cpu import tuning
from jaxgreeks.compiler.cpu.few_loops import FewLoops, InTurn
from jaxgreeks.compiler.cpu.narrowed import Narrowed
from jaxgreeks.compiler.cpu.one_loop import OneLoop
from jaxgreeks.compiler.cpu.straight_line import NotStraightError, StraightLine
from jaxgreeks.engine.program import DerivativeProgram
from jaxgreeks.engine.sharing import rows_sharing
from jaxgreeks.progress import showing
from jaxgreeks.threads import cores

_ACCELERATOR_ELEMENTS = 2**20
# What one compilation is for: a block size, and for a stream, the columns that vary.
Variant = tuple[int, tuple[int, ...]]
Options = dict[str, Any]


def block_rows(program: DerivativeProgram, platform: str) -> int:
    """How many contracts to `vmap` over at once."""
    elements = tuning.BLOCK_ELEMENTS if platform == "cpu" else _ACCELERATOR_ELEMENTS
    return max(1, elements // cost.of_rows(program.traced, len(program.columns)).width)


@functools.lru_cache(maxsize=8)
def _flattened(program: DerivativeProgram, shares_work: bool) -> StraightLine:
    """Traced once for all of a contract's kernels."""
    return (StraightLine if shares_work else Narrowed)(program.traced)


class Compilations(abc.ABC):
    """A program's kernels, by variant. Each is compiled once, and kept in memory and on disk."""

    def __init__(self, program: DerivativeProgram, device: Any, *facts: Any) -> None:
        self.program, self.device, self.on_cpu = program, device, device.platform == "cpu"
        self.method = program.price.method
        key = program.key if self.on_cpu else None
        self._disk = DiskCache(key, program.outputs, device.id, *facts)
        self._compiled: dict[Variant, Callable[..., Any]] = {}
        self._compiling = threading.Lock()

    @abc.abstractmethod
    def _lower(self, size: int, varying: tuple[int, ...]) -> tuple[jax.stages.Lowered, Options]:
        """Also the options that it needs on a CPU."""

    def _waiting(self) -> AbstractContextManager[Any]:
        return showing(f"jaxgreeks is compiling {self.program.name}; later calls will not wait…")

    def _compile(self, size: int, varying: tuple[int, ...]) -> Any:
        with self._waiting(), jax.default_device(self.device):
            lowered, needed = self._lower(size, varying)
            if not self.on_cpu:
                return lowered.compile()
            return tuning.compile_tuned(lowered, size, needed, self.method.compiler_options)

    def compiled(self, size: int, varying: tuple[int, ...] = ()) -> Callable[..., Any]:
        with self._compiling:
            if (size, varying) not in self._compiled:
                self._compiled[size, varying] = self._disk.keep(
                    (size, varying),
                    functools.partial(self._compile, size, varying),
                    xla.serialise,
                    functools.partial(xla.deserialise, device=self.device),
                )
            return self._compiled[size, varying]


class Kernel(Compilations):
    """Maps a block of float64 columns, and the arrays that its rows share, to its outputs.

    The columns in `shared` are the same throughout a block, so work on them alone is done once.
    Nothing is traced for what is found on disk.
    """

    def __init__(self, program: DerivativeProgram, device: Any, shared: frozenset[int]) -> None:
        super().__init__(program, device, sorted(shared))
        self.shared = shared
        with self._waiting():
            # Only a kernel of a few loops has lanes.
            self.is_one_loop, self.lanes, self.sizes = self._disk.keep("plan", self._plan)

    @functools.cached_property
    def _one_loop(self) -> OneLoop | None:
        is_plain = all(x.shape == () and x.dtype == np.float64 for x in self.program.arrays)
        try:
            return OneLoop(_flattened(self.program, bool(self.shared))) if is_plain else None
        except NotStraightError:
            return None

    @functools.cached_property
    def _few_loops(self) -> FewLoops | None:
        try:
            return FewLoops(_flattened(self.program, bool(self.shared)), len(self.program.columns))
        except NotStraightError:
            return None

    @functools.cached_property
    def _in_turn(self) -> InTurn | None:
        is_solved = self.method.has_sweeps and self.on_cpu
        return InTurn(self.program.traced, len(self.program.columns)) if is_solved else None

    def _plan(self) -> tuple[bool, int, tuple[int, ...]]:
        if self._in_turn:
            return False, 1, (tuning.ROWS_IN_TURN,)
        if self.method.runs_alone and not self.method.has_sweeps and not self.shared:
            return False, 0, (1,)
        if self.on_cpu and not self.shared and self._one_loop:
            return True, 0, tuning.ONE_LOOP_SIZES
        if self.on_cpu and len(self.shared) < len(self.program.columns) and self._few_loops:
            alone = () if self.shared or self._few_loops.is_light else (1,)
            return False, self._few_loops.lanes, (*alone, *self._few_loops.sizes)
        if self.shared:
            return False, 0, (rows_sharing(self.program, self.shared),)
        most = block_rows(self.program, self.device.platform)
        return False, 0, (1, most // 32, most) if most >= 512 else tuple(sorted({1, most}))

    def size_for(self, rows: int) -> int:
        """The block size for a batch: a few runs of a small block beat one mostly of padding."""
        size = next((size for size in self.sizes if rows <= 4 * size), self.sizes[-1])
        return tuning.stream_size(rows) if self.streams(size) else size

    def streams(self, size: int) -> bool:
        """Whether `stream` is what is compiled at this size, and not `block`."""
        return self.is_one_loop and size in tuning.STREAM_SIZES

    def rows_at_once(self, size: int, rows: int) -> int:
        """How much of a block to fill. Where padding costs nothing, every core is given some."""
        if not self.lanes or size == 1:
            return size
        # Contracts that run in turn differ in cost, so a core takes its share in a few goes.
        goes = cores() * (tuning.GOES_IN_TURN if self.lanes == 1 < cores() else 1)
        return min(size, self.lanes * math.ceil(rows / (goes * self.lanes)))

    def _in_one_loop(
        self, columns: list[Array], arrays: Sequence[Array], size: int
    ) -> tuple[list[Array], list[Array]]:
        assert self._one_loop
        return self._one_loop(columns + [lax.broadcast(x, [size]) for x in arrays])

    def block(self, columns: Array, *arrays: Array) -> Array:
        """(columns, rows) to (outputs, rows). One array each way is the quickest call to start.

        With lanes, the count of real rows comes after the `arrays`.
        """
        size = columns.shape[1]
        if self.is_one_loop:
            return jnp.stack(self._in_one_loop(list(columns), arrays, size)[0])
        if self._in_turn:
            return self._in_turn(columns, arrays[-1], arrays[:-1])
        if self.method.runs_alone and size == 1:
            *outputs, _ = ir.run_jaxpr(self.program.traced, *columns[:, 0], *arrays)
            return jnp.concatenate([output.reshape(-1, 1) for output in outputs])
        if self.lanes:
            assert self._few_loops
            return self._few_loops(columns, arrays[-1], self.shared, arrays[:-1])

        def one(*numbers: Array) -> list[Array]:
            return ir.run_jaxpr(self.program.traced, *numbers, *arrays)[:-1]

        axes = [None if i in self.shared else 0 for i in range(len(columns))]
        each = jax.vmap(one, axes, out_axes=-1, axis_size=size)
        outputs = each(*(c[0] if i in self.shared else c for i, c in enumerate(columns)))
        return jnp.concatenate([jnp.atleast_2d(output) for output in outputs])

    def stream(
        self,
        size: int,
        windows: Mapping[int, Array],
        offsets: Array,
        numbers: Array,
        *arrays: Array,
    ) -> tuple[list[Array], list[Array]]:
        """`OneLoop`'s results. A column starts at its offset in its window, or is one number."""
        shape = [size]
        columns = [lax.broadcast(number, shape) for number in numbers]
        for i, rows in windows.items():
            columns[i] = lax.dynamic_slice(rows, [offsets[i]], shape, allow_negative_indices=False)
        return self._in_one_loop(columns, arrays, size)

    def _lower(self, size: int, varying: tuple[int, ...]) -> tuple[jax.stages.Lowered, Options]:
        """`block`, or `stream` with a window for each column in `varying`."""
        n, arrays, spec = len(self.program.columns), self.program.arrays, jax.ShapeDtypeStruct
        needed = (
            xla.KEEP_REDUCER
            if self.is_one_loop
            else xla.KEEP_REDUCERS_ANYWHERE
            if self.lanes
            else {}
        )
        needed = self._in_turn.options if self._in_turn else needed
        if not self.streams(size):
            count = [spec((), np.int64)] if self.lanes else []
            return jax.jit(self.block).lower(spec((n, size), np.float64), *arrays, *count), needed
        windows = dict.fromkeys(varying, spec((size + tuning.ALIGNMENT,), np.float64))
        forms = windows, spec((n,), np.int32), spec((n,), np.float64), *arrays
        return jax.jit(self.stream, static_argnums=0).lower(size, *forms), needed


kernel_for = functools.lru_cache(maxsize=256)(Kernel)
