"""Evaluates the functional of one frame on any of the pixels, for many parameters at once."""

import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.lanes import WIDTH
from insonify_plugins.cint.aperture import Aperture, neighbours
from insonify_plugins.cint.kernels import BATCH, BLOCK, PAIR, correlate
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

        def extremes(pixels: NDArray[Any]) -> NDArray[Any]:
            time, weight = self(grid, pixels)
            return np.array([each.min(axis=1, where=weight > 0, initial=np.inf) for each in (time, -time)])

        least, count = np.array(np.inf), math.prod(grid.shape)
        for strip in sdk.chunks(count, _PIXELS_PER_STRIP):
            sdk.report_progress(strip.start / count)
            for each in sdk.parallel(
                extremes, _parts(np.arange(strip.start, strip.stop), _MOST_PIXELS_PER_TASK)
            ):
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
        live = np.asarray(data.any(axis=0))
        rows, columns = np.flatnonzero(live.any(axis=1)), np.flatnonzero(live.any(axis=0))
        self.silent = not live.any()
        self._places = aperture.rows[rows], aperture.columns[columns]
        self._cells = aperture.legs[:, rows][:, :, columns]
        # Products of very large or very small samples would leave the range of float32.
        self._scale = float(np.abs(data).max(initial=0)) or 1.0
        self._data = data[:, rows][:, :, columns] / np.float32(self._scale)

    def image(self, grid: sdk.Grid, decoherence: float, frequency: float) -> NDArray[np.float32]:
        image = np.zeros(grid.shape, np.float32)
        for rows, roots in self.strips(grid, [decoherence], [frequency]):
            image[rows] = roots[0, 0]
        return image

    def strips(
        self, grid: sdk.Grid, decoherences: Sequence[float], frequencies: Sequence[float]
    ) -> Iterator[tuple[slice, NDArray[np.float32]]]:
        """A few rows at a time, the root of the magnitude: (decoherences, frequencies, rows, x)."""
        count, cells = len(self._data), self._cells[0].size
        with np.errstate(divide="ignore", over="ignore"):
            lengths = self._speed / np.outer(decoherences, 2 * np.pi * self._spectra.frequencies)
            reaches = np.minimum(np.divide(frequencies, self._spectra.step) + 1e-9, count).astype(np.int64)
            ends = [neighbours(places, lengths) for places in self._places]
        ring, shape = (
            min(2 * int(reaches.max()) + 1 + BATCH, count + 1),
            (len(decoherences), len(frequencies)),
        )
        table = math.prod(len(places) + 1 for places in self._places)
        sizes = ring * cells, table, (len(reaches) + 1) * BLOCK, math.prod(shape)
        own, width, done = threading.local(), len(grid.x), itertools.count()

        def roots(pixels: NDArray[Any]) -> NDArray[np.float32]:
            sdk.report_progress(next(done) / tasks)
            if not hasattr(own, "work"):
                own.work = tuple(_aligned(size * PAIR) for size in sizes)
            groups = math.ceil(len(pixels) / WIDTH)
            time, weight = self._legs(grid, np.resize(pixels, groups * WIDTH))
            out = np.zeros((groups, math.prod(shape) * PAIR))
            # Of a long scan with a narrow beam, few positions see these pixels.
            seen = weight.max(axis=1)[self._cells].min(axis=0) > 0
            if seen.any():
                box = _extent(seen.max(axis=1)), _extent(seen.max(axis=0))
                data = np.ascontiguousarray(self._data[:, *box]).view(np.float32).reshape(count, -1, 2)
                phasors = self._phasors(self._cells[:, *box].reshape(2, -1), time, weight)
                inside = (_within(each, part) for each, part in zip(ends, box, strict=True))
                correlate(data, phasors, *inside, reaches, ring, own.work, out)
            parts = out.reshape(groups, -1, 2, WIDTH).transpose(2, 1, 0, 3).reshape(2, *shape, -1)
            return np.asarray(self._scale * np.sqrt(np.hypot(*parts[..., : len(pixels)])), np.float32)

        size = WIDTH * min(_TERMS_PER_TASK // (count * cells * WIDTH) + 1, _MOST_PIXELS_PER_TASK // WIDTH)
        strips = sdk.chunks(len(grid.z), math.ceil(_PIXELS_PER_STRIP / width))
        tasks = sum(math.ceil((rows.stop - rows.start) * width / size) for rows in strips)
        for rows in strips:
            # Column by column, so that a task's pixels lie together.
            pixels = np.arange(rows.start * width, rows.stop * width).reshape(-1, width).T.ravel()
            parts = sdk.parallel(roots, _parts(pixels, size))
            yield rows, np.concatenate(parts, axis=-1).reshape(*shape, width, -1).swapaxes(2, 3)

    def _phasors(self, cells: NDArray[Any], time: NDArray[Any], weight: NDArray[Any]) -> NDArray[np.float32]:
        """From the legs' times and weights, as `correlate` takes them."""
        spectra, (back, out) = self._spectra, cells
        time, weight = (each.reshape(len(each), -1, WIDTH).swapaxes(0, 1) for each in (time, weight))
        time, weight = time[:, back] + time[:, out], weight[:, back] * weight[:, out]
        weight *= (time >= spectra.heard[0]) & (time <= spectra.heard[1])
        time -= np.float32(spectra.origin)
        phasors = _aligned(4 * time.size).reshape(len(time), 2, -1, 2, WIDTH)
        for which, (frequency, size) in enumerate([(spectra.frequencies[0], weight), (spectra.step, 1)]):
            phase = np.float32(2 * np.pi * frequency) * time
            phasors[:, which, :, 0], phasors[:, which, :, 1] = size * np.cos(phase), size * np.sin(phase)
        return phasors.reshape(len(time), 2, -1)


def _parts(pixels: NDArray[Any], size: int) -> list[NDArray[Any]]:
    return [pixels[part] for part in sdk.chunks(len(pixels), size)]


def _extent(wanted: NDArray[Any]) -> slice:
    places = np.flatnonzero(wanted)
    return slice(int(places[0]), int(places[-1]) + 1)


def _within(ends: NDArray[np.int32], part: slice) -> NDArray[np.uint32]:
    """The ends of the windows, when only a part of the line is kept."""
    return np.ascontiguousarray(np.clip(ends[:, :, part], part.start, part.stop) - part.start, np.uint32)


def _aligned(size: int) -> NDArray[np.float32]:
    """Zeros whose lanes do not straddle cache lines."""
    spare = np.zeros(size + WIDTH, np.float32)
    return spare[-spare.ctypes.data // 4 % WIDTH :][:size]
