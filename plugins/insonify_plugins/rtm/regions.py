"""Where the wave equation is solved, and on what grid. Speeds here are halved, so times are two-way.

One grid for everything would need the slowest material's cells and the fastest one's time steps. So flat
layers are solved one by one, and a region starts only where its pixels, or a map's features, do.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.speed_maps import cell_edges, mean_slowness
from insonify_plugins.zero_offset.lattice import Lattice

RIM = 8
"""Cells round the pixels, which resampling needs. The traces enter along the first row."""
SIDE_WAVELENGTHS = 2
"""The width, in the band's longest wavelengths, over which the traces fade out at a region's sides."""

_PHASE_ERROR = 2.0  # radians at the very top of the band; at its middle that is a few hundredths
_DISPERSION = 35 / 294912  # the solver's waves are slow by this times (k h)⁸, for cells of size h
_FEWEST_CELLS = 3.5  # per wavelength
_MOST_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class Region:
    medium: sdk.SpeedMap
    rows: NDArray[np.intp]
    """The image's rows that it gives."""
    overburden: list[tuple[float, float]]
    """The speed and thickness of each flat layer from the transducer down to the first row."""
    longest_time: float
    """The longest that a wave which counts takes from the first row to a pixel."""
    side: float
    """The width at each side that lies beyond everything that counts."""


def find_regions(
    scene: sdk.Scene, lattice: Lattice, band: tuple[float, float], widest_sine: float
) -> list[Region]:
    """Regions for all the pixels that the record reaches."""
    medium, z = scene.medium, scene.grid.z
    left_over = scene.geometry.times[-1] - lattice.delay
    if isinstance(medium, sdk.SpeedMap):
        reach = left_over * float(medium.speed.max()) / 2
        rows = np.flatnonzero((z > lattice.z) & (z < lattice.z + reach))
        return [_mapped(scene, medium, lattice, band, rows, reach)] if len(rows) else []

    regions: list[Region] = []
    above: list[tuple[float, float]] = []
    reach = left_over * max(medium.speeds) / 2
    for top, bottom in pairwise([lattice.z, *(i for i in medium.interfaces if i > lattice.z), math.inf]):
        speed = medium.speed_at(top) / 2
        rows = np.flatnonzero((z > top) & (z <= min(bottom, top + speed * left_over)))
        if len(rows):
            first, last = z[rows].min(), z[rows].max()
            side = SIDE_WAVELENGTHS * speed / band[0]
            # Snell's law carries the aperture down, and with it how far sideways a pixel can see.
            sine = min(widest_sine * speed / (medium.speed_at(lattice.z) / 2), 0.9999)
            left, right = _span(scene, lattice, reach, (last - first + side) * sine / math.sqrt(1 - sine**2))
            path = min((last - first + side) / math.sqrt(1 - sine**2), math.hypot(last - first, right - left))
            spacing = cell_size(speed / band[1], min(path, 2 * (last - first)))
            grid = covering_grid((left - side, right + side), (first, last), spacing)
            overburden = [*above, (speed, grid.z[0] - top)]
            regions.append(Region(sdk.SpeedMap(grid, speed), rows, overburden, (path + side) / speed, side))
        above.append((speed, bottom - top))
        left_over -= (bottom - top) / speed
    return regions


def _mapped(
    scene: sdk.Scene,
    medium: sdk.SpeedMap,
    lattice: Lattice,
    band: tuple[float, float],
    rows: NDArray[np.intp],
    reach: float,
) -> Region:
    z, slowest, speed = scene.grid.z[rows], float(medium.speed.min()) / 2, scene.speed_at_probe / 2
    side = SIDE_WAVELENGTHS * speed / band[0]
    left, right = _span(scene, lattice, reach, math.inf)
    spacing = cell_size(slowest / band[1], z.max() - lattice.z)
    whole = covering_grid((left - side, right + side), (lattice.z, z.max()), spacing)
    # The mean slowness of each cell keeps an interface sharp, and where it really lies.
    slowness = 2 * mean_slowness(medium, cell_edges(whole.x, spacing), cell_edges(whole.z, spacing))
    slowness[: RIM + 1] = 2 * mean_slowness(
        medium, cell_edges(whole.x, spacing), lattice.z + np.array([0, 1e-9])
    )
    needed = (np.abs(slowness * speed - 1).max(axis=1) > 1e-4) | (whole.z + spacing > z.min())
    first = max(int(needed.argmax()) - RIM, 0)
    grid, slowness = sdk.Grid(whole.x, whole.z[first:]), slowness[first:]
    # A density that evens out the impedance stops echoes inside the model (Baysal and others, 1984).
    halved = sdk.SpeedMap(grid, 1 / slowness, density=slowness)
    longest = (math.hypot(np.ptp(grid.z), right - left) + side) / slowest
    return Region(halved, rows, [(speed, grid.z[0] - lattice.z)], longest, side)


def _span(scene: sdk.Scene, lattice: Lattice, reach: float, sight: float) -> tuple[float, float]:
    """The x of the pixels within `reach` of the scan, and of as much of the scan as is in their `sight`."""
    x = np.clip(scene.grid.x, lattice.x[0] - reach, lattice.x[-1] + reach)
    left, right = x.min(), x.max()
    return max(min(left, lattice.x[0]), left - sight), min(max(right, lattice.x[-1]), right + sight)


def cell_size(wavelength: float, path: float) -> float:
    """The largest cells in which the shortest wavelength stays in phase along a path."""
    radians = 2 * math.pi * max(path / wavelength, 1)
    per_cell = (_PHASE_ERROR / (_DISPERSION * radians)) ** (1 / 8)
    return wavelength / max(2 * math.pi / per_cell, _FEWEST_CELLS)


def covering_grid(x: tuple[float, float], z: tuple[float, float], spacing: float) -> sdk.Grid:
    counts = [math.ceil((high - low) / spacing) + 2 * RIM + 1 for low, high in (x, z)]
    if math.prod(counts) > _MOST_CELLS:
        raise sdk.InputError(
            f"Reverse-time migration of this region needs {math.prod(counts):,} cells, and the limit is "
            f"{_MOST_CELLS:,}. Use a smaller region or a lower band, or the method split-step."
        )
    return sdk.Grid(
        *(low + spacing * (np.arange(n) - RIM) for (low, _), n in zip((x, z), counts, strict=True))
    )
