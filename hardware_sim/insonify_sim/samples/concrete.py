"""The sample "concrete": a block with empty ducts and a back wall, after the one in Tsogka's lectures."""

import math
from typing import Self

from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.options import Length, Options, Speed
from insonify_sim.acquisition import Sample
from insonify_sim.bench import OpenFile, SampleKind
from insonify_sim.samples.points import Attenuation
from insonify_sim.waves.clutter import ClutterOptions
from insonify_sim.waves.sections import Material

_DENSITY = 2400.0


class Duct(Options):
    """An empty tube across the image plane. Its echo comes from its top, a radius above its centre."""

    x: Length = Field(ge=-100, le=100)
    """The x of its centre."""
    z: Length = Field(gt=0, le=10)
    """The z of its centre."""
    radius: Length = Field(0.025, ge=1e-3, le=1)
    """Its radius."""


class BlockOptions(Options):
    """Concrete from z = 0 to a back wall with air behind it. It has no ends."""

    thickness: Length = Field(0.35, ge=0.01, le=10)
    """The z of the back wall."""
    speed: Speed = Field(4150.0, ge=1500, le=7000)
    """The true speed of sound, the clutter aside."""
    attenuation: Attenuation = Field(0.0, ge=0, le=2e-3)
    """Loss besides that by scattering, such as "1 dB/cm/MHz"."""
    ducts: tuple[Duct, ...] = Field((Duct(x=-0.09, z=0.16), Duct(x=0.15, z=0.24)), max_length=100)
    """By default there are two, 50 mm across, at (-90, 160) and (150, 240) mm."""
    clutter: ClutterOptions | None = None
    """Random changes of speed in the concrete. It is uniform if this is left out."""

    @model_validator(mode="after")
    def _check_ducts(self) -> Self:
        for number, duct in enumerate(self.ducts, 1):
            if not duct.radius < duct.z < self.thickness - duct.radius:
                raise InputError(
                    f"duct {number} does not lie inside the block. Change its z or radius, or the thickness."
                )
        return self


def _build(options: BlockOptions, open_file: OpenFile) -> Sample:
    from insonify_sim.waves.slabs import Circle, Slab, Slabs, SlabSample

    clear = Material(options.speed, _DENSITY, options.attenuation)
    block = Slab(clear.with_clutter(options.clutter), (0, math.inf))
    ducts = tuple(Circle(duct.x, duct.z, duct.radius) for duct in options.ducts)
    return SlabSample(Slabs(clear, (block,), options.thickness, ducts))


KIND = SampleKind("concrete", "A concrete block with empty ducts and a back wall", BlockOptions, _build)
