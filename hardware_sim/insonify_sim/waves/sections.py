"""How a sample describes itself to the wave solver: materials, and the share of each cell that they fill."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from insonify_daq.model.values import Floats
from insonify_sim.waves.clutter import ClutterOptions, cluttered

# A mixture of a dense and a soft material is slower than either, and could be too slow for the grid.
_SLOWEST_MIXTURE = 0.7


@dataclass(frozen=True)
class Material:
    """A fluid, or a solid without its shear waves."""

    speed: float
    density: float
    attenuation: float = 0.0
    """In decibels per metre per hertz."""
    clutter: ClutterOptions | None = None

    def with_clutter(self, clutter: ClutterOptions | None) -> "Material":
        return replace(self, clutter=clutter)


class Section(Hashable, Protocol):
    """An object in the x-z plane that does not change along y. Equal sections must compare equal."""

    @property
    def materials(self) -> tuple[Material, ...]:
        """The first is the couplant, which fills whatever the others leave."""

    def shares(self, x: Floats, z: Floats, step: float) -> list[Floats]:
        """For each material after the first, how much it fills of the square cells of side `step`.

        `x` is a row and `z` a column of the cells' centres. The shares broadcast to their shape.
        """


@runtime_checkable
class Hollow(Protocol):
    """A section with air in it, which the solver holds at zero pressure."""

    @property
    def back_wall(self) -> float:
        """The z behind which all is air. It may be infinite."""

    def air(self, x: Floats, z: Floats, step: float) -> NDArray[np.bool_]:
        """Which cells are air. The surface lies at the centres of the outermost."""


def resolving(section: Section, step: float) -> float:
    """`step`, or less if cells of that size would alias the section's clutter."""
    return min([step, *(each.clutter.length for each in section.materials if each.clutter)])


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


def mixed(
    section: Section, x: Floats, z: Floats, step: float, anchor: tuple[float, float] = (0.0, 0.0)
) -> Floats:
    """The speed, density and attenuation of each cell: shape (3, z, x).

    Mass and compressibility are what add up in a cell. Averaging them, rather than the speed, puts a boundary
    at its true place between grid points and keeps the echo of a crack that is thinner than a cell.
    `anchor` is the x and z of the origin of any clutter, which changes only the compressibility.
    """
    kinds = {m.clutter for m in section.materials if m.clutter}
    softening = {kind: cluttered(1.0, kind, x - anchor[0], z - anchor[1]) ** -2 for kind in kinds}

    def properties(m: Material) -> Floats:
        clear = np.array([1 / (m.density * m.speed**2), m.density, m.attenuation])[:, None, None]
        if m.clutter is None:
            return clear
        return np.stack(np.broadcast_arrays(clear[0] * softening[m.clutter], *clear[1:]))

    couplant, others = properties(section.materials[0]), map(properties, section.materials[1:])
    maps = couplant + np.zeros((len(z), len(x)))
    for material, share in zip(others, section.shares(x[None, :], z[:, None], step), strict=True):
        maps += (material - couplant) * share
    slowest = min(material.speed for material in section.materials)
    maps[0] = np.maximum((maps[0] * maps[1]) ** -0.5, _SLOWEST_MIXTURE * slowest)
    return np.asarray(np.maximum(maps, 0))
