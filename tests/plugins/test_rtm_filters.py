"""The Laplacian and Laguerre-Gauss filters, and the envelope of reflectors at any angle."""

import numpy as np
import pytest
from scipy.ndimage import convolve

from insonify import sdk
from insonify_plugins.blocks.monogenic import quadratures, with_envelope
from insonify_plugins.edges import LaguerreGaussOptions, laguerre_gauss, laplacian

AXIS = np.arange(-48, 48) * 1e-4
MIDDLE = np.s_[36:60, 36:60]


def across(degrees, z=AXIS):
    return AXIS * np.sin(np.radians(degrees)) + z[:, None] * np.cos(np.radians(degrees))


def section(values, z=AXIS):
    return sdk.Image(values, {"z": z, "x": AXIS})


@pytest.mark.parametrize("degrees", [0, 35, 90, 140])
def test_the_envelope_is_right_at_any_angle(degrees):
    envelope = np.exp(-((across(degrees) / 1e-3) ** 2))
    signed = (envelope * np.cos(2 * np.pi * across(degrees) / 0.7e-3)).astype(np.float32)
    assert np.abs(np.abs(with_envelope(*quadratures(signed, (1, 1)))) - envelope)[MIDDLE].max() < 0.02


def test_the_laplacian_is_the_papers_stencil_negated():
    values = np.random.default_rng(0).standard_normal((96, 96))
    wanted = -convolve(values, [[1, 1, 1], [1, -8, 1], [1, 1, 1]], mode="nearest")
    for given in (values, values + 1j):
        assert laplacian(section(given), sdk.Options()).values.real == pytest.approx(wanted, abs=1e-4)


def test_the_laplacian_is_even_handed_on_oblong_pixels():
    z = AXIS / 2
    level, upright = (
        laplacian(section(np.cos(across(degrees, z) * 3000), z), sdk.Options()).values[MIDDLE].max()
        for degrees in (0, 90)
    )
    assert level == pytest.approx(upright, rel=0.02)


@pytest.mark.parametrize(("degrees", "period"), [(0, 1e-3), (90, 1e-3), (50, 0.5e-3), (20, 4e-3)])
def test_laguerre_gauss_has_the_papers_gain_and_spiral_phase(degrees, period):
    phase, ratio = 2 * np.pi * across(degrees) / period, 1e-3 / period
    result = laguerre_gauss(section(0.5 + np.cos(phase)), LaguerreGaussOptions(wavelength="1 mm")).values
    gain = ratio * np.exp((1 - ratio**2) / 2) * np.exp(1j * np.radians(90 - degrees))
    assert np.abs(result - gain * 1j * np.sin(phase))[MIDDLE].max() < 0.01


def test_uneven_pixels_and_envelopes_are_refused():
    with pytest.raises(sdk.InputError, match="evenly spaced"):
        laplacian(section(across(0), np.exp(100 * AXIS)), sdk.Options())
    with pytest.raises(sdk.InputError, match="no phase"):
        laguerre_gauss(section(across(0) ** 2), LaguerreGaussOptions())
