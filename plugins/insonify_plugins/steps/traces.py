"""What the steps need to know about a frame's traces."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.geometry import center_frequency


def arrived(frame: sdk.Frame) -> NDArray[np.bool_]:
    return np.ones(frame.geometry.trace_count, bool) if frame.arrived is None else frame.arrived


def arrived_volts(frame: sdk.Frame) -> NDArray[Any]:
    """The signal, with zeros rather than the digitiser's offset in the traces that are still to come."""
    volts = frame.volts()
    volts[~arrived(frame)] = 0
    return volts


def offset_groups(geometry: sdk.Geometry) -> NDArray[np.intp] | None:
    """A number for each trace, shared by those with the same pulse and the same way from source to receiver.

    None unless every transmit is one element.
    """
    if any(len(transmit.elements) != 1 for transmit in geometry.transmits):
        return None
    position = geometry.elements.position
    shots = np.array(
        [(t.elements[0], t.delays[0] * 1e9, t.pulse.center_frequency) for t in geometry.transmits]
    )
    shots = shots[geometry.trace_transmit]
    microns = (position[geometry.trace_receiver] - position[shots[:, 0].astype(int)]) * 1e6
    # Rounded at an odd fraction, on which no designed offset falls.
    keys = np.floor(np.hstack([microns, shots[:, 1:]]) + 0.4321)
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def nyquist_zone(geometry: sdk.Geometry) -> int:
    """How many times half the sampling frequency fits under the centre frequency. Zero for ordinary RF."""
    return int(2 * center_frequency(geometry) / geometry.sampling_frequency)
