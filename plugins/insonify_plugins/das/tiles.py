"""Delay-and-sum for any geometry, one small tile of pixels at a time.

A tile needs a table of times and weights for each leg that reaches it. Tables are kept up to a fixed budget
and computed anew beyond it, so memory does not grow with the grid.
"""

import itertools
import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify.sdk import WIDTH
from insonify_plugins.das.kernels import sum_tile
from insonify_plugins.das.pairs import fold_pairs

TILE_SIDE = 16
TABLE_BUDGET = 256 * 2**20
_TILES_PER_TASK = 8
_TRACES_PER_TASK = 128
_FAINT = 0.01

Tile = tuple[slice, slice, slice]
Table = tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]


class TileSum:
    def __init__(self, scene: sdk.Scene, options: sdk.ApertureOptions) -> None:
        self._scene, self._options, self._medium = scene, options, cast(sdk.Layered, scene.medium)
        self._elements = scene.geometry.elements
        self._pairs = fold_pairs(scene.geometry)
        self._wavefronts = sdk.Wavefronts(self._elements, self._pairs.wavefronts, self._medium)
        band = sdk.signal_band(scene.geometry, options.band)
        self._axes = scene.grid.z, scene.y, scene.grid.x
        self._rays = sdk.RayTracer(self._elements, self._axes, self._medium, band[1])
        self._baseband = sdk.Baseband(scene.geometry, band, self._pairs.advances, self._window())
        self._data = np.zeros((len(self._pairs.legs), self._baseband.count), np.complex64)

        sides = [TILE_SIDE, 1, TILE_SIDE] if len(scene.grid.z) > 1 else [1, TILE_SIDE, TILE_SIDE]
        slices = (sdk.chunks(len(axis), side) for axis, side in zip(self._axes, sides, strict=True))
        self._tiles = cast(list[Tile], list(itertools.product(*slices)))
        self._tables: dict[int, Table] = {}
        kept = 0
        for batch in sdk.chunks(len(self._tiles), 4 * _TILES_PER_TASK):
            sdk.report_progress(batch.start / len(self._tiles))
            tables = sdk.parallel(self._table, self._tiles[batch])
            kept += sum(time.nbytes + weight.nbytes + 1000 for _, time, weight in tables)
            if kept > TABLE_BUDGET:
                break
            self._tables.update(enumerate(tables, batch.start))

    def _window(self) -> tuple[float, float]:
        """Bounds on the sum of two legs, from the box round the grid and the extreme speeds."""
        low, high = (np.array([extreme(axis) for axis in self._axes[::-1]]) for extreme in (np.min, np.max))
        position = self._elements.position
        nearest = np.linalg.norm(position - np.clip(position, low, high), axis=1).min()
        farthest = np.linalg.norm(np.maximum(position - low, high - position), axis=1).max()
        if self._pairs.wavefronts:
            return -math.inf, math.inf
        return 2 * nearest / max(self._medium.speeds), 2 * farthest / min(self._medium.speeds)

    def _table(self, tile: Tile) -> Table:
        z, y, x = np.meshgrid(
            *(axis[part] for axis, part in zip(self._axes, tile, strict=True)), indexing="ij"
        )
        points = np.stack([x.ravel(), y.ravel(), z.ravel()], axis=1)
        points = np.resize(points, (WIDTH * math.ceil(len(points) / WIDTH), 3))
        near = self._elements_near(points)
        time, lit = self._wavefronts(points)
        legs, weight = len(self._elements) + np.arange(len(time)), np.where(lit > _FAINT, lit, np.float32(0))
        if near.size:
            rays = self._rays(near, points)
            legs, time = np.concatenate([near, legs]), np.concatenate([rays.time, time])
            weight = np.concatenate([self._options.weight(rays.cosine), weight])
        used = weight.any(axis=1)
        return legs[used], time[used] * np.float32(self._baseband.rate), weight[used]

    def _elements_near(self, points: NDArray[Any]) -> NDArray[np.int64]:
        """Leaves out the elements facing +z that miss even the deepest, nearest corner of the tile."""
        best = np.clip(self._elements.position, points.min(axis=0), points.max(axis=0))
        best[:, 2] = points[:, 2].max()
        cosine = self._rays(np.arange(len(best)), best[:, None]).cosine[:, 0]
        return np.flatnonzero((self._options.weight(cosine) > 0) | (self._elements.direction[:, 2] < 1))

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        pairs, baseband = self._pairs, self._baseband
        image = np.empty([len(axis) for axis in self._axes], np.complex64)
        leg_count = len(self._elements) + len(pairs.wavefronts)
        origin = np.float32(baseband.origin * baseband.rate)
        carrier = np.float32(baseband.carrier / baseband.rate)

        def demodulate(rows: slice) -> None:
            baseband.fill(self._data[rows], frame, rows, pairs.traces[rows], pairs.weights[rows])
            self._data[rows, :1] = self._data[rows, -2:] = 0

        def add(batch: slice) -> None:
            for number, tile in enumerate(self._tiles[batch], batch.start):
                sdk.report_progress(number / len(self._tiles))
                legs, time, weight = self._tables.get(number) or self._table(tile)
                out = np.zeros((2, time.shape[1]), np.float32)
                sum_tile(
                    self._data.view(np.float32),
                    pairs.legs,
                    leg_count,
                    legs,
                    time,
                    weight,
                    origin,
                    carrier,
                    out,
                )
                target = image[tile]
                target.real, target.imag = out[:, : target.size].reshape(2, *target.shape)

        sdk.parallel(demodulate, sdk.chunks(len(self._data), _TRACES_PER_TASK))
        sdk.parallel(add, sdk.chunks(len(self._tiles), _TILES_PER_TASK))
        return image.reshape(self._scene.grid.shape)
