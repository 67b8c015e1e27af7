"""Gathers the frames of a mechanical scan into one, whose elements are the visited positions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from insonify_daq import limits
from insonify_daq.model.elements import Pose
from insonify_daq.model.frame import Frame
from insonify_daq.model.geometry import Geometry
from insonify_daq.model.transmit import Transmit


def gather_geometry(geometry: Geometry, poses: Sequence[Pose]) -> Geometry:
    """The geometry of one probe visiting each pose. Its traces are those of each pose in turn."""
    limits.check_frame_size(len(poses) * geometry.trace_count, geometry.sample_count, 4)
    elements, transmits = len(geometry.elements), len(geometry.transmits)
    visit = np.arange(len(poses), dtype=np.int32)[:, None]
    return replace(
        geometry,
        elements=geometry.elements.placed(*poses),
        transmits=tuple(
            Transmit(transmit.elements + number * elements, transmit.pulse, transmit.delays, transmit.weights)
            for number in range(len(poses))
            for transmit in geometry.transmits
        ),
        trace_transmit=(geometry.trace_transmit + visit * transmits).ravel(),
        trace_receiver=(geometry.trace_receiver + visit * elements).ravel(),
    )


def gather(frames: Sequence[Frame]) -> Frame:
    """One frame from frames of one geometry, each placed at the pose that its stages reported.

    Samples keep their type unless the frames differ in scale.
    """
    first = frames[0]
    geometry = gather_geometry(first.geometry, [frame.pose for frame in frames])
    if any((frame.scale, frame.offset) != (first.scale, first.offset) for frame in frames):
        frames = [frame.with_signal(frame.volts()) for frame in frames]
    time_offsets = None
    if any(frame.time_offsets is not None for frame in frames):
        none = np.zeros(first.geometry.trace_count)
        time_offsets = np.concatenate([none if f.time_offsets is None else f.time_offsets for f in frames])
    return replace(
        frames[0],
        samples=np.concatenate([frame.samples for frame in frames]),
        geometry=geometry,
        pose=Pose(),
        clipped=any(frame.clipped for frame in frames),
        time_offsets=time_offsets,
    )
