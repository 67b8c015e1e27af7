"""The samples "concrete-cylinder" and "granite-block": lined, water-filled holes along the x axis."""

import math
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.options import Angle, Length, Options, Speed
from insonify_sim.acquisition import Sample
from insonify_sim.bench import OpenFile, SampleKind
from insonify_sim.samples.points import Attenuation
from insonify_sim.waves.clutter import ClutterOptions
from insonify_sim.waves.sections import Material

_NEPER_PER_MHZ = 20 / math.log(10) / 1e6
_WATER = Material(1500.0, 997.0)
_PLEXIGLAS = Material(2820.0, 1180.0)
_STEEL = Material(5900.0, 7850.0)
_CEMENT = Material(3000.0, 1900.0)
_CONCRETE_DENSITY, _GRANITE_DENSITY = 1970.0, 2650.0
_LINER = (55e-3, 61.5e-3)
_CASING = (50.8e-3, 57.15e-3, 66.675e-3)  # diameters of 4, 4.5 and 5.25 inches
_THINNEST = 5e-3


@dataclass(frozen=True)
class Void:
    """A rectangle of air, in the plane of the radius and x."""

    inner: float
    outer: float = math.inf
    first: float = -math.inf
    last: float = math.inf


@dataclass(frozen=True)
class Lining:
    """The materials from the axis outwards, and the radii at which they meet."""

    materials: tuple[Material, ...]
    radii: tuple[float, ...]


class Sector(Options):
    """Where round and along the hole a flaw lies."""

    bearing: Angle = Field(math.pi / 2, ge=-2 * math.pi, le=2 * math.pi)
    """The azimuth of its middle."""
    span: Angle = Field(math.pi / 4, gt=0, le=2 * math.pi)
    """The whole angle that it covers."""
    x: tuple[Length, Length] | None = None
    """Where it begins and ends along the hole. It runs the whole length if this is left out."""

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.x is not None and self.x[0] >= self.x[1]:
            raise InputError("x must end after it begins. Give the smaller value first.")
        return self

    def cut(self, azimuth: float, inner: float, outer: float) -> list[Void]:
        """What a section at this azimuth holds of it."""
        seen = abs(math.remainder(azimuth - self.bearing, 2 * math.pi)) <= self.span / 2
        return [Void(inner, outer, *(self.x or ()))] if seen else []


class Notch(Sector):
    """A piece missing from the outside of the cylinder."""

    depth: Length = Field(50e-3, ge=0)
    """How much nearer it brings the wall. With 0 mm the cylinder is intact."""


class Defect(Sector):
    """An air-filled slot."""

    radius: Length = Field(0.21, ge=_CASING[-1] + _THINNEST, le=10)
    """The distance of its near face from the axis."""
    thickness: Length = Field(10e-3, ge=_THINNEST, le=10)
    """Measured along the radius."""


class BoreholeOptions(Options):
    barrier: Length = Field(40e-3, ge=-1, le=1)
    """The x of the tool's void barrier, from its transmitter."""
    clutter: ClutterOptions | None = None
    """Random changes of speed in the concrete or granite."""


class ConcreteOptions(BoreholeOptions):
    """Water to 55 mm, a Plexiglas liner to 61.5 mm, then concrete with air outside."""

    wall_radius: Length = Field(238.5e-3, le=10)
    """The radius of the intact outer wall."""
    speed: Speed = Field(2620.0, ge=1500, le=7000)
    """The true speed of sound in the concrete."""
    attenuation: Attenuation = Field(30 * _NEPER_PER_MHZ, ge=0, le=2e-3)
    """Loss in the concrete, such as "2.6 dB/cm/MHz"."""
    notch: Notch = Notch()
    """By default it is 50 mm deep and 45 degrees wide, at 90 degrees."""

    @model_validator(mode="after")
    def _check_wall(self) -> Self:
        if self.wall_radius - self.notch.depth < _LINER[-1] + _THINNEST:
            raise InputError(
                "the wall must leave 5 mm of concrete outside the liner, which ends at 61.5 mm. "
                "Use a larger wall_radius or a shallower notch."
            )
        return self

    @property
    def lining(self) -> Lining:
        concrete = Material(self.speed, _CONCRETE_DENSITY, self.attenuation, self.clutter)
        return Lining((_WATER, _PLEXIGLAS, concrete), _LINER)

    def voids(self, azimuth: float) -> list[Void]:
        wall = self.wall_radius
        return [Void(wall), *self.notch.cut(azimuth, wall - self.notch.depth, math.inf)]


class GraniteOptions(BoreholeOptions):
    """Water to 50.8 mm, steel to 57.15 mm, cement to 66.675 mm, then a square block with air outside."""

    side: Length = Field(0.62, ge=2 * (_CASING[-1] + _THINNEST), le=20)
    """The width of the block. Its faces are at 0, 90, 180 and 270 degrees."""
    speed: Speed = Field(4500.0, ge=1500, le=7000)
    """The true speed of sound in the granite."""
    attenuation: Attenuation = Field(88 * _NEPER_PER_MHZ, ge=0, le=2e-3)
    """Loss in the granite, such as "7.6 dB/cm/MHz"."""
    defects: tuple[Defect, ...] = Field((Defect(), Defect(bearing=3 * math.pi / 2)), max_length=100)
    """By default there are two, 210 mm from the axis, at 90 and 270 degrees."""

    @property
    def lining(self) -> Lining:
        granite = Material(self.speed, _GRANITE_DENSITY, self.attenuation, self.clutter)
        return Lining((_WATER, _STEEL, _CEMENT, granite), _CASING)

    def voids(self, azimuth: float) -> list[Void]:
        face = self.side / 2 / math.cos(math.remainder(azimuth, math.pi / 2))
        slots = (each.cut(azimuth, each.radius, each.radius + each.thickness) for each in self.defects)
        return [Void(face), *(void for slot in slots for void in slot)]


def _build(options: ConcreteOptions | GraniteOptions, open_file: OpenFile) -> Sample:
    from insonify_sim.samples.borehole_waves import BoreholeSample

    return BoreholeSample(options.lining, options.voids, options.barrier)


CONCRETE_CYLINDER = SampleKind(
    "concrete-cylinder", "A lined hole in a notched concrete cylinder", ConcreteOptions, _build
)
GRANITE_BLOCK = SampleKind(
    "granite-block", "A cased hole in a granite block with two defects", GraniteOptions, _build
)
