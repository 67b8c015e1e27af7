"""Finds point reflectors, such as wires, and measures where and how wide they are."""

from typing import Any

import numpy as np
from pydantic import Field

from insonify_daq.options import Length, Level, Options
from insonify_reconstruct.measure.contract import Measurement
from insonify_reconstruct.measure.peaks import vertex
from insonify_reconstruct.measure.quality.scores import REACH, box_around, check_section, fwhm
from insonify_reconstruct.model import Image


class PointOptions(Options):
    contrast: Level = Field(15.0, gt=0)
    """How far a peak must stand above the upper quartile at its depth. Speckle reaches about 10 dB."""
    floor: Level = Field(25.0, gt=0)
    """How far below the image's brightest pixel a peak may be."""
    separation: Length = Field(2e-3, gt=0)
    """Of peaks closer together than this, only the brightest counts."""
    reach: Length = Field(REACH, gt=0)
    """How far to each side of a point its widths are measured. The default is that of PICMUS."""


def find_points(image: Image, options: PointOptions) -> list[tuple[float, float]]:
    """The x and z of each peak that stands out."""
    from scipy import ndimage

    check_section(image)
    level = image.decibels()
    reach = [
        min(max(round(options.separation / np.abs(np.diff(a)).mean()), 1), len(a)) for a in (image.z, image.x)
    ]
    background = ndimage.uniform_filter1d(np.percentile(level, 75, axis=1), 2 * reach[0] + 1)[:, None]
    peaks = level == ndimage.maximum_filter(level, [2 * pixels + 1 for pixels in reach])
    peaks &= (level > background + options.contrast) & (level > -options.floor)
    return [(float(image.x[c]), float(image.z[r])) for r, c in np.argwhere(peaks[1:-1, 1:-1]) + 1]


def describe_point(image: Image, x: float, z: float, reach: float) -> dict[str, Any]:
    """The brightest peak within `reach`. A width that the box or the image's edge cuts short is None."""
    level, widths = image.decibels(), fwhm(image, x, z, reach)
    rows, columns = box_around(image, x, z, reach)
    down, across = np.unravel_index(level[np.ix_(rows, columns)].argmax(), (len(rows), len(columns)))
    row, column = rows[down], columns[across]
    x, z = (
        float(np.interp(vertex(profile[None], np.array([peak]))[0], np.arange(len(axis)), axis))
        for axis, profile, peak in ((image.x, level[row], column), (image.z, level[:, column], row))
    )
    lengths = {
        "x_mm": x,
        "z_mm": z,
        "lateral_width_mm": None if widths.lateral_cut else widths.lateral,
        "axial_width_mm": None if widths.axial_cut else widths.axial,
    }
    point = {name: None if value is None else round(value * 1e3, 3) for name, value in lengths.items()}
    return {**point, "level_db": round(float(level[row, column]), 1)}


def measure_points(image: Image, options: PointOptions) -> dict[str, Any]:
    found = find_points(image, options)
    # The box holds the neighbouring pixels however coarse they are, and no brighter point.
    pixel = max(float(np.abs(np.diff(axis)).max()) for axis in image.axes.values())
    reach = max(min(options.reach, options.separation), 1.5 * pixel)
    return {"points": [describe_point(image, x, z, reach) for x, z in found]}


POINTS = Measurement.of_images(
    "points", "Positions and -6 dB widths of point reflectors", measure_points, PointOptions
)
