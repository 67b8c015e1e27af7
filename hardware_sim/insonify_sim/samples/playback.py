"""Finds the recorded trace for a transmitter and a receiver, and puts it on another time axis."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, spatial, special

from insonify_daq.model import Elements, Geometry, Sampling
from insonify_daq.model.values import Floats
from insonify_sim.acquisition import Acquisition, Echoes, Volts

_LEVER = 50e-3  # a turn counts as far as it moves a point this far ahead of the element
_REACH = 0.75  # in steps of the scan: enough for the middle of a square raster's cell
_LONE_STEP = 1e-3
_LOBES = 24
_KAISER_SHAPE = 8.0


class Playback:
    """A `Sample` made of recorded traces. They already hold a pulse, so the drive does not shape them."""

    def __init__(self, geometry: Geometry, volts: Volts) -> None:
        fired = np.array([transmit.elements[0] for transmit in geometry.transmits])
        delays = np.array([transmit.delays[0] for transmit in geometry.transmits])
        places = _places(geometry.elements, fired[geometry.trace_transmit], geometry.trace_receiver)
        places, self._traces = np.unique(places, axis=0, return_index=True)
        self._tree = spatial.KDTree(places)
        steps = self._tree.query(places, [2])[0][:, 0] if len(places) > 1 else np.array([_LONE_STEP])
        self._reach = _REACH * np.maximum(steps, np.median(steps))
        self._starts = geometry.start_time - delays[geometry.trace_transmit]
        self._rate, self._volts = geometry.sampling_frequency, volts

    def prepare(self, acquisition: Acquisition) -> Echoes:
        volts = np.zeros((acquisition.trace_count, acquisition.sampling.count), np.float32)
        first = 0
        for shot in acquisition.shots:
            receivers = np.array(shot.receivers, int)
            for sender, delay, weight in zip(shot.transmitters, shot.delays, shot.weights, strict=True):
                wanted = _places(acquisition.elements, np.full(len(receivers), sender), receivers)
                distances, nearest = self._tree.query(wanted)
                for row in np.flatnonzero(distances <= self._reach[nearest]):
                    trace = self._traces[nearest[row]]
                    recorded = Sampling(self._rate, self._volts.shape[1], self._starts[trace] + delay)
                    volts[first + row] += weight * (
                        _resampler(recorded, acquisition.sampling) @ self._volts[trace]
                    )
            first += len(receivers)
        return lambda clock: volts


def _places(elements: Elements, senders: ArrayLike, receivers: ArrayLike) -> Floats:
    """A point for each pair of elements. Pairs that stand and face alike lie close together."""
    each = np.hstack([elements.position, _LEVER * elements.direction]) / math.sqrt(2)
    return np.hstack([each[np.asarray(senders)], each[np.asarray(receivers)]])


@lru_cache(maxsize=8)
def _resampler(old: Sampling, new: Sampling) -> sparse.csr_array:
    """Windowed-sinc interpolation, which passes what both rates can hold. Outside `old` there is silence."""
    cutoff = min(new.frequency / old.frequency, 1.0)
    half = math.ceil(_LOBES / cutoff)
    at = (new.start_time - old.start_time + np.arange(new.count) / new.frequency) * old.frequency
    rows = np.flatnonzero((at > -0.5) & (at < old.count - 0.5))
    taps = min(2 * half, old.count)
    first = np.clip(np.floor(at[rows]).astype(int) - half + 1, 0, old.count - taps)
    columns = first[:, None] + np.arange(taps)
    apart = columns - at[rows, None]
    window = special.i0(_KAISER_SHAPE * np.sqrt(np.maximum(1 - (apart / half) ** 2, 0))) * (abs(apart) < half)
    weights = (cutoff * np.sinc(cutoff * apart) * window / special.i0(_KAISER_SHAPE)).astype(np.float32)
    return sparse.csr_array(
        (weights.ravel(), (np.repeat(rows, taps), columns.ravel())), (new.count, old.count)
    )
