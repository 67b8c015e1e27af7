"""Stolt's migration of a zero-offset scan, layer by layer (Skjelvareid, Olofsson, Birkelund and Larsen 2011).

The spectrum is phase-shifted to each layer's top and cut to the times that the layer needs. With wavenumbers
in cycles per metre, the layer's image at (k, kz) is then the data's at k and

    f = (c/2) √(k² + kz²),    times    (c/2) kz / √(k² + kz²).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify.sdk import fft_in_place
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.blocks.gridding import PADDING, STEPS, TAPS, deapodise, interpolate, kernel_table
from insonify_plugins.blocks.phasor import phasor
from insonify_plugins.zero_offset.components import (
    DELAY,
    PHASE,
    SPREAD,
    WEIGHT,
    clamp,
    descend,
    enter,
    lasting,
    launch,
)
from insonify_plugins.zero_offset.descent import Descent, Sampling
from insonify_plugins.zero_offset.lattice import Lattice


class _Mapping(NamedTuple):
    layer: int
    middle: np.float32
    """The middle of the times that are kept, from the layer's top."""
    taper: NDArray[np.float32]
    length: int
    """Of the transform of those times."""
    period: np.float32
    kz: NDArray[np.float32]
    scale: np.float32
    origin: np.float32
    """The first depth."""
    carrier: Complex
    """At each depth, what is left of the lowest kz's phase."""
    rows: int
    """Of the transform to depth."""


class LayerStolt(Descent):
    fades_with_depth = False

    def __init__(self, scene: sdk.Scene, options: sdk.ApertureOptions, lattice: Lattice) -> None:
        self._mappings: list[_Mapping] = []
        self._kernel = kernel_table()
        super().__init__(scene, options, lattice)

    @property
    def _samples(self) -> int:
        """Per period, in time."""
        return sdk.fast_length(len(self.waves.frequencies) + TAPS)

    def sample(self, number: int) -> Sampling:
        layer, margin = self.layers[number], sdk.Resampler.MARGIN
        half, shallow, deep = layer.speed / 2, layer.depths.min(), layer.depths.max()
        low, high = self.lowest_kz(layer.speed), self.band[1] / half
        cosine = max(low * half / max(self.band[0], 1), 1e-3)
        end = self.span[1] - self.tops[number]
        first = max(shallow / half - self.ringing, self.span[0] - self.tops[number] - self.lags[number])
        last = min(min(deep / cosine, math.hypot(deep, self.offset)) / half + self.ringing, end)
        first, last = first - self.ringing, last + self.ringing
        interval = self.spectra.period / self._samples
        count = int(np.clip((last - first) / interval + 2, 2, self._samples))
        length = sdk.fast_length(max(PADDING * count, 2 * TAPS))
        taper = deapodise((np.arange(count) - count // 2) / length)
        # An echo that was cut off abruptly would leave a streak through the whole layer.
        inside = np.minimum(np.arange(count) + 1, count - np.arange(count)) * interval / self.ringing
        taper *= np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2

        top, bottom = half * min(first, first * cosine), half * last
        period = max(bottom - shallow, deep - top, deep - shallow) + half * self.ringing
        kz = np.arange(max(math.floor(low * period), 1), math.ceil(high * period) + 1) / period
        rows = sdk.fast_length(1.45 * len(kz))
        below = period / rows * np.arange(math.ceil((deep - shallow) / period * rows) + 2 * margin + 1)
        origin = shallow - margin * period / rows
        self._mappings.append(
            _Mapping(
                number,
                np.float32(first + count // 2 * interval),
                taper.astype(np.float32),
                length,
                np.float32(length * interval),
                kz.astype(np.float32),
                np.float32(interval * half / period),
                np.float32(origin),
                np.exp(2j * np.pi * kz[0] * below).astype(np.complex64),
                rows,
            )
        )
        return Sampling(origin + below, (kz[0] + kz[-1]) / 2)

    def migrate(self, data: Complex, pairs: tuple[NDArray[Any], ...], out: Complex) -> None:
        for mapping in self._mappings:
            field = np.zeros((2 * len(pairs[0]), self._samples), np.complex64)
            _shift(data, pairs, self.waves, self.speeds, self.thicknesses, mapping, field)
            speed, start = self.speeds[mapping.layer], self.starts[mapping.layer]
            _remap(field, pairs, self.waves.frequencies[0], speed, mapping, self._kernel, start, out)


@sdk.kernel
def _shift(
    data: Any, pairs: Any, waves: Any, speeds: Any, thicknesses: Any, mapping: Any, field: Any
) -> None:
    """The field at the layer's top, in time from `middle`, with the lowest frequency as its carrier."""
    sources, _, magnitudes, straying = pairs
    frequencies, count = waves.frequencies, data.shape[1]
    state, slopes = np.empty((4, count), np.float32), np.empty((3, count), np.float32)
    factor = np.empty(count, np.complex64)
    for pair in range(len(sources)):
        launch(waves, magnitudes[pair], state)
        for layer in range(mapping.layer):
            enter(waves, magnitudes[pair], speeds[layer], state, slopes)
            descend(state, slopes, thicknesses[layer])
        for f in range(count):
            fade = clamp(lasting(state[DELAY, f], state[SPREAD, f] * straying[pair], waves.latest))
            cosine, sine = phasor(state[PHASE, f] + frequencies[f] * mapping.middle)
            factor[f] = complex(cosine * fade * state[WEIGHT, f], sine * fade * state[WEIGHT, f])
        for side in range(2):
            source, target = data[sources[pair, side]], field[2 * pair + side]
            for f in range(count):
                target[f] = source[f] * factor[f]
    fft_in_place(field, 1, False)


@sdk.kernel
def _remap(
    field: Any, pairs: Any, lowest: Any, speed: Any, mapping: Any, kernel: Any, start: int, out: Any
) -> None:
    _, targets, magnitudes, _ = pairs
    taper, kz, carrier = mapping.taper, mapping.kz, mapping.carrier
    spectra = np.zeros((len(field), mapping.length), np.complex64)
    for row in range(len(field)):
        for i in range(len(taper)):
            spectra[row, i - len(taper) // 2] = field[row, i - len(taper) // 2] * taper[i]
    fft_in_place(spectra, 1, True)

    image = np.zeros((len(field), mapping.rows), np.complex64)
    position, factor = np.empty(len(kz), np.int32), np.empty(len(kz), np.complex64)
    half, end = speed / np.float32(2), np.float32(mapping.length - TAPS)
    for pair in range(len(targets)):
        k = magnitudes[pair]
        for i in range(len(kz)):
            total = np.sqrt(k * k + kz[i] * kz[i])
            tap = (half * total - lowest) * mapping.period - np.float32(TAPS / 2 - 1)
            position[i] = np.int32(np.rint(tap * np.float32(STEPS))) if 0 <= tap < end else -1
            cosine, sine = phasor(kz[i] * mapping.origin - half * total * mapping.middle)
            scale = mapping.scale * kz[i] / total
            factor[i] = complex(cosine * scale, sine * scale)
        for row in range(2 * pair, 2 * pair + 2):
            interpolate(spectra[row], position, factor, kernel, image[row, : len(kz)])
    fft_in_place(image, 1, False)
    for row in range(len(image)):
        source, target = image[row], out[targets[row // 2, row % 2], start:]
        for first in range(0, len(carrier), len(source)):  # the margins may reach round the period
            for i in range(min(len(source), len(carrier) - first)):
                target[first + i] = source[i] * carrier[first + i]
