"""Scores bent-ray tomography of the simulated breasts, for the tests and for validation."""

import numpy as np
from scipy.ndimage import gaussian_filter

import breasts
import insonify


def radius(size):
    return np.linalg.norm(breasts.RINGS[size].elements.position[0])


def fresnel_zone(size):
    return np.sqrt(breasts.WATER / breasts.RINGS[size].pulse.center_frequency * 2 * radius(size))


def errors(size, snr_db=None):
    """The RMS errors of water and of the estimate in the ring, against the truth blurred to the Fresnel zone."""
    grid, frame = breasts.grid(size), breasts.scan(size, snr_db)
    estimate = insonify.prepare("bent-ray", frame, grid=grid)(frame).values
    deviation = fresnel_zone(size) / np.sqrt(8 * np.log(2)) / (grid.x[1] - grid.x[0])
    truth = gaussian_filter(breasts.truth(size).speed, deviation)
    inside = np.hypot(grid.x, grid.z[:, None]) < radius(size)
    return [float(np.sqrt(np.mean((speed - truth)[inside] ** 2))) for speed in (breasts.WATER, estimate)]
