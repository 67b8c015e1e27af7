"""Views of a frame's raw data, for the page and the report: one trace, and an echogram."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Frame, Geometry
from insonify_daq.model.turns import azimuths_of, faces_several_azimuths
from insonify_reconstruct.signal.band import sampled_band

_MOST_COLUMNS = 1024
_MOST_ROWS = 600


def _signal(frame: Frame, traces: NDArray[Any]) -> NDArray[Any]:
    """Only these traces in the frame's unit, since all of a large frame would be slow."""
    return frame.samples[traces] * np.float32(frame.scale) + np.float32(frame.offset)


def trace_nearest(frame: Frame, at: Mapping[str, float]) -> int:
    """The trace that best looks straight at a point: from the nearest receiver, and then the nearest or
    least steered transmit. Coordinates that `at` lacks are taken from the middle of the elements."""
    geometry, position = frame.geometry, frame.geometry.elements.position
    point = np.array(
        [at.get(name, middle) for name, middle in zip("xyz", position.mean(axis=0), strict=True)]
    )
    distance = np.linalg.norm(position - point, axis=1)
    if faces_several_azimuths(geometry.elements):  # a turning tool, whose station is in the pose
        toward = at.get("azimuth", np.arctan2(at.get("y", 0), at.get("z", 1)))
        aside = np.abs(np.angle(np.exp(1j * (azimuths_of(geometry.elements) - toward))))
        distance = 100 * aside.round(6) + np.abs(position[:, 0] + frame.pose.x - at.get("x", 0))
    cost = distance[geometry.trace_receiver] + (0 if frame.arrived is None else 1e9 * ~frame.arrived)

    def askew(trace: int) -> tuple[float, float]:
        transmit = geometry.transmits[geometry.trace_transmit[trace]]
        return (
            (distance[transmit.elements].min(), np.ptp(transmit.delays)) if len(transmit.elements) else (0, 0)
        )

    return min(np.flatnonzero(cost == cost.min()).tolist(), key=askew)


@dataclass(frozen=True)
class Trace:
    signal: NDArray[np.float32]
    """RF, or the real part of IQ."""
    clipped: NDArray[np.bool_]
    frequencies: NDArray[np.float64]
    spectrum: NDArray[np.float32]
    """In dB below its peak."""


def read_trace(frame: Frame, trace: int) -> Trace:
    geometry, signal = frame.geometry, _signal(frame, np.array(trace))
    clipped = np.zeros(len(signal), bool)
    if frame.clipped and not geometry.is_iq:
        # A frame says that it clipped, not at what level. The level is that of its largest samples.
        extremes = np.array([frame.samples.min(), frame.samples.max()]) * frame.scale + frame.offset
        # Correcting trigger jitter makes floats of them, and makes a flat top overshoot.
        clipped = (
            np.abs(signal) >= (0.98 if frame.samples.dtype.kind in "iu" else 0.75) * np.abs(extremes).max()
        )
    low, high = sampled_band(geometry)
    period = len(signal) / geometry.sampling_frequency
    carrier = geometry.demodulation_frequency
    bins = np.arange(np.ceil((low - carrier) * period), (high - carrier) * period).astype(int)
    magnitude = np.abs(np.fft.fft(signal - (0 if geometry.is_iq else signal.mean())))[bins % len(signal)]
    spectrum = 20 * np.log10(np.maximum(magnitude / (magnitude.max(initial=0) or 1), 1e-6))
    return Trace(
        signal.real.astype(np.float32), clipped, carrier + bins / period, spectrum.astype(np.float32)
    )


def echogram(frame: Frame, trace: int) -> tuple[NDArray[Any], dict[str, NDArray[Any]]]:
    """Magnitude by time and place, with its axes: the line of a scan, or the transmit, that holds `trace`."""
    geometry = frame.geometry
    name, traces, places = _neighbours(geometry, trace)
    every = -(-len(traces) // _MOST_COLUMNS)
    signal = _signal(frame, traces[::every])
    magnitude = np.abs(
        signal if geometry.is_iq else signal - np.median(signal[:, ::8], axis=1, keepdims=True)
    )
    # The largest value over half a period or more stands for the envelope.
    half_period = geometry.sampling_frequency / geometry.transmits[0].pulse.center_frequency / 2
    group = max(-(-geometry.sample_count // _MOST_ROWS), 1 if geometry.is_iq else int(np.ceil(half_period)))
    starts = np.arange(0, geometry.sample_count, min(group, geometry.sample_count // 2))
    times = geometry.times[starts] + (starts[1] - 1) / 2 / geometry.sampling_frequency
    return np.maximum.reduceat(magnitude, starts, axis=1).T, {"time": times, name: places[::every]}


def _neighbours(geometry: Geometry, trace: int) -> tuple[str, NDArray[Any], NDArray[Any]]:
    position = geometry.elements.position[geometry.trace_receiver]
    pulse = geometry.transmits[geometry.trace_transmit[trace]].pulse
    alike = np.array([transmit.pulse == pulse for transmit in geometry.transmits])[geometry.trace_transmit]
    if faces_several_azimuths(geometry.elements):
        traces = np.flatnonzero(alike & (np.abs(position[:, 0] - position[trace, 0]) < 2e-5))
        return "azimuth", traces, np.unwrap(azimuths_of(geometry.elements)[geometry.trace_receiver[traces]])
    traces = np.flatnonzero(geometry.trace_transmit == geometry.trace_transmit[trace])
    if len(traces) == 1:
        in_line = np.abs(position[:, 1:] - position[trace, 1:]).max(axis=1) < 2e-5
        traces = np.flatnonzero(alike & (in_line if in_line.sum() > 1 else True))
    x = position[traces, 0]
    if (np.diff(x) > 0).all() or (np.diff(x) < 0).all():
        return "x", traces, x
    return "trace", traces, np.arange(len(traces), dtype=np.float64)
