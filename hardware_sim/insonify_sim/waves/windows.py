"""The smallest part of a section that gives a probe the same echoes as the whole."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Grid, SpeedMap
from insonify_sim.waves.sections import Hollow, Section, mixed

Cells = NDArray[np.int64]

MOST_CELLS = 2**23
_MARGIN = 6  # cells
_COARSE = 4  # cells in the side of a block, in the first look at what can be heard


def window(
    section: Section, origin: Floats, elements: Elements, points: Floats, step: float, duration: float
) -> tuple[SpeedMap, NDArray[np.bool_] | None]:
    """The medium from which an echo can return within `duration`, and its air, with x and z from `origin`.

    The elements are given in those coordinates too, as are `points` (x, y, z), which it holds if they can be
    heard. The solver carries a map's border on for ever, so rows and columns that only repeat the border are
    left out: a flat plate needs a strip no wider than the probe.
    """
    (left, right), (top, bottom) = box = _probe_cells(elements, step)
    fastest = max(material.speed for material in section.materials)
    reach = math.ceil(fastest * duration / 2 / step)
    _check_size((right - left + 2 * reach) * (bottom - top + 2 * reach) // _COARSE**2, step)
    x, z = np.arange(left - reach, right + reach, _COARSE), np.arange(top - reach, bottom + reach, _COARSE)
    blocks = _maps(section, origin[0] + x * step, origin[2] + z * step, _COARSE * step)
    heard = _earliest(blocks[0].max(axis=1), x, z, *box) * step <= duration / 2
    held = [
        (math.floor((cells - _MARGIN).min(initial=first)), math.ceil((cells + _MARGIN).max(initial=last)))
        for cells, (first, last) in zip(points.T[::2] / step, box, strict=True)
    ]
    columns, rows = _changing(blocks, x, z, held)
    x, z = (
        np.arange(kept.min() - 2 * _COARSE, kept.max() + 2 * _COARSE + 1)
        for kept in (x[columns & heard.any(axis=0)], z[rows & heard.any(axis=1)])
    )
    _check_size(len(x) * len(z), step)
    maps = _maps(section, origin[0] + x * step, origin[2] + z * step, step).astype(np.float32)
    columns, rows = _changing(maps, x, z, held)
    speed, density, attenuation, *air = maps[:, rows][:, :, columns]
    medium = SpeedMap(Grid(x[columns] * step, z[rows] * step), speed, density, attenuation)
    return medium, air[0] > 0 if air and air[0].any() else None


def _maps(section: Section, x: Floats, z: Floats, step: float) -> Floats:
    """Those of `mixed`, and for a hollow section a fourth that is 1 in air."""
    maps = mixed(section, x, z, step)
    if not isinstance(section, Hollow):
        return maps
    air, couplant = section.air(x[None, :], z[:, None], step), section.materials[0]
    # Air must be uniform, so that what lies behind a wall is left out.
    maps[:, air] = [[couplant.speed], [couplant.density], [couplant.attenuation]]
    return np.concatenate([maps, air[None]])


def couplant_window(section: Section, elements: Elements, step: float) -> SpeedMap:
    """The same probe with nothing but couplant round it."""
    grid = Grid(*(np.arange(first, last + 1) * step for first, last in _probe_cells(elements, step)))
    couplant = section.materials[0]
    return SpeedMap(grid, couplant.speed, couplant.density, couplant.attenuation)


def _probe_cells(elements: Elements, step: float) -> list[tuple[int, int]]:
    """The first and last column, and the first and last row, of a box round the elements."""
    centers = elements.position[:, [0, 2]] / step
    facing = np.arctan2(elements.direction[:, 0], elements.direction[:, 2])
    halves = np.abs([np.cos(facing), np.sin(facing)]).T * elements.size[:, :1] / (2 * step) + _MARGIN
    lows, highs = (centers - halves).min(axis=0), (centers + halves).max(axis=0)
    return [(math.floor(low), math.ceil(high)) for low, high in zip(lows, highs, strict=True)]


def _earliest(fastest: Floats, x: Cells, z: Cells, columns: tuple[int, int], rows: tuple[int, int]) -> Floats:
    """A lower bound on the time from the probe's box to each block, for cells of unit size.

    With c the highest speed in each row and v the highest of all, a path takes at least the sum of 1 / c over
    the rows that it crosses, and at least |x| / v plus the sum of sqrt(1 / c² - 1 / v²).
    """
    slowness = 1 / fastest.max()
    across = np.maximum(np.maximum(columns[0] - x, x - columns[1]), 0)

    def crossing(cost: Floats) -> Floats:
        below, above = np.cumsum(cost * (z > rows[1])), np.cumsum((cost * (z < rows[0]))[::-1])[::-1]
        return np.asarray((below + above) * _COARSE)[:, None]

    slanted = across * slowness + crossing(np.sqrt(np.maximum(fastest**-2 - slowness**2, 0)))
    return np.asarray(np.maximum(slanted, crossing(1 / fastest)))


def _changing(maps: NDArray[Any], x: Cells, z: Cells, box: list[tuple[int, int]]) -> list[NDArray[np.bool_]]:
    """The columns and the rows of a rectangle that holds the probe's box and every change in the maps."""
    kept = []
    for cells, axis, (first, last) in zip((x, z), (2, 1), box, strict=True):
        changes = np.diff(maps, axis=axis).any(axis=(0, 3 - axis))
        low = (cells[:-1][changes] - _MARGIN).min(initial=first)
        high = (cells[1:][changes] + _MARGIN).max(initial=last)
        kept.append((cells >= low) & (cells <= high))
    return kept


def _check_size(cells: int, step: float) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"The sample cannot be simulated for so long a record: it takes over {MOST_CELLS:,} cells of "
            f"{step * 1e3:.2g} mm. End the recorded window earlier, or lower the probe's frequency. "
            "Cells are also no larger than the length of any clutter."
        )
