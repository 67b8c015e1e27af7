"""Finds point reflectors, such as wires, and measures where and how wide they are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from insonify_daq.errors import InputError
from insonify_daq.options import Length, Level, Options
from insonify_reconstruct.measure.contract import Findings, Measurement
from insonify_reconstruct.model import Image


class PointOptions(Options):
    contrast: Level = Field(15.0, gt=0)
    """How far a peak must stand above the upper quartile at its depth. Speckle reaches about 10 dB."""
    floor: Level = Field(25.0, gt=0)
    """How far below the image's brightest pixel a peak may be."""
    separation: Length = Field(2e-3, gt=0)
    """Of peaks closer together than this, only the brightest counts."""


def measure_points(image: Image, options: PointOptions) -> dict[str, Any]:
    from scipy import ndimage

    if list(image.axes) != ["z", "x"] or min(image.values.shape) < 3:
        raise InputError("Points are measured in a section of at least 3 × 3 pixels.")
    level = image.decibels()
    reach = [max(round(options.separation / np.abs(np.diff(a)).mean()), 1) for a in (image.z, image.x)]
    background = ndimage.uniform_filter1d(np.percentile(level, 75, axis=1), 2 * reach[0] + 1)[:, None]
    peaks = level == ndimage.maximum_filter(level, [2 * pixels + 1 for pixels in reach])
    peaks &= (level > background + options.contrast) & (level > -options.floor)
    points = []
    for row, column in np.argwhere(peaks[1:-1, 1:-1]) + 1:
        x, lateral = _centre_and_width(image.x, level[row], column)
        z, axial = _centre_and_width(image.z, level[:, column], row)
        lengths = {"x_mm": x, "z_mm": z, "lateral_width_mm": lateral, "axial_width_mm": axial}
        point = {name: None if value is None else round(value * 1e3, 3) for name, value in lengths.items()}
        points.append({**point, "level_db": round(float(level[row, column]), 1)})
    return {"points": points}


def _centre_and_width(axis: NDArray[Any], level: NDArray[Any], peak: int) -> tuple[float, float | None]:
    """The vertex of a parabola through the peak, and the width at -6 dB unless the image's edge cuts it."""
    before, top, after = level[peak - 1 : peak + 2].astype(float)
    shift = (before - after) / (2 * (before - 2 * top + after) or 1)
    centre = float(np.interp(peak + shift, np.arange(len(axis)), axis))
    half = top - (before - after) * shift / 4 - 6
    ends = []
    for side in (slice(peak, None), slice(peak, None, -1)):
        if not (below := int(np.argmax(level[side] < half))):
            return centre, None
        ends.append(float(np.interp(half, level[side][[below, below - 1]], axis[side][[below, below - 1]])))
    return centre, abs(ends[0] - ends[1])


POINTS = Measurement(
    "points",
    "Positions and -6 dB widths of point reflectors",
    lambda subject, options: Findings(measure_points(subject.image(), options)),
    PointOptions,
)
