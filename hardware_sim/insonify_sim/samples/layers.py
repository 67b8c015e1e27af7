"""The sample "layers": flat layers, with point scatterers inside them."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.options import Length, Options, Speed, Unit
from insonify_sim.acquisition import Sample
from insonify_sim.bench import OpenFile, SampleKind
from insonify_sim.samples.points import Attenuation, Point, point_table
from insonify_sim.waves.clutter import ClutterOptions
from insonify_sim.waves.sections import Material

Density = Annotated[float, Unit("kg/m^3")]


class Layer(Options):
    """A flat layer."""

    speed: Speed = Field(ge=100, le=20_000)
    """The true speed of sound."""
    density: Density = Field(ge=0.1, le=30_000)
    """Such as "1000 kg/m^3". With the speed, it sets what an interface reflects."""
    attenuation: Attenuation = Field(0.0, ge=0)
    """Loss along the path, such as "0.5 dB/cm/MHz"."""
    thickness: Length | None = Field(None, gt=0, le=100)
    """Only the last layer may go without, and then has no end. Otherwise air lies behind it."""


class LayersOptions(Options):
    """Flat layers, with point scatterers inside them."""

    layers: tuple[Layer, ...] = Field(min_length=1, max_length=32)
    """The layers, from z = 0 towards +z. The first also fills all negative z."""
    points: tuple[Point, ...] = Field((), max_length=10_000)
    """The scatterers."""
    clutter: ClutterOptions | None = None
    """Random changes of speed from z = 0 on. Echoes then come from the wave solver, in two dimensions."""

    @model_validator(mode="after")
    def _check_thicknesses(self) -> Self:
        for number, layer in enumerate(self.layers[:-1], 1):
            if layer.thickness is None:
                raise InputError(f"layer {number} has another behind it, so it needs a thickness. Add one.")
        return self


def _build(options: LayersOptions, open_file: OpenFile) -> Sample:
    from insonify_sim.rays.layered import LayeredSample, Stack
    from insonify_sim.rays.scattering import Scatterers

    layers, scatterers = options.layers, Scatterers(*point_table(options.points))
    if options.clutter:
        from insonify_sim.waves.slabs import Slab, Slabs, SlabSample

        materials = [Material(each.speed, each.density, each.attenuation) for each in layers]
        *interfaces, back_wall = np.cumsum([each.thickness or math.inf for each in layers]).tolist()
        slabs = tuple(
            Slab(material.with_clutter(options.clutter), (top, bottom))
            for material, top, bottom in zip(
                materials, [0, *interfaces], [*interfaces, math.inf], strict=True
            )
        )
        return SlabSample(Slabs(materials[0], slabs, back_wall), scatterers)
    if layers[-1].thickness is not None:
        layers += (Layer(speed=343.0, density=1.2),)
    stack = Stack(
        np.cumsum([layer.thickness or 0.0 for layer in layers[:-1]]),
        np.array([layer.speed for layer in layers]),
        np.array([layer.density for layer in layers]),
        np.array([layer.attenuation for layer in layers]),
    )
    return LayeredSample(stack, scatterers)


KIND = SampleKind("layers", "Flat layers with point scatterers inside them", LayersOptions, _build)
