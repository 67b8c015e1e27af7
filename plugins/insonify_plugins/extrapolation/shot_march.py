"""The split-step march of plane waves: each wave and its echoes go down through a speed map side by side.

The conjugate of a wave that travels down takes the same steps as echoes that are traced back.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify.sdk import fft_in_place
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.blocks.sizes import check_size
from insonify_plugins.extrapolation.screens import BATCH, Screens, cross
from insonify_plugins.extrapolation.split_step import SplitStepOptions

_SOURCE_ROLL_OFF = 0.2  # of the distance from a wave's own kx to the edge of what its elements can send


class ShotMarch:
    def __init__(
        self, scene: sdk.Scene, options: SplitStepOptions, array: sdk.PlaneWaveArray, medium: sdk.SpeedMap
    ) -> None:
        self._array, speed = array, scene.speed_at_probe
        self._slowness = array.slowness
        self._fired = array.departures[:, None] + self._slowness[:, None] * array.x
        self._weights = np.zeros_like(self._fired)
        column = np.argsort(np.argsort(scene.geometry.elements.position[:, 0]))
        for weights, transmit in zip(self._weights, scene.geometry.transmits, strict=True):
            weights[column[transmit.elements]] = transmit.weights / np.abs(transmit.weights).max()

        lateral = (options.widest_sine + np.abs(self._slowness).max() * speed) / 2
        delays = self._fired.min(), self._fired.max()
        self._screens = screens = Screens(scene, options, medium, array.x, array.z, delays, 1, lateral)
        check_size(len(screens.frequencies) * array.traces.size)
        self._orders = np.rint(np.fft.fftfreq(screens.count) * screens.count).astype(np.int64)
        self._kx = kx = self._orders / screens.width
        self._shift = np.exp(2j * np.pi * kx * screens.origin) / screens.padded
        sine = kx * speed / np.maximum(screens.damped.real, 1)
        weight = options.weight(np.sqrt(np.maximum(1 - sine**2, 0))) * (np.abs(kx) < 0.5 / array.pitch)
        self._start = (weight * self._shift).astype(np.complex64)

    def _source(self, wave: int, part: slice) -> NDArray[Any]:
        """The conjugate of what the elements sent, indexed [frequency, kx], without its grating lobes."""
        screens, damped = self._screens, self._screens.damped[part]
        sent = self._weights[wave] * np.exp(
            2j * np.pi * damped * (self._fired[wave] - screens.spectra.middle)
        )
        away = np.abs(self._kx - damped.real * self._slowness[wave]) * 2 * self._array.pitch
        gain = np.clip((1 - away) / _SOURCE_ROLL_OFF, 0, 1) * self._shift
        return np.asarray(np.fft.fft(sent, screens.padded)[:, self._orders % screens.padded] * gain)

    def __call__(self, frame: sdk.Frame) -> Complex:
        screens, traces = self._screens, self._array.traces
        count, frequencies = screens.count, screens.frequencies
        data = np.empty((*traces.shape, len(frequencies)), np.complex64)
        sdk.parallel(
            lambda wave: screens.spectra.fill(data[wave], frame, traces[wave], traces[wave] >= 0),
            range(len(traces)),
        )
        tasks = [(wave, part) for wave in range(len(traces)) for part in sdk.chunks(len(frequencies), BATCH)]
        waiting = enumerate(tasks)

        def march(_: int) -> Complex:
            image = np.zeros((screens.rows + 1, count), np.complex64)
            for done, (wave, part) in waiting:
                sdk.report_progress(done / len(tasks))
                heard = np.fft.fft(data[wave, :, part].T, screens.padded)[:, self._orders % screens.padded]
                fields = np.array(
                    [heard * self._start[part], self._source(wave, part)], np.complex64, order="C"
                )
                image[0] += np.fft.ifft(fields).prod(axis=0).sum(axis=0)
                _march(fields, frequencies[part], screens.steps, part.start, screens.tables, image)
            return image

        image, *others = sdk.parallel(march, range(min(sdk.thread_count(), len(tasks))))
        for other in others:
            image += other
        # Each field was scaled down by the count, and the transform scales up by it.
        image *= np.float32(count)
        sdk.fft_in_place(image, 1, True)
        return screens.to_pixels(image)


@sdk.kernel
def _march(fields: Any, frequencies: Any, steps: Any, first: int, tables: Any, image: Any) -> None:
    """Takes both `fields` [frequency, kx] down, and adds their product at each depth to `image`."""
    work, unused = np.empty_like(fields), np.zeros_like(image[0])
    for row in range(len(image) - 1):
        for side in range(2):
            cross(fields[side], frequencies, steps, first, tables, row, work, unused)
        for f in range(len(frequencies)):
            heard, sent, target = fields[0, f], fields[1, f], image[row + 1]
            for i in range(len(target)):
                target[i] += heard[i] * sent[i]
        for side in range(2):
            fft_in_place(fields[side], 1, True)
