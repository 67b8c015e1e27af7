"""Delay-and-sum of plane waves from an evenly spaced array, a whole image row at a time.

A wave of horizontal slowness p passes x at p x = p x_e + p (x - x_e). Once the channel of the element at x_e
is advanced by p x_e, an echo's time depends only on z and x - x_e. On columns that divide the pitch
evenly, one sample number and weight then serve every element. Other grids are resampled from such columns.
"""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.das import DasOptions
from insonify_plugins.das.kernels import BLOCK, sum_rows

_ROWS_PER_TASK = 64
_SUMS_BUDGET = 128 * 2**20
_MOST_RAYS = 2**25  # from each depth to each offset, at about 25 bytes each
_NEVER = -1e9  # a time that no record holds


class TooManyRaysError(Exception):
    """The grid is so long and thin that its table of rays would dwarf the image."""


class RowSum:
    def __init__(self, scene: sdk.Scene, options: DasOptions, array: sdk.PlaneWaveArray) -> None:
        medium, grid = cast(sdk.Layered, scene.medium), scene.grid
        band = sdk.signal_band(scene.geometry, options.band)
        slowness = array.slowness
        self._array, self._shape = array, grid.shape

        # No echo that was recorded comes from further than this beside the array.
        reach = max(medium.speeds) * (np.abs(scene.geometry.times).max() + abs(array.departures[0]))
        reach = 2 * (reach + np.ptp(array.x) + np.abs(array.x).max())
        x = np.clip(grid.x, array.x[0] - reach, array.x[-1] + reach)
        wavenumber = band[1] * (np.abs(slowness).max() + options.widest_sine / scene.speed_at_probe)
        phases, start, self._columns = _choose_columns(x, array.pitch, wavenumber)
        if len(grid.z) * phases * (self._columns + len(array.x)) > _MOST_RAYS:
            raise TooManyRaysError
        self._resample = sdk.Resampler((x - start) / array.pitch * phases, self._columns * phases)

        offsets = np.arange(1 - len(array.x), self._columns) + np.arange(phases)[:, None] / phases
        lateral = start - array.x[0] + offsets * array.pitch
        time, self._weight = _receive_table(lateral, grid.z, array.z, medium, options)
        used = self._weight > 0
        first, last = used.argmax(axis=2), used.shape[2] - used[..., ::-1].argmax(axis=2)
        self._spans = np.stack([first, np.where(used.any(axis=2), last, first)], axis=2)

        descent = _descents(scene, array)
        reached = descent[~np.isnan(descent)]
        spread = np.abs(slowness).max() * np.abs(lateral[used.any(axis=0)]).max(initial=0)
        window = (0.0, 0.0)
        if reached.size and used.any():
            window = reached.min() + time[used].min() - spread, reached.max() + time[used].max() + spread
        advances = array.departures[:, None] + slowness[:, None] * array.x
        self._nearest = options.interpolation == "nearest"
        self._baseband = baseband = sdk.Baseband(
            scene.geometry, band, advances.ravel(), window, nearest=self._nearest
        )

        self._time = time * np.float32(baseband.rate)
        self._lateral = lateral.astype(np.float32)
        self._slowness = (slowness * baseband.rate).astype(np.float32)
        descent = np.nan_to_num((descent - baseband.origin) * baseband.rate, nan=_NEVER)
        self._descent = np.ascontiguousarray(descent, np.float32)
        # Each core takes whole waves, so that a wave's baseband is still in its cache when it is summed.
        self._sum_shape = (len(grid.z), phases, self._columns)
        cores = min(
            sdk.thread_count(), len(slowness), max(_SUMS_BUDGET // (8 * math.prod(self._sum_shape)), 1)
        )
        self._buffers = np.zeros((cores, baseband.count, len(array.x) + 2 * BLOCK), np.complex64)
        self._sums = np.empty((cores, *self._sum_shape), np.complex64)

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        waves, cores = len(self._slowness), len(self._buffers)
        image = np.empty(self._shape, np.complex64)

        def compound(core: int) -> None:
            self._sums[core] = 0
            for wave in range(core, waves, cores):
                sdk.report_progress(wave / waves)
                self._add_wave(frame, wave, self._buffers[core], self._sums[core])

        def resample(z: slice) -> None:
            rows = self._sums[:, z].sum(axis=0)
            image[z] = self._resample(rows.T.reshape(-1, len(rows))).T

        sdk.parallel(compound, range(cores))
        sdk.parallel(resample, sdk.chunks(len(image), _ROWS_PER_TASK))
        return image

    def _add_wave(self, frame: sdk.Frame, wave: int, data: NDArray[Any], total: NDArray[Any]) -> None:
        elements, baseband = len(self._array.x), self._baseband
        shares = sdk.thread_count() if len(self._buffers) == 1 else 1  # a lone wave is shared among the cores

        def demodulate(part: slice) -> None:
            traces = self._array.traces[wave, part]
            rows = slice(wave * elements + part.start, wave * elements + part.stop)
            baseband.fill(data[:, BLOCK + part.start : BLOCK + part.stop].T, frame, rows, traces, traces >= 0)

        def add(z: slice) -> None:
            sum_rows(
                data.view(np.float32), elements, self._time[z], self._weight[z], self._spans[z], self._lateral,
                self._slowness[wave], self._descent[wave, z], np.float32(baseband.carrier / baseband.rate),
                self._nearest, total[z].view(np.float32),
            )  # fmt: skip

        sdk.parallel(demodulate, sdk.chunks(elements, math.ceil(elements / shares)))
        sdk.parallel(add, sdk.chunks(len(total), math.ceil(len(total) / shares**2)))


def _choose_columns(x: NDArray[Any], pitch: float, wavenumber: float) -> tuple[int, float, int]:
    """Columns per pitch, the x of the first, and how many pitches they span.

    They are the grid's own if it divides the pitch, and otherwise fine enough to interpolate an image
    that holds up to `wavenumber` cycles per metre.
    """
    needed = math.ceil(2 * wavenumber * pitch)
    start, length = float(x.min()), float(np.ptp(x))
    for phases in range(1, needed + needed // 2 + 1):
        place = (x - start) / pitch * phases
        if np.abs(place - np.rint(place)).max() < 1e-4:
            break
    else:
        phases = needed
        margin = sdk.Resampler.MARGIN * pitch / phases
        start, length = start - margin, length + 2 * margin
    return phases, start, BLOCK * math.ceil((math.floor(length / pitch + 1e-4) + 1) / BLOCK)


def _descents(scene: sdk.Scene, array: sdk.PlaneWaveArray) -> NDArray[np.float64]:
    """How long each wave takes from the array to each of the grid's depths, or NaN if it cannot go there."""
    points = np.zeros((1 + len(scene.grid.z), 3))
    points[:, 0], points[:, 2] = array.x.mean(), [array.z, *scene.grid.z]
    time, lit = sdk.Wavefronts(scene.geometry.elements, scene.geometry.transmits, scene.medium)(points)
    return np.where(lit[:, 1:] > 0, time[:, 1:].astype(np.float64) - time[:, :1], np.nan)


def _receive_table(
    lateral: NDArray[Any], z: NDArray[Any], top: float, medium: sdk.Layered, options: sdk.ApertureOptions
) -> NDArray[np.float32]:
    """Time and weight of the ray to an element from each depth and lateral offset: (2, z, *lateral.shape)."""
    element = sdk.Elements([[0, 0, top]])
    table = np.empty((2, len(z), *lateral.shape), np.float32)

    def trace(rows: slice) -> None:
        points = np.zeros((*table[0, rows].shape, 3))
        points[..., 0], points[..., 2] = lateral, z[rows, None, None]
        rays = sdk.trace_rays(element, points.reshape(-1, 3), medium)
        table[:, rows] = np.reshape([rays.time, options.weight(rays.cosine)], table[:, rows].shape)

    sdk.parallel(trace, sdk.chunks(len(z), _ROWS_PER_TASK))
    return table
