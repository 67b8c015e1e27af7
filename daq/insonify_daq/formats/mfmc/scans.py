"""A B-scan or raster that came as one frame, taken apart into the one placement a frame that MFMC expects."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Frame, Geometry, LazyFrames, Pose, Recording, Transmit


def as_scan(recording: Recording) -> Recording:
    """A frame for each position, if the elements are one transducer's positions. Else the recording itself."""
    first = recording.acquired[0]
    whole, count = first.geometry, first.geometry.trace_count
    if recording.run.path or first.pose != Pose() or len(recording) * count > limits.SCAN_POSITIONS:
        return recording
    if (single := _single_transducer(whole)) is None:
        return recording
    path = tuple(Pose(*place) for place in whole.elements.position[whole.trace_receiver].tolist())

    @lru_cache(1)
    def sweep(number: int) -> Frame:
        frame = recording[number] if number else first
        if frame.geometry != whole or frame.pose != first.pose:
            raise InputError(
                f"Frame {number} has other positions than the first. Convert the frames one by one."
            )
        return frame

    def load(index: int) -> Frame:
        frame, row = sweep(index // count), slice(index % count, index % count + 1)
        return replace(
            frame,
            samples=frame.samples[row],
            geometry=single,
            index=index,
            pose=path[index % count],
            time_offsets=None if frame.time_offsets is None else frame.time_offsets[row],
            arrived=None,
        )

    run, frames = replace(recording.run, geometry=single, path=path), LazyFrames(len(recording) * count, load)
    return Recording(recording.path, recording.format, run, frames, events=recording.events)


def _single_transducer(geometry: Geometry) -> Geometry | None:
    elements, first = geometry.elements, geometry.transmits[0]
    if not 1 < len(elements) == geometry.trace_count or any(len(t.elements) != 1 for t in geometry.transmits):
        return None
    senders = np.array([transmit.elements[0] for transmit in geometry.transmits])[geometry.trace_transmit]
    if (
        not np.array_equal(senders, geometry.trace_receiver)
        or len({(t.pulse, t.delays[0], t.weights[0]) for t in geometry.transmits}) > 1
        or np.ptp(np.hstack([elements.direction, elements.size]), axis=0).any()
    ):
        return None
    return replace(
        geometry,
        elements=Elements([[0, 0, 0]], elements.direction[0], elements.size[0]),
        transmits=(Transmit([0], first.pulse, first.delays, first.weights),),
        trace_transmit=np.zeros(1, np.int32),
        trace_receiver=np.zeros(1, np.int32),
    )
