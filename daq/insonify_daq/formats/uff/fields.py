"""Reads the probe, the waves and the pulse of a channel_data object, and notes what is taken on trust."""

import math

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.formats.arrays import format_shape
from insonify_daq.formats.uff.objects import Stored
from insonify_daq.formats.uff.waves import (
    DEFAULT_SPEED,
    DIVERGING_BELOW,
    SAME_PLACE,
    Wave,
    Wavefront,
    unit_vectors,
)
from insonify_daq.model import Elements


def read_probe(probe: Stored, count: int, notes: list[str]) -> Elements:
    if "origin" in probe and probe.object("origin").number("distance", 0, finite=False):
        notes.append(
            "The probe's origin is left out, as in USTB's beamformer: its geometry places the elements."
        )
    # Other kinds of array have further fields that place their elements.
    if "geometry" not in probe and "pitch" in probe and "radius" not in probe:
        if (stated := probe.number("N")) != count:
            raise InputError(f"Its data has {count} channels, but its probe has {stated:g} elements.")
        pitch = probe.number("pitch")
        return Elements.linear(
            count, pitch, probe.number("element_width", pitch), probe.number("element_height", 0)
        )
    table = probe.values("geometry")
    if table.shape != (7, count) and (count, table.size) != (1, 7):
        raise InputError(
            f"Its data has {count} channels, so its probe's geometry should be 7 × {count}, "
            f"not {format_shape(table.shape)}."
        )
    table = table.reshape(7, count)
    return Elements(table[:3].T, unit_vectors(table[3], table[4]), table[5:].T)


def read_wave(stored: Stored, elements: Elements, speed: float, notes: list[str]) -> Wave:
    code = stored.number("wavefront", Wavefront.SPHERICAL)
    if code not in tuple(Wavefront):
        raise InputError(
            f"The wavefront of {stored.name!r} is {code:g}, not 0 (plane), 1 (spherical) or 2 (photoacoustic)."
        )
    wavefront, delay = Wavefront(int(code)), stored.number("delay", 0)
    if wavefront is Wavefront.PHOTOACOUSTIC:
        return Wave(wavefront, 0, 0, 0, speed, delay)
    source = stored.object("source")
    distance = source.number("distance", 0, finite=False)
    if math.isinf(distance):
        wavefront = Wavefront.PLANE
    elif math.isnan(distance) and wavefront is Wavefront.SPHERICAL:
        raise InputError(f"The distance in {source.name!r} is NaN.")
    wave = Wave(
        wavefront,
        distance,
        source.number("azimuth", 0),
        source.number("elevation", 0),
        stored.number("sound_speed", DEFAULT_SPEED),
        delay,
        _weights(stored, len(elements), notes),
    )
    if wave.sound_speed <= 0:
        raise InputError(f"The sound_speed of {stored.name!r} must be positive, not {wave.sound_speed:g}.")
    if wavefront is Wavefront.PLANE and (elements.direction @ wave.direction).max() <= 0:
        raise InputError(
            f"The plane wave {stored.name!r} has an azimuth of {wave.azimuth:g} and an elevation of "
            f"{wave.elevation:g}, and so runs into the probe. Angles must be in radians."
        )
    if "origin" in stored and stored.object("origin").number("distance", 0, finite=False):
        notes.append("A wave's origin is left out, as in USTB's beamformer: its time zero is at (0, 0, 0).")
    notes += _doubts(wave, elements, speed)
    return wave


def _weights(wave: Stored, count: int, notes: list[str]) -> tuple[float, ...]:
    if "apodization" not in wave:
        return ()
    apodization = wave.object("apodization")
    if "apodization_vector" in apodization:
        weights = apodization.values("apodization_vector").ravel()
        if len(weights) != count or not weights.any():
            raise InputError(
                f"The apodization_vector of {wave.name!r} should have a weight for each of the {count} "
                "elements, and not all zero."
            )
        return tuple(weights.tolist())
    if apodization.number("window", 0):
        notes.append("A wave's apodization window is left out: the whole probe is taken to fire evenly.")
    return ()


def _doubts(wave: Wave, elements: Elements, speed: float) -> list[str]:
    """Where the image may differ from that of the program that wrote the file."""
    notes = []
    if not math.isclose(wave.sound_speed, speed, rel_tol=1e-6):
        notes.append(
            f"A wave's sound_speed is {wave.sound_speed:g} m/s, and the channel data's is {speed:g} m/s. "
            "The first gives the firing delays, and the second the medium."
        )
    if wave.wavefront is Wavefront.SPHERICAL and DIVERGING_BELOW <= wave.source[2] < -SAME_PLACE:
        notes.append(
            "A source lies less than 1 mm behind z = 0. As in USTB's beamformer, its wave is taken to leave it "
            "distance / sound_speed after time zero, not before."
        )
    y = elements.position[:, 1]
    aside = wave.direction[1] if wave.wavefront is Wavefront.PLANE else (wave.source[1] - y[0]) / 1e-3
    if np.ptp(y) < SAME_PLACE and abs(aside) > 1e-2:
        notes.append(
            "A wave is aimed out of the plane of the elements, which they cannot do. "
            "It is taken as the wave that their firing delays make in that plane."
        )
    return notes


def read_pulse(channel_data: Stored) -> tuple[float | None, float | None]:
    """The centre frequency and the fractional bandwidth, each only if it is stated and usable."""
    if "pulse" not in channel_data:
        return None, None
    pulse = channel_data.object("pulse")
    frequency, bandwidth = (
        pulse.number(f, 0, finite=False) for f in ("center_frequency", "fractional_bandwidth")
    )
    return frequency if 0 < frequency < math.inf else None, bandwidth if 0 < bandwidth <= 2 else None
