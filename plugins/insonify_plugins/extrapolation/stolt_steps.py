"""Phase-shift migration of plane waves, with one Stolt step for each layer in place of a sum at each depth.

Advancing each element's trace by p x turns the data's wavenumber into the image's, k = kx + f p. In a layer
where the wave's vertical slowness is q, the image's spectrum at (k, kz) is then the data's at k and

    f = (k² + kz²) / (2 (k p + kz q)),

times df/dkz and the phase shift through the layers above. All waves are compounded in that spectrum.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Complex, Singles
from insonify_plugins.blocks.gridding import STEPS, TAPS, deapodise, interpolate, kernel_table
from insonify_plugins.blocks.phasor import phasor
from insonify_plugins.blocks.sizes import check_size
from insonify_plugins.extrapolation.extents import Rays
from insonify_plugins.zero_offset.components import FADE, clamp
from insonify_plugins.zero_offset.lateral import Lateral, farthest
from insonify_plugins.zero_offset.layers import Fan, layers_to

# More than the interpolation asks for, because a bone's echo can be 40 dB above the targets behind it.
_PADDING = 1.6
_APERTURE_STEPS = 1024
_CRITICAL_CYCLES = 3  # over the sideways reach, between the wavenumbers at the two ends of the taper
_WAVENUMBERS_PER_TASK = 16


class _Mapping(NamedTuple):
    """What the kernel needs for one layer."""

    waves: NDArray[np.int64]
    slowness: Singles
    """Of every wave, along x."""
    squares: Singles
    """Of the slowness of each layer, down to this one."""
    thicknesses: Singles
    kz: Singles
    aperture: Singles
    """Weights at evenly spaced values of |kx| / f, up to `widest`, ending in zero."""
    kernel: Singles
    low: np.float32
    high: np.float32
    lowest: np.float32
    """The frequency whose first tap is the data's first bin."""
    period: np.float32
    middle: np.float32
    """The data's time zero, from when the wave left."""
    origin: np.float32
    """The depth of the layer's first row."""
    widest: np.float32
    nyquist: np.float32
    reach: np.float32
    """How far sideways an echo has gone when it has faded out."""


@dataclass(frozen=True)
class _Step:
    mapping: _Mapping
    length: int
    """Of the transform to depth."""
    wanted: NDArray[np.int64]
    """The rows of that transform that lie near the grid's."""
    to_baseband: Complex
    to_z: "sdk.Resampler"
    carrier: Complex
    rows: NDArray[np.int64]


