"""Ties elements of any width, anywhere, to the cells round them with windowed sincs (Hicks, 2002)."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0, roots_legendre

from insonify_daq.errors import InputError
from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Grid
from insonify_reconstruct.waves.cells import CLEARANCE, ORIGIN, Cells, Singles

_KAISER = 6.3
_NEGLIGIBLE = 1e-6
_quadrature = cache(roots_legendre)


class Taps(NamedTuple):
    """The entries of a sparse matrix from cells to elements, ordered by cell."""

    cell: NDArray[np.uint32]
    element: NDArray[np.uint32]
    weight: Singles
    starts: NDArray[np.intp]
    """The first entry in each row of the grid."""

    @classmethod
    def none(cls, cells: Cells) -> "Taps":
        nothing = np.zeros(0, np.uint32)
        return cls(nothing, nothing, np.zeros(0, np.float32), np.zeros(cells.gain_z.shape[1] + 1, np.intp))


def find_taps(elements: Elements, grid: Grid, spacing: float, cells: Cells) -> Taps:
    """The weights that give each element's mean pressure over its face."""
    centers = (elements.position[:, [2, 0]] - (grid.z[0], grid.x[0])) / spacing
    facing = np.arctan2(elements.direction[:, 0], elements.direction[:, 2])
    widths = elements.size[:, 0] / spacing
    faces = widths[:, None] * np.stack([-np.sin(facing), np.cos(facing)], axis=1)
    middle = (np.array(grid.shape) - 1) / 2
    outside = (np.abs(centers - middle) + np.abs(faces) / 2 > middle + 0.501).any(axis=1)
    if outside.any():
        x, _, z = elements.position[outside.argmax()] * 1e3
        raise InputError(
            f"The element at x = {x:.4g} mm, z = {z:.4g} mm reaches outside the medium ({grid}). "
            "Make the medium larger."
        )
    return _taps(np.column_stack([centers, faces, widths]).tobytes(), cells.stride, cells.gain_z.shape[1])


@lru_cache(maxsize=8)  # shot after shot has the same receivers
def _taps(layout: bytes, stride: int, row_count: int) -> Taps:
    """`layout` holds each element's centre, face and width, in cells."""
    found = []
    for number, values in enumerate(np.frombuffer(layout).reshape(-1, 5)):
        center, face, width = values[:2], values[2:4], values[4]
        nodes, shares = _quadrature(math.ceil(width) + 3 if width else 1)
        points = center + ORIGIN + nodes[:, None] / 2 * face
        (rows, down), (columns, along) = _sincs(points[:, 0]), _sincs(points[:, 1])
        patch = down.T @ (shares[:, None] / 2 * along)
        row, column = np.nonzero(np.abs(patch) > _NEGLIGIBLE * patch.max())
        found.append((rows[row] * stride + columns[column], np.full(len(row), number), patch[row, column]))
    cell, element, weight = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(cell, kind="stable")
    starts = np.searchsorted(cell[order], np.arange(row_count + 1) * stride)
    return Taps(
        cell[order].astype(np.uint32),
        element[order].astype(np.uint32),
        weight[order].astype(np.float32),
        starts,
    )


def windowed_sinc(distance: Floats, radius: int, shape: float) -> Floats:
    """A sinc under a Kaiser window."""
    inside = np.maximum(1 - (distance / radius) ** 2, 0)
    weights: Floats = np.sinc(distance) * i0(shape * np.sqrt(inside)) / i0(shape) * (inside > 0)
    return weights


def _sincs(positions: Floats) -> tuple[NDArray[np.intp], Floats]:
    index = np.arange(math.floor(positions.min()) + 1 - CLEARANCE, math.ceil(positions.max()) + CLEARANCE)
    return index, windowed_sinc(index - positions[:, None], CLEARANCE, _KAISER)
