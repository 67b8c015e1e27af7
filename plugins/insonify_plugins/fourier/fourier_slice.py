"""Fourier-slice beamforming (Bernard and others), as compared by Albulayli (2018, section 3.5).

Choose it over `lu` when the pitch is coarse and the aperture wide: like `das`, it steers past the array's Nyquist
limit, which sharpens the image at the risk of grating lobes. The echoes are steered to evenly spaced angles α, and
each gives one radial slice of the image's spectrum, Ψ(k sin α, c k). The slices are interpolated in k and α at
Lu's k and

    tan α = (2 kx kz cos θ + (kx² - kz²) sin θ) / (2 kx kz sin θ - (kx² - kz²) cos θ).

Equation 3.31 has a plus in the denominator, which would mirror the image. The slices are as close as the array's
length and the band require.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.blocks.sizes import check_size
from insonify_plugins.fourier import lu
from insonify_plugins.fourier.extent import Extent, objection

if TYPE_CHECKING:
    from insonify_plugins.fourier.taps import Taps


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    from insonify_plugins.fourier.remap import compound, within_aperture
    from insonify_plugins.fourier.spectra import EchoSpectrum, ImageSpectrum
    from insonify_plugins.fourier.taps import SINC_PADDING, SINC_TAPS, Interpolator, phasor, sinc_table

    extent = Extent(scene, options)
    echoes, speed, (low, high) = EchoSpectrum(extent), extent.speed, extent.band
    image = ImageSpectrum(extent, echoes, extent.width, math.inf)

    # Steering lengthens the record. The slices run on past the aperture and the band, for the taps' sake.
    duration = echoes.span[1] - echoes.span[0] + 2 * extent.half * extent.sine / speed + 8 / (high - low)
    frequency_step, angle_step = (
        1 / (SINC_PADDING * duration),
        speed / (SINC_PADDING * 2 * extent.half * high),
    )
    angle_step = min(angle_step, 0.05)
    side = math.ceil(math.asin(extent.sine) / angle_step) + SINC_TAPS // 2
    shape = 2 * side + 1, math.ceil((high - low) / frequency_step) + SINC_TAPS
    check_size(16 * math.prod(shape))
    frequencies = low + (np.arange(shape[1]) - SINC_TAPS // 2) * frequency_step
    slices_kx = np.outer(np.sin(np.arange(-side, side + 1) * angle_step), frequencies / speed).ravel()
    to_slices = echoes.taps(
        slices_kx, np.tile(frequencies, shape[0]), 0, np.ones(1), np.arange(slices_kx.size)
    )
    polar = Interpolator(shape, sinc_table())

    def locate(wave: int) -> "Taps":
        kx, frequency, scale = lu.mapping(image.kx, image.kz, extent.angles[wave], speed)
        sliced = speed * np.abs(kx) < extent.sine * frequency
        kx, frequency, scale, index = within_aperture(extent, kx, frequency, scale * sliced)
        row = side + np.arcsin(speed * kx / frequency) / angle_step
        factor = scale * image.kx_step * image.kz_step * phasor(frequency * echoes.delay(wave))
        return polar.taps(row, (frequency - frequencies[0]) / frequency_step, factor, index)

    from_slices = sdk.parallel(locate, range(len(extent.angles)))

    def add(wave: int, spectrum: Complex, total: Complex) -> None:
        slices = polar.buffer()
        echoes.interpolator.add(spectrum, to_slices, slices)
        polar.add(slices, from_slices[wave], total)

    return compound(extent, echoes, image, add)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Fourier-slice beamforming, for plane waves in a uniform medium"
    return [sdk.Method("fourier-slice", summary, prepare, sdk.ApertureOptions, objection, live=True)]
