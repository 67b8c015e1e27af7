"""Reverse-time migration of a small simulated breast. validation/ring_rtm.py has the full size."""

import numpy as np

import breasts
import insonify
import migrations


def test_the_bent_ray_model_shows_the_tumour_in_lines_as_thin_as_the_pulse_allows():
    frame, grid = breasts.scan("small"), breasts.grid("small")
    speeds = insonify.SpeedMap(grid, insonify.prepare("bent-ray", frame, grid=grid)(frame).values)
    image = migrations.migrate("small", speeds, processing=[{"name": "laplacian"}])
    assert migrations.tumour_contrast("small", image) > 6
    # An echo's image has half the sound's wavelength, and its first minimum lies half of that away.
    quarter = breasts.WATER / breasts.RINGS["small"].pulse.center_frequency / 4
    assert migrations.width_in_pixels(image) * np.diff(grid.x)[0] < 1.5 * quarter


def test_the_tumour_shows_at_four_decibels():
    speeds = migrations.true_speeds("small")
    image = migrations.migrate("small", speeds, snr_db=4, processing=[{"name": "laguerre-gauss"}])
    assert migrations.tumour_contrast("small", image) > 6
