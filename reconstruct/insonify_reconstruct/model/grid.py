"""The pixels that the user asks for."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats, Value, frozen_array
from insonify_daq.units import length_unit


@dataclass(frozen=True, eq=False, init=False)
class Grid(Value):
    """Pixel centres in metres. Each axis rises or falls, evenly or not.

    Without `y` it is a section in the plane of the elements, indexed `[z, x]`. With `y` it is a volume,
    indexed `[z, y, x]`.
    """

    x: Floats
    z: Floats
    y: Floats | None

    def __init__(self, x: ArrayLike, z: ArrayLike, y: ArrayLike | None = None) -> None:
        pixels = math.prod(np.size(axis) for axis in (x, z, y) if axis is not None)
        if pixels > limits.GRID_PIXELS:
            raise InputError(
                f"The grid has {pixels:,} pixels, and the limit is {limits.GRID_PIXELS:,}. "
                "Use larger steps or a smaller region."
            )
        self._set(x=_axis(x, "x"), z=_axis(z, "z"), y=None if y is None else _axis(y, "y"))

    @property
    def axes(self) -> dict[str, Floats]:
        """The axes by name, in the order in which an image is indexed."""
        return {"z": self.z, "x": self.x} if self.y is None else {"z": self.z, "y": self.y, "x": self.x}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes.values())

    def __str__(self) -> str:
        unit, factor = length_unit(max(np.abs(axis).max() for axis in self.axes.values()))
        spans = (
            f"{name} {a[0] * factor:.4g} to {a[-1] * factor:.4g} {unit}"
            for name, a in reversed(self.axes.items())
        )
        return f"{', '.join(spans)}, {' × '.join(map(str, reversed(self.shape)))} pixels"


def _axis(values: ArrayLike, name: str) -> Floats:
    axis = frozen_array(values, np.float64, (np.size(values),), f"The grid's {name}")
    steps = np.diff(axis)
    if axis.size == 0 or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"The grid's {name} must have at least one value, and rise or fall throughout.")
    return axis
