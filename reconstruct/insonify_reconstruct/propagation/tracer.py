"""Rays through any medium: aimed one by one, or from a table where that is quicker."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import chunks, kernel, parallel
from insonify_reconstruct.model import Medium, SpeedMap
from insonify_reconstruct.propagation.eikonal import Eikonal
from insonify_reconstruct.propagation.rays import Rays, aim_rays

_LARGEST_TABLE = 2**23


def trace_rays(elements: Elements, points: Floats, medium: Medium) -> Rays:
    """Rays to `points`, of shape (points, 3), or (elements, points, 3) to give each element its own.

    Through a map they are the first arrivals, which may be head waves. Each call solves for them anew.
    """
    points = np.asarray(points, np.float64)
    if isinstance(medium, SpeedMap):
        return Eikonal(elements, points, medium)(np.arange(len(elements)), points)
    return aim_rays(elements, points, medium)


class RayTracer:
    """For pixels on the axes (z, y, x), with times good to a small part of a period of `frequency`.

    Under flat layers, elements that face +z from one depth differ only by a shift, so a ray depends on just
    the pixel's depth and its distance sideways. Through a map, each element has a table of its own.
    """

    def __init__(self, elements: Elements, axes: Sequence[Floats], medium: Medium, frequency: float) -> None:
        self._elements, self._medium = elements, medium
        self._table: NDArray[np.float32] | None = None
        self._eikonal = None
        position, (z, y, x) = elements.position, axes
        if isinstance(medium, SpeedMap):
            box = np.array([[extreme(axis) for axis in (x, y, z)] for extreme in (np.min, np.max)])
            self._eikonal = Eikonal(elements, box, medium, float(medium.speed.min()) / frequency / 2)
            return
        self._depths, self._step = np.sort(z), min(medium.speeds) / frequency / 4
        sides = [
            max(a.max() - own.min(), own.max() - a.min()) for a, own in zip((x, y), position.T, strict=False)
        ]
        count = math.ceil(math.hypot(*sides) / self._step) + 2
        alike = np.ptp(position[:, 2]) == 0 and (elements.direction[:, 2] == 1).all()
        worth_it = 4 * count < len(elements) * len(x) * len(y) and count * len(z) <= _LARGEST_TABLE
        if medium.interfaces and alike and worth_it:
            self._table = np.concatenate(parallel(lambda rows: self._rows(rows, count), chunks(len(z), 16)))

    def _rows(self, rows: slice, count: int) -> NDArray[np.float32]:
        points = np.zeros((rows.stop - rows.start, count, 3))
        points[..., 0], points[..., 2] = self._step * np.arange(count), self._depths[rows, None]
        rays = trace_rays(
            Elements([[0, 0, self._elements.position[0, 2]]]), points.reshape(-1, 3), self._medium
        )
        return np.stack([rays.time, rays.cosine], axis=-1).reshape(-1, count, 2)

    def __call__(self, which: NDArray[Any], points: Floats) -> Rays:
        """`trace_rays` for the elements numbered in `which`. Points lie at the grid's depths, within its box."""
        if self._eikonal is not None:
            return self._eikonal(which, points)
        position = self._elements.position[which]
        if self._table is None:
            return trace_rays(Elements(position, self._elements.direction[which]), points, self._medium)
        points = np.ascontiguousarray(points[None] if points.ndim == 2 else points)
        time, cosine = np.empty((2, len(position), points.shape[1]), np.float32)
        _look_up(
            self._table,
            self._step,
            np.searchsorted(self._depths, points[..., 2]),
            position,
            points,
            time,
            cosine,
        )
        return Rays(time, cosine)


@kernel
def _look_up(table: Any, step: float, rows: Any, position: Any, points: Any, time: Any, cosine: Any) -> None:
    for e in range(len(position)):
        own, row = points[min(e, len(points) - 1)], rows[min(e, len(points) - 1)]
        for p in range(len(own)):
            place = math.sqrt((own[p, 0] - position[e, 0]) ** 2 + (own[p, 1] - position[e, 1]) ** 2) / step
            near = min(int(place), table.shape[1] - 2)
            share = np.float32(place - near)
            time[e, p] = table[row[p], near, 0] + share * (
                table[row[p], near + 1, 0] - table[row[p], near, 0]
            )
            cosine[e, p] = table[row[p], near, 1] + share * (
                table[row[p], near + 1, 1] - table[row[p], near, 1]
            )
