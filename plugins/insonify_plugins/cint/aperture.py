"""Lays traces out in rows and columns by position, so that those near any one of them fill a rectangle.

An array has a row for each source and a column for each receiver. A scan at a fixed offset has one row, with
a column for each midpoint.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.geometry import center_frequency
from insonify_plugins.das.pairs import Pairs, pairs_by_receiver

_STRAY = 0.25  # how far, in wavelengths, a position may be off its line, or an offset off the usual one


@dataclass(frozen=True)
class Aperture:
    pairs: Pairs
    cells: NDArray[np.int64]
    """Where each of the pairs lies in the flattened layout. Repeated shots share a cell."""
    legs: NDArray[np.int64]
    """The receiving and the outward leg of each cell, numbered as in `Pairs`: (2, rows, columns)."""
    rows: NDArray[np.float64]
    columns: NDArray[np.float64]
    """Distances along the line, rising."""


def central_wavelength(scene: sdk.Scene) -> float:
    return scene.speed_at_probe / center_frequency(scene.geometry)


def as_aperture(scene: sdk.Scene) -> Aperture | str:
    """The layout of a scene's traces, or why they have none."""
    pairs, position = pairs_by_receiver(scene.geometry), scene.geometry.elements.position
    stray = _STRAY * central_wavelength(scene)
    (receivers, column), (sources, row) = (np.unique(legs, return_inverse=True) for legs in pairs.legs.T)
    if pairs.wavefronts and len(sources) > 1:
        return (
            "it correlates sources by the distance between them, which plane, diverging and focused waves "
            "do not have, so it takes only one such transmit, or any number from single elements"
        )
    starts = np.zeros((1, 3)) if pairs.wavefronts else position[sources]
    ends = position[receivers]
    offsets = ends[column] - starts[row]
    one_to_one = len(sources) == len(receivers) == len(np.unique(pairs.legs, axis=0))
    scanned = one_to_one and np.ptp(offsets, axis=0).max() <= stray
    if scanned:
        partner = np.empty(len(receivers), np.int64)
        partner[column] = row
        starts, ends, row = starts[:1], (ends + starts[partner]) / 2, np.zeros_like(row)
    rows, columns = _along_line(starts, stray), _along_line(ends, stray)
    if rows is None or columns is None:
        return "it needs the elements of an array, or the positions of a scan, on one straight line"
    down, across = np.argsort(rows, kind="stable"), np.argsort(columns, kind="stable")
    outward = sources[partner][across][None] if scanned else sources[down][:, None]
    legs = np.stack(np.broadcast_arrays(receivers[across][None], outward))
    cells = np.argsort(down)[row] * len(columns) + np.argsort(across)[column]
    return Aperture(pairs, cells, legs, rows[down], columns[across])


def _along_line(points: NDArray[Any], stray: float) -> NDArray[np.float64] | None:
    centred = points - points.mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    along: NDArray[np.float64] = centred @ direction
    return along if np.linalg.norm(centred - np.outer(along, direction), axis=1).max() <= stray else None


def neighbours(places: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.int32]:
    """The first of the rising `places` within each length of each, and one past the last: (..., places, 2)."""
    # A length of just so many pitches must not take in a neighbour on one side only, by rounding.
    reach = lengths[..., None] * (1 + 1e-9)
    ends = np.searchsorted(places, places - reach, "left"), np.searchsorted(places, places + reach, "right")
    return np.stack(ends, axis=-1, dtype=np.int32)
