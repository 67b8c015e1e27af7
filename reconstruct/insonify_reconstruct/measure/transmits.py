"""A frame with fewer transmit events, as if only those had been fired."""

from dataclasses import replace

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model import Frame, Geometry
from insonify_daq.model.values import Floats
from insonify_reconstruct.propagation.arrays import as_plane_wave


def transmit_places(geometry: Geometry) -> Floats:
    """A number that puts the transmits in order: a plane wave's slowness, or else the order of firing."""
    waves = [as_plane_wave(geometry.elements, transmit) for transmit in geometry.transmits]
    slowness = [wave.slowness for wave in waves if wave]
    return np.array(slowness if len(slowness) == len(waves) else range(len(waves)), float)


def with_transmits(frame: Frame, count: int) -> Frame:
    """`count` transmits, spread evenly from the first angle to the last. One alone is the middle one."""
    geometry, total = frame.geometry, len(frame.geometry.transmits)
    if not 1 <= count <= total:
        raise InputError(f"The frame has {total} transmits, so {count} cannot be used. Ask for 1 to {total}.")
    if count == total:
        return frame
    ranks = np.linspace(0, total - 1, count).round().astype(int) if count > 1 else np.array([total // 2])
    kept = np.sort(np.argsort(transmit_places(geometry), kind="stable")[ranks])
    traces = np.flatnonzero(np.isin(geometry.trace_transmit, kept))
    fewer = replace(
        geometry,
        transmits=tuple(geometry.transmits[number] for number in kept),
        trace_transmit=np.searchsorted(kept, geometry.trace_transmit[traces]).astype(np.int32),
        trace_receiver=geometry.trace_receiver[traces],
    )
    return replace(
        frame,
        samples=frame.samples[traces],
        geometry=fewer,
        time_offsets=None if frame.time_offsets is None else frame.time_offsets[traces],
        arrived=None if frame.arrived is None else frame.arrived[traces],
    )
