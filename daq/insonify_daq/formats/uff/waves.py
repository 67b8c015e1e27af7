"""UFF's waves, and the firing delays that they stand for.

UFF gives each wave a clock of its own, whose zero is when that wave crosses the origin. On the recorder's
clock, which all waves share and which the phase of IQ samples follows, it passes a point at

    path(point) / sound_speed - delay

That clock is taken as the trigger's. Each wave's zero then goes into its firing delays, and no sample is
shifted or turned.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from insonify_daq.model import Elements, Pulse, Transmit
from insonify_daq.model.values import Floats

DEFAULT_SPEED = 1540.0
SAME_PLACE = 1e-6
"""In metres. It allows for positions that were stored as angles in single precision."""
DIVERGING_BELOW = -1e-3
"""USTB's beamformer has a wave leave its source before time zero if the source's z is less than this."""


class Wavefront(IntEnum):
    PLANE = 0
    SPHERICAL = 1
    PHOTOACOUSTIC = 2


def unit_vectors(azimuth: ArrayLike, elevation: ArrayLike) -> Floats:
    """The (x, y, z) that UFF's angles point to, along the last axis."""
    level = np.cos(elevation)
    return np.stack([np.sin(azimuth) * level, np.sin(elevation), np.cos(azimuth) * level], axis=-1)


def angles_of(vectors: Floats) -> tuple[Floats, Floats]:
    """The azimuth and elevation of (x, y, z) along the last axis."""
    x, y, z = vectors.T
    return np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))


@dataclass(frozen=True)
class Wave:
    wavefront: Wavefront
    distance: float
    azimuth: float
    elevation: float
    """With the two before it, where the source is. A plane wave travels that way."""
    sound_speed: float
    delay: float = 0.0
    weights: tuple[float, ...] = ()
    """One for each element of the probe, or none if they are not stated."""

    @property
    def direction(self) -> Floats:
        return unit_vectors(self.azimuth, self.elevation)

    @property
    def source(self) -> Floats:
        return self.distance * self.direction

    def paths(self, elements: Elements) -> Floats:
        """How far the wave has gone since its time zero when it passes each element."""
        if self.wavefront is Wavefront.PLANE:
            return elements.position @ self.direction
        source = self.source
        offsets = source - elements.position
        lengths: Floats = np.linalg.norm(offsets, axis=1)
        nearest = lengths.argmin()
        # By the way that the probe faces and not by z, since the ends of a convex array lie behind its apex.
        converges = offsets[nearest] @ elements.direction[nearest] > SAME_PLACE
        at_source = abs(self.distance) * (-1 if source[2] < DIVERGING_BELOW else 1)
        return at_source - lengths if converges else at_source + lengths

    def transmit(self, elements: Elements, pulse: Pulse) -> Transmit:
        if self.wavefront is Wavefront.PHOTOACOUSTIC:
            # Nothing fires, so only the pulse can say when the sample sounded.
            return Transmit([], Pulse(pulse.center_frequency, pulse.bandwidth, -self.delay))
        weights = np.array(self.weights) if self.weights else np.ones(len(elements))
        firing = np.flatnonzero(weights)
        if self.wavefront is Wavefront.SPHERICAL:
            lengths = np.linalg.norm(elements.position[firing] - self.source, axis=1)
            if lengths.min() <= SAME_PLACE:
                firing = firing[[lengths.argmin()]]
        delays = self.paths(elements)[firing] / self.sound_speed - self.delay
        return Transmit(firing, pulse, delays, weights[firing])
