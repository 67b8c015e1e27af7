"""The sample "phantom": wires, anechoic cysts and a circling bead in tissue-like speckle."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_daq.options import Length, Options, Speed, Time, Unit
from insonify_sim.acquisition import Acquisition, Echoes, Sample
from insonify_sim.bench import OpenFile, SampleKind
from insonify_sim.samples.points import Attenuation
from insonify_sim.waves.clutter import ClutterOptions
from insonify_sim.waves.sections import Material

Span = Annotated[tuple[float, float], Unit("m", "interval")]

_MOST_SCATTERERS = 2_000_000
# The rms amplitude of one square millimetre of tissue. At 5 MHz it is some 25 dB under a wire in the image.
_TISSUE_AMPLITUDE = 0.2


class Wire(Options):
    """A thin wire across the image plane."""

    x: Length = Field(ge=-100, le=100)
    z: Length = Field(ge=-100, le=100)
    amplitude: float = Field(1.0, ge=-1e6, le=1e6)


class Cyst(Options):
    """A cylinder across the image plane that holds no scatterers."""

    x: Length
    z: Length
    radius: Length = Field(gt=0)


class Mover(Options):
    """A bead that circles about (x, z). It starts on the +x side and turns towards +z."""

    x: Length = Field(11e-3, ge=-100, le=100)
    z: Length = Field(20e-3, ge=-100, le=100)
    radius: Length = Field(4e-3, ge=0, le=100)
    period: Time = Field(4.0, gt=0)
    amplitude: float = Field(1.0, ge=-1e6, le=1e6)
    """Strength of its echo, where a wire's is 1. Zero removes the bead."""

    def position(self, clock: float) -> tuple[float, float, float]:
        angle = 2 * math.pi * (clock % self.period) / self.period
        return self.x + self.radius * math.cos(angle), 0.0, self.z + self.radius * math.sin(angle)


_WIRES = ((2, 9), (2, 18), (2, 27), (2, 36), (2, 45), (-14, 40), (10, 40))


class PhantomOptions(Options):
    """A tissue phantom with wires, cysts and a moving bead."""

    speed: Speed = Field(1540.0, ge=100, le=20_000)
    """The true speed of sound."""
    attenuation: Attenuation = Field(0.5e-4, ge=0)
    """Loss along the path, such as "0.5 dB/cm/MHz"."""
    wires: tuple[Wire, ...] = Field(
        default_factory=lambda: tuple(Wire(x=x / 1e3, z=z / 1e3) for x, z in _WIRES), max_length=1000
    )
    """The wires."""
    cysts: tuple[Cyst, ...] = Field(
        default_factory=lambda: (Cyst(x=-8e-3, z=15e-3, radius=3e-3), Cyst(x=-6e-3, z=32e-3, radius=4e-3)),
        max_length=1000,
    )
    """The anechoic cysts."""
    mover: Mover = Field(default_factory=Mover)
    """The moving bead."""
    x: Span = (-20e-3, 20e-3)
    """How far the tissue reaches along x."""
    z: Span = (3e-3, 50e-3)
    """How far the tissue reaches along z."""
    speckle_density: float = Field(32.0, ge=0)
    """Scatterers in each square millimetre of tissue. Zero removes the speckle."""
    seed: int = Field(0, ge=0)
    """Chooses the speckle pattern."""
    clutter: ClutterOptions | None = None
    """Random changes of speed in the tissue. The wires and a still bead then echo through the wave solver."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if max(map(abs, self.x + self.z)) > 100:
            raise InputError("the tissue must lie within 100 m of the origin. Check the units of x and z.")
        if math.prod(self._cells) > _MOST_SCATTERERS:
            raise InputError(
                f"the tissue would hold more than the limit of {_MOST_SCATTERERS} scatterers. "
                "Make it smaller, or lower the speckle_density."
            )
        return self

    @property
    def _cells(self) -> list[int]:
        per_millimetre = math.sqrt(self.speckle_density)
        return [math.ceil((high - low) * 1e3 * per_millimetre) for low, high in (self.x, self.z)]

    def tissue(self) -> tuple[Floats, Floats]:
        """The positions (x, y, z) and amplitudes of the scatterers that make the speckle.

        One scatterer of Gaussian amplitude at a random place in each cell of a grid gives fully developed
        speckle with far fewer scatterers than placing them freely would.
        """
        random = np.random.default_rng(self.seed)
        cells = self._cells
        count = math.prod(cells)
        if count == 0:
            return np.zeros((0, 3)), np.zeros(0)
        low, high = np.array([self.x, self.z]).T
        cell = (high - low) / cells
        x, z = (low + (np.indices(cells).reshape(2, -1).T + random.random((count, 2))) * cell).T
        amplitudes = _TISSUE_AMPLITUDE * math.sqrt(cell.prod() * 1e6) * random.standard_normal(count)
        keep = np.ones(count, bool)
        for cyst in self.cysts:
            keep &= np.hypot(x - cyst.x, z - cyst.z) > cyst.radius
        return np.stack([x, np.zeros(count), z], axis=1)[keep], amplitudes[keep]


@dataclass(frozen=True)
class _Together:
    first: Sample
    second: Sample

    def prepare(self, acquisition: Acquisition) -> Echoes:
        first, second = self.first.prepare(acquisition), self.second.prepare(acquisition)
        return lambda clock: first(clock) + second(clock)


def _build(options: PhantomOptions, open_file: OpenFile) -> Sample:
    from insonify_sim.rays.scattering import Propagation, Scatterers, ScattererSample

    positions, amplitudes = options.tissue()
    wires = np.array([(wire.x, 0.0, wire.z, wire.amplitude) for wire in options.wires]).reshape(-1, 4)
    still = Scatterers(np.vstack([positions, wires[:, :3]]), np.concatenate([amplitudes, wires[:, 3]]))
    mover = options.mover

    def bead(clock: float) -> Scatterers:
        return Scatterers(np.array([mover.position(clock)]), np.array([mover.amplitude]))

    # Wires and cysts run across the image plane, and a lens keeps the beam in it.
    cylindrical = Propagation(options.speed, options.attenuation, spreading=0.5)
    if options.clutter is None:
        return ScattererSample(cylindrical, still, bead if mover.amplitude else None)

    from insonify_sim.waves.slabs import Circle, Slab, Slabs, SlabSample

    clear = Material(options.speed, 1000.0, options.attenuation)
    cysts = tuple(Circle(cyst.x, cyst.z, cyst.radius) for cyst in options.cysts)
    tissue = Slab(clear.with_clutter(options.clutter), options.z, options.x, cysts)
    # A moving bead would cost simulations for every frame, and the speckle has too many scatterers for any.
    points = np.vstack([wires, (*mover.position(0), mover.amplitude)])
    points = points[points[:, 3] != 0]
    return _Together(
        SlabSample(Slabs(clear, (tissue,)), Scatterers(points[:, :3], points[:, 3])),
        ScattererSample(cylindrical, Scatterers(positions, amplitudes)),
    )


KIND = SampleKind("phantom", "Tissue phantom with wires, cysts and a moving bead", PhantomOptions, _build)
