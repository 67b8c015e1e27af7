"""The samples "bone" and "plexiglas": a plate under water that may be broken (Li 2011, chapters 3 and 4)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_daq.options import Angle, Length, Options, Speed, Time
from insonify_sim.acquisition import Sample
from insonify_sim.bench import OpenFile, SampleKind
from insonify_sim.samples.layers import Density
from insonify_sim.samples.points import Attenuation
from insonify_sim.waves.clutter import ClutterOptions
from insonify_sim.waves.sections import Material, share_beyond

_LEAST_DIP = math.radians(5)
_RIPPLES = 24


class Healing(Options):
    """The filling's speed and density change evenly, from when the bench is set up."""

    duration: Time = Field(gt=0)
    """How long it takes."""
    speed: Speed | None = Field(None, ge=500, le=10_000)
    """The filling's speed at the end. That of the plate if left out."""
    density: Density | None = Field(None, ge=500, le=10_000)
    """The filling's density at the end. That of the plate if left out."""
    stages: int = Field(10, ge=1, le=1000)
    """The number of equal jumps in which it heals. Each is simulated once."""


class Fracture(Options):
    """A straight crack through the whole plate."""

    x: Length = Field(0.0, ge=-10, le=10)
    """The middle of its mouth in the upper surface."""
    dip: Angle = Field(math.pi / 4, ge=-math.pi / 2, le=math.pi / 2)
    """Its angle from the horizontal, positive if it descends towards +x."""
    width: Length = Field(0.2e-3, gt=0, le=1)
    """Measured along x."""
    speed: Speed = Field(1500.0, ge=500, le=10_000)
    """The speed of sound in its filling."""
    density: Density = Field(1000.0, ge=500, le=10_000)
    """The density of its filling."""
    healing: Healing | None = None
    """For a time-lapse."""

    @model_validator(mode="after")
    def _check_dip(self) -> Self:
        if abs(self.dip) < _LEAST_DIP * (1 - 1e-9):
            raise InputError("dip must be at least 5 deg from the horizontal, either way. Make it steeper.")
        return self


class BoneOptions(Options):
    """Water over a cortex over marrow."""

    depth: Length = Field(2e-3, gt=0, le=1)
    """The z of the upper surface at x = 0, its unevenness aside."""
    thickness: Length = Field(6e-3, gt=0, le=1)
    """Measured along z. The lower surface follows the upper one."""
    speed: Speed = Field(3500.0, ge=500, le=10_000)
    """The true speed of sound in the plate."""
    density: Density = Field(1900.0, ge=500, le=10_000)
    """The plate's density."""
    attenuation: Attenuation = Field(0.0, ge=0, le=2e-3)
    """Loss in the plate, such as "3 dB/cm/MHz"."""
    water_speed: Speed = Field(1500.0, ge=500, le=10_000)
    """The speed of sound above the plate."""
    water_density: Density = Field(1000.0, ge=500, le=10_000)
    """The density above the plate."""
    marrow_speed: Speed = Field(1500.0, ge=500, le=10_000)
    """The speed of sound below the plate."""
    marrow_density: Density = Field(1000.0, ge=500, le=10_000)
    """The density below the plate."""
    tilt: Angle = Field(0.0, ge=-math.pi / 4, le=math.pi / 4)
    """The surface's slope at x = 0, positive if it descends towards +x."""
    radius: Length | None = Field(None, ge=1e-3)
    """The radius of curvature at x = 0 of a surface that falls away on both sides. Flat if left out."""
    roughness: Length = Field(0.0, ge=0, le=0.01)
    """The root-mean-square height of the surface's random unevenness."""
    roughness_length: Length = Field(5e-3, ge=0.5e-3)
    """The shortest wavelength of that unevenness. The longest is four times as long."""
    seed: int = Field(0, ge=0)
    """Chooses the unevenness."""
    fracture: Fracture | None = None
    """The plate is intact if this is left out."""
    clutter: ClutterOptions | None = None
    """Random changes of speed in the plate."""

    def surface(self, x: Floats) -> Floats:
        """The z of the upper surface."""
        z = self.depth + x * math.tan(self.tilt) + x**2 / (2 * (self.radius or math.inf))
        if self.roughness:
            octaves, phases = np.random.default_rng(self.seed).random((2, _RIPPLES))
            turns = x[..., None] / (self.roughness_length * 4**octaves) + phases
            z = z + self.roughness * math.sqrt(2 / _RIPPLES) * np.cos(2 * np.pi * turns).sum(axis=-1)
        return np.asarray(z)


class PlexiglasOptions(BoneOptions):
    """A Plexiglas block in water."""

    depth: Length = Field(18e-3, gt=0, le=1)
    """The z of the upper surface at x = 0, its unevenness aside."""
    thickness: Length = Field(24.72e-3, gt=0, le=1)
    """Measured along z. The lower surface follows the upper one."""
    speed: Speed = Field(2667.0, ge=500, le=10_000)
    """The true speed of sound in the plate."""
    density: Density = Field(1190.0, ge=500, le=10_000)
    """The plate's density."""


@dataclass(frozen=True)
class _Plate:
    options: BoneOptions
    materials: tuple[Material, ...]
    """Water, marrow, the plate, and the fracture's filling if there is one."""

    def shares(self, x: Floats, z: Floats, step: float) -> list[Floats]:
        options, fracture = self.options, self.options.fracture
        below = z - options.surface(x)
        slope = (options.surface(x + step / 2) - options.surface(x - step / 2)) / step
        marrow = share_beyond(below - options.thickness, slope, step)
        plate = share_beyond(below, slope, step) - marrow
        if fracture is None:
            return [marrow, plate]
        run = 1 / math.tan(fracture.dip)
        aside = x - fracture.x - (z - options.surface(np.array(fracture.x))) * run
        left, right = (share_beyond(aside + side * fracture.width / 2, run, step) for side in (1, -1))
        return [marrow, plate * (1 - left + right), plate * (left - right)]


def _plate(options: BoneOptions, clock: float) -> _Plate:
    materials = [
        Material(options.water_speed, options.water_density),
        Material(options.marrow_speed, options.marrow_density),
        Material(options.speed, options.density, options.attenuation, options.clutter),
    ]
    if fracture := options.fracture:
        speed, density = fracture.speed, fracture.density
        if healing := fracture.healing:
            healed = math.floor(min(max(clock / healing.duration, 0), 1) * healing.stages) / healing.stages
            speed += healed * ((healing.speed or options.speed) - speed)
            density += healed * ((healing.density or options.density) - density)
        materials.append(Material(speed, density))
    return _Plate(options, tuple(materials))


def _build(options: BoneOptions, open_file: OpenFile) -> Sample:
    from insonify_sim.waves.full_wave import WaveSample

    return WaveSample(lambda clock: _plate(options, clock))


KIND = SampleKind("bone", "A cortex between water and marrow, intact or fractured", BoneOptions, _build)
PLEXIGLAS = SampleKind("plexiglas", "A 24.72 mm Plexiglas block in water", PlexiglasOptions, _build)
