"""Cuts a grid into small tiles of pixels, and gives the times and weights of the legs that reach each.

Tables are kept up to a fixed budget and computed anew beyond it, so memory does not grow with the grid.
"""

import itertools
import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.lanes import WIDTH
from insonify_plugins.das.pairs import Pairs

TILE_SIDE = 16
TABLE_BUDGET = 256 * 2**20
_TILES_PER_BATCH = 32
_FAINT = 0.01

Tile = tuple[slice, slice, slice]
Table = tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]
"""The legs that reach a tile, rising, and their times in baseband samples and weights: (legs, points)."""


class Tables:
    """`depths`, of shape (any, len(grid.z)), are where each row of the grid is wanted, if not only at its z.

    A tile's points are then all its distinct depths, rising, by its y, by its x, padded to whole lanes.
    """

    def __init__(
        self, scene: sdk.Scene, options: sdk.ApertureOptions, pairs: Pairs, depths: NDArray[Any] | None = None
    ) -> None:
        self._options, self._medium, self._depths = options, scene.medium, depths
        self._elements = scene.geometry.elements
        band = sdk.signal_band(scene.geometry, options.band)
        self.axes = scene.grid.z, scene.y, scene.grid.x
        box = self._depths_of(slice(None)), *self.axes[1:]
        self.rays = sdk.RayTracer(self._elements, box, self._medium, band[1])
        self._wavefronts = sdk.Wavefronts(self._elements, pairs.wavefronts, self._medium, self.rays)
        window = (-math.inf, math.inf) if pairs.wavefronts else self._window(box)
        self.baseband = sdk.Baseband(scene.geometry, band, pairs.advances, window)

        # Taller tiles share more of their extra depths.
        height = TILE_SIDE if depths is None else 2 * TILE_SIDE
        sides = [height, 1, TILE_SIDE] if len(scene.grid.z) > 1 else [1, TILE_SIDE, TILE_SIDE]
        slices = (sdk.chunks(len(axis), side) for axis, side in zip(self.axes, sides, strict=True))
        self.tiles = cast(list[Tile], list(itertools.product(*slices)))
        self._kept: dict[int, Table] = {}
        size = 0
        for batch in sdk.chunks(len(self.tiles), _TILES_PER_BATCH):
            sdk.report_progress(batch.start / len(self.tiles))
            tables = sdk.parallel(self._table, self.tiles[batch])
            size += sum(time.nbytes + weight.nbytes + 1000 for _, time, weight in tables)
            if size > TABLE_BUDGET:
                break
            self._kept.update(enumerate(tables, batch.start))

    def __getitem__(self, number: int) -> Table:
        return self._kept.get(number) or self._table(self.tiles[number])

    def places(self, tile: Tile) -> NDArray[np.int64]:
        """Which of a tile's points each pixel is at each of its `depths`: shape (len(depths), pixels)."""
        wanted = (self.axes[0][None] if self._depths is None else self._depths)[:, tile[0]]
        own = self._depths_of(tile[0])
        order = np.argsort(own)
        rows = order[np.searchsorted(own[order], wanted)]
        across = len(self.axes[1][tile[1]]) * len(self.axes[2][tile[2]])
        return (rows[..., None] * across + np.arange(across)).reshape(len(rows), -1)

    def _depths_of(self, rows: slice) -> NDArray[Any]:
        return self.axes[0][rows] if self._depths is None else np.unique(self._depths[:, rows])

    def _window(self, box: tuple[NDArray[Any], ...]) -> tuple[float, float]:
        """Bounds on the sum of two legs, from the box round the grid and the extreme speeds."""
        low, high = (np.array([extreme(axis) for axis in box[::-1]]) for extreme in (np.min, np.max))
        position = self._elements.position
        nearest = np.linalg.norm(position - np.clip(position, low, high), axis=1).min()
        farthest = np.linalg.norm(np.maximum(position - low, high - position), axis=1).max()
        speeds = self._medium.speed if isinstance(self._medium, sdk.SpeedMap) else self._medium.speeds
        return 2 * nearest / float(np.max(speeds)), 2 * farthest / float(np.min(speeds))

    def _table(self, tile: Tile) -> Table:
        z, y, x = np.meshgrid(
            self._depths_of(tile[0]), self.axes[1][tile[1]], self.axes[2][tile[2]], indexing="ij"
        )
        points = np.stack([x.ravel(), y.ravel(), z.ravel()], axis=1)
        points = np.resize(points, (WIDTH * math.ceil(len(points) / WIDTH), 3))
        near = self._elements_near(points)
        time, lit = self._wavefronts(points)
        legs, weight = len(self._elements) + np.arange(len(time)), np.where(lit > _FAINT, lit, np.float32(0))
        if near.size:
            rays = self.rays(near, points)
            legs, time = np.concatenate([near, legs]), np.concatenate([rays.time, time])
            weight = np.concatenate([self._options.weight(rays.cosine), weight])
        used = weight.any(axis=1)
        return legs[used], time[used] * np.float32(self.baseband.rate), weight[used]

    def _elements_near(self, points: NDArray[Any]) -> NDArray[np.int64]:
        """Leaves out the elements facing +z that miss even the deepest, nearest corner of the tile."""
        if isinstance(self._medium, sdk.SpeedMap):  # which can bend a ray to any corner
            return np.arange(len(self._elements))
        best = np.clip(self._elements.position, points.min(axis=0), points.max(axis=0))
        best[:, 2] = points[:, 2].max()
        cosine = self.rays(np.arange(len(best)), best[:, None]).cosine[:, 0]
        return np.flatnonzero((self._options.weight(cosine) > 0) | (self._elements.direction[:, 2] < 1))
