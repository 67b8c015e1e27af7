"""The medium that a sequence states: a specimen, and perhaps a wedge or water path above it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from insonify_daq.formats.mfmc import extras
from insonify_daq.formats.mfmc.fields import Fields
from insonify_daq.formats.mfmc.probes import Probes
from insonify_daq.model.values import Floats


@dataclass(frozen=True)
class Layers:
    speeds: Sequence[float] = ()
    interfaces: Sequence[float] = ()
    levelling: Floats = field(default_factory=lambda: np.eye(4))
    """Turns the global coordinates so that the specimen's surface is level, with the specimen towards +z."""


def read_layers(sequence: Fields, probes: Probes, matrices: Floats, notes: list[str]) -> Layers:
    if extras.INTERFACES in sequence:
        return Layers(*(sequence.numbers(name, -1).tolist() for name in (extras.SPEEDS, extras.INTERFACES)))
    specimen, wedge = (_longitudinal(sequence, name) for name in ("SPECIMEN_VELOCITY", "WEDGE_VELOCITY"))
    if specimen is None:
        notes.append("The file states no longitudinal sound speed.")
        return Layers()
    planes = [_surface(probes, number, matrices[:, number]) for number in range(len(probes.groups))]
    stated = [plane for plane in planes if plane is not None]
    if not stated:
        if wedge is not None:
            notes.append(
                "The file states a wedge's sound speed but not its surface, so the wedge is left out."
            )
        return Layers([specimen])
    surfaces = np.concatenate(stated)
    if wedge is None or len(stated) < len(planes) or np.ptp(surfaces, axis=0).max() > 1e-6:
        notes.append(
            "The file's wedges have no sound speed, or do not lie on one flat surface, so no medium is taken "
            f"from it. Its specimen has {specimen:g} m/s."
        )
        return Layers()
    normal, depth = surfaces[0, :3], float(surfaces[0, 3])
    if normal[2] > 1 - 1e-12:
        return Layers([wedge, specimen], [depth])
    x = np.cross((0, 1, 0), normal) if abs(normal[1]) < 1 - 1e-9 else np.array([1.0, 0, 0])
    x /= np.linalg.norm(x)
    levelling = np.eye(4)
    levelling[:3, :3] = x, np.cross(normal, x), normal
    angle = np.degrees(np.arccos(max(normal[2], -1)))
    notes.append(f"The coordinates are turned by {angle:.4g}°, so that the surface under the wedge is level.")
    return Layers([wedge, specimen], [depth], levelling)


def _longitudinal(sequence: Fields, name: str) -> float | None:
    speed = float(sequence.numbers(name, 2, finite=False)[1]) if name in sequence else 0.0
    return speed if 0 < speed < np.inf else None


def _surface(probes: Probes, number: int, matrices: Floats) -> Floats | None:
    """For each placement, the surface's normal away from the elements, and its distance from the origin."""
    group, names = probes.groups[number], ("WEDGE_SURFACE_POINT", "WEDGE_SURFACE_NORMAL")
    if not all(name in group for name in names):
        return None
    point, normal = (group.numbers(name, 3, finite=False) for name in names)
    if not np.isfinite([point, normal]).all() or not normal.any():
        return None
    gap = (point - probes.vectors[probes.probe == number, 0].mean(axis=0)) @ normal
    if gap == 0:
        return None
    normals = matrices[:, :3, :3] @ (normal * np.sign(gap) / np.linalg.norm(normal))
    points = matrices[:, :3, :3] @ point + matrices[:, :3, 3]
    return np.column_stack([normals, (normals * points).sum(axis=1)])
