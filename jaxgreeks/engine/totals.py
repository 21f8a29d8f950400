"""The gradient of a weighted sum of prices by what the rows share, in one reverse pass a block."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgreeks import threads
from jaxgreeks.arguments.quoted import MarketObject, unshocked_quotes
from jaxgreeks.compiler.cpu import tuning
from jaxgreeks.compiler.cpu.few_loops import InTurn, in_few_loops
from jaxgreeks.compiler.marks import accuracy, turns
from jaxgreeks.engine.blocks import Columns, Floats, copy_padded
from jaxgreeks.engine.differentiate import FLAGS
from jaxgreeks.engine.inputs import entries, is_real
from jaxgreeks.engine.kernel import Compilations, Options
from jaxgreeks.engine.program import DerivativeProgram, Output, either_mode
from jaxgreeks.engine.sharing import cost_alone

# A block has at most so many rows, elements in any one array, and numbers computed. The reverse
# pass keeps a share of the last, over every turn of a loop.
_BLOCK_ROWS, _BLOCK_ELEMENTS, _BLOCK_WORK = 16_392, 2**19, 2**24
# The smaller blocks of a price that is light.
_FEW_ROWS, _SOME_ROWS = 136, 4104
# A solver's rows, which are differentiated one after another.
_ROWS_IN_TURN = 8
_TALLY = slice(-accuracy.TALLY_SIZE, None)


def _with_slopes(whole: Any, arrays: list[Array]) -> dict[int, Array]:
    """The arrays of a whole input that are differentiated: of a market object, its quotes alone."""
    parts = whole if isinstance(whole, list) else [whole]
    objects = [part for part in parts if isinstance(part, MarketObject)]
    labels = {
        id(x) for part in objects for x in jax.tree.leaves(part) if x is not unshocked_quotes(part)
    }
    return {i: x for i, x in enumerate(arrays) if is_real(x) and id(x) not in labels}


def total_gradient(
    program: DerivativeProgram,
    arrays: Sequence[Array],
    weights: Array,
    columns: Sequence[Array],
    is_final: bool = False,
) -> Array:
    """The weighted sum, which is the program's first output, and then its derivatives.

    A column is one number, or has one for each weight. An object's dates and strikes get zero.
    A tally of accuracy flags comes last, if the contract asks for it. The result is final if
    no caller will differentiate it again.
    """
    call, dtype = program.price.call, weights.dtype
    point, wholes = dict(zip(program.columns, columns, strict=True)), call.by_whole(arrays)
    others = arrays[sum(map(len, wholes.values())) :]
    names = [partial[0] for partial, _ in program.outputs if partial not in ((), FLAGS)]
    start: dict[str, Any] = {name: point[name] for name in names if name in point}
    for name, skeleton, _ in call.wholes:
        if entries(name) in names:
            start[entries(name)] = _with_slopes(skeleton.fill(wholes[name]), wholes[name])

    def total(at: dict[str, Any], mode: turns.Mode | None) -> tuple[Array, tuple[Array, Array]]:
        shared = [
            at.get(entries(name), {}).get(i, x)
            for name in wholes
            for i, x in enumerate(wholes[name])
        ]
        rows = {name: at.get(name, x) for name, x in point.items()}
        axes = {name: 0 if x.ndim else None for name, x in rows.items()}
        price = functools.partial(program.with_flags, [*shared, *others], mode=mode)
        if len(weights) == 1:  # `vmap` would take both sides of every branch
            prices, flagged = (x[None] for x in price({n: x.reshape(()) for n, x in rows.items()}))
        else:
            prices, flagged = jax.vmap(price, [axes], axis_size=len(weights))(rows)
        value = jnp.sum(weights * prices)
        return value, (value, flagged)

    def gradient(reverse: bool) -> Any:
        mode: turns.Mode = "reverse" if reverse else "forward"
        alone = functools.partial(total, mode=mode if is_final and len(weights) == 1 else None)
        return (jax.grad if reverse else jax.jacfwd)(alone, has_aux=True)(start)

    slopes, (value, flagged) = either_mode(gradient)
    for name, own in wholes.items():
        if (found := slopes.get(entries(name))) is not None:
            each = enumerate(own)
            slopes[entries(name)] = [found.get(i, jnp.zeros_like(x)) for i, x in each if is_real(x)]
    parts = jax.tree.leaves([value, *(slopes[name] for name in names)])
    parts += [accuracy.joined(flagged)] if flagged.ndim > 1 else []
    return jnp.concatenate([x.ravel().astype(dtype) for x in parts])


def _in_turn(
    program: DerivativeProgram, block: Callable[..., list[Array]], forms: list[Any]
) -> tuple[jax.stages.Lowered, Options]:
    """`block` for one row after another, up to the last that has any weight."""
    count, size = forms[0].shape

    def one(*operands: Array) -> list[Array]:
        return [*block(jnp.stack(operands[:count])[:, None], *operands[count:]), jnp.array(True)]

    number = jax.ShapeDtypeStruct((), np.float64)
    each = InTurn(jax.make_jaxpr(one)(*[number] * count, *forms[1:]), count)

    def summed(rows: Array, *shared: Array) -> list[Array]:
        found = each(rows, jnp.max((rows[0] != 0) * np.arange(size)) + 1, shared)
        total = found.sum(axis=1)
        if program.outputs[-1:] == (Output(FLAGS),):
            total = total.at[_TALLY].set(accuracy.joined(found[_TALLY].T))
        return [total]

    return jax.jit(summed).lower(*forms), each.options


class TotalKernel(Compilations):
    """`total_gradient` for blocks of rows."""

    def __init__(self, program: DerivativeProgram, device: Any) -> None:
        super().__init__(program, device, "total")
        self._is_in_turn = self.method.has_sweeps and self.on_cpu
        self._most = self._disk.keep("rows", self._most_rows)

    def _most_rows(self) -> int:
        if self.method.runs_alone:
            return 1
        work, width = cost_alone(self.program)
        return max(1, min(_BLOCK_ROWS, _BLOCK_ELEMENTS // width, _BLOCK_WORK // max(work, 1)))

    def size_for(self, rows: int) -> int:
        if self._is_in_turn:
            return _ROWS_IN_TURN
        few = 1 if self._most < 1024 else _FEW_ROWS
        if rows <= 8 * few and 2 * rows <= self._most:
            return few
        return min(self._most, _SOME_ROWS) if rows <= 16 * _SOME_ROWS else self._most

    def _lower(self, size: int, varying: tuple[int, ...]) -> tuple[jax.stages.Lowered, Options]:
        def block(rows: Array, numbers: Array, *arrays: Array) -> list[Array]:
            """`rows` holds the weights, and then the columns at `varying`."""
            columns = dict(enumerate(numbers)) | dict(zip(varying, rows[1:], strict=True))
            return [total_gradient(self.program, arrays, rows[0], [*columns.values()], True)]

        shapes = (1 + len(varying), size), (len(self.program.columns),)
        forms = [*(jax.ShapeDtypeStruct(s, np.float64) for s in shapes), *self.program.arrays]
        if not self.on_cpu:
            return jax.jit(block).lower(*forms), {}
        if self._is_in_turn:
            return _in_turn(self.program, block, forms)
        staged, needed = in_few_loops(jax.make_jaxpr(block)(*forms))
        return jax.jit(staged).lower(*forms), needed


_kernel_for = functools.lru_cache(maxsize=256)(TotalKernel)


def added(program: DerivativeProgram, one: Any, other: Any) -> Any:
    """Two results of `total_gradient` together."""
    total = one + other
    if program.outputs[-1:] == (Output(FLAGS),):
        total[_TALLY] = accuracy.joined(np.stack([one[_TALLY], other[_TALLY]]))
    return total


def run_total(program: DerivativeProgram, device: Any, given: Columns, weights: Floats) -> Floats:
    """`total_gradient` over a batch of any size, in memory that does not grow with it."""
    columns, shape, arrays = given
    varying = tuple(i for i, column in enumerate(columns) if column.size != 1)
    if not (rows := math.prod(shape)):
        return np.zeros(program.width)
    tuning.keep_blocks_in_memory()
    kernel = _kernel_for(program, device)
    size = kernel.size_for(rows)
    compiled, blocks = kernel.compiled(size, varying), -(-rows // size)
    numbers = np.array([column.flat[0] for column in columns], float)
    shared = jax.device_put([numbers, *arrays], device) if blocks > 1 else [numbers, *arrays]
    sources = [np.broadcast_to(x, shape or (1,)) for x in (weights, *(columns[i] for i in varying))]
    # Blocks are added in a fixed order, so that the threads' timing cannot change the last digit.
    stretch = -(-blocks // 64)
    sums = np.zeros((-(-blocks // stretch), program.width))

    def work(parts: Iterable[int]) -> None:
        block = np.empty((len(sources), size))
        with jax.enable_x64(True):
            for part in parts:
                for start in range(0, rows, size)[part * stretch : (part + 1) * stretch]:
                    count = min(size, rows - start)
                    for source, target in zip(sources, block, strict=True):
                        copy_padded(source, start, count, target)
                    block[0, count:] = 0
                    sums[part] = added(program, sums[part], np.asarray(compiled(block, *shared)[0]))

    threads.share(work, len(sums))
    return functools.reduce(functools.partial(added, program), sums)
