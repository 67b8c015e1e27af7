"""The plate as far as it is known, and its speed model. Boundaries are sharp: smoothing them biases depth."""

import math
from dataclasses import dataclass

import numpy as np

from insonify_daq.model.values import Floats
from insonify_reconstruct.measure.bone.surface import Surface
from insonify_reconstruct.model import Grid, Layered, SpeedMap


@dataclass(frozen=True)
class Face:
    """The side of a fracture that looks up at the transducer, as a line from (x, z) on the surface."""

    x: float
    z: float
    dip: float
    """From the horizontal, positive if it descends towards +x."""

    def points(self, along: Floats, behind: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The (x, z) that are `along` the face from the surface and `behind` it, on its normal."""
        side, sine, cosine = math.copysign(1, self.dip), abs(math.sin(self.dip)), math.cos(self.dip)
        return self.x + side * (along * cosine - behind * sine), self.z + along * sine + behind * cosine

    def inside(self, x: Floats, z: Floats) -> Floats:
        """How far behind the face these points are, measured along x."""
        return math.copysign(1, self.dip) * (self.x + (z - self.z) / math.tan(self.dip) - x)


@dataclass(frozen=True)
class Plate:
    surface: Surface
    couplant_speed: float
    speed: float
    filling_speed: float

    def layers(self) -> Layered:
        """The couplant over a flat plate with no bottom."""
        return Layered([self.couplant_speed, self.speed], [float(np.median(self.surface.z))])

    def speeds(
        self, grid: Grid, wall: Floats | None = None, face: Face | None = None, width: float = 0.0
    ) -> SpeedMap:
        """A map with the back wall's z at each x, and a fracture, where given. Marrow is taken as couplant.

        A cell that a boundary crosses gets the mean slowness, which keeps travel times right.
        """
        x, z = grid.x, grid.z[:, None]
        across, down = grid.x[1] - grid.x[0], grid.z[1] - grid.z[0]
        share = _beyond(z - self.surface(x), down)
        if wall is not None:
            share = share * _beyond(wall - z, down)
        slowness: Floats | float = 1 / self.speed
        if face is not None:
            inside, cell = face.inside(x, z), max(across, down / abs(math.tan(face.dip)))
            filled = _beyond(inside, cell) - _beyond(inside - width, cell)
            slowness = slowness + filled * (1 / self.filling_speed - 1 / self.speed)
        return SpeedMap(grid, 1 / (share * slowness + (1 - share) / self.couplant_speed))


def _beyond(distance: Floats, cell: float) -> Floats:
    return np.clip(distance / cell + 0.5, 0, 1)
