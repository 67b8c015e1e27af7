"""How a sample describes itself to the wave solver: materials, and the share of each cell that they fill."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from insonify_daq.model.values import Floats

# A mixture of a dense and a soft material is slower than either, and could be too slow for the grid.
_SLOWEST_MIXTURE = 0.7


@dataclass(frozen=True)
class Material:
    """A fluid, or a solid without its shear waves."""

    speed: float
    density: float
    attenuation: float = 0.0
    """In decibels per metre per hertz."""


class Section(Hashable, Protocol):
    """An object in the x-z plane that does not change along y. Equal sections must compare equal."""

    @property
    def materials(self) -> tuple[Material, ...]:
        """The first is the couplant, which fills whatever the others leave."""

    def shares(self, x: Floats, z: Floats, step: float) -> list[Floats]:
        """For each material after the first, how much it fills of the square cells of side `step`.

        `x` is a row and `z` a column of the cells' centres. The shares broadcast to their shape.
        """


def share_beyond(distance: Floats, slope: ArrayLike, step: float) -> Floats:
    """The exact share of a square cell that lies beyond a straight boundary.

    `distance` is how far the cell's centre is past the boundary along one axis, and `slope` is how far the
    boundary moves along that axis for each unit of the other.
    """
    sweep = np.maximum(np.abs(slope), 1e-4)

    def area(inside: Floats) -> Floats:
        """The integral of a ramp that rises from 0 to 1 as `inside` does."""
        ramp = np.clip(inside, 0, 1)
        return np.asarray(ramp**2 / 2 + np.maximum(inside - 1, 0))

    middle = distance / step + 0.5
    # Rounded, so that whole cells are exactly alike and uniform regions can be recognised.
    return np.asarray(np.round((area(middle + sweep / 2) - area(middle - sweep / 2)) / sweep, 5))


def mixed(section: Section, x: Floats, z: Floats, step: float) -> Floats:
    """The speed, density and attenuation of each cell: shape (3, z, x).

    Mass and compressibility are what add up in a cell. Averaging them, rather than the speed, puts a boundary
    at its true place between grid points and keeps the echo of a crack that is thinner than a cell.
    """
    couplant, *others = (
        np.array([1 / (m.density * m.speed**2), m.density, m.attenuation])[:, None, None]
        for m in section.materials
    )
    maps = couplant + np.zeros((len(z), len(x)))
    for material, share in zip(others, section.shares(x[None, :], z[:, None], step), strict=True):
        maps += (material - couplant) * share
    slowest = min(material.speed for material in section.materials)
    maps[0] = np.maximum((maps[0] * maps[1]) ** -0.5, _SLOWEST_MIXTURE * slowest)
    return np.asarray(np.maximum(maps, 0))
