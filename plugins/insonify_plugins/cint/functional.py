"""Evaluates the functional of one frame on any of the pixels, for many parameters at once."""

import math
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify.sdk import WIDTH
from insonify_plugins.cint.aperture import Aperture, neighbours
from insonify_plugins.cint.kernels import BLOCK, PAIR, correlate
from insonify_plugins.cint.spectra import Spectra

_MOST_BYTES = 2**29  # of running sums, for each core
_TERMS_PER_TASK = 2**23
_MOST_PIXELS_PER_TASK = 512
_PIXELS_PER_STRIP = 2**13


class Legs:
    """Travel times and aperture weights of the legs that `Pairs` numbers."""

    def __init__(
        self, scene: sdk.Scene, options: sdk.ApertureOptions, aperture: Aperture, top: float
    ) -> None:
        elements, self._options, self._y = scene.geometry.elements, options, scene.y[0]
        self._everyone = np.arange(len(elements))
        self._rays = sdk.RayTracer(elements, (scene.grid.z, scene.y, scene.grid.x), scene.medium, top)
        self._wavefronts = sdk.Wavefronts(elements, aperture.pairs.wavefronts, scene.medium, self._rays)

    def __call__(self, grid: sdk.Grid, pixels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """To the pixels with these flat indices: both of shape (legs, pixels)."""
        row, column = np.divmod(pixels, len(grid.x))
        points = np.stack([grid.x[column], np.full(len(pixels), self._y), grid.z[row]], axis=1)
        rays, (time, lit) = self._rays(self._everyone, points), self._wavefronts(points)
        weight = np.concatenate([self._options.weight(rays.cosine), lit])
        return np.where(weight > 0, np.concatenate([rays.time, time]), np.float32(0)), weight

    def bounds(self, grid: sdk.Grid, legs: NDArray[Any]) -> tuple[float, float]:
        """The least and the most that two legs, paired as in `legs`, can sum to where they count."""

        def extremes(pixels: slice) -> NDArray[Any]:
            time, weight = self(grid, np.arange(pixels.start, pixels.stop))
            return np.array([each.min(axis=1, where=weight > 0, initial=np.inf) for each in (time, -time)])

        least, count = np.array(np.inf), math.prod(grid.shape)
        for strip in sdk.chunks(count, _PIXELS_PER_STRIP):
            sdk.report_progress(strip.start / count)
            for each in sdk.parallel(extremes, _parts(strip, _MOST_PIXELS_PER_TASK)):
                least = np.minimum(least, each)
        early, late = least[:, legs].sum(axis=1).reshape(2, -1).min(axis=1)
        return (float(early), -float(late)) if np.isfinite(early) else (0.0, 0.0)


def check_size(aperture: Aperture, spectra: Spectra) -> None:
    cells, count = aperture.legs[0].size, len(spectra.frequencies)
    if 4 * PAIR * cells * count > _MOST_BYTES:
        raise sdk.InputError(
            f"cint would correlate {cells} pairs of source and receiver at {count} frequencies, which needs over "
            f"{_MOST_BYTES >> 20} MiB for each core. Use a smaller grid, a narrower band or fewer transmits."
        )


class Functional:
    def __init__(
        self, frame: sdk.Frame, aperture: Aperture, spectra: Spectra, legs: Legs, speed: float
    ) -> None:
        self._spectra, self._legs, self._speed = spectra, legs, speed
        data = spectra(frame)
        # What a growing scan has yet to reach costs nothing.
        live = data.any(axis=0)
        rows, columns = live.any(axis=1), live.any(axis=0)
        self.silent = not live.any()
        self._places = aperture.rows[rows], aperture.columns[columns]
        self._cells = aperture.legs[:, rows][:, :, columns].reshape(2, -1)
        # Products of very large or very small samples would leave the range of float32.
        self._scale = float(np.abs(data).max(initial=0)) or 1.0
        data = np.ascontiguousarray(data[:, rows][:, :, columns] / np.float32(self._scale))
        self._data = data.view(np.float32).reshape(len(data), self._cells.shape[1], 2)

    def image(self, grid: sdk.Grid, decoherence: float, frequency: float) -> NDArray[np.float32]:
        image = np.zeros(grid.shape, np.float32)
        for rows, roots in self.strips(grid, [decoherence], [frequency]):
            image[rows] = roots[0, 0]
        return image

    def strips(
        self, grid: sdk.Grid, decoherences: Sequence[float], frequencies: Sequence[float]
    ) -> Iterator[tuple[slice, NDArray[np.float32]]]:
        """A few rows at a time, the root of the magnitude: (decoherences, frequencies, rows, x)."""
        count, cells, _ = self._data.shape
        with np.errstate(divide="ignore", over="ignore"):
            lengths = self._speed / np.outer(decoherences, 2 * np.pi * self._spectra.frequencies)
            reaches = np.minimum(np.divide(frequencies, self._spectra.step) + 1e-9, count).astype(np.int64)
            ends = [neighbours(places, lengths) for places in self._places]
        ring, shape = min(2 * int(reaches.max()) + 2, count + 1), (len(decoherences), len(frequencies))
        table = math.prod(len(places) + 1 for places in self._places)
        sizes = ring * cells, table, (len(reaches) + 1) * BLOCK, math.prod(shape)
        own, width = threading.local(), len(grid.x)

        def roots(pixels: slice) -> NDArray[Any]:
            sdk.report_progress(pixels.start / math.prod(grid.shape))
            if not hasattr(own, "work"):
                own.work = tuple(_aligned(size * PAIR) for size in sizes)
            phasors = self._phasors(grid, pixels)
            out = np.zeros((len(phasors), math.prod(shape) * PAIR))
            correlate(self._data, phasors, *ends, reaches, ring, own.work, out)
            parts = out.reshape(len(out), -1, 2, WIDTH).transpose(2, 1, 0, 3).reshape(2, *shape, -1)
            root = self._scale * np.sqrt(np.hypot(*parts[..., : pixels.stop - pixels.start]))
            return np.asarray(root, np.float32)

        size = WIDTH * min(_TERMS_PER_TASK // (count * cells * WIDTH) + 1, _MOST_PIXELS_PER_TASK // WIDTH)
        for rows in sdk.chunks(len(grid.z), math.ceil(_PIXELS_PER_STRIP / width)):
            parts = sdk.parallel(roots, _parts(slice(rows.start * width, rows.stop * width), size))
            yield rows, np.concatenate(parts, axis=-1).reshape(*shape, -1, width)

    def _phasors(self, grid: sdk.Grid, pixels: slice) -> NDArray[np.float32]:
        groups, spectra = math.ceil((pixels.stop - pixels.start) / WIDTH), self._spectra
        padded = np.minimum(pixels.start + np.arange(groups * WIDTH), pixels.stop - 1)
        time, weight = (each.reshape(-1, groups, WIDTH).swapaxes(0, 1) for each in self._legs(grid, padded))
        back, out = self._cells
        time, weight = time[:, back] + time[:, out], weight[:, back] * weight[:, out]
        weight *= (time >= spectra.heard[0]) & (time <= spectra.heard[1])
        time -= np.float32(spectra.origin)
        phasors = _aligned(2 * time.size * 2).reshape(groups, 2, -1, 2, WIDTH)
        for which, (frequency, size) in enumerate([(spectra.frequencies[0], weight), (spectra.step, 1)]):
            phase = np.float32(2 * np.pi * frequency) * time
            phasors[:, which, :, 0], phasors[:, which, :, 1] = size * np.cos(phase), size * np.sin(phase)
        return phasors.reshape(groups, 2, -1)


def _parts(whole: slice, size: int) -> list[slice]:
    return [slice(start, min(start + size, whole.stop)) for start in range(whole.start, whole.stop, size)]


def _aligned(size: int) -> NDArray[np.float32]:
    """Zeros whose lanes do not straddle cache lines."""
    spare = np.zeros(size + WIDTH, np.float32)
    return spare[-spare.ctypes.data // 4 % WIDTH :][:size]
