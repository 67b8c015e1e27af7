"""MFMC's probes: each element is a centre and two vectors from there to its edges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.formats.mfmc.fields import Fields
from insonify_daq.model import Elements
from insonify_daq.model.values import Floats, Indices

_POINT = 1e-9
"""The half size that is written for a point, whose edge vectors would otherwise not tell which way it faces."""


@dataclass(frozen=True)
class Probes:
    """The elements of a sequence's probes, one probe after another, each in its probe's coordinates."""

    groups: Sequence[Fields]
    addresses: Sequence[int]
    probe: Indices
    vectors: Floats
    """Shape (elements, 4, 3): the centre, the direction, and the major and minor vectors."""
    dead: NDArray[np.bool_]

    def placed(self, elements: Indices, placements: Floats) -> Elements:
        """These elements, each moved by its own 4 × 4 matrix."""
        turned = np.einsum("eij,evj->vei", placements[:, :3, :3], self.vectors[elements])
        edges = turned[2:]
        lengths = np.linalg.norm(edges, axis=2)
        units = np.abs(edges) / np.maximum(lengths, 1e-30)[..., None]
        # The height is the edge nearer to y. If both lie in the x-z plane, the width is the one nearer to x.
        upright = units[..., 1] - 1e-6 * units[..., 0]
        size = 2 * np.where(upright[0] > upright[1], lengths[::-1], lengths).T
        size[size < 3 * _POINT] = 0
        return Elements(turned[0] + placements[:, :3, 3], turned[1], size)


def read_probes(sequence: Fields, notes: list[str], *, ours: bool) -> Probes:
    distinct, order = sequence.referred("PROBE_LIST")
    listed = list(distinct)
    if len(listed) != len(order):
        raise InputError("PROBE_LIST names a probe twice. Give each probe a group of its own.")
    groups = [listed[index] for index in order]
    vectors = [_vectors(group, notes, ours) for group in groups]
    dead = [
        group.numbers("DEAD_ELEMENT", len(own)) != 0 if "DEAD_ELEMENT" in group else np.zeros(len(own), bool)
        for group, own in zip(groups, vectors, strict=True)
    ]
    if any("ELEMENT_RADIUS_OF_CURVATURE" in group for group in groups):
        notes.append("The elements' curvature is left out: they are taken as flat.")
    probe = np.repeat(np.arange(len(groups), dtype=np.int32), [len(own) for own in vectors])
    addresses = sequence.addresses("PROBE_LIST").tolist()
    return Probes(groups, addresses, probe, np.concatenate(vectors), np.concatenate(dead))


def _vectors(probe: Fields, notes: list[str], ours: bool) -> Floats:
    centres = probe.numbers("ELEMENT_POSITION", -1, 3)
    major, minor = (probe.numbers(name, len(centres), 3) for name in ("ELEMENT_MAJOR", "ELEMENT_MINOR"))
    normal = np.cross(major, minor)
    length = np.linalg.norm(normal, axis=1, keepdims=True)
    normal = np.divide(normal, length, out=np.zeros_like(normal), where=length > 0)
    if not ours and (normal[:, 2] < -1e-6).all():
        normal = -normal
        notes.append(
            "ELEMENT_MAJOR × ELEMENT_MINOR points along the probe's -z, as in the format's own example. "
            "The elements are taken to face +z."
        )
    if not length.all():
        normal[length[:, 0] == 0] = (0, 0, 1)
        notes.append("Elements that have no area are taken to face the probe's +z.")
    return np.stack([centres, normal, major, minor], axis=1)


def edge_vectors(elements: Elements) -> tuple[Floats, Floats]:
    """ELEMENT_MAJOR and ELEMENT_MINOR, whose cross product points the way that the elements face."""
    across = np.cross((0, 1, 0), elements.direction)
    across[np.linalg.norm(across, axis=1) < 1e-9] = (1, 0, 0)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    half = np.maximum(elements.size / 2, _POINT)
    width, height = across * half[:, :1], np.cross(elements.direction, across) * half[:, 1:]
    tall = half[:, 1:] > half[:, :1]
    return np.where(tall, height, width), np.where(tall, -width, height)
