"""The acquisitions on which methods are tried.

Nothing in them is symmetric or zero that need not be, so that no two mistakes cancel. Lengths here are in
wavelengths and times in periods, until `_case` scales them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from insonify_daq.model import Elements, Firing, Geometry, Pose, Pulse, Transmit
from insonify_daq.model.values import Floats
from insonify_reconstruct.methods.contract import Scene
from insonify_reconstruct.model import Grid, Layered, Medium, SpeedMap
from insonify_reconstruct.model.medium import layers_or_uniform

SPEED = 1480.0
_START, _PEAK_DELAY, _RECORD = 7.7, 3.3, 104
_CENTRE = 5.3  # of the arrays and scans, along x
_TARGETS = ((-0.4, 0, 19.3), (9.1, 0, 26.6))
_LAYERS = ((SPEED, 1.45 * SPEED), (11.0,))

# The elements that fire, their delays, and the elements that listen.
_Shot = tuple[Sequence[int], Any, Sequence[int]]


@dataclass(frozen=True)
class Case:
    name: str
    geometry: Geometry
    """It states the true speeds, from which the echoes are made."""
    grid: Grid
    medium: Medium
    """The same speeds, as the method is given them."""
    targets: Floats
    """One (x, y, z) in each row."""

    @property
    def scene(self) -> Scene:
        return Scene(self.geometry, self.grid, self.medium)

    @property
    def wavelength(self) -> float:
        """That at the targets."""
        return self.geometry.sound_speeds[-1] / self.geometry.transmits[0].pulse.center_frequency

    def as_iq(self) -> "Case":
        """Its sampling, centre and demodulation frequencies all differ."""
        rf = self.geometry
        geometry = replace(
            rf,
            sampling_frequency=rf.sampling_frequency / 2,
            sample_count=rf.sample_count // 2,
            demodulation_frequency=0.87 * rf.transmits[0].pulse.center_frequency,
        )
        return replace(self, geometry=geometry)

    def mapped(self) -> "Case":
        """With the medium given as a map of speed."""
        step = self.wavelength / 10
        position = self.geometry.elements.position
        x, z = (
            step * (np.arange(np.floor(both.min() / step) - 20, both.max() / step + 20) + 0.5)
            for both in (np.append(position[:, 0], self.grid.x), np.append(position[:, 2], self.grid.z))
        )
        speeds = np.array(self.geometry.sound_speeds)[np.searchsorted(self.geometry.interfaces, z)]
        return replace(self, medium=SpeedMap(Grid(x, z), np.tile(speeds[:, None], len(x))))

    def regridded(self, *, awkward: bool) -> "Case":
        """On shifted pixels of another size. If `awkward`, x falls and neither x nor z is even."""

        def moved(axis: Floats, first: float, last: float, count: float) -> Floats:
            place = np.linspace(0, 1, round(count * len(axis)))
            place += 0.12 * awkward * place * (1 - place)
            return axis[0] + np.ptp(axis) * (first + (last - first) * place)

        x, z = moved(self.grid.x, 0.11, 1.03, 0.8), moved(self.grid.z, -0.04, 0.91, 1.1)
        y = None if self.grid.y is None else moved(self.grid.y, 0.07, 1.02, 0.9)
        return replace(self, grid=Grid(x[::-1] if awkward else x, z, y))


@cache
def cases() -> Sequence[Case]:
    array = _row(56, 0.5)
    x, everyone = array[:, 0], range(len(array))
    plane = [x * np.sin(angle) for angle in np.radians([-9, 6, 13])]
    diverging = [np.hypot(x - _CENTRE - aside, 14) for aside in (-7, 2, 9)]
    focused = [-np.hypot(x - _CENTRE - aside, 11) for aside in (-4, 1, 3)]

    def waves(delays: Sequence[Floats]) -> list[_Shot]:
        return [(everyone, each - each.min() + 1.4, everyone) for each in delays]

    line = _row(112, 0.25)
    alone: list[_Shot] = [([n], 0, [n]) for n in range(len(line))]
    pairs: list[_Shot] = [([n], 0, [n + len(line)]) for n in range(len(line))]
    layered_line = _case("zero-offset line through layers", line, alone, layers=_LAYERS)
    return [
        _case("plane waves", array, waves(plane)),
        _case("plane waves through layers", array, waves(plane), layers=_LAYERS),
        _case("diverging waves", array, waves(diverging)),
        _case("focused waves", array, waves(focused)),
        _case("full matrix", _row(24, 0.6), [([n], 0, range(24)) for n in range(24)]),
        _case("zero-offset line", line, alone),
        layered_line,
        replace(layered_line.mapped(), name="zero-offset line through a speed map"),
        _case("fixed-offset line", np.vstack([line - (4, 0, 0), line + np.array([4, 0, 0])]), pairs),
        _raster(),
        _ring(),
        _case("passive listening", array, [([], 0, everyone)]),
        _borehole(),
        _turning(),
    ]


def _row(count: int, pitch: float) -> Floats:
    return Elements.linear(count, pitch).position + np.array([_CENTRE, 0, 0])


def _raster() -> Case:
    position = np.array([(1.2 + 0.4 * i, -2.1 + 0.4 * j, 0) for j in range(20) for i in range(24)])
    grid = Grid(np.arange(1.5, 10, 0.4), np.arange(11, 20, 0.125), np.arange(-1.8, 5.3, 0.4))
    targets = ((4.1, 2.9, 13.4), (7.0, 0.9, 17.2))
    return _case("raster", position, [([n], 0, [n]) for n in range(len(position))], targets, grid)


def _ring() -> Case:
    ring = Elements.ring(64, 17)
    shots: list[_Shot] = [([n], 0, range(64)) for n in range(3, 64, 8)]
    grid = Grid(np.arange(-5, 9, 0.14), np.arange(-7, 5.5, 0.1))
    targets = ((-1.9, 0, -3.7), (4.6, 0, 1.4))
    return _case(
        "ring", ring.position + np.array([1.7, 0, -0.8]), shots, targets, grid, direction=ring.direction
    )


def _borehole() -> Case:
    position = np.array([(x, 0, 0) for x in (1.1, *(3.5 + 0.6 * np.arange(15)))])
    direction = [(0.3, 0, 0.95)] + [(0, 0, 1)] * 15
    grid = Grid(np.arange(0.5, 10, 0.2), np.arange(6.5, 15.5, 0.1))
    shots: list[_Shot] = [([0], 0, range(1, 16))]
    targets = ((3.4, 0, 9.2), (6.6, 0, 12.9))
    return _case("pitch-catch borehole section", position, shots, targets, grid, direction, frequency=60e3)


def _turning() -> Case:
    poses = [Pose(x=2.2 + 0.4 * n, azimuth=a) for n in range(16) for a in np.radians(np.arange(-16, 41, 2))]
    tool = Elements([(0, 0, 9)]).placed(*poses)
    # In the plane that a section lies in, so that a method may give either a section or a polar volume.
    y = tool.position[:, 1].mean()
    grid = Grid(np.arange(1.5, 9, 0.35), np.arange(17, 26.5, 0.125))
    shots: list[_Shot] = [([n], 0, [n]) for n in range(len(tool))]
    targets = ((4.0, y, 19.4), (6.1, y, 23.5))
    return _case("turning transducer", tool.position, shots, targets, grid, tool.direction)


def _case(
    name: str,
    position: Floats,
    shots: Sequence[_Shot],
    targets: Any = _TARGETS,
    grid: Grid | None = None,
    direction: Any = (0, 0, 1),
    layers: tuple[Sequence[float], Sequence[float]] = ((SPEED,), ()),
    frequency: float = 2e6,
) -> Case:
    wavelength, pulse = SPEED / frequency, Pulse(frequency, 0.6, _PEAK_DELAY / frequency)
    medium: Layered = layers_or_uniform(layers[0], np.multiply(layers[1], wavelength))
    geometry = Geometry.from_firings(
        Elements(position * wavelength, direction, (0.25 * wavelength, 0.25 * wavelength)),
        [Firing(Transmit(firing, pulse, delays / frequency), heard) for firing, delays, heard in shots],
        sampling_frequency=8.2 * frequency,
        sample_count=int(8.2 * _RECORD * (1 if grid is None else 0.6)),
        start_time=_START / frequency,
        sound_speeds=medium.speeds,
        interfaces=medium.interfaces,
    )
    grid = grid or Grid(np.arange(-5.5, 13, 0.25), np.arange(14.5, 31, 0.1))
    grid = Grid(grid.x * wavelength, grid.z * wavelength, None if grid.y is None else grid.y * wavelength)
    return Case(name, geometry, grid, medium, np.array(targets) * wavelength)
