"""Finds cysts: dark discs with speckle all round them."""

import math

import numpy as np

from insonify_reconstruct.measure.quality.scores import check_section
from insonify_reconstruct.model import Image

_DARKER = 6.0  # dB below the tissue, at the edge
_ROUNDNESS = 0.85  # the share of a dark patch that lies in the circle of the same area
_SECTORS = 8
_SPECKLE_SPREAD = (3.0, 12.0)  # dB; fully developed speckle has 5.6


def find_cysts(image: Image, resolution: float) -> list[tuple[float, float, float]]:
    """The x, z and radius of each that lies whole in the image and is over four `resolution`s wide."""
    from scipy import ndimage

    check_section(image)
    level = image.decibels()
    steps = np.array([np.abs(np.diff(axis)).mean() for axis in (image.z, image.x)])
    blur = np.minimum(0.8 * resolution / steps, level.shape)
    smooth = ndimage.gaussian_filter(level, blur)
    tissue = ndimage.gaussian_filter1d(np.percentile(smooth, 75, axis=1), 3 * blur[0])[:, None]
    dark = ndimage.binary_fill_holes(smooth < tissue - _DARKER)
    patches, _ = ndimage.label(dark)
    x, z = np.meshgrid(image.x, image.z)
    areas = np.abs(np.outer(np.gradient(image.z), np.gradient(image.x)))
    at_edge = {*patches[[0, -1]].ravel(), *patches[:, [0, -1]].ravel()}
    cysts = []
    for number, box in enumerate(ndimage.find_objects(patches), 1):
        area = areas[box] * (patches[box] == number)
        radius = math.sqrt(area.sum() / math.pi)
        if number in at_edge or radius < 2 * resolution:
            continue
        centre = float(np.average(x[box], weights=area)), float(np.average(z[box], weights=area))
        offset = (x - centre[0]) + 1j * (z - centre[1])
        distance = np.abs(offset)
        ring = (distance > radius + resolution) & (distance < radius + 3 * resolution)
        if area[distance[box] <= radius].sum() < _ROUNDNESS * area.sum() or not ring.any():
            continue
        sectors = (np.angle(offset[ring]) / (2 * np.pi) * _SECTORS % _SECTORS).astype(int)
        dimmest = min(level[ring][sectors == sector].mean() for sector in np.unique(sectors))
        speckled = _SPECKLE_SPREAD[0] < level[ring].std() < _SPECKLE_SPREAD[1]
        if speckled and dimmest > level[distance <= radius].mean() + _DARKER / 2:
            cysts.append((*centre, radius))
    return cysts
