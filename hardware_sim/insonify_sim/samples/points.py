"""The sample "points": point scatterers in a uniform medium."""

from typing import Annotated

import numpy as np
from pydantic import Field

from insonify_daq.model.values import Floats
from insonify_daq.options import Length, Options, Speed, Unit
from insonify_sim.acquisition import Sample
from insonify_sim.bench import OpenFile, SampleKind
from insonify_sim.waves.clutter import ClutterOptions
from insonify_sim.waves.sections import Material

Attenuation = Annotated[float, Unit("dB/m/Hz")]


class Point(Options):
    """A point scatterer."""

    x: Length = Field(ge=-100, le=100)
    z: Length = Field(ge=-100, le=100)
    y: Length = Field(0.0, ge=-100, le=100)
    amplitude: float = Field(1.0, ge=-1e6, le=1e6)
    """Strength of its echo. A negative one inverts the pulse."""


class PointsOptions(Options):
    """Point scatterers in a uniform medium."""

    points: tuple[Point, ...] = Field(max_length=100_000)
    """The scatterers."""
    speed: Speed = Field(1540.0, ge=100, le=20_000)
    """The true speed of sound."""
    attenuation: Attenuation = Field(0.0, ge=0)
    """Loss along the path, such as "0.5 dB/cm/MHz"."""
    clutter: ClutterOptions | None = None
    """Random changes of speed everywhere. Echoes then come from the wave solver, in two dimensions."""


def point_table(points: tuple[Point, ...]) -> tuple[Floats, Floats]:
    """Their positions (x, y, z) and their amplitudes."""
    table = np.array([(point.x, point.y, point.z, point.amplitude) for point in points]).reshape(-1, 4)
    return table[:, :3], table[:, 3]


def _build(options: PointsOptions, open_file: OpenFile) -> Sample:
    from insonify_sim.rays.layered import LayeredSample, Stack, UniformSample
    from insonify_sim.rays.scattering import Propagation, Scatterers, ScattererSample

    scatterers = Scatterers(*point_table(options.points))
    if options.clutter:
        from insonify_sim.waves.slabs import Slab, Slabs, SlabSample

        clear = Material(options.speed, 1000.0, options.attenuation)
        return SlabSample(Slabs(clear, (Slab(clear.with_clutter(options.clutter)),)), scatterers)
    one_layer = Stack(np.zeros(0), np.array([options.speed]), np.ones(1), np.array([options.attenuation]))
    spherical = Propagation(options.speed, options.attenuation, spreading=1.0)
    return UniformSample(LayeredSample(one_layer, scatterers), ScattererSample(spherical, scatterers))


KIND = SampleKind("points", "Point scatterers in a uniform medium", PointsOptions, _build)
