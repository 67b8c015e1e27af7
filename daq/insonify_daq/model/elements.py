"""Transducer elements, and the pose that stages give them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats, Value, frozen_array


@dataclass(frozen=True)
class Pose:
    """Where the stages put the probe: turned by `azimuth` about the x axis, then moved by x, y and z.

    A positive azimuth turns the probe's +z towards +y. In a borehole, x runs along the hole.
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    azimuth: float = 0.0


@dataclass(frozen=True, eq=False, init=False)
class Elements(Value):
    """Transducer elements. Each array has one row per element."""

    position: Floats
    """Centres (x, y, z) in metres."""
    direction: Floats
    """Unit vectors (x, y, z) along which the elements face."""
    size: Floats
    """Width (in the x-z plane) and height, in metres. Zero means a point, or not known."""

    def __init__(
        self, position: ArrayLike, direction: ArrayLike = (0, 0, 1), size: ArrayLike = (0, 0)
    ) -> None:
        shape = np.shape(position)
        if len(shape) != 2 or shape[0] == 0 or shape[1] != 3:
            raise InputError(f"Element positions must have shape (elements, 3), not {shape}.")
        facing = frozen_array(direction, np.float64, shape, "Element directions")
        length = np.linalg.norm(facing, axis=1, keepdims=True)
        extent = frozen_array(size, np.float64, (shape[0], 2), "Element sizes")
        if (length == 0).any() or (extent < 0).any():
            raise InputError("Every element needs a direction that is not zero, and no negative size.")
        # Unit vectors are left as they are, so that a stored geometry reads back bit for bit.
        length[np.abs(length - 1) < 1e-12] = 1
        self._set(
            position=frozen_array(position, np.float64, shape, "Element positions"),
            direction=frozen_array(facing / length, np.float64, shape, "Element directions"),
            size=extent,
        )

    def __len__(self) -> int:
        return len(self.position)

    @classmethod
    def linear(cls, count: int, pitch: float, width: float | None = None, height: float = 0.0) -> Self:
        """A linear array along x, centred on the origin and facing +z."""
        position = np.zeros((count, 3))
        position[:, 0] = (np.arange(count) - (count - 1) / 2) * pitch
        return cls(position, size=(pitch if width is None else width, height))

    @classmethod
    def ring(cls, count: int, radius: float, width: float = 0.0, height: float = 0.0) -> Self:
        """A ring in the x-z plane, facing its centre at the origin. It runs from +x towards +z."""
        angle = 2 * np.pi * np.arange(count) / count
        outward = np.stack([np.cos(angle), np.zeros(count), np.sin(angle)], axis=1)
        return cls(radius * outward, -outward, (width, height))

    def placed(self, *poses: Pose) -> "Elements":
        """These elements at each of the poses in turn."""
        table = np.array([(pose.x, pose.y, pose.z, pose.azimuth) for pose in poses])
        cos, sin = np.cos(table[:, 3:]), np.sin(table[:, 3:])

        def turned(vectors: Floats) -> Floats:
            x, y, z = vectors.T
            return np.stack([x + 0 * cos, y * cos + z * sin, z * cos - y * sin], axis=-1)

        return Elements(
            (turned(self.position) + table[:, None, :3]).reshape(-1, 3),
            turned(self.direction).reshape(-1, 3),
            np.tile(self.size, (len(poses), 1)),
        )
