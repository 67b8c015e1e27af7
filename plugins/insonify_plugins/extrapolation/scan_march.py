"""The split-step march of a zero-offset line down through a speed map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify.sdk import fft_in_place
from insonify_plugins.extrapolation.screens import BATCH, Screens, cross
from insonify_plugins.extrapolation.split_step import SplitStepOptions
from insonify_plugins.zero_offset.lattice import Lattice


class ScanMarch:
    def __init__(
        self, scene: sdk.Scene, options: SplitStepOptions, lattice: Lattice, medium: sdk.SpeedMap
    ) -> None:
        self._lattice, delays = lattice, (lattice.delay, lattice.delay)
        self._screens = screens = Screens(scene, options, medium, lattice.x, lattice.z, delays, ways=2)
        highest = (min(screens.count, screens.padded) - 1) // 2
        self._orders = np.arange(-highest, highest + 1)
        kx = self._orders / screens.width
        sine = kx * scene.speed_at_probe / (2 * np.maximum(screens.damped.real, 1))
        turns = screens.damped * (lattice.delay - screens.spectra.middle) + kx * screens.origin
        weight = options.weight(np.sqrt(np.maximum(1 - sine**2, 0))) / screens.padded
        self._start = (weight * np.exp(2j * np.pi * turns)).astype(np.complex64)

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        screens, (traces, weights) = self._screens, self._lattice.terms(frame)
        count, frequencies = screens.count, screens.frequencies
        data = np.zeros((screens.padded, len(frequencies)), np.complex64)
        sdk.parallel(
            lambda part: screens.spectra.fill(data[part], frame, traces[part], weights[part]),
            sdk.chunks(len(traces), 64),
        )
        batches = sdk.chunks(len(frequencies), BATCH)
        waiting = iter(batches)

        def march(_: int) -> NDArray[np.complex64]:
            image = np.zeros((2, screens.rows + 1, count), np.complex64)
            for part in waiting:
                sdk.report_progress(part.start / len(frequencies))
                spectrum = np.ascontiguousarray(data[:, part].T)
                sdk.fft_in_place(spectrum, 1, True)
                field = np.zeros((len(spectrum), count), np.complex64)
                field[:, self._orders] = spectrum[:, self._orders] * self._start[part]
                image[1, 0] += field.sum(axis=0)
                _march(field, frequencies[part], screens.steps, part.start, screens.tables, *image)
            sdk.fft_in_place(image[0], 1, True)
            return np.asarray(image[0] / np.float32(count) + image[1])

        spectrum, *others = sdk.parallel(march, range(min(sdk.thread_count(), len(batches))))
        for other in others:
            spectrum += other
        return screens.to_pixels(spectrum)


@sdk.kernel
def _march(field: Any, frequencies: Any, steps: Any, first: int, tables: Any, in_x: Any, in_k: Any) -> None:
    """Takes `field` [frequency, kx] down. Each depth's image is added in whichever domain the step ends in."""
    varies, work = tables[0], np.empty((2, *field.shape), np.complex64)
    for row in range(len(varies)):
        image = in_x[row + 1] if varies[row] else in_k[row + 1]
        cross(field, frequencies, steps, first, tables, row, work, image)
        if varies[row]:
            fft_in_place(field, 1, True)
