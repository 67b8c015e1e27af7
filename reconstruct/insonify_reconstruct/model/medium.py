"""The medium that a reconstruction assumes: uniform, layered, or a map."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from insonify_daq.errors import InputError
from insonify_daq.model.values import Value, frozen_array
from insonify_daq.units import length_unit, parse_quantity
from insonify_reconstruct.model.grid import Grid


@dataclass(frozen=True, init=False)
class Layered:
    """Flat layers. `interfaces` holds the z of each boundary; the first and last layers have no end."""

    speeds: tuple[float, ...]
    interfaces: tuple[float, ...]

    def __init__(self, speeds: Iterable[float], interfaces: Iterable[float]) -> None:
        object.__setattr__(self, "speeds", tuple(map(float, speeds)))
        object.__setattr__(self, "interfaces", tuple(map(float, interfaces)))
        if len(self.speeds) != len(self.interfaces) + 1:
            raise InputError("Layers need one speed more than they have interfaces.")
        _check_speeds(self.speeds)
        if not all(a < b for a, b in pairwise((-math.inf, *self.interfaces, math.inf))):
            raise InputError("Each interface must lie deeper than the one before. Check the thicknesses.")

    def speed_at(self, z: float) -> float:
        """The speed just below depth `z`."""
        return self.speeds[int(np.searchsorted(self.interfaces, z, side="right"))]

    def __str__(self) -> str:
        unit, factor = length_unit(max(self.interfaces, default=0))
        thicknesses = [f":{(b - a) * factor:.6g}{unit}" for a, b in pairwise((0, *self.interfaces))]
        return ",".join(f"{c:.6g}m/s{h}" for c, h in zip(self.speeds, [*thicknesses, ""], strict=True))


class Uniform(Layered):
    """One speed everywhere. It is a single layer, so a method for layers needs no special case."""

    def __init__(self, speed: float) -> None:
        super().__init__([speed], [])

    @property
    def speed(self) -> float:
        return self.speeds[0]


@dataclass(frozen=True, eq=False, init=False)
class SpeedMap(Value):
    """Sound speed (m/s) on a grid, with optional density (kg/m³) and attenuation (dB/m/Hz)."""

    grid: Grid
    speed: NDArray[np.float32]
    density: NDArray[np.float32] | None
    attenuation: NDArray[np.float32] | None

    def __init__(
        self,
        grid: Grid,
        speed: ArrayLike,
        density: ArrayLike | None = None,
        attenuation: ArrayLike | None = None,
    ) -> None:
        self._set(grid=grid)
        for name, values in {"speed": speed, "density": density, "attenuation": attenuation}.items():
            checked = None if values is None else frozen_array(values, np.float32, grid.shape, f"The {name}")
            self._set(**{name: checked})
        _check_speeds([float(self.speed.min()), float(self.speed.max())])
        if self.density is not None and self.density.min() <= 0:
            raise InputError("Densities must be positive.")
        if self.attenuation is not None and self.attenuation.min() < 0:
            raise InputError("Attenuation cannot be negative.")

    def __str__(self) -> str:
        return f"a map of {self.speed.min():.5g} to {self.speed.max():.5g} m/s"


Medium = Layered | SpeedMap


def layers_or_uniform(speeds: Iterable[float], interfaces: Iterable[float]) -> Layered:
    medium = Layered(speeds, interfaces)
    return medium if medium.interfaces else Uniform(medium.speeds[0])


def parse_layers(text: str) -> Layered:
    """Read `speed:thickness,...,speed`, with the first layer starting at z = 0."""
    *upper, last = [layer.split(":") for layer in text.split(",")]
    if any(len(layer) != 2 for layer in upper) or len(last) != 1:
        raise InputError(
            f"{text!r} is not a list of layers. Give speed:thickness for each layer and the speed alone "
            'for the last, such as "1480m/s:73mm,2730m/s:31mm,6320m/s".'
        )
    thicknesses = [parse_quantity(layer[1], "m") for layer in upper]
    if any(thickness <= 0 for thickness in thicknesses):
        raise InputError(f"A layer of {text!r} has no thickness. Thicknesses must be positive.")
    speeds = [parse_quantity(layer[0], "m/s") for layer in [*upper, last]]
    return layers_or_uniform(speeds, accumulate(thicknesses))


def _check_speeds(speeds: Iterable[float]) -> None:
    for speed in speeds:
        if not 10 <= speed <= 30000:
            raise InputError(f"A sound speed of {speed:g} m/s is outside 10 to 30000 m/s. Check its unit.")
