"""Recognises the shots of a ring, and the band in which its receivers sample the field."""

import math
from dataclasses import dataclass

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model import Geometry
from insonify_daq.model.values import Floats, Indices
from insonify_reconstruct.signal.band import signal_band

_WATER = 1500.0
_MOST_SHOTS = 1024
_FEWEST_RECEIVERS = 16
_FINEST = 1.5  # pitches in a wavelength; shorter waves from the sides are aliased


@dataclass(frozen=True)
class Ring:
    """The arrays have one entry for each transmit."""

    sources: Indices
    facing: Floats
    """The angle from +x towards +z along which the source faces."""
    departures: Floats
    """When the pulse's peak leaves it."""
    signs: Floats
    speed: float
    pitch: float
    pulse_length: float
    band: tuple[float, float]
    """The part of the pulse's band that the elements are close enough to sample."""

    @property
    def wavelength(self) -> float:
        """The shortest in `band`."""
        return self.speed / self.band[1]


def as_ring(geometry: Geometry, speed: float | None) -> Ring:
    """It need not be round or evenly filled, but it must lie in the x-z plane and face inwards."""
    from scipy.spatial import KDTree

    transmits, elements = geometry.transmits, geometry.elements
    firing = [np.flatnonzero(each.weights) for each in transmits]
    if any(len(each) != 1 for each in firing):
        raise _unsuitable("each transmit must fire one element")
    sources, delays, weights = (
        np.array([getattr(each, name)[index[0]] for each, index in zip(transmits, firing, strict=True)])
        for name in ("elements", "delays", "weights")
    )
    pulse = transmits[0].pulse
    if any(each.pulse != pulse for each in transmits):
        raise _unsuitable("all transmits must send the same pulse")
    speed = speed or (geometry.sound_speeds or (_WATER,))[0]
    facing = np.arctan2(elements.direction[sources, 2], elements.direction[sources, 0])
    gaps = np.diff(np.sort(facing), append=facing.min() + 2 * np.pi)
    if gaps.max() > math.pi - 1e-6 or np.ptp(elements.position[:, 1]) > speed / pulse.center_frequency / 4:
        raise _unsuitable("the sources must surround the object in the x-z plane")
    if len(transmits) > _MOST_SHOTS:
        raise _unsuitable(f"it may have at most {_MOST_SHOTS} shots")
    fullest = geometry.trace_transmit == np.bincount(geometry.trace_transmit).argmax()
    places = np.unique(elements.position[geometry.trace_receiver[fullest], ::2], axis=0)
    if len(places) < _FEWEST_RECEIVERS:
        raise _unsuitable(f"at least {_FEWEST_RECEIVERS} elements must listen to a shot")
    pitch = float(np.median(KDTree(places).query(places, 2)[0][:, 1]))
    low, high = signal_band(geometry)
    band = (low, min(high, speed / (_FINEST * pitch)))
    return Ring(
        sources, facing, delays + pulse.peak_delay, np.sign(weights), speed, pitch, 2 / (high - low), band
    )


def _unsuitable(reason: str) -> InputError:
    return InputError(f"Motion can be estimated only in a ring, and {reason}. Leave it out for this data.")
