"""Flat layers as the wave solver wants them, for the samples that sum rays while they are clear."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model.values import Floats
from insonify_sim.acquisition import Acquisition, Echoes
from insonify_sim.rays.scattering import Scatterers
from insonify_sim.waves.full_wave import WaveSample
from insonify_sim.waves.sections import Material, share_beyond

_EVERYWHERE = (-math.inf, math.inf)


@dataclass(frozen=True)
class Circle:
    x: float
    z: float
    radius: float

    def depth(self, x: Floats, z: Floats) -> Floats:
        """How far inside it each point is."""
        return np.asarray(self.radius - np.hypot(x - self.x, z - self.z))


@dataclass(frozen=True)
class Slab:
    """A material between two depths and two values of x, apart from its holes."""

    material: Material
    z: tuple[float, float] = _EVERYWHERE
    x: tuple[float, float] = _EVERYWHERE
    holes: tuple[Circle, ...] = ()

    def share(self, x: Floats, z: Floats, step: float) -> Floats:
        share = _between(z, *self.z, step) * _between(x, *self.x, step)
        for hole in self.holes:
            share = share * np.clip(0.5 - hole.depth(x, z) / step, 0, 1)
        return share


@dataclass(frozen=True)
class Slabs:
    """A `Hollow` section. The slabs must not overlap. Air fills the ducts, and all behind the back wall."""

    couplant: Material
    slabs: tuple[Slab, ...]
    back_wall: float = math.inf
    ducts: tuple[Circle, ...] = ()

    @property
    def materials(self) -> tuple[Material, ...]:
        return (self.couplant, *(slab.material for slab in self.slabs))

    def shares(self, x: Floats, z: Floats, step: float) -> list[Floats]:
        return [slab.share(x, z, step) for slab in self.slabs]

    def air(self, x: Floats, z: Floats, step: float) -> NDArray[np.bool_]:
        air = (z > self.back_wall - step / 2) & np.ones(x.shape, bool)
        for duct in self.ducts:
            air |= duct.depth(x, z) > -step / 2
        return air


@dataclass(frozen=True)
class SlabSample:
    """The probe may stand in any slab, so that one, without its clutter, is taken as the couplant."""

    section: Slabs
    scatterers: Scatterers | None = None
    _samples: dict[Slabs, WaveSample] = field(default_factory=dict)

    def prepare(self, acquisition: Acquisition) -> Echoes:
        section, depth = self.section, acquisition.elements.position[0, 2]
        around = next((slab for slab in section.slabs if slab.z[0] <= depth < slab.z[1]), None)
        if around and (couplant := replace(around.material, clutter=None)) != section.couplant:
            above = Slab(section.couplant, (-math.inf, section.slabs[0].z[0]))
            section = replace(section, couplant=couplant, slabs=(above, *section.slabs))
        sample = self._samples.setdefault(section, WaveSample(lambda clock: section, self.scatterers))
        return sample.prepare(acquisition)


def _between(place: Floats, low: float, high: float, step: float) -> Floats:
    # Clipped, because an end may be infinitely far.
    first, last = (share_beyond(np.clip(place - end, -step, step), 0.0, step) for end in (low, high))
    return first - last
