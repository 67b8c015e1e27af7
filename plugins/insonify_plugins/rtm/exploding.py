"""The zero-offset form: run each region backwards to time zero, and resample the field to the pixels."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.rtm.injection import Injection
from insonify_plugins.rtm.regions import Region, find_regions
from insonify_plugins.zero_offset.lattice import Lattice


class ExplodingReflectors:
    def __init__(self, scene: sdk.Scene, options: sdk.ApertureOptions, lattice: Lattice) -> None:
        band = sdk.signal_band(scene.geometry, options.band)
        self._shape = scene.grid.shape
        self._parts = [
            _Part(scene.grid, region, Injection(scene, options, lattice, region), band[1])
            for region in find_regions(scene, lattice, band, options.widest_sine)
        ]

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        image = np.zeros(self._shape, np.complex64)
        work = np.array([part.work for part in self._parts])
        done = np.zeros((len(work), 2))

        def note(number: int, half: int, fraction: float) -> None:
            done[number, half] = fraction
            sdk.report_progress(float(work @ done.mean(axis=1) / work.sum()))

        for number, part in enumerate(self._parts):
            image[part.rows] = part.migrate(frame, partial(note, number))
        return image


class _Part:
    def __init__(self, pixels: sdk.Grid, region: Region, injection: Injection, highest: float) -> None:
        grid = region.medium.grid
        cell = grid.x[1] - grid.x[0]
        self.rows, self._injection = region.rows, injection
        self._solver = sdk.WaveSolver(region.medium, highest)
        self.work = math.prod(grid.shape) * injection.duration / self._solver.step
        self._to_z = sdk.Resampler((pixels.z[region.rows] - grid.z[0]) / cell, len(grid.z))
        self._to_x = sdk.Resampler((pixels.x - grid.x[0]) / cell, len(grid.x))
        # The order with the smaller array in between, which for a long, thin grid saves gigabytes.
        self._x_first = len(pixels.x) * len(grid.z) < len(region.rows) * len(grid.x)

    def migrate(self, frame: sdk.Frame, progress: Callable[[int, float], None]) -> NDArray[np.complex64]:
        """The real and imaginary parts run side by side, which keeps the envelope true at any dip."""
        injection, signals = self._injection, self._injection.signals(frame)

        def run(half: int) -> NDArray[np.float32]:
            (field,) = self._solver.snapshots(
                injection.sources,
                signals.imag if half else signals.real,
                injection.rate,
                [injection.duration],
                exact_at=injection.duration,
                progress=partial(progress, half),
            )
            return self._to_z(self._to_x(field.T).T) if self._x_first else self._to_x(self._to_z(field).T).T

        real, imaginary = sdk.parallel(run, (0, 1))
        return real + np.complex64(1j) * imaginary
