"""The fields of one firing, as they are stepped through time."""

import math
from collections.abc import Callable

import numpy as np

from insonify_reconstruct.lanes import WIDTH
from insonify_reconstruct.waves.cells import Cells, Singles, aligned_zeros
from insonify_reconstruct.waves.kernels import ROWS, advance
from insonify_reconstruct.waves.taps import Taps

Progress = Callable[[float], None]

_STEPS_PER_PASS = 8
# Ahead of a wave the field falls through denormal numbers, which some processors handle very slowly.
# A still pressure, far below the rounding of any wave, swallows them on every processor.
_STILL_PRESSURE = 1e-15
_FORERUN = 16
"""Cells by which the stencil lets a trace of a wave outrun the highest speed."""


class Shot:
    """Steps only the cells that the sources' waves can have reached, and that can still reach a receiver."""

    def __init__(
        self, cells: Cells, courant: float, sources: Taps, drive: Singles, progress: Progress
    ) -> None:
        """`drive` is what each step adds, per source. `courant` is the most cells that a wave goes in one."""
        self._cells, self._courant, self._sources = cells, courant, sources
        self.scale = float(np.abs(drive).max())
        """The unit of the fields."""
        self._drive = np.ascontiguousarray(drive / (self.scale or 1), np.float32)
        self._fields = tuple(aligned_zeros(len(cells.modulus)) for _ in range(4))
        self._fields[0][cells.modulus > 0] = _STILL_PRESSURE
        self._done, self._progress = 0, progress
        self._fired, self._nowhere = self._bounds(sources), Taps.none(cells)

    @property
    def pressure(self) -> Singles:
        return self._fields[0].reshape(-1, self._cells.stride)

    def run_to(self, steps: int) -> None:
        self._run(steps, self._nowhere, np.zeros((len(self._drive), 0), np.float32))

    def record(self, receivers: Taps, count: int) -> Singles:
        """Take every step. The result is the pressure after each, shape (steps, receivers)."""
        out = np.zeros((len(self._drive), count), np.float32)
        self._run(len(out), receivers, out)
        out *= self.scale
        return out

    def _run(self, steps: int, receivers: Taps, out: Singles) -> None:
        total, shape = len(self._drive), self.pressure.shape
        fired, heard = self._fired, self._bounds(receivers)
        while self._done < steps:
            now = slice(self._done, min(self._done + _STEPS_PER_PASS, steps))
            grown, left = (self._courant * count + _FORERUN for count in (now.stop, total - now.start))
            window: list[int] = []
            for axis, (block, frame) in enumerate(((ROWS, ROWS), (WIDTH, 0))):
                low = max(fired[axis][0] - grown, heard[axis][0] - left, block)
                high = min(fired[axis][1] + grown, heard[axis][1] + left, shape[axis] - frame)
                window += block * math.floor(low / block), block * math.ceil(max(low, high) / block)
            advance(
                self._fields, self._cells, tuple(window), self._sources, self._drive[now], receivers, out[now]
            )
            self._done = now.stop
            self._progress(self._done / total)

    def _bounds(self, taps: Taps) -> list[tuple[int, int]]:
        """The range of the taps' rows and of their columns: without taps, the whole grid's."""
        if not len(taps.cell):
            return [(0, size) for size in self.pressure.shape]
        return [(int(index.min()), int(index.max())) for index in np.divmod(taps.cell, self._cells.stride)]
