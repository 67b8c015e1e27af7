"""Interpolation of a spectrum in two dimensions, at places that are worked out once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.blocks.gridding import STEPS, TAPS
from insonify_plugins.blocks.lanes import WIDTH, load, splat, store

SINC_TAPS = WIDTH // 2  # as many complex values as the lanes hold
SINC_PADDING = 1.6


def sinc_table() -> NDArray[np.float32]:
    """For a spectrum that was not deapodised: a windowed sinc, good to -50 dB at `SINC_PADDING`."""
    distance = np.arange(SINC_TAPS) - (SINC_TAPS / 2 - 1) - np.arange(STEPS)[:, None] / STEPS
    window = np.i0(4.7 * np.sqrt(1 - (2 * distance / SINC_TAPS) ** 2)) / np.i0(4.7)
    return (np.sinc(distance) * window).astype(np.float32)


def first_tap(position: NDArray[Any], taps: int) -> tuple[NDArray[np.int64], NDArray[np.uint16]]:
    """For fractional indices: the first index that a kernel touches, and which row of its table weights them."""
    first, step = np.divmod(np.rint((position - (taps / 2 - 1)) * STEPS).astype(np.int64), STEPS)
    return first, step.astype(np.uint16)


def phasor(turns: NDArray[Any]) -> Complex:
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


@dataclass(frozen=True)
class Taps:
    """Where each of a list of values is read from, what it is multiplied by, and where it is added."""

    source: NDArray[np.uint32]
    row_step: NDArray[np.uint16]
    column_step: NDArray[np.uint16]
    factor: Complex
    target: NDArray[np.uint32]


class Interpolator:
    """Reads arrays of one shape with one kernel. Rows are periodic, and columns beyond the array are zero."""

    def __init__(self, shape: tuple[int, int], table: NDArray[np.float32]) -> None:
        self.shape, self._table, self._taps = shape, table, table.shape[1]
        self._lanes = np.repeat(np.pad(table, ((0, 0), (0, SINC_TAPS - self._taps))), 2)

    def buffer(self) -> Complex:
        """Room for an array in its first rows, and for the taps that reach past its end."""
        return np.zeros((self.shape[0] + self._taps + 1, self.shape[1]), np.complex64)

    def taps(self, row: NDArray[Any], column: NDArray[Any], factor: NDArray[Any], target: Any) -> Taps:
        row, row_step = first_tap(row, self._taps)
        column, column_step = first_tap(column, self._taps)
        inside = (column >= 0) & (column <= self.shape[1] - self._taps)
        source = row % self.shape[0] * self.shape[1] + column
        return Taps(
            source[inside].astype(np.uint32),
            row_step[inside],
            column_step[inside],
            factor[inside].astype(np.complex64),
            target[inside].astype(np.uint32),
        )

    def add(self, buffer: Complex, taps: Taps, out: Complex) -> None:
        """Add the interpolated values to `out`, which `taps.target` indexes as if it were flat."""
        buffer[self.shape[0] : self.shape[0] + self._taps] = buffer[: self._taps]
        places = taps.source, taps.row_step, taps.column_step, taps.factor, taps.target
        source = buffer.reshape(-1).view(np.float32)
        _gather(source, 2 * self.shape[1], places, self._table, self._lanes, out.reshape(-1))


_BATCH = 64


@sdk.kernel
def _gather(source: Any, stride: int, places: Any, table: Any, lanes: Any, out: Any) -> None:
    first, row_step, column_step, factor, target = places
    terms = np.empty(_BATCH * WIDTH, np.float32)
    for start in range(0, len(first), _BATCH):
        count = min(_BATCH, len(first) - start)
        for i in range(count):
            value = np.uint64(start + i)
            at, step, total = 2 * np.int64(first[value]), row_step[value], splat(np.float32(0))
            for row in range(0, table.shape[1], TAPS):
                for tap in range(TAPS):
                    total = total + splat(table[step, np.uint64(row + tap)]) * load(source, at)
                    at += stride
            store(terms, i * WIDTH, total * load(lanes, np.int64(column_step[value]) * WIDTH))
        # The lanes are summed in a pass of their own, so that no load waits for the store before it.
        for i in range(count):
            value, re, im = np.uint64(start + i), np.float32(0), np.float32(0)
            for lane in range(0, WIDTH, 2):
                re += terms[np.uint64(i * WIDTH + lane)]
                im += terms[np.uint64(i * WIDTH + lane + 1)]
            out[target[value]] += np.complex64(complex(re, im)) * factor[value]


@sdk.kernel
def spread(values: Any, first: Any, step: Any, table: Any, stride: Any, out: Any) -> None:
    """The reverse of interpolating between rows: share each value among the rows round it. `out` is flat."""
    for i in range(len(values)):
        value, at = values[i], np.uint64(first[i])
        for tap in range(TAPS):
            weight = table[step[i], tap]
            out[at] += np.complex64(complex(weight * value.real, weight * value.imag))
            at += np.uint64(stride)