class StoltSteps:
    def __init__(self, scene: sdk.Scene, options: sdk.ApertureOptions, array: sdk.PlaneWaveArray) -> None:
        geometry, grid, medium = scene.geometry, scene.grid, cast(sdk.Layered, scene.medium)
        self._shape, self._traces, self._options = grid.shape, array.traces, options
        self._steps: list[_Step] = []
        self._band = band = sdk.signal_band(geometry, options.band)
        self._slowness = array.slowness
        fired = array.departures[:, None] + self._slowness[:, None] * array.x
        heard = geometry.times[-1] - fired.min()
        steepest = float(np.abs(self._slowness).max())
        cosine = math.sqrt(max(1 - (steepest * max(medium.speeds)) ** 2, 0))
        layers = layers_to(medium, array.z, grid.z, 2 * heard / (1 + cosine))
        fans = [
            Rays.through(layers[: number + 1], self._slowness, options.widest_sine)
            for number, layer in enumerate(layers)
            if len(layer.rows)
        ]
        fans = [rays for rays in fans if len(rays.waves)]
        if not fans:
            return

        # A wave is not a ray: it takes a few Fresnel zones to either side.
        blur = 2 * math.sqrt(2 * sum(layer.speed * layer.thickness for layer in layers) / sum(band))
        blur += 8 * max(layer.speed for layer in layers) / sum(band)
        offset = min(farthest(array.x, grid.x), heard * max(medium.speeds)) + blur
        self._reach = offset * (1 + FADE)
        travel = blur + max(rays.travel(self._reach, heard) for rays in fans)
        highest = band[1] * fans[0].widest
        self._x = Lateral(array.x, grid.x, travel, highest, band[1] * steepest)
        self._nyquist = 0.5 / array.pitch

        first = fans[0]
        earliest = fired.min() + (first.delay + first.layers[-1].depths.min() * first.delay_rate).min()
        down = sum(layer.thickness / layer.speed for layer in layers)
        up = Fan(layers, options.widest_sine).duration(offset) / 2
        window = earliest, fired.max() + down + up + steepest * offset
        # The record is sheared by the advances, and must still fit the interpolation's share of the period.
        shear = float(np.ptp(fired))
        used = float(np.ptp(sdk.BandSpectra(geometry, band, window).span))
        slack = (_PADDING - 1) * used + _PADDING * shear
        self._spectra = spectra = sdk.BandSpectra(geometry, band, window, slack=slack)
        self._span = spectra.span[0] - fired.max(), spectra.span[1] - fired.min()
        self._bins = sdk.fast_length(len(spectra.frequencies) + 2 * TAPS)
        self._taper = (deapodise(np.fft.fftfreq(self._bins)) / self._bins).astype(np.float32)
        self._advances = (fired - (fired.max() + fired.min()) / 2).astype(np.float32)
        self._frequencies = spectra.frequencies.astype(np.float32)
        self._steps = [self._step(rays) for rays in fans]
        kept = len(self._x.orders) * sum(len(step.wanted) for step in self._steps)
        check_size(len(fired) * self._x.padded * self._bins + kept)

    def _step(self, rays: Rays) -> _Step:
        band, spectra, margin = self._band, self._spectra, sdk.Resampler.MARGIN
        layer = rays.layers[-1]
        shallow, deep = layer.depths.min(), layer.depths.max()
        top, bottom = rays.depths(*self._span, self._reach)
        period = max(bottom - shallow, deep - top, deep - shallow) + 2 * layer.speed / (band[1] - band[0])
        low, high = band[0] * rays.kz.min() * period, band[1] * rays.kz.max() * period
        kz = np.arange(max(math.floor(low), 1), math.ceil(high) + 1) / period
        length, middle = sdk.fast_length(1.45 * len(kz)), len(kz) // 2
        wanted = np.arange(-margin, math.ceil((deep - shallow) / period * length) + margin + 1)

        aperture = self._aperture(rays) * (spectra.period / period / self._x.padded)
        lowest = spectra.frequencies[0] - (TAPS - (TAPS / 2 - 1)) / spectra.period
        scalars = *band, lowest, spectra.period, sum(self._span) / 2, shallow
        mapping = _Mapping(
            rays.waves,
            self._slowness.astype(np.float32),
            np.array([above.speed**-2 for above in rays.layers], np.float32),
            np.array([above.thickness for above in rays.layers], np.float32),
            kz.astype(np.float32),
            aperture.astype(np.float32),
            kernel_table(),
            *np.array([*scalars, rays.widest, self._nyquist, self._reach], np.float32),
        )
        below = layer.depths - shallow
        return _Step(
            mapping,
            length,
            wanted % length,
            np.exp(-2j * np.pi * middle / length * wanted).astype(np.complex64),
            sdk.Resampler(below / period * length + margin, len(wanted)),
            np.exp(2j * np.pi * kz[middle] * below).astype(np.complex64)[:, None],
            layer.rows,
        )

    def _aperture(self, rays: Rays) -> NDArray[Any]:
        speeds, place = (
            [layer.speed for layer in rays.layers],
            (np.arange(_APERTURE_STEPS) + 0.5) / _APERTURE_STEPS,
        )
        weight = self._options.weight(np.sqrt(1 - (place * rays.widest * speeds[0]) ** 2))
        if (fastest := max(speeds[:-1], default=0)) > speeds[0]:
            # A sharp edge at the critical angle of a layer above would ring right round the period in x.
            width = min(_CRITICAL_CYCLES * fastest / (sum(self._band) / 2 * self._reach), 0.25)
            weight *= np.sin(np.pi / 2 * np.clip((1 - place * rays.widest * fastest) / width, 0, 1)) ** 2
        return np.append(weight, 0)

    def __call__(self, frame: sdk.Frame) -> Complex:
        image = np.zeros(self._shape, np.complex64)
        if not self._steps:
            return image
        data = np.empty((len(self._traces), self._x.padded, self._bins), np.complex64)
        sdk.parallel(lambda wave: self._transform(frame, wave, data[wave]), range(len(data)))
        rows, wavenumbers = self._x.orders % self._x.padded, self._x.wavenumbers.astype(np.float32)
        fields = [np.empty((len(rows), len(step.wanted)), np.complex64) for step in self._steps]

        def migrate(part: slice) -> None:
            sdk.report_progress(0.2 + 0.7 * part.start / len(rows))
            for step, field in zip(self._steps, fields, strict=True):
                spectrum = np.zeros((part.stop - part.start, step.length), np.complex64)
                _remap(data, rows[part], wavenumbers[part], step.mapping, spectrum)
                sdk.fft_in_place(spectrum, 1, False)
                np.multiply(spectrum[:, step.wanted], step.to_baseband, out=field[part])

        def finish(number: int) -> None:
            step = self._steps[number]
            image[step.rows] = step.to_z(self._x.to_pixels(fields[number]).T) * step.carrier

        sdk.parallel(migrate, sdk.chunks(len(rows), _WAVENUMBERS_PER_TASK))
        sdk.parallel(finish, range(len(fields)))
        return image

    def _transform(self, frame: sdk.Frame, wave: int, out: Complex) -> None:
        """One wave's spectrum [k, f], ready for interpolation in f."""
        traces = self._traces[wave]
        spectra, rows = np.empty((len(traces), len(self._frequencies)), np.complex64), out[: len(traces)]
        self._spectra.fill(spectra, frame, traces, traces >= 0)
        out[:] = 0
        _advance(spectra, self._frequencies, self._advances[wave], rows)
        sdk.fft_in_place(rows, 1, False)
        rows *= self._taper
        sdk.fft_in_place(rows, 1, True)
        sdk.fft_in_place(out, 0, True)


