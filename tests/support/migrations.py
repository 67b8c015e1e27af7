"""Scores reverse-time migration of the simulated breasts, for the tests and for validation."""

import numpy as np
from scipy import ndimage

import breasts
import insonify
from insonify_reconstruct.measure.quality.lines import line_width


def pixels(size):
    """The square that just holds the breast."""
    axis = breasts.grid(size).x
    axis = axis[np.abs(axis) <= 1.125 * breasts.options(size).radius]
    return insonify.Grid(axis, axis)


def true_speeds(size):
    return insonify.SpeedMap(breasts.grid(size), breasts.truth(size).speed)


def migrate(size, medium, snr_db=None, method="rtm", **options):
    frame = breasts.scan(size, snr_db)
    return insonify.prepare(method, frame, grid=pixels(size), medium=medium, **options)(frame)


def width_in_pixels(image):
    """Along the middle row, as in the paper. Infinite if the autocorrelation has no minimum."""
    return (line_width(image, z=0.0) or np.inf) / (image.x[1] - image.x[0])


def tumour_mask(size):
    grid, (x, z, _) = pixels(size), breasts.tumour(size)
    speed = breasts.truth(size, grid).speed
    centre = np.abs(grid.z - z).argmin(), np.abs(grid.x - x).argmin()
    parts, _ = ndimage.label(np.abs(speed - speed[centre]) < 2)
    return parts == parts[centre]


def tumour_contrast(size, image):
    """The mean envelope on the tumour's true outline over that in its core, in dB. Noise alone gives 0."""
    mass = tumour_mask(size)
    depth = ndimage.distance_transform_edt(mass)
    outline = ndimage.binary_dilation(mass) & (depth <= 1)
    return float(
        20 * np.log10(image.envelope[outline].mean() / image.envelope[depth > depth.max() / 2].mean())
    )
