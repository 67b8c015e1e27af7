"""What phase shift and Stolt's method share: a scan's spectrum on the way in, and the image on the way out."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.blocks.sizes import check_size
from insonify_plugins.zero_offset.components import FADE, LANES, Waves
from insonify_plugins.zero_offset.lateral import Lateral, farthest
from insonify_plugins.zero_offset.lattice import Lattice
from insonify_plugins.zero_offset.layers import Fan, Layer, layers_to

_APERTURE_STEPS = 4096
_PAIRS_PER_TASK = 64


@dataclass(frozen=True)
class Sampling:
    """The depths at which a layer is computed, from its top: the grid's own, or else even ones."""

    depths: NDArray[np.float64]
    carrier: float | None = None
    """For even depths, the middle of the image's band in kz."""


class Descent(ABC):
    """Migrates each lateral wavenumber by itself. A subclass says at which depths, and how."""

    fades_with_depth: bool
    """Whether waves can be faded out inside a layer. If not, the periods must be longer."""

    def __init__(self, scene: sdk.Scene, options: sdk.ApertureOptions, lattice: Lattice) -> None:
        geometry, self._lattice, self._grid = scene.geometry, lattice, scene.grid
        self._shape = len(scene.grid.z), len(scene.y), len(scene.grid.x)
        self.band = sdk.signal_band(geometry, options.band)
        self.ringing = 4 / (self.band[1] - self.band[0])
        heard = geometry.times[-1] - lattice.delay
        self.layers = layers = layers_to(cast(sdk.Layered, scene.medium), lattice.z, scene.grid.z, heard)
        if not layers:
            return
        self.widest = options.widest_sine
        self.tops = [0.0, *accumulate(2 * layer.thickness / layer.speed for layer in layers)]
        """When each layer's top is heard from straight above."""
        fan, axes = Fan(layers, self.widest), ((lattice.x, scene.grid.x), (lattice.y, scene.y))
        # A wave is not a ray: it takes a few Fresnel zones to either side.
        blur = 2 * math.sqrt(sum(layer.speed * layer.thickness for layer in layers) / sum(self.band))
        blur += 4 * max(layer.speed for layer in layers) / sum(self.band)
        self.offset = math.hypot(*(farthest(*axis) for axis in axes)) + blur
        """The furthest sideways that an echo is wanted from."""

        first = next(n for n, layer in enumerate(layers) if len(layer.rows))
        earliest = self.tops[first] + 2 * layers[first].depths.min() / layers[first].speed
        latest = min(fan.duration(self.offset), heard)
        fade = FADE * max(latest - earliest, 0) + self.ringing
        unrecorded = max(geometry.start_time - lattice.delay - earliest, 0)
        self.lags = [0.0] + [
            min(Fan(layers[:n], self.widest).duration(math.inf), latest + self.ringing) - self.tops[n]
            for n in range(1, 1 if self.fades_with_depth else len(layers))
        ]
        """How much later than that the steepest wave can be."""
        window = earliest + lattice.delay, latest + lattice.delay
        self.spectra = sdk.BandSpectra(geometry, self.band, window, slack=unrecorded + fade + max(self.lags))
        self.span = self.spectra.span[0] - lattice.delay, self.spectra.span[1] - lattice.delay

        reach = fan.reach(self.span[1])
        reaches = [blur + (min(reach, farthest(*axis)) if self.fades_with_depth else reach) for axis in axes]
        highest = 2 * self.band[1] * self.widest / layers[0].speed
        self._x, self._y = (Lateral(*a, r * (1 + FADE), highest) for a, r in zip(axes, reaches, strict=True))
        self.waves = self._waves(options, fade)
        self._samplings = [
            self.sample(n) if len(layers[n].rows) else Sampling(np.zeros(0)) for n in range(len(layers))
        ]
        self.starts = np.cumsum([0, *(len(sampling.depths) for sampling in self._samplings)])
        """Where each layer's depths begin among all that are computed."""
        self.depths = np.concatenate([sampling.depths for sampling in self._samplings]).astype(np.float32)
        self.speeds, self.thicknesses = np.array(
            [(a.speed, a.thickness) for a in layers], np.float32
        ).T.copy()
        kept = len(self._x.orders) * len(self._y.orders)
        check_size(self._x.padded * self._y.padded * len(self.waves.frequencies) + kept * len(self.depths))
        self._pair_up(reaches, highest)
        self._finishes = [_Finish(*pair) for pair in zip(layers, self._samplings, strict=True)]

    @abstractmethod
    def sample(self, number: int) -> Sampling:
        """The depths at which to compute a layer that holds some of the grid."""

    @abstractmethod
    def migrate(self, data: Complex, pairs: tuple[NDArray[Any], ...], out: Complex) -> None:
        """Fills rows of `out` [wavenumber, depth] from rows of `data` [wavenumber, frequency].

        Opposite wavenumbers travel alike, so they come in pairs. `pairs` holds their two rows in `data`,
        their two rows in `out`, their magnitude, and what turns their spread into fades.
        """

    def lowest_kz(self, speed: float) -> float:
        sine = min(self.widest * speed / self.layers[0].speed, 1)
        return 2 * self.band[0] * math.sqrt(1 - sine**2) / speed

    def _waves(self, options: sdk.ApertureOptions, fade: float) -> Waves:
        frequencies = self.spectra.frequencies
        frequencies = np.maximum(np.pad(frequencies, (0, -len(frequencies) % LANES), "edge"), 1)
        sine = (np.arange(_APERTURE_STEPS) + 0.5) / _APERTURE_STEPS * self.widest
        aperture = np.append(options.weight(np.sqrt(1 - sine**2)), 0) / (self._x.padded * self._y.padded)
        return Waves(
            frequencies.astype(np.float32),
            (frequencies * (self._lattice.delay - self.spectra.middle) % 1).astype(np.float32),
            aperture.astype(np.float32),
            np.float32(self.layers[0].speed / 2 / self.widest * _APERTURE_STEPS),
            np.float32(1 / fade),
            np.float32(self.span[1] / fade + 1),
        )

    def _pair_up(self, reaches: list[float], highest: float) -> None:
        x, y = self._x, self._y
        kx, ky = (k.ravel() for k in np.meshgrid(x.wavenumbers, y.wavenumbers))
        in_data = ((y.orders % y.padded)[:, None] * x.padded + x.orders % x.padded).ravel()
        half = np.flatnonzero(np.hypot(kx, ky)[: len(kx) // 2 + 1] <= highest)
        in_image = np.stack([half, len(kx) - 1 - half], axis=1)
        straying = np.maximum(np.abs(kx) / reaches[0], np.abs(ky) / reaches[1]) / FADE
        magnitudes = (values[half].astype(np.float32) for values in (np.hypot(kx, ky), straying))
        self._pairs = in_data[in_image], in_image, *magnitudes

    def __call__(self, frame: sdk.Frame) -> Complex:
        image = np.zeros(self._shape, np.complex64)
        if self.layers:
            x, y, data = self._x, self._y, self._transform(frame)
            spectrum = np.zeros((len(y.orders), len(x.orders), len(self.depths)), np.complex64)

            def migrate(part: slice) -> None:
                sdk.report_progress(0.2 + 0.6 * part.start / len(self._pairs[0]))
                pairs = tuple(values[part] for values in self._pairs)
                self.migrate(data, pairs, spectrum.reshape(-1, len(self.depths)))

            sdk.parallel(migrate, sdk.chunks(len(self._pairs[0]), _PAIRS_PER_TASK))
            rows = np.empty((len(self.depths), *self._shape[1:]), np.complex64)

            def to_pixels(part: slice) -> None:
                sdk.report_progress(0.8 + 0.2 * part.start / len(rows))
                rows[part] = x.to_pixels(y.to_pixels(spectrum[..., part]).swapaxes(0, 1)).T

            sdk.parallel(to_pixels, sdk.chunks(len(rows), 64 if y.padded == 1 else 8))
            for layer, finish, start in zip(self.layers, self._finishes, self.starts, strict=False):
                image[layer.rows] = finish(rows[start:])
        return image.reshape(self._grid.shape)

    def _transform(self, frame: sdk.Frame) -> Complex:
        """The spectrum, indexed [wavenumber, frequency]."""
        lattice, x, y = self._lattice, self._x, self._y
        traces, weights = (a.reshape(len(lattice.y), len(lattice.x), -1) for a in lattice.terms(frame))
        data = np.zeros((y.padded, x.padded, len(self.waves.frequencies)), np.complex64)

        def fill(task: tuple[int, slice]) -> None:
            sdk.report_progress(0.2 * task[0] / len(lattice.y))
            self.spectra.fill(data[task], frame, traces[task], weights[task])

        lines = range(len(lattice.y))
        sdk.parallel(fill, [(line, part) for line in lines for part in sdk.chunks(len(lattice.x), 128)])
        sdk.parallel(lambda line: sdk.fft_in_place(data[line], 0, True), lines)
        if not lattice.is_line:
            sdk.parallel(lambda column: sdk.fft_in_place(data[:, column], 0, True), x.orders)
        return data.reshape(-1, data.shape[2])


class _Finish:
    """From a layer's computed depths to the grid's."""

    def __init__(self, layer: Layer, sampling: Sampling) -> None:
        self._count, self._resample = len(sampling.depths), None
        if sampling.carrier is not None:
            depths = sampling.depths
            self._resample = sdk.Resampler((layer.depths - depths[0]) / (depths[1] - depths[0]), len(depths))
            self._down, self._up = (
                np.exp(2j * np.pi * sampling.carrier * z).astype(np.complex64)[:, None, None]
                for z in (-depths, layer.depths)
            )

    def __call__(self, rows: Complex) -> Complex:
        rows = rows[: self._count]
        if self._resample is not None:
            rows *= self._down
            rows = self._resample(rows)
            rows *= self._up
        return rows
