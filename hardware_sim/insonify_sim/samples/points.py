"""The sample "points": point scatterers in a uniform medium."""

from typing import Annotated

import numpy as np
from pydantic import Field

from insonify_daq.options import Length, Options, Speed, Unit
from insonify_sim.acquisition import Sample
from insonify_sim.bench import SampleKind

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


def _build(options: PointsOptions) -> Sample:
    from insonify_sim.samples.scattering import Propagation, Scatterers, ScattererSample

    table = np.array([(point.x, point.y, point.z, point.amplitude) for point in options.points])
    table = table.reshape(-1, 4)
    spherical = Propagation(options.speed, options.attenuation, spreading=1.0)
    return ScattererSample(spherical, Scatterers(table[:, :3], table[:, 3]))


KIND = SampleKind("points", "Point scatterers in a uniform medium", PointsOptions, _build)
