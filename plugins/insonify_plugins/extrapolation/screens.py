"""A speed map as a stack of phase screens, and the split step through one of them.

Nothing wraps round. In x, the padding absorbs. In time, the traces are weighted by exp(εt) and marched at a
complex frequency, which takes the weight off again and leaves what has gone round the period weakened.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify.sdk import fft_in_place
from insonify_plugins.blocks.phasor import phasor
from insonify_plugins.blocks.sizes import check_size
from insonify_plugins.blocks.speed_maps import mean_slowness
from insonify_plugins.extrapolation import slabs
from insonify_plugins.extrapolation.split_step import USUAL_MOST, SplitStepOptions

_DAMPING = math.log(40)  # over one period
_PADDING = 12  # wavelengths in the fastest material
_ABSORPTION = 60  # nepers in the padding's middle, over a depth equal to its width
_ABSORB_EVERY = 4  # slabs, where the medium itself gives no reason to leave the wavenumber domain
BATCH = 8  # frequencies that go down together, while they are in the cache


class Screens:
    """The lattice and the tables for a row of `nodes` at the depth `top`, whose pulses leave at `delays`.

    `ways` is 2 where one field stands for the way down and the way up, and 1 where each has its own.
    `lateral` is the image's highest kx over its highest kz.
    """

    def __init__(
        self,
        scene: sdk.Scene,
        options: SplitStepOptions,
        medium: sdk.SpeedMap,
        nodes: NDArray[Any],
        top: float,
        delays: tuple[float, float],
        ways: int,
        lateral: float = 0.0,
    ) -> None:
        geometry, margin, references = scene.geometry, sdk.Resampler.MARGIN, options.references or USUAL_MOST
        band = sdk.signal_band(geometry, options.band)
        slowest, fastest = float(medium.speed.min()), float(medium.speed.max())
        shortest = slowest / (2 * band[1])  # the image's shortest wavelength
        heard = fastest * max(geometry.times[-1] - delays[0], 0) / 2
        x, z, step = scene.grid.x - nodes[0], scene.grid.z - top, nodes[1] - nodes[0]
        length, deepest = nodes[-1] - nodes[0], float(np.clip(z.max(), 0, heard))
        left, right = float(np.clip(x.min(), -heard, 0)), float(np.clip(x.max(), length, length + heard))

        padding = _PADDING * fastest / (sum(band) / 2)
        self.padded = sdk.fast_length((right - left + padding) / step + 1)
        self.width = width = self.padded * step
        padding = width - (right - left)
        coarsest = shortest / max(2 * lateral, 1)
        self.count = count = sdk.fast_length(width / np.clip(step, shortest / 2, coarsest) - 1e-6)
        dx, dz = width / count, 0.7 * shortest
        self.rows = rows = math.ceil(deepest / dz) + margin + 1
        check_size(rows * count * (references + 4))
        first = math.floor((left - padding / 2) / dx)
        columns = (first + np.arange(count)) * dx
        self.origin = float(columns[0])
        """The first column's x, from the first node."""
        slowness = mean_slowness(
            medium, nodes[0] + np.append(columns, columns[-1] + dx) - dx / 2, top + dz * np.arange(rows + 1)
        )

        # The period holds every time from the shallowest pixel's, since what wraps from later is strengthened.
        earliest = 2 * dz * slowness[: int(np.clip(z.min(), 0, deepest) / dz)].min(axis=1).sum()
        latest = 2 * math.hypot(deepest, right - left) / slowest
        window = earliest + delays[0], latest + delays[1]
        end = min(window[1], geometry.times[-1])
        slack = max(geometry.start_time - window[0], 0) + 0.2 * max(end - window[0], 0)
        self.spectra = sdk.BandSpectra(
            geometry, band, window, slack=slack, taper=lambda time: np.exp(_DAMPING * time)
        )
        frequencies = self.spectra.frequencies[:, None]
        ladder = 1 / slabs.reference_speeds(medium)
        check_size(len(frequencies) * (count * len(ladder) + self.padded))
        decay = _DAMPING / self.spectra.period
        self.damped = frequencies + 1j * decay / (2 * np.pi)
        """The complex frequencies, as a column."""

        # Each reference's step leaves out the vertical delay, which the screen puts in for the true speed.
        vertical = ways * self.damped * ladder[:, None, None]
        kz = np.sqrt(vertical**2 - np.fft.fftfreq(count, dx) ** 2)
        self.steps = np.exp(2j * np.pi * dz * (kz - vertical)).astype(np.complex64)
        self.frequencies = frequencies[:, 0].astype(np.float32)
        crossing = (ways * dz * slowness).astype(np.float32)
        outside = np.maximum(np.maximum(left - columns, columns - right), 0) / (padding / 2)
        absorption = _ABSORPTION * dz / padding * outside**2
        # Two fields are multiplied at each x, so they leave the wavenumber domain at every depth.
        in_x = (np.ptp(slowness, axis=1) > 1e-6 * slowness[:, 0]) | (ways == 1)
        in_x[::_ABSORB_EVERY] = True
        slots = np.full((rows, min(references, len(ladder))), -1)
        blends = np.zeros((*slots.shape, count), np.float32)
        waited = 0
        for row in range(rows):
            chosen, weights = slabs.blend(slowness[row], ladder, references)
            weights, waited = weights * np.exp(-decay * crossing[row]), waited + 1
            if in_x[row]:
                weights, waited = weights * np.exp(-waited * absorption), 0
            slots[row, : len(chosen)], blends[row, : len(chosen)] = chosen, weights
        self.tables = in_x, slots, blends, crossing

        carrier = 0.5 / shortest
        self._to_baseband = np.exp(-2j * np.pi * carrier * dz * np.arange(rows + 1)).astype(np.complex64)
        self._to_z = sdk.Resampler(z / dz, rows + 1)
        self._carrier = (np.exp(2j * np.pi * carrier * z) * ((z > 0) & (z <= deepest))).astype(np.complex64)
        self._fine = sdk.fast_length(1.45 * count)
        self._to_x = sdk.Resampler((x - columns[0]) / width * self._fine, self._fine)
        self._covered = (x >= left) & (x <= right)

    def to_pixels(self, spectrum: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """From the image at the top of each slab, indexed [depth, kx], to the grid."""
        count = self.count
        orders = np.arange(-(count // 2) + 1, count // 2)
        fine = np.zeros((len(spectrum), self._fine), np.complex64)
        fine[:, orders] = spectrum[:, orders] * self._to_baseband[:, None]
        sdk.fft_in_place(fine, 1, False)
        image = self._to_z(self._to_x(fine.T).T * self._covered)
        image *= self._carrier[:, None]
        return image


@sdk.kernel
def cross(
    field: Any, frequencies: Any, steps: Any, first: int, tables: Any, row: int, work: Any, image: Any
) -> None:
    """Takes `field` [frequency, kx] through one slab, and adds its sum over frequency to `image`.

    Both are left in x if the tables say so, and the field is then scaled for the transform back.
    """
    varies, chosen, weights, delays = tables
    trial, total = work[0], work[1]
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
    gain = np.float32(1 / field.shape[1] if varies[row] else 1)
    for f in range(len(field)):
        _screen(total[f], frequencies[f], delays[row], gain, field[f], image)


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
