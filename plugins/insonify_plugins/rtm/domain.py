"""The cells on which pre-stack shots are solved, and the way from them to the user's pixels."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.blocks.monogenic import quadratures, with_envelope
from insonify_plugins.blocks.speed_maps import cell_edges, mean_slowness
from insonify_plugins.rtm.regions import RIM, cell_size, covering_grid

# A product of two fields holds twice their wavenumbers, and would alias on fewer.
_FEWEST_CELLS = 4
_POINTS_ON_A_LINE = 64


@dataclass(frozen=True, eq=False)
class Domain:
    medium: sdk.SpeedMap
    band: tuple[float, float]
    box: tuple[slice, slice]
    """The rows and columns that are imaged."""

    @cached_property
    def solver(self) -> "sdk.WaveSolver":
        return sdk.WaveSolver(self.medium, self.band[1])

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's workers make their own solver."""
        return {name: value for name, value in vars(self).items() if name != "solver"}

    @property
    def imaged(self) -> sdk.Grid:
        return sdk.Grid(self.medium.grid.x[self.box[1]], self.medium.grid.z[self.box[0]])

    @property
    def spacing(self) -> float:
        return float(self.medium.grid.x[1] - self.medium.grid.x[0])

    def straight_times(self, starts: Floats, ends: Floats) -> Floats:
        """Along straight lines between (x, y, z) points. The first arrival is never later (Fermat)."""
        grid, along = self.medium.grid, (np.arange(_POINTS_ON_A_LINE) + 0.5) / _POINTS_ON_A_LINE
        way = (ends - starts)[:, ::2]
        points = starts[:, None, ::2] + along[:, None] * way[:, None]
        column, row = np.rint((points - (grid.x[0], grid.z[0])) / self.spacing).astype(np.intp).T
        return np.asarray(np.hypot(*way.T) * (1 / self.medium.speed[row, column]).mean(axis=0), float)

    def crossing_times(self, points: Floats) -> tuple[Floats, Floats]:
        """For each point, bounds on when its wave first enters the box and when it has reached all of it."""
        grid = self.imaged
        low, high = (np.array([grid.x[end], grid.z[end]]) - points[:, ::2] for end in (0, -1))
        nearest, farthest = np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
        slowest, fastest = float(self.medium.speed.min()), float(self.medium.speed.max())
        return np.hypot(*nearest.T) / fastest, np.hypot(*farthest.T) / slowest

    def on_pixels(self, image: NDArray[np.float32], pixels: sdk.Grid) -> NDArray[np.complex64]:
        """The signed image of the box, on the pixels and with its envelope."""
        grid, half = self.imaged, self.spacing / 2
        # On cells half the size, the resampler is accurate up to the highest wavenumber.
        fine = quadratures(image, (1, 1), finer=2)
        to_z = sdk.Resampler((pixels.z - grid.z[0]) / half, 2 * image.shape[0])
        to_x = sdk.Resampler((pixels.x - grid.x[0]) / half, 2 * image.shape[1])
        return with_envelope(*(to_x(to_z(part).T).T for part in fine))


def find_domain(scene: sdk.Scene, band: tuple[float, float]) -> Domain | None:
    """It holds the elements and the pixels that the record can reach. None if there are no such pixels."""
    geometry, medium = scene.geometry, scene.medium
    speeds = medium.speed if isinstance(medium, sdk.SpeedMap) else np.array(medium.speeds)
    fired = min(each.delays.min() + each.pulse.peak_delay for each in geometry.transmits)
    reach = max(geometry.times[-1] - fired, 0) * float(speeds.max())
    half_width = geometry.elements.size[:, 0].max() / 2
    spans, wanted = [], []
    for axis, along in zip((scene.grid.x, scene.grid.z), geometry.elements.position.T[::2], strict=True):
        low, high = along.min() - half_width, along.max() + half_width
        near = axis[(axis >= low - reach / 2) & (axis <= high + reach / 2)]
        if not len(near):
            return None
        wanted.append((near.min(), near.max()))
        spans.append((min(low, near.min()), max(high, near.max())))
    wavelength = float(speeds.min()) / band[1]
    path = min(reach, 2 * max(high - low for low, high in spans))
    spacing = min(cell_size(wavelength, path), wavelength / _FEWEST_CELLS)
    grid = covering_grid(spans[0], spans[1], spacing)
    columns, rows = (
        slice(
            max(math.floor((low - axis[0]) / spacing) - RIM, 0),
            math.ceil((high - axis[0]) / spacing) + RIM + 1,
        )
        for axis, (low, high) in zip((grid.x, grid.z), wanted, strict=True)
    )
    slowness = _slowness(medium, grid, spacing)
    # A density that evens out the impedance stops echoes inside the model (Baysal and others, 1984).
    density = slowness if np.ptp(slowness) > 1e-6 * slowness.max() else None
    return Domain(sdk.SpeedMap(grid, 1 / slowness, density), band, (rows, columns))


def _slowness(medium: sdk.Medium, grid: sdk.Grid, spacing: float) -> Floats:
    """The mean in each cell, which keeps an interface where it really lies."""
    edges = cell_edges(grid.z, spacing)
    if isinstance(medium, sdk.SpeedMap):
        return mean_slowness(medium, cell_edges(grid.x, spacing), edges)
    bounds = np.clip([-np.inf, *medium.interfaces, np.inf], edges[:-1, None], edges[1:, None])
    return np.tile(np.diff(bounds) @ (1 / np.array(medium.speeds)) / spacing, (len(grid.x), 1)).T
