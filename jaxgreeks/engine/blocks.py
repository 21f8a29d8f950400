"""Carry a block of rows from NumPy columns through a compiled kernel, and into the results."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgreeks.compiler.cpu.tuning import ALIGNMENT
from jaxgreeks.engine.kernel import Kernel

Floats = NDArray[np.float64]


def _past_alignment(array: Floats) -> int:
    return array.__array_interface__["data"][0] // array.itemsize % ALIGNMENT


def _aligned(rows: int, size: int) -> Floats:
    spare = np.empty(rows * size + ALIGNMENT)
    start = -_past_alignment(spare) % ALIGNMENT
    return spare[start : start + rows * size].reshape(rows, size)


def _copy_span(source: NDArray[Any], start: int, target: Floats) -> None:
    """Fill `target` from `source` in C order from `start`, without flattening a broadcast."""
    if source.ndim == 1:
        target[:] = source[start : start + len(target)]
        return
    stride = source[0].size
    index, offset = divmod(start, stride)
    head = min(-offset % stride, len(target))
    if head:
        _copy_span(source[index], offset, target[:head])
        index += 1
    whole = (len(target) - head) // stride
    end = head + whole * stride
    target[head:end].reshape(whole, *source.shape[1:])[...] = source[index : index + whole]
    if end < len(target):
        _copy_span(source[index + whole], 0, target[end:])


def copy_padded(source: Floats, start: int, count: int, target: Floats) -> None:
    _copy_span(source, start, target[:count])
    # Padding with a real contract keeps a user's loops from running on nonsense.
    target[count:] = target[0]


class Columns(NamedTuple):
    """Columns that broadcast to `shape`, and the arrays that every row shares."""

    columns: Sequence[Floats]
    shape: tuple[int, ...]
    arrays: Sequence[Any]

    def split(self) -> tuple[Floats, dict[int, Floats]]:
        """The value of each column that is one number, and the others at full shape, by place."""
        numbers = np.array([0.0 if column.size > 1 else column.item() for column in self.columns])
        places = enumerate(self.columns)
        return numbers, {i: np.broadcast_to(c, self.shape) for i, c in places if c.size > 1}


class Copier:
    """Feeds `Kernel.block`."""

    def __init__(self, kernel: Kernel, size: int, given: Columns) -> None:
        self._arrays, self._has_lanes = given.arrays, bool(kernel.lanes)
        numbers, self._varying = given.split()
        self._compiled, self._block = kernel.compiled(size), _aligned(len(numbers), size)
        self._block[:] = numbers[:, None]

    def run(self, start: int, results: Floats) -> bool:
        """Fill `results` with the rows from `start`, and say whether they are surely all sound."""
        count = results.shape[1]
        for i, column in self._varying.items():
            copy_padded(column, start, count, self._block[i])
        told = [np.int64(count)] if self._has_lanes else []
        values = np.asarray(self._compiled(self._block, *self._arrays, *told))[:, :count]
        np.add(values, 0.0, out=results)  # which turns −0.0 into 0.0
        return bool(np.isfinite(values).all())


class Streamer:
    """Feeds `Kernel.stream`, from the caller's own memory wherever that will serve."""

    def __init__(self, kernel: Kernel, size: int, given: Columns) -> None:
        self._arrays, (self._numbers, self._varying) = given.arrays, given.split()
        self._compiled = kernel.compiled(size, tuple(self._varying))
        self._spare = {i: _aligned(1, size + ALIGNMENT)[0] for i in self._varying}

    def _window(self, i: int, start: int, count: int) -> tuple[Floats, int]:
        """An aligned stretch of a column, and where in it the rows from `start` begin."""
        column, spare = self._varying[i], self._spare[i]
        offset = (_past_alignment(column) + start) % ALIGNMENT
        if column.flags.c_contiguous and 0 <= start - offset <= column.size - len(spare):
            return column.reshape(-1)[start - offset :][: len(spare)], offset
        copy_padded(column, start, count, spare)
        return spare, 0

    def run(self, start: int, results: Floats) -> bool:
        """As `Copier.run`. Here a sound row has valid inputs too."""
        count, offsets = results.shape[1], np.zeros(len(self._numbers), np.int32)
        windows = {}
        for i in self._varying:
            windows[i], offsets[i] = self._window(i, start, count)
        outputs, verdicts = self._compiled(windows, offsets, self._numbers, *self._arrays)
        for result, values in zip(results, outputs, strict=True):
            result[:] = np.asarray(values)[:count]
        return all(np.asarray(sound)[:count].all() for sound in verdicts)
