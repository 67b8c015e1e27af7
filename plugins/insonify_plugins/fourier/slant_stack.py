"""Slant-stack migration of plane waves (Albulayli 2018, section 3.4).

Choose it to reproduce the paper's settings, or to set the number of receive directions yourself. The echoes are
stacked along slants p = sin α / c and filtered by |f|. Each pixel is the sum over p of those traces at

    τ = p x + (z + x tan(θ/2)) (1 + cos θ) (1 + cos α) / 2c,

which is equation 3.26 with the shear of `stolt`. One slant is one radial line in the image's spectrum, so the
sum is made there, by a non-uniform FFT, and costs nothing per pixel. With enough slants it is the integral that
`stolt` computes, but not cut off at the array's Nyquist limit. With too few, a target has ghosts 1 / (f Δp) to
either side.
"""

import math
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field

from insonify import sdk
from insonify_plugins.blocks.arrays import Complex
from insonify_plugins.blocks.sizes import check_size
from insonify_plugins.fourier.extent import WIDEST_SINE, Extent, objection

if TYPE_CHECKING:
    from insonify_plugins.fourier.taps import Taps

# The number of slants and their spacing in s/m, from the paper's section 4.2.
_PRESETS = {"a": (101, 3.58e-6), "b": (151, 3.52e-6), "c": (201, 3.44e-6)}


class SlantOptions(sdk.ApertureOptions):
    slants: int | None = Field(None, ge=1, le=100_000)
    """How many slants share the aperture. By default, the fewest that leave no ghost in the grid."""
    preset: Literal["a", "b", "c"] | None = None
    """Albulayli's 101, 151 or 201 slants, to 16°, 24° or 32° in tissue. It sets f_number, window and slants."""

    def completed(self, scene: sdk.Scene) -> Self:
        if self.preset:
            count, step = _PRESETS[self.preset]
            sine = scene.speed_at_probe * step * count / 2
            if sine > WIDEST_SINE:
                raise sdk.InputError(
                    f"The slants of preset {self.preset} are for tissue, and graze the array at "
                    f"{scene.speed_at_probe:.0f} m/s. Leave the preset out, or set f_number and slants."
                )
            preset = {"f_number": math.sqrt(1 - sine**2) / (2 * sine), "window": "boxcar", "slants": count}
            return super().completed(scene).model_copy(update=preset)
        options = super().completed(scene)
        extent = Extent(scene, options)
        enough = math.ceil(2 * extent.sine * extent.width * extent.band[1] / extent.speed)
        return options.model_copy(update={"slants": self.slants or enough})


def prepare(scene: sdk.Scene, options: SlantOptions) -> sdk.Migration:
    from insonify_plugins.blocks.gridding import PADDING, TAPS, deapodise, kernel_table
    from insonify_plugins.fourier.remap import compound, within_aperture
    from insonify_plugins.fourier.spectra import EchoSpectrum, ImageSpectrum
    from insonify_plugins.fourier.taps import first_tap, spread

    extent, count, table = Extent(scene, options), options.slants or 1, kernel_table()
    echoes, speed = EchoSpectrum(extent), extent.speed
    reach = extent.widest + extent.margin
    image = ImageSpectrum(extent, echoes, 2 * PADDING * reach, math.inf)
    check_size(count * image.shape[1] * (3.5 * len(extent.angles) + 16))
    step = 2 * extent.sine / (speed * count)
    slants = (np.arange(count)[:, None] - (count - 1) / 2) * step

    def locate(wave: int) -> tuple["Taps", Any, Any]:
        angle = extent.angles[wave]
        slowness_z = (1 + np.cos(angle)) * (1 + np.sqrt(1 - (speed * slants) ** 2)) / (2 * speed)
        frequency = image.kz / slowness_z
        scale = frequency * step * image.kz_step / slowness_z
        kx, frequency, scale, index = within_aperture(extent, slants * frequency, frequency, scale)
        column = index % image.shape[1]
        sheared = kx + image.kz[column] * np.tan(angle / 2)
        row, row_step = first_tap((sheared - image.kx[0]) / image.kx_step, TAPS)
        taps = echoes.taps(kx, frequency, echoes.delay(wave), scale, np.arange(len(kx)))
        return taps, (row * image.shape[1] + column).astype(np.uint32), row_step

    waves = sdk.parallel(locate, range(len(extent.angles)))

    def add(wave: int, spectrum: Complex, total: Complex) -> None:
        taps, first, row_step = waves[wave]
        stacked = np.zeros(len(first), np.complex64)
        echoes.interpolator.add(spectrum, taps, stacked)
        spread(stacked, first, row_step, table, image.shape[1], total.reshape(-1))

    migrate = compound(extent, echoes, image, add)
    gain = deapodise(np.clip(extent.x, -reach, reach) * image.kx_step).astype(np.float32)
    return lambda frame: migrate(frame) * gain


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Slant-stack migration, for plane waves in a uniform medium"
    return [sdk.Method("slant-stack", summary, prepare, SlantOptions, objection, live=True)]
