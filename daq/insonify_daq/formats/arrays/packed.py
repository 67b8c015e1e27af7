"""Arrays whose numbers lie end to end in a stream, as in .mat 7 and .npz files."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from insonify_daq.formats.arrays.node import Pick

_BLOCK_BYTES = 2**18


class Stream(Protocol):
    def seek(self, position: int, /) -> object: ...
    def read(self, count: int, /) -> bytes: ...


def read_exactly(stream: Stream, count: int) -> bytes:
    data = stream.read(count)
    if len(data) < count:
        raise EOFError("it ends in the middle of an array")
    return data


@dataclass(frozen=True)
class PackedArray:
    """Reads block by block, so that a part of the array costs only that part's memory."""

    stream: Stream
    start: int
    stored: np.dtype[Any]
    shape: tuple[int, ...]
    fortran_order: bool

    def read(self, dtype: np.dtype[Any], pick: Pick) -> NDArray[Any]:
        shape = list(self.shape[::-1] if self.fortran_order else self.shape)
        rows, choices, index = 1, 1, 0
        if pick is not None:
            axis, index = len(shape) - 1 - pick[0] if self.fortran_order else pick[0], pick[1]
            rows, choices, shape[axis] = math.prod(shape[:axis]), shape[axis], 1
        result = np.empty(shape, dtype)
        if result.size:
            self._fill(result.reshape(rows, -1), choices, index)
        return result.T if self.fortran_order else result

    def _fill(self, result: NDArray[Any], choices: int, index: int) -> None:
        """Copy `stored[:, index, :]`, where the stored numbers have the shape (rows, choices, run)."""
        rows, run = result.shape
        block = _BLOCK_BYTES // self.stored.itemsize
        if rows_at_once := block // (choices * run):
            for row in range(0, rows, rows_at_once):
                part = result[row : row + rows_at_once]
                numbers = self._numbers(row * choices * run, part.size * choices)
                part[...] = numbers.reshape(-1, choices, run)[:, index]
            return
        for row in range(rows):
            for first in range(0, run, block):
                part = result[row, first : first + block]
                part[...] = self._numbers((row * choices + index) * run + first, part.size)

    def _numbers(self, first: int, count: int) -> NDArray[Any]:
        self.stream.seek(self.start + first * self.stored.itemsize)
        return np.frombuffer(read_exactly(self.stream, count * self.stored.itemsize), self.stored)
