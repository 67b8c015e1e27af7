"""Recognises linear arrays and plane waves in a geometry, from its positions and delays alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Elements, Geometry, Transmit
from insonify_daq.model.values import Floats


@dataclass(frozen=True)
class PlaneWave:
    """A wave that leaves depth `z` at time `time + slowness * x`. Its angle is `asin(slowness * speed)`."""

    slowness: float
    time: float
    z: float


@dataclass(frozen=True)
class PlaneWaveArray:
    """An evenly spaced linear array along x whose every transmit is a plane wave."""

    x: Floats
    """The elements' positions, rising."""
    z: float
    slowness: Floats
    """Each wave's, along x. Its angle is `asin(slowness * speed)`."""
    departures: Floats
    """A wave's peak leaves the array at x at the time `departure + slowness * x`."""
    traces: NDArray[np.int64]
    """Shape (waves, elements): the trace that each element recorded, or -1."""

    @property
    def pitch(self) -> float:
        return float(self.x[1] - self.x[0])


def as_plane_wave(elements: Elements, transmit: Transmit) -> PlaneWave | None:
    """The plane wave that a transmit event makes, if it makes one."""
    firing = transmit.weights != 0
    position, delays = elements.position[transmit.elements[firing]], transmit.delays[firing]
    if len(position) < 2 or not _in_a_row(position, elements.direction[transmit.elements[firing]]):
        return None
    x = position[:, 0] - position[:, 0].mean()
    slowness = x @ delays / (x @ x)
    # Instruments round their delays, so allow a small part of a period.
    if np.abs(delays - delays.mean() - slowness * x).max() * transmit.pulse.center_frequency > 0.05:
        return None
    time = delays.mean() - slowness * position[:, 0].mean()
    return PlaneWave(float(slowness), float(time), float(position[0, 2]))


def as_plane_wave_array(geometry: Geometry) -> PlaneWaveArray | str:
    """The geometry as plane waves from a linear array, or else the reason why it is not that."""
    elements = geometry.elements
    waves = []
    for transmit in geometry.transmits:
        if (wave := as_plane_wave(elements, transmit)) is None:
            return "it needs plane waves from a linear array"
        waves.append(wave)
    order = np.argsort(elements.position[:, 0])
    x = np.linspace(elements.position[order[0], 0], elements.position[order[-1], 0], len(order))
    uneven = np.abs(elements.position[order, 0] - x).max() > 0.01 * (x[1] - x[0])
    if uneven or not _in_a_row(elements.position, elements.direction):
        return "it needs evenly spaced elements in one row along x"
    traces = np.full((len(waves), len(x)), -1)
    column = np.argsort(order)[geometry.trace_receiver]
    traces[geometry.trace_transmit, column] = np.arange(geometry.trace_count)
    if (traces >= 0).sum() < geometry.trace_count:
        return "it needs at most one trace from each element for each wave"
    slowness, starts = np.array([(wave.slowness, wave.time) for wave in waves]).T
    departures = starts + [transmit.pulse.peak_delay for transmit in geometry.transmits]
    return PlaneWaveArray(x, float(elements.position[0, 2]), slowness, departures, traces)


def _in_a_row(position: Floats, direction: Floats) -> bool:
    length, *across = np.ptp(position, axis=0)
    return bool(length > 0 and max(across) <= 1e-5 * length and (direction[:, 2] > 0.9999).all())
