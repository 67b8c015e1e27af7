"""Delay-and-sum for any geometry, one small tile of pixels at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.das.kernels import sum_tile
from insonify_plugins.das.pairs import Pairs
from insonify_plugins.das.tables import Table, Tables
from insonify_plugins.das.transmission import Mute, PairOptions, within_opening

_TILES_PER_TASK = 8
_TRACES_PER_TASK = 128


class TileSum:
    def __init__(
        self, scene: sdk.Scene, options: PairOptions, pairs: Pairs, depths: NDArray[Any] | None = None
    ) -> None:
        pairs = within_opening(pairs, scene.geometry.elements, options.opening_angle)
        self._pairs, self._shape = pairs, scene.grid.shape
        self._leg_count = len(scene.geometry.elements) + len(pairs.wavefronts)
        self._tables = Tables(scene, options, pairs, depths)
        self._data = np.zeros((len(pairs.legs), self._tables.baseband.count), np.complex64)
        self._mute = None
        if options.direct_wave == "mute":
            low, high = sdk.signal_band(scene.geometry, options.band)
            self._mute = Mute(scene, pairs, self._tables.rays, self._tables.baseband, high - low)

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        pairs, tables = self._pairs, self._tables
        image = np.empty([len(axis) for axis in tables.axes], np.complex64)

        def demodulate(rows: slice) -> None:
            tables.baseband.fill(self._data[rows], frame, rows, pairs.traces[rows], pairs.weights[rows])
            self._data[rows, :1] = self._data[rows, -2:] = 0
            if self._mute:
                self._mute.apply(self._data, rows)

        def add(batch: slice) -> None:
            for number, tile in enumerate(tables.tiles[batch], batch.start):
                sdk.report_progress(number / len(tables.tiles))
                target = image[tile]
                target.real, target.imag = self._pixels(number)[:, : target.size].reshape(2, *target.shape)

        sdk.parallel(demodulate, sdk.chunks(len(self._data), _TRACES_PER_TASK))
        sdk.parallel(add, sdk.chunks(len(tables.tiles), _TILES_PER_TASK))
        return image.reshape(self._shape)

    def _pixels(self, number: int) -> NDArray[np.float32]:
        """The real and imaginary parts of a tile."""
        out: NDArray[np.float32] = self._sums(self._tables[number], apart=False)[0]
        return out

    def _sums(self, table: Table, *, apart: bool) -> NDArray[np.float32]:
        (legs, time, weight), baseband = table, self._tables.baseband
        origin = np.float32(baseband.origin * baseband.rate)
        carrier = np.float32(baseband.carrier / baseband.rate)
        out = np.zeros((len(legs) if apart else 1, 2, time.shape[1]), np.float32)
        data = self._data.view(np.float32)
        sum_tile(data, self._pairs.legs, self._leg_count, legs, time, weight, origin, carrier, apart, out)
        return out
