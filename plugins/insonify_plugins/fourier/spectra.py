"""The two ends of every Fourier method: from traces to their spectrum, and from the image's spectrum to pixels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.blocks.gridding import PADDING, TAPS, deapodise, kernel_table
from insonify_plugins.blocks.sizes import check_size
from insonify_plugins.fourier.extent import Extent
from insonify_plugins.fourier.taps import Interpolator, Taps, phasor

_OVERSAMPLING = 1.45  # what the resampler needs


class EchoSpectrum:
    """Ψ(kx, f), the transform of one wave's echoes over x and time, to be read at any (kx, f)."""

    def __init__(self, extent: Extent) -> None:
        self._extent, count = extent, len(extent.array.x)
        self._band = sdk.BandSpectra(
            extent.geometry, extent.band, extent.window, padding=PADDING, taper=deapodise
        )
        self.span = self._band.span
        self._rows = sdk.fast_length(max(PADDING * count, 2 * TAPS))
        self._weights = deapodise((np.arange(count) - count // 2) / self._rows)
        self.interpolator = Interpolator((self._rows, len(self._band.frequencies)), kernel_table())

    def transform(self, frame: sdk.Frame, wave: int, buffer: Complex) -> None:
        traces = self._extent.array.traces[wave]
        weights, middle, data = self._weights * (traces >= 0), len(traces) // 2, buffer[: self._rows]
        # The middle element goes first, because interpolation needs the array to lie round the origin.
        self._band.fill(data[: len(traces) - middle], frame, traces[middle:], weights[middle:])
        data[len(traces) - middle : -middle] = 0
        self._band.fill(data[-middle:], frame, traces[:middle], weights[:middle])
        sdk.fft_in_place(data, 0, True)

    def delay(self, wave: int) -> float:
        """From the middle of the samples used, which is the transform's time zero, to the wave's."""
        return float(self._extent.crossings[wave] - self._band.middle)

    def taps(self, kx: Any, frequency: Any, delay: float, scale: Any, target: Any) -> Taps:
        """For reading `scale` Ψ(kx, frequency), with time zero moved by `delay`."""
        x, pitch, period = self._extent.array.x, self._extent.array.pitch, self._band.period
        turns = frequency * delay - kx * (x[len(x) // 2] - x.mean())
        factor = (scale * pitch * period).astype(np.float32) * phasor(turns)
        column = (frequency - self._band.frequencies[0]) * period
        return self.interpolator.taps(kx * pitch * self._rows, column, factor, target)


class ImageSpectrum:
    """The lattice of (kx, kz) on which waves are compounded, and the way from it to the user's grid.

    The image repeats in x every `width`. The echoes that go into it have no kx beyond `widest_kx`.
    """

    def __init__(self, extent: Extent, echoes: EchoSpectrum, width: float, widest_kx: float) -> None:
        low, high = (edge / extent.speed for edge in extent.band)
        depth, z, top = extent.depth(echoes.span), extent.z, extent.shallowest
        steering = 2 * high * math.tan(extent.steepest / 2)
        orders = math.ceil((min(high * extent.sine, widest_kx) + steering) * width) + TAPS // 2
        lowest = max(math.floor(low * (math.cos(extent.steepest) + extent.cosine) * depth), 1)
        self.shape = 2 * orders + 1, math.ceil(2 * high * depth) + 1 - lowest
        # A wave's taps take the room of 2.5 values each, and cover about half of the lattice.
        check_size(
            math.prod(self.shape) * (1.25 * len(extent.angles) + 16) + 2 * self.shape[1] * len(extent.x)
        )
        self.kx = np.arange(-orders, orders + 1)[:, None] / width
        self.kz = (lowest + np.arange(self.shape[1])) / depth
        self.kx_step, self.kz_step = 1 / width, 1 / depth

        self._fine = sdk.fast_length(_OVERSAMPLING * self.shape[0])
        step, margin = width / self._fine, sdk.Resampler.MARGIN
        columns = np.arange(
            math.floor(extent.left / step) - margin, math.ceil(extent.right / step) + margin + 1
        )
        self._columns = columns % self._fine
        self._to_x = sdk.Resampler(extent.x / step - columns[0], len(columns))
        self._rows = sdk.fast_length(_OVERSAMPLING * self.shape[1])
        rows = np.arange(-margin, math.ceil((extent.deepest - top) / depth * self._rows) + margin + 1)
        self._wanted_rows = rows % self._rows
        self._to_z = sdk.Resampler((z - top) / depth * self._rows + margin, len(rows))
        self._middle = self.shape[1] // 2
        self._to_top = phasor(self.kz * top)
        self._carrier = (phasor(self.kz[self._middle] * (z - top)) * ((z > 0) & (z <= extent.deepest)))[
            :, None
        ]

    def __call__(self, parts: list[Complex]) -> Complex:
        """The image whose spectrum is the sum of `parts`."""
        orders, count = self.shape[0] // 2, self.shape[1]

        def to_x(band: slice) -> NDArray[Any]:
            total = sum(part[:, band] for part in parts) * self._to_top[band]
            padded = np.zeros((self._fine, total.shape[1]), np.complex64)
            padded[: orders + 1], padded[-orders:] = total[orders:], total[:orders]
            sdk.fft_in_place(padded, 0, False)
            return self._to_x(padded[self._columns]).T

        spectrum = np.concatenate(sdk.parallel(to_x, sdk.chunks(count, 120)))
        image = np.empty((len(self._carrier), spectrum.shape[1]), np.complex64)

        def to_depth(part: slice) -> None:
            padded = np.zeros((self._rows, part.stop - part.start), np.complex64)
            padded[np.arange(count) - self._middle] = spectrum[:, part]
            sdk.fft_in_place(padded, 0, False)
            np.multiply(self._to_z(padded[self._wanted_rows]), self._carrier, out=image[:, part])

        sdk.parallel(to_depth, sdk.chunks(spectrum.shape[1], 64))
        return image
