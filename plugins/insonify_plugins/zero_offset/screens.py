"""The split-step march down through a speed map.

Nothing wraps round. In x, the padding absorbs. In time, the traces are weighted by exp(εt) and marched at a
complex frequency, which takes the weight off again and leaves what has gone round the period weakened.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify.sdk import fft_in_place
from insonify_plugins.zero_offset import slabs
from insonify_plugins.zero_offset.lattice import Lattice
from insonify_plugins.zero_offset.phasor import phasor
from insonify_plugins.zero_offset.sizes import check_size

_DAMPING = math.log(40)  # over one period
_PADDING = 12  # wavelengths in the fastest material
_ABSORPTION = 60  # nepers in the padding's middle, over a depth equal to its width
_ABSORB_EVERY = 4  # slabs, where the medium itself gives no reason to leave the wavenumber domain
_BATCH = 8  # frequencies that go down together, while they are in the cache


class ScreenMarch:
    def __init__(
        self,
        scene: sdk.Scene,
        options: sdk.ApertureOptions,
        lattice: Lattice,
        medium: sdk.SpeedMap,
        references: int,
    ) -> None:
        geometry, margin = scene.geometry, sdk.Resampler.MARGIN
        band = sdk.signal_band(geometry, options.band)
        slowest, fastest = float(medium.speed.min()), float(medium.speed.max())
        shortest = slowest / (2 * band[1])  # the image's shortest wavelength
        heard = fastest * max(geometry.times[-1] - lattice.delay, 0) / 2
        x, z = scene.grid.x - lattice.x[0], scene.grid.z - lattice.z
        length, deepest = lattice.x[-1] - lattice.x[0], float(np.clip(z.max(), 0, heard))
        left, right = float(np.clip(x.min(), -heard, 0)), float(np.clip(x.max(), length, length + heard))

        padding = _PADDING * fastest / (sum(band) / 2)
        self._padded = sdk.fast_length((right - left + padding) / lattice.step + 1)
        width = self._padded * lattice.step
        padding = width - (right - left)
        count = sdk.fast_length(width / np.clip(lattice.step, shortest / 2, shortest) - 1e-6)
        dx, dz = width / count, 0.7 * shortest
        rows = math.ceil(deepest / dz) + margin + 1
        check_size(rows * count * (references + 4))
        first = math.floor((left - padding / 2) / dx)
        columns = (first + np.arange(count)) * dx
        slowness = slabs.mean_slowness(
            medium,
            lattice.x[0] + np.append(columns, columns[-1] + dx) - dx / 2,
            lattice.z + dz * np.arange(rows + 1),
        )

        # The period holds every time from the shallowest pixel's, since what wraps from later is strengthened.
        earliest = 2 * dz * slowness[: int(np.clip(z.min(), 0, deepest) / dz)].min(axis=1).sum()
        latest = 2 * math.hypot(deepest, right - left) / slowest
        window = earliest + lattice.delay, latest + lattice.delay
        end = min(window[1], geometry.times[-1])
        slack = max(geometry.start_time - window[0], 0) + 0.2 * max(end - window[0], 0)
        self._spectra = sdk.BandSpectra(
            geometry, band, window, slack=slack, taper=lambda time: np.exp(_DAMPING * time)
        )
        self._lattice, frequencies = lattice, self._spectra.frequencies[:, None]
        ladder = 1 / slabs.reference_speeds(medium)
        check_size(len(frequencies) * (count * len(ladder) + self._padded))
        decay = _DAMPING / self._spectra.period
        damped = frequencies + 1j * decay / (2 * np.pi)

        highest = (min(count, self._padded) - 1) // 2
        self._orders = np.arange(-highest, highest + 1)
        kx = self._orders / width
        sine = kx * scene.speed_at_probe / (2 * np.maximum(frequencies, 1))
        turns = damped * (lattice.delay - self._spectra.middle) + kx * columns[0]
        weight = options.weight(np.sqrt(np.maximum(1 - sine**2, 0))) / self._padded
        self._start = (weight * np.exp(2j * np.pi * turns)).astype(np.complex64)

        # Each reference's step leaves out the vertical delay, which the screen puts in for the true speed.
        vertical = 2 * damped * ladder[:, None, None]
        kz = np.sqrt(vertical**2 - np.fft.fftfreq(count, dx) ** 2)
        self._steps = np.exp(2j * np.pi * dz * (kz - vertical)).astype(np.complex64)
        self._frequencies = frequencies[:, 0].astype(np.float32)
        self._delays = (2 * dz * slowness).astype(np.float32)
        outside = np.maximum(np.maximum(left - columns, columns - right), 0) / (padding / 2)
        absorption = _ABSORPTION * dz / padding * outside**2
        self._in_x = np.ptp(slowness, axis=1) > 1e-6 * slowness[:, 0]
        self._in_x[::_ABSORB_EVERY] = True
        self._chosen = np.full((rows, min(references, len(ladder))), -1)
        self._weights = np.zeros((*self._chosen.shape, count), np.float32)
        waited = 0
        for row in range(rows):
            chosen, weights = slabs.blend(slowness[row], ladder, references)
            weights, waited = weights * np.exp(-decay * self._delays[row]), waited + 1
            if self._in_x[row]:
                weights, waited = weights * np.exp(-waited * absorption), 0
            self._chosen[row, : len(chosen)], self._weights[row, : len(chosen)] = chosen, weights

        carrier = 0.5 / shortest
        self._to_baseband = np.exp(-2j * np.pi * carrier * dz * np.arange(rows + 1)).astype(np.complex64)
        self._to_z = sdk.Resampler(z / dz, rows + 1)
        self._carrier = (np.exp(2j * np.pi * carrier * z) * ((z > 0) & (z <= deepest))).astype(np.complex64)
        self._fine = sdk.fast_length(1.45 * count)
        self._to_x = sdk.Resampler((x - columns[0]) / width * self._fine, self._fine)
        self._covered = (x >= left) & (x <= right)

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        traces, weights = self._lattice.terms(frame)
        data = np.zeros((self._padded, len(self._frequencies)), np.complex64)
        sdk.parallel(
            lambda part: self._spectra.fill(data[part], frame, traces[part], weights[part]),
            sdk.chunks(len(traces), 64),
        )
        count = self._delays.shape[1]
        batches = sdk.chunks(len(self._frequencies), _BATCH)
        waiting = iter(batches)

        def march(_: int) -> NDArray[np.complex64]:
            image = np.zeros((2, len(self._to_baseband), count), np.complex64)
            for part in waiting:
                sdk.report_progress(part.start / len(self._frequencies))
                spectrum = np.ascontiguousarray(data[:, part].T)
                sdk.fft_in_place(spectrum, 1, True)
                field = np.zeros((len(spectrum), count), np.complex64)
                field[:, self._orders] = spectrum[:, self._orders] * self._start[part]
                screens = self._in_x, self._chosen, self._weights, self._delays
                _march(field, self._frequencies[part], self._steps, part.start, screens, image[0], image[1])
            sdk.fft_in_place(image[0], 1, True)
            return np.asarray(image[0] / np.float32(count) + image[1])

        spectrum, *others = sdk.parallel(march, range(min(sdk.thread_count(), len(batches))))
        for other in others:
            spectrum += other
        orders = np.arange(-(count // 2) + 1, count // 2)
        fine = np.zeros((len(spectrum), self._fine), np.complex64)
        fine[:, orders] = spectrum[:, orders] * self._to_baseband[:, None]
        sdk.fft_in_place(fine, 1, False)
        image = self._to_z(self._to_x(fine.T).T * self._covered)
        image *= self._carrier[:, None]
        return image


@sdk.kernel
def _march(field: Any, frequencies: Any, steps: Any, first: int, screens: Any, in_x: Any, in_k: Any) -> None:
    """Takes `field` [frequency, kx] down. Each depth's image is added in whichever domain the step ends in."""
    varies, chosen, weights, delays = screens
    trial, total = np.empty_like(field), np.empty_like(field)
    scale = np.float32(1 / field.shape[1])
    for f in range(len(field)):
        _add(field[f], in_k[0])
    for row in range(len(delays)):
        for slot in range(chosen.shape[1]):
            if chosen[row, slot] < 0:
                break
            target = total if slot == 0 else trial
            for f in range(len(field)):
                _multiply(field[f], steps[chosen[row, slot], first + f], target[f])
            if varies[row]:
                fft_in_place(target, 1, False)
            for f in range(len(field)):
                if slot == 0:
                    _weigh(total[f], weights[row, 0])
                else:
                    _add_weighted(trial[f], weights[row, slot], total[f])
        image, gain = (in_x[row + 1], scale) if varies[row] else (in_k[row + 1], np.float32(1))
        for f in range(len(field)):
            _screen(total[f], frequencies[f], delays[row], gain, field[f], image)
        if varies[row]:
            fft_in_place(field, 1, True)


@sdk.kernel
def _add(values: Any, total: Any) -> None:
    for i in range(len(values)):
        total[i] += values[i]


@sdk.kernel
def _multiply(a: Any, b: Any, out: Any) -> None:
    for i in range(len(a)):
        out[i] = a[i] * b[i]


@sdk.kernel
def _weigh(values: Any, weights: Any) -> None:
    for i in range(len(values)):
        values[i] = complex(values[i].real * weights[i], values[i].imag * weights[i])


@sdk.kernel
def _add_weighted(values: Any, weights: Any, total: Any) -> None:
    for i in range(len(values)):
        total[i] += np.complex64(complex(values[i].real * weights[i], values[i].imag * weights[i]))


@sdk.kernel
def _screen(values: Any, frequency: Any, delays: Any, gain: Any, out: Any, image: Any) -> None:
    for i in range(len(values)):
        cosine, sine = phasor(frequency * delays[i])
        value = values[i] * np.complex64(complex(cosine, sine))
        image[i] += value
        out[i] = complex(value.real * gain, value.imag * gain)
