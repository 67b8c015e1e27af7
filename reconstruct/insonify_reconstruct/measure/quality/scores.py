"""Scores of image quality: resolution, contrast, and likeness to a reference. Lengths are in metres.

`fwhm` and `cnr` follow the PICMUS challenge (Liebgott and others 2016) step by step, quirks included, so that
their figures can be set beside published ones.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import REFLECTIVITY

REACH = 1.8e-3
"""PICMUS looks this far to each side of a point target."""
PADDING = 0.624e-3
"""PICMUS keeps this far from a cyst's edge: the lateral resolution of its probe."""
COMPARED_RANGE = 60.0
"""Images are compared as they are displayed: in dB, down to this far below their peaks."""
_WINDOW, _SIGMA = 5, 1.5  # SSIM's Gaussian, in pixels to each side


@dataclass(frozen=True)
class Widths:
    axial: float
    lateral: float
    axial_cut: bool
    lateral_cut: bool
    """Whether the profile is still above -6 dB at an end of the box, so that the true width is greater."""


def check_section(image: Image) -> None:
    if list(image.axes) != ["z", "x"] or min(image.values.shape) < 3 or image.quantity != REFLECTIVITY:
        raise InputError("This is measured in a section of reflectivity of at least 3 × 3 pixels.")
    if not np.isfinite(image.envelope).all():
        raise InputError("The image holds values that are not finite, so it cannot be measured.")


def same_grid(section: Image, other: Image) -> bool:
    return (list(section.axes), section.values.shape) == (list(other.axes), other.values.shape) and all(
        np.allclose(section.axes[name], other.axes[name], rtol=0, atol=1e-7) for name in "zx"
    )


def box_around(image: Image, x: float, z: float, reach: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """The rows and the columns strictly within `reach` of a place."""
    rows, columns = (np.flatnonzero(np.abs(axis - at) < reach) for axis, at in ((image.z, z), (image.x, x)))
    if min(len(rows), len(columns)) < 3:
        raise InputError(
            f"The image has fewer than 3 × 3 pixels around x = {x * 1e3:g} mm, z = {z * 1e3:g} mm. "
            "Use a grid that covers the point, or a finer one."
        )
    return rows, columns


def fwhm(image: Image, x: float, z: float, reach: float = REACH) -> Widths:
    """The -6 dB widths through the brightest pixel near (x, z). A side lobe above -6 dB counts too."""
    check_section(image)
    rows, columns = box_around(image, x, z, reach)
    level = _levels(image)[np.ix_(rows, columns)]
    row, column = np.unravel_index(level.argmax(), level.shape)
    axial, axial_cut = _width(image.z[rows], level[:, column])
    lateral, lateral_cut = _width(image.x[columns], level[row])
    return Widths(axial, lateral, axial_cut, lateral_cut)


def _width(axis: Floats, level: Floats) -> tuple[float, bool]:
    order = np.argsort(axis)
    fine = np.linspace(axis.min(), axis.max(), 10 * len(axis))
    profile = np.interp(fine, axis[order], level[order])
    kept = profile >= profile.max() - 6
    return float(np.ptp(fine[kept])), bool(kept[0] or kept[-1])


def cnr(image: Image, x: float, z: float, radius: float, padding: float = PADDING) -> float:
    """A cyst's contrast-to-noise ratio in dB, to 0.1 dB, from the statistics of the unclipped dB values.

    20 log10(|mean inside - mean outside| / sqrt((variance inside + variance outside) / 2))
    """
    inside, outside = _cyst_levels(image, x, z, radius, padding)
    noise = np.sqrt((inside.var(ddof=1) + outside.var(ddof=1)) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return round(float(20 * np.log10(abs(inside.mean() - outside.mean()) / noise)), 1)


def gcnr(image: Image, x: float, z: float, radius: float, padding: float = PADDING) -> float:
    """The generalised CNR (Rodriguez-Molares and others 2020): 1 - the overlap of the regions' histograms.

    The regions are those of `cnr`. Each bin holds an equal share of their pixels, so no change of grey scale
    alters the score.
    """
    regions = _cyst_levels(image, x, z, radius, padding)
    pooled = np.sort(np.concatenate(regions))
    bins = min(max(math.isqrt(min(map(len, regions))), 2), 256)
    edges = pooled[np.arange(1, bins) * len(pooled) // bins]
    inside, outside = (
        np.bincount(np.searchsorted(edges, region), minlength=bins) / len(region) for region in regions
    )
    return float(1 - np.minimum(inside, outside).sum())


def _cyst_levels(image: Image, x: float, z: float, radius: float, padding: float) -> tuple[Floats, Floats]:
    check_section(image)
    inner, outer = radius - padding, radius + padding
    distance = np.hypot(image.x - x, image.z[:, None] - z)
    level = _levels(image)
    inside = level[distance <= inner]
    outside = level[(distance >= outer) & (distance <= 1.2 * math.hypot(inner, outer))]
    if min(len(inside), len(outside)) < 2:
        remedy = "Use a smaller padding." if inner <= 0 else "Use a grid that covers it, or a finer one."
        raise InputError(
            f"The cyst at x = {x * 1e3:g} mm, z = {z * 1e3:g} mm has too few pixels inside or around it. {remedy}"
        )
    return inside, outside


def mse(image: Image, reference: Image, dynamic_range: float = COMPARED_RANGE) -> float:
    """The mean squared difference of the displayed images, in dB²."""
    a, b = _displayed(image, reference, dynamic_range)
    return float(np.mean((a - b) ** 2))


def ssim(image: Image, reference: Image, dynamic_range: float = COMPARED_RANGE) -> float:
    """The structural similarity of the displayed images (Wang and others 2004): 1 if they are the same.

    It has that paper's constants and its Gaussian window of 11 × 11 pixels, so it depends on the grid.
    """
    from scipy import ndimage

    a, b = _displayed(image, reference, dynamic_range)
    if min(a.shape) <= 2 * _WINDOW:
        raise InputError("SSIM needs at least 11 × 11 pixels. Use a larger or finer grid.")

    def mean(values: Floats) -> Floats:
        return ndimage.gaussian_filter(values, _SIGMA, radius=_WINDOW)[_WINDOW:-_WINDOW, _WINDOW:-_WINDOW]

    c1, c2 = (0.01 * dynamic_range) ** 2, (0.03 * dynamic_range) ** 2
    mean_a, mean_b = mean(a), mean(b)
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    structure = (2 * (mean(a * b) - product) + c2) / (mean(a * a + b * b) - squares + c2)
    return float(np.mean((2 * product + c1) / (squares + c1) * structure))


def _displayed(image: Image, reference: Image, dynamic_range: float) -> list[Floats]:
    """Both, from 0 for black to `dynamic_range` for white."""
    check_section(image)
    check_section(reference)
    if not same_grid(image, reference):
        raise InputError("The reference image is on another grid. Make both with the same --x and --z.")
    return [np.maximum(_levels(each) + dynamic_range, 0) for each in (image, reference)]


def _levels(image: Image) -> Floats:
    return image.decibels().astype(np.float64)
