"""Where each trace's source and receiver are, from the trace headers."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from segyio import TraceField

from insonify_daq.errors import InputError
from insonify_daq.formats.segy.scaling import TILT_STEP, factor_of
from insonify_daq.model.values import Floats

Column = Callable[[int], NDArray[np.int64]]
"""Gives one field of the header of every trace."""
_ANGULAR_UNITS = (2, 3, 4)
_GIVE_STEP = "Give the distance from trace to trace, as in --step 1mm."


def stated_positions(column: Column) -> Floats:
    """Shape (2, traces, 3): the sources and the receivers in the file's unit of length, with z down."""
    plan, height = (
        factor_of(column(TraceField.SourceGroupScalar)),
        factor_of(column(TraceField.ElevationScalar)),
    )
    source_depth = column(TraceField.SourceDepth) - column(TraceField.SourceSurfaceElevation)
    source = column(TraceField.SourceX) * plan, column(TraceField.SourceY) * plan, source_depth * height
    depth = -column(TraceField.ReceiverGroupElevation)
    group = column(TraceField.GroupX) * plan, column(TraceField.GroupY) * plan, depth * height
    return np.array([source, group]).transpose(0, 2, 1)


def stepped_positions(column: Column, places: Floats, metre: float) -> Floats:
    """Midpoints at these x, with source and receiver the header's offset apart."""
    half = column(TraceField.offset) * metre / 2
    positions = np.zeros((2, len(places), 3))
    positions[..., 0] = places - half, places + half
    return positions


def foreign_positions(column: Column, notes: list[str]) -> Floats:
    """The stated positions, completed where a file fills in only some fields, as stacked sections do."""
    if np.isin(column(TraceField.CoordinateUnits), _ANGULAR_UNITS).any():
        raise InputError(f"Its coordinates are longitudes and latitudes. {_GIVE_STEP}")
    positions, offsets = stated_positions(column), column(TraceField.offset)
    plan = positions[..., :2]
    scalar = factor_of(column(TraceField.SourceGroupScalar))[:, None]
    midpoints = np.column_stack([column(TraceField.CDP_X), column(TraceField.CDP_Y)]) * scalar
    records = len(np.unique(column(TraceField.FieldRecord)))
    has_source, has_group = plan[0].any(), plan[1].any()
    if has_source and has_group:
        pass
    elif not offsets.any() and has_source:
        positions[1] = positions[0]
        notes.append(
            "The file has no group coordinates or offsets: each trace is taken as received at its source."
        )
    elif not offsets.any() and has_group and (records > 1 or np.array_equal(midpoints, plan[1])):
        positions[0] = positions[1]
        notes.append(
            "The file has no source coordinates or offsets: each trace is taken as sent from its group."
        )
    elif has_source or has_group:
        moving = plan[0 if has_source else 1]
        if offsets.any() and np.abs(np.linalg.norm(moving, axis=1) - np.abs(offsets)).max() > 1:
            raise InputError(
                f"It has no {'group' if has_source else 'source'} coordinates, and its offsets do not fit "
                f"one at the origin. {_GIVE_STEP}"
            )
        notes.append(
            f"The {'group' if has_source else 'source'} coordinates are all zero, and are taken as stated."
        )
    elif midpoints.any():
        heading = _heading(midpoints) if offsets.any() else np.zeros(2)
        if heading is None:
            raise InputError(f"It has midpoints and offsets, but not on one straight line. {_GIVE_STEP}")
        plan[:] = midpoints - offsets[:, None] * heading / 2, midpoints + offsets[:, None] * heading / 2
        notes.append("The file has no source or group coordinates: its midpoints and offsets are used.")
    elif np.ptp(offsets) and records == 1:
        plan[1, :, 0] = offsets
        notes.append(
            "The file has no coordinates: it is taken as one shot at x = 0, with its offsets along x."
        )
    if len(offsets) > 1 and not np.ptp(positions, axis=1).any():
        raise InputError(f"Its headers put every trace in the same place. {_GIVE_STEP}")
    return positions


def _heading(points: Floats) -> Floats | None:
    """The direction of the line that the points lie on, if they keep within a hundredth of its length."""
    reach = points - points[0]
    farthest = reach[np.linalg.norm(reach, axis=1).argmax()]
    length = np.linalg.norm(farthest)
    if not length:
        return np.array([1.0, 0.0])
    heading = farthest / length
    return heading if np.abs(reach @ (-heading[1], heading[0])).max() <= 0.01 * length else None


def to_local(positions: Floats, notes: list[str]) -> Floats:
    """Turns a straight line onto the x axis, where images are made, and brings map coordinates to the origin."""
    points = positions[..., :2].transpose(1, 0, 2).reshape(-1, 2)
    heading, origin = _heading(points), points[0]
    distant = np.linalg.norm(origin) > 100 * np.linalg.norm(np.ptp(points, axis=0)) > 0
    if not distant and (heading is None or not points[:, 1].any()):
        return positions
    if heading is None or not np.ptp(points[:, 1]):
        heading = np.array([1.0, 0.0])
    if not distant and not heading[1]:
        origin = origin * (0, 1)
    local = positions.copy()
    local[..., :2] = (positions[..., :2] - origin) @ np.array([heading, (-heading[1], heading[0])]).T
    angle = np.degrees(np.arctan2(heading[1], heading[0]))
    notes.append(
        f"Positions are counted from the file's X = {origin[0]:.10g}, Y = {origin[1]:.10g}"
        + (f", with x along the line, at {angle:.4g}° from X towards Y." if angle else ".")
    )
    return local


def tilted(column: Column, towards: str) -> Floats:
    """The directions that we keep in the header's unassigned bytes, shaped like the positions."""
    angles = TILT_STEP * np.array([column(TraceField.UnassignedInt1), column(TraceField.UnassignedInt2)])
    directions = np.zeros((*angles.shape, 3))
    directions[..., int(towards == "Y")], directions[..., 2] = np.sin(angles), np.cos(angles)
    return directions
