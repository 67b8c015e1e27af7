"""The scan and phantom files that come with PICMUS channel data: its grid, and its targets."""

import math
import re
from pathlib import Path

import numpy as np

from insonify_daq.errors import FileError
from insonify_daq.formats.arrays import open_container
from insonify_daq.model.values import Floats
from insonify_reconstruct.measure.quality.targets import MOST_TARGETS, Targets
from insonify_reconstruct.model import Grid

_GROUP = "US/US_DATASET0000"


def companion(channel_data: Path, kind: str) -> Path | None:
    """The "scan" or "phantom" file beside NAME_dataset_rf.hdf5 or NAME_dataset_iq.hdf5, if it is there."""
    name, renamed = re.subn(r"dataset_(rf|iq)(?=\.\w+$)", kind, channel_data.name)
    return channel_data.with_name(name) if renamed and channel_data.with_name(name).is_file() else None


def read_scan(path: Path) -> Grid:
    with open_container(path) as file:
        return Grid(*(_evened(file.vector(f"{_GROUP}/{name}_axis")) for name in "xz"))


def _evened(axis: Floats) -> Floats:
    """Without the rounding of single precision, which would make an even axis look uneven."""
    if len(axis) < 3:
        return axis
    even = np.linspace(axis[0], axis[-1], len(axis))
    return even if np.abs(axis - even).max() < 1e-6 * np.abs(axis).max() else axis


def read_phantom(path: Path) -> Targets:
    """Its cysts, and its scatterers unless they are so many that they make speckle."""
    with open_container(path) as file:

        def listed(name: str, count: int | None = None) -> list[float]:
            node = file.find(f"{_GROUP}/phantom_{name}")
            return file.vector(node.name, count).tolist() if node and math.prod(node.shape) else []

        diameters, scatterers = listed("occlusionDiameter"), file.find(f"{_GROUP}/scatterers_positions")
        if not (diameters or scatterers):
            raise FileError(
                f"{path} is not a PICMUS phantom file. Give the one whose name ends in phantom.hdf5."
            )
        cysts = []
        if any(diameters):
            x, z = (file.vector(f"{_GROUP}/phantom_occlusionCenter{axis}", len(diameters)) for axis in "XZ")
            cysts = [
                (a, b, d / 2) for a, b, d in zip(x.tolist(), z.tolist(), diameters, strict=True) if d > 0
            ]
        points = []
        if scatterers and 0 < math.prod(scatterers.shape) <= 3 * MOST_TARGETS:
            positions = file.values(scatterers.name)
            if positions.size != 3 and (positions.ndim != 2 or len(positions) != 3):
                raise FileError(f"In {path}, scatterers_positions must have three rows: x, y and z.")
            points = [(a, b) for a, _, b in positions.reshape(3, -1).T.tolist() if b > 0]
        padding = next((value for value in listed("lateralResolution") if value > 0), None)
    if len(cysts) > MOST_TARGETS:
        raise FileError(f"{path} lists {len(cysts)} cysts, and the limit is {MOST_TARGETS}.")
    return Targets(tuple(points), tuple(cysts), padding)
