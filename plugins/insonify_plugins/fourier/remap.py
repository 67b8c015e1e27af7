"""The core of the Fourier methods for plane waves: transform, remap, compound, and resample to the grid.

Only the pulse's band and the aperture's angles are computed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.fourier.gridding import PADDING, STEPS, TAPS, deapodise, interpolate, kernel_table

Mapping = Callable[[NDArray[Any], NDArray[Any], float, float], tuple[NDArray[Any], NDArray[Any]]]


@dataclass(frozen=True)
class _Wave:
    traces: NDArray[np.int64]
    position: NDArray[np.int32]
    """For each (kx, kz), where in the data's spectrum the first tap lies, in steps; negative for nowhere."""
    factor: NDArray[np.complex64]
    shear: NDArray[np.complex64]


class Remapping:
    """Migrates with `mapping(kx, kz, angle, speed) -> (frequency, scale)` and a shear of `shear(angle)`."""

    def __init__(
        self,
        scene: sdk.Scene,
        options: sdk.ApertureOptions,
        array: sdk.PlaneWaveArray,
        mapping: Mapping,
        shear: Callable[[float], float],
    ) -> None:
        speed, band = scene.speed_at_probe, sdk.signal_band(scene.geometry, options.band)
        center, half = float(array.x.mean()), float(np.ptp(array.x)) / 2
        x, z = scene.grid.x - center, scene.grid.z - array.z
        angles = np.arcsin([wave.slowness * speed for wave in array.waves])
        crossing = np.array([wave.time + wave.slowness * center for wave in array.waves]) + array.peak_delays
        steep, slope = float(np.abs(angles).max()), max(abs(shear(angle)) for angle in angles)
        sine = min(options.widest_sine, 0.95)
        cosine = math.sqrt(1 - sine**2)

        # The part of the grid that the record can reach, and the part of the record that it needs.
        heard = speed * max(scene.geometry.times[-1] - crossing.min(), 0) + half * math.sin(steep)
        deepest = float(np.clip(z.max(), 0, heard / (1 + math.cos(steep)) + slope * heard))
        reach = half + min(deepest * sine / cosine, heard) + 4 * speed / band[0]
        left, right = (float(np.clip(end, -reach, reach)) for end in (x.min(), x.max()))
        widest, shallowest = max(-left, right), float(np.clip(z.min(), 0, deepest))
        earliest = shallowest * (1 + math.cos(steep)) - widest * math.sin(steep)
        latest = (
            deepest + widest * math.sin(steep) + min(deepest / cosine, math.hypot(deepest, widest + half))
        )
        window = earliest / speed + crossing.min(), latest / speed + crossing.max()
        self._spectra = sdk.BandSpectra(scene.geometry, band, window, padding=PADDING, taper=deapodise)
        self._bins = len(self._spectra.frequencies)

        # Periods in x and z just long enough that nothing wraps round into the grid.
        first, last = self._spectra.span[0] - crossing.max(), self._spectra.span[1] - crossing.min()
        top = speed * min(first / 2, first * cosine / (1 + cosine)) - slope * widest
        bottom = speed * last / (1 + math.cos(steep)) + slope * widest
        depth = max(bottom - shallowest, deepest - top, deepest - shallowest) + 4 * speed / (
            band[1] - band[0]
        )
        self._padded = sdk.fast_length(max((reach + widest) / array.pitch + 1, len(array.x)))
        width = self._padded * array.pitch
        orders = min((self._padded - 1) // 2, math.ceil(band[1] * sine / speed * width))
        self._orders = np.arange(-orders, orders + 1)
        kx = self._orders[:, None] / width
        lowest, highest = band[0] * (math.cos(steep) + cosine) / speed, 2 * band[1] / speed
        kz = np.arange(max(math.floor(lowest * depth), 1), math.ceil(highest * depth) + 1) / depth

        # The compounded image is wider in kx than any one wave's, so its columns are finer than the pitch.
        self._fine = sdk.fast_length(2.1 * width * (kx.max() + slope * highest))
        step, margin = width / self._fine, sdk.Resampler.MARGIN
        columns = np.arange(math.floor(left / step) - margin, math.ceil(right / step) + margin + 1)
        self._columns = columns % self._fine
        self._to_x = sdk.Resampler(x / step - columns[0], len(columns))
        self._rows = sdk.fast_length(1.45 * len(kz))
        rows = np.arange(-margin, math.ceil((deepest - shallowest) / depth * self._rows) + margin + 1)
        self._wanted_rows = rows % self._rows
        self._to_z = sdk.Resampler((z - shallowest) / depth * self._rows + margin, len(rows))
        self._middle = len(kz) // 2
        carrier = np.exp(2j * np.pi * kz[self._middle] * (z - shallowest)) * ((z > 0) & (z <= deepest))
        self._carrier = carrier.astype(np.complex64)[:, None]

        def prepare_wave(number: int) -> _Wave:
            frequency, scale = mapping(kx, kz, angles[number], speed)
            scale = scale * options.weight(np.sqrt(np.maximum(1 - (speed * kx / frequency) ** 2, 0)))
            tap = (frequency - self._spectra.frequencies[0]) * self._spectra.period - (TAPS / 2 - 1)
            inside = (tap >= 0) & (tap < self._bins - TAPS) & (scale != 0)
            turns = frequency * (crossing[number] - self._spectra.middle) + kx * half + kz * shallowest
            return _Wave(
                array.traces[number],
                np.where(inside, np.rint(tap * STEPS), -1).astype(np.int32),
                (scale * self._spectra.period / depth / self._padded).astype(np.float32) * _phasor(turns),
                _phasor(shear(angles[number]) * step * columns[:, None] * kz),
            )

        self._waves = sdk.parallel(prepare_wave, range(len(angles)))
        self._kernel = kernel_table()

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        def compound(waves: list[_Wave]) -> NDArray[np.complex64]:
            total = np.zeros_like(waves[0].shear)
            data = np.empty((self._padded, self._bins), np.complex64)
            image = np.empty((self._fine, total.shape[1]), np.complex64)
            for wave in waves:
                count = len(wave.traces)
                self._spectra.fill(data[:count], frame, wave.traces, wave.traces >= 0)
                data[count:] = 0
                sdk.fft_in_place(data, 0, True)
                _remap(data, self._orders, wave.position, wave.factor, self._kernel, image)
                sdk.fft_in_place(image, 0, False)
                _add_sheared(image, self._columns, wave.shear, total)
            return total

        cores = min(sdk.thread_count(), len(self._waves))
        groups = [self._waves[core::cores] for core in range(cores)]
        total, *others = sdk.parallel(compound, groups)
        for other in others:
            total += other
        spectrum = self._to_x(total)
        image = np.empty((len(self._carrier), len(spectrum)), np.complex64)

        def to_depth(part: slice) -> None:
            padded = np.zeros((self._rows, part.stop - part.start), np.complex64)
            padded[np.arange(spectrum.shape[1]) - self._middle] = spectrum[part].T
            sdk.fft_in_place(padded, 0, False)
            np.multiply(self._to_z(padded[self._wanted_rows]), self._carrier, out=image[:, part])

        sdk.parallel(to_depth, sdk.chunks(len(spectrum), 64))
        return image


def _phasor(turns: NDArray[Any]) -> NDArray[np.complex64]:
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


@sdk.kernel
def _remap(spectrum: Any, orders: Any, position: Any, factor: Any, kernel: Any, out: Any) -> None:
    out[orders[-1] + 1 : len(out) + orders[0]] = 0
    for row in range(len(orders)):
        interpolate(spectrum[orders[row]], position[row], factor[row], kernel, out[orders[row]])


@sdk.kernel
def _add_sheared(image: Any, columns: Any, shear: Any, total: Any) -> None:
    for row in range(len(columns)):
        source, factors, target = image[columns[row]], shear[row], total[row]
        for i in range(len(target)):
            target[i] += source[i] * factors[i]
