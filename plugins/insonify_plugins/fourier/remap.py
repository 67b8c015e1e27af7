"""The core of the Fourier methods: transform each wave's echoes, remap them, and compound in the spectrum.

Steering delays and shears are all part of a mapping, so the image takes one inverse transform however many
waves there are.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.fourier.extent import Extent
from insonify_plugins.fourier.spectra import EchoSpectrum, ImageSpectrum
from insonify_plugins.fourier.taps import Taps

Mapping = Callable[[Any, Any, float, float], tuple[Any, Any, Any]]
"""From the image's kx and kz, a wave's angle and the speed, to the echoes' kx and frequency, and a scale."""


def compound(
    extent: Extent, echoes: EchoSpectrum, image: ImageSpectrum, add: Callable[[int, Complex, Complex], None]
) -> Callable[[sdk.Frame], Complex]:
    """The migration in which `add(wave, spectrum, total)` adds each wave's echoes to the image's spectrum."""
    count = len(extent.angles)

    def migrate(frame: sdk.Frame) -> Complex:
        def add_up(waves: range) -> Complex:
            total, spectrum = np.zeros(image.shape, np.complex64), echoes.interpolator.buffer()
            for wave in waves:
                echoes.transform(frame, wave, spectrum)
                add(wave, spectrum, total)
            return total

        cores = min(sdk.thread_count(), count)
        return image(sdk.parallel(add_up, [range(core, count, cores) for core in range(cores)]))

    return migrate


def within_aperture(extent: Extent, kx: Any, frequency: Any, scale: Any) -> tuple[Any, Any, Any, Any]:
    """Of a table of echoes, those that count: their kx, frequency, weighted scale and flat index."""
    kx, frequency, scale = (np.ravel(table) for table in np.broadcast_arrays(kx, frequency, scale))
    heard = (frequency > extent.band[0]) & (frequency < extent.band[1]) & (scale > 0)
    index = np.flatnonzero(heard & (extent.speed * np.abs(kx) < frequency * extent.options.widest_sine))
    kx, frequency = kx[index], frequency[index]
    weight = extent.options.weight(np.sqrt(np.maximum(1 - (extent.speed * kx / frequency) ** 2, 0)))
    return kx, frequency, scale[index] * weight, index


def remapping(scene: sdk.Scene, options: sdk.ApertureOptions, mapping: Mapping) -> sdk.Migration:
    """The migration that fills the image's spectrum straight from the echoes', up to the array's Nyquist kx."""
    extent = Extent(scene, options)
    echoes, nyquist = EchoSpectrum(extent), 0.5 / extent.array.pitch
    image = ImageSpectrum(extent, echoes, extent.width, nyquist)

    def locate(wave: int) -> Taps:
        kx, frequency, scale = mapping(image.kx, image.kz, extent.angles[wave], extent.speed)
        kx, frequency, scale, index = within_aperture(extent, kx, frequency, scale * (np.abs(kx) < nyquist))
        return echoes.taps(kx, frequency, echoes.delay(wave), scale * image.kx_step * image.kz_step, index)

    taps = sdk.parallel(locate, range(len(extent.angles)))
    return compound(
        extent,
        echoes,
        image,
        lambda wave, spectrum, total: echoes.interpolator.add(spectrum, taps[wave], total),
    )