@sdk.kernel
def _advance(spectra: Any, frequencies: Any, advances: Any, out: Any) -> None:
    for row in range(len(spectra)):
        source, target = spectra[row], out[row, TAPS:]
        for f in range(len(source)):
            cosine, sine = phasor(frequencies[f] * advances[row])
            target[f] = source[f] * np.complex64(complex(cosine, sine))


@sdk.kernel
def _remap(data: Any, rows: Any, wavenumbers: Any, mapping: Any, out: Any) -> None:
    """Adds every wave's share to `out` [k, kz]."""
    low, high, lowest, period = mapping.low, mapping.high, mapping.lowest, mapping.period
    middle, origin, widest = mapping.middle, mapping.origin, mapping.widest
    nyquist, reach, total = mapping.nyquist, mapping.reach, len(mapping.kz)
    squares, thicknesses, aperture = mapping.squares, mapping.thicknesses, mapping.aperture
    square, steps, tiny = squares[-1], np.float32(len(aperture) - 1), np.float32(1e-3)
    spacing = (mapping.kz[-1] - mapping.kz[0]) / np.float32(max(total - 1, 1))
    work, places = np.empty((4, total), np.float32), np.empty((2, total), np.int32)
    results = np.empty((2, total), np.complex64)
    frequency, turns, strayed, weight = work[0], work[1], work[2], work[3]
    position, angle, factor, values = places[0], places[1], results[0], results[1]
    for row in range(len(rows)):
        k = abs(wavenumbers[row])
        for wave in mapping.waves:
            p = mapping.slowness[wave] if wavenumbers[row] >= 0 else -mapping.slowness[wave]
            q = np.sqrt(square - p * p)
            # The frequencies whose kx = k - f p lies in the aperture. kz rises with them.
            if p + widest <= 0:
                continue
            least = max(low, k / (p + widest))
            most = min(high, k / (p - widest)) if p > widest else high
            if least >= most:
                continue
            start = int((_kz(least, k, p, q, square) - mapping.kz[0]) / spacing + 1)
            stop = int((_kz(most, k, p, q, square) - mapping.kz[0]) / spacing + 1)
            start = max(start, 0)
            kz = mapping.kz[start : max(stop, start)]
            count = len(kz)

            for i in range(count):
                f = min(max((k * k + kz[i] * kz[i]) / (np.float32(2) * (k * p + kz[i] * q)), low), high)
                kx, up = k - f * p, max(kz[i] - f * q, tiny)
                weight[i] = up / (f * square + kx * p + up * q) * np.float32(abs(kx) < nyquist)
                frequency[i], turns[i], strayed[i] = f, kz[i] * origin - f * middle, 0
                position[i] = np.int32(np.rint((f - lowest) * period * np.float32(STEPS)))
                angle[i] = np.int32(min(abs(kx) * steps / (f * widest), steps))
            for layer in range(len(squares) - 1):
                above, thickness = squares[layer], thicknesses[layer]
                down = np.sqrt(above - p * p)
                for i in range(count):
                    f = frequency[i]
                    kx = k - f * p
                    up = np.sqrt(max(f * f * above - kx * kx, tiny))
                    turns[i] += thickness * (up + f * down)
                    strayed[i] += thickness * abs(kx) / up
            for i in range(count):
                weight[i] *= aperture[np.uint32(angle[i])]
            # A wave that has strayed beyond the array could only pick up echoes that have wrapped round.
            for i in range(count):
                level = weight[i] * clamp((reach - strayed[i]) * (np.float32(1 / FADE + 1) / reach))
                cosine, sine = phasor(turns[i])
                factor[i] = complex(cosine * level, sine * level)
            interpolate(data[wave, rows[row]], position, factor, mapping.kernel, values[:count])
            target = out[row, start:]
            for i in range(count):
                target[i] += values[i]


@sdk.kernel
def _kz(f: Any, k: Any, p: Any, q: Any, square: Any) -> Any:
    return np.sqrt(max(f * f * square - (k - f * p) ** 2, np.float32(0))) + f * q
