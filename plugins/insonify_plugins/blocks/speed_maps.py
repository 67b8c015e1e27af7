"""A map of sound speed on other cells than its own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats


def mean_slowness(medium: sdk.SpeedMap, x_edges: NDArray[Any], z_edges: NDArray[Any]) -> NDArray[Any]:
    """The mean in each cell, so that an edge counts where it lies. The map's rim continues outwards."""
    slowness = _cell_means(1 / medium.speed.astype(np.float64), medium.grid.z, z_edges)
    return _cell_means(slowness.T, medium.grid.x, x_edges).T


def _cell_means(values: NDArray[Any], centers: NDArray[Any], edges: NDArray[Any]) -> NDArray[Any]:
    if centers[0] > centers[-1]:
        values, centers = values[::-1], centers[::-1]
    starts = np.append(centers[0], (centers[1:] + centers[:-1]) / 2)
    integral = np.zeros_like(values)
    np.cumsum(values[:-1] * np.diff(starts)[:, None], axis=0, out=integral[1:])
    pixel = np.maximum(np.searchsorted(starts, edges) - 1, 0)
    at_edges = integral[pixel] + values[pixel] * (edges - starts[pixel])[:, None]
    return np.diff(at_edges, axis=0) / np.diff(edges)[:, None]


def cell_edges(centers: Floats, spacing: float) -> Floats:
    return np.append(centers, centers[-1] + spacing) - spacing / 2


def resampled(values: Floats, own: sdk.Grid, grid: sdk.Grid, order: int) -> Floats:
    """By a spline of that order, from the points of `own` to those of `grid`. The rim continues outwards."""
    axes = (grid.z, own.z), (grid.x, own.x)
    places = [np.interp(wanted, np.sort(axis), np.argsort(axis)) for wanted, axis in axes]
    return map_coordinates(values, np.meshgrid(*places, indexing="ij"), order=order, mode="nearest")
