"""Turns: a tool of several elements, gathered over the azimuths of one depth station."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from insonify_daq.model.elements import Elements, Pose
from insonify_daq.model.frame import Frame
from insonify_daq.model.gather import gather, gather_geometry
from insonify_daq.model.geometry import Geometry
from insonify_daq.model.values import Floats


@dataclass(frozen=True)
class Turn:
    section: Geometry
    """The geometry at one azimuth, in the tool's own coordinates."""
    azimuths: Floats
    """Rising, in the order of the traces."""


def turn_geometry(section: Geometry, azimuths: Iterable[float]) -> Geometry:
    return gather_geometry(section, [Pose(azimuth=azimuth) for azimuth in sorted(azimuths)])


def gather_turn(frames: Sequence[Frame]) -> Frame:
    """The frames of one station, by rising azimuth. The station stays in the pose, so all stations share a plan."""
    ordered = sorted(frames, key=lambda frame: frame.pose.azimuth)
    turn = gather([replace(frame, pose=Pose(azimuth=frame.pose.azimuth)) for frame in ordered])
    return replace(turn, pose=replace(frames[0].pose, azimuth=0.0), timestamp=frames[0].timestamp)


def azimuths_of(elements: Elements) -> Floats:
    """The way that each element faces about the x axis, from -π to π."""
    return np.arctan2(elements.direction[:, 1], elements.direction[:, 2])


def faces_several_azimuths(elements: Elements) -> bool:
    """Whether the elements were gathered while turning about the x axis."""
    return bool(np.ptp(elements.direction[:, 1]) > 1e-3)


def as_turn(geometry: Geometry) -> Turn | None:
    """The geometry as one section of several elements at several azimuths, if it is that."""
    elements, facing = geometry.elements, azimuths_of(geometry.elements)
    size = int(np.argmax(np.abs(facing - facing[0]) > 1e-9))
    count = len(elements) // max(size, 1)
    if size < 2 or len(elements) % size or len(geometry.transmits) % count or geometry.trace_count % count:
        return None
    transmits, traces = geometry.transmits[: len(geometry.transmits) // count], geometry.trace_count // count
    own = np.concatenate([geometry.trace_receiver[:traces], *(transmit.elements for transmit in transmits)])
    if own.max() >= size or geometry.trace_transmit[:traces].max() >= len(transmits):
        return None
    first = Elements(elements.position[:size], elements.direction[:size], elements.size[:size])
    back = first.placed(Pose(azimuth=-facing[0]))
    section = replace(
        geometry,
        # Rounded, so that turns that start at slightly different azimuths have the very same section.
        elements=Elements(back.position.round(9), back.direction.round(9), back.size),
        transmits=transmits,
        trace_transmit=geometry.trace_transmit[:traces],
        trace_receiver=geometry.trace_receiver[:traces],
    )
    azimuths = facing[0] + np.concatenate([[0], np.cumsum(np.diff(facing[::size]) % (2 * np.pi))])
    again = turn_geometry(section, azimuths)
    same = np.allclose(again.elements.position, elements.position, rtol=0, atol=1e-8)
    return Turn(section, azimuths) if same and replace(again, elements=elements) == geometry else None
