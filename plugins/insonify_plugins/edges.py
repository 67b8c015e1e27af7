"""Filters that bring out edges and remove an image's smooth background (Heinz 2018, section 3.4).

Both work on the signed image, which is a complex image's real part. They are made for reverse-time migration,
whose waves also correlate along their whole path.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from insonify import sdk
from insonify_plugins.blocks.arrays import Singles
from insonify_plugins.blocks.monogenic import quadratures, with_envelope

_REACH = 4  # of the Laguerre-Gauss kernel, in its own widths


class LaguerreGaussOptions(sdk.Options):
    wavelength: sdk.Length | None = Field(None, gt=0, le=10)
    """The period in the image that passes best. By default six pixels. Echoes have half the sound's wavelength."""


def laplacian(image: sdk.Image, options: sdk.Options) -> sdk.Image:
    """Eight times each pixel less its eight neighbours. Oblong pixels count as if they were square."""
    signed, steps = _section(image, "laplacian")
    padded = np.pad(signed, 1, "edge")
    along_z, along_x = np.diff(padded, 2, axis=0), np.diff(padded, 2, axis=1)
    z, x = (np.float32(min(np.abs(steps)) / step) ** 2 for step in steps)
    # The paper's stencil is three times the usual one, plus the mixed fourth difference.
    total = 3 * (z * along_z[:, 1:-1] + x * along_x[1:-1]) + min(z, x) * np.diff(along_z, 2, axis=1)
    return _like(image, -total, steps)


def laguerre_gauss(image: sdk.Image, options: LaguerreGaussOptions) -> sdk.Image:
    """A gain of (kx + j kz) exp(-k² / w²), scaled to 1 at its peak, where k = w / √2.

    The paper keeps the real part, which misses upright edges. The magnitude shows all alike.
    """
    from scipy import fft

    signed, steps = _section(image, "laguerre-gauss")
    if signed.any() and signed.min() >= 0:
        raise sdk.InputError(
            "laguerre-gauss would double each line of an image that has no phase. Remove it."
        )
    wavelength = options.wavelength or 6 * max(np.abs(steps))
    reach = _REACH * wavelength / (2 * np.pi)
    rims = [min(int(reach / abs(step)) + 1, size) for step, size in zip(steps, signed.shape, strict=True)]
    padding = [
        (rim, fft.next_fast_len(size + 2 * rim) - size - rim)
        for rim, size in zip(rims, signed.shape, strict=True)
    ]
    spectrum = fft.fft2(np.pad(signed, padding, "edge"))
    kz, kx = (wavelength * fft.fftfreq(size, step) for size, step in zip(spectrum.shape, steps, strict=True))
    k = (kx + 1j * kz[:, None]).astype(np.complex64)
    spectrum *= k * np.exp((1 - np.abs(k) ** 2) / 2)
    spiral = fft.ifft2(spectrum, overwrite_x=True)[rims[0] :, rims[1] :][: len(signed), : signed.shape[1]]
    return replace(image, values=spiral)


def _section(image: sdk.Image, name: str) -> tuple[Singles, tuple[float, float]]:
    """The signed values, and the steps along z and x."""
    if list(image.axes) != ["z", "x"] or min(image.values.shape) < 3:
        raise sdk.InputError(f"{name} needs a section of at least three pixels along x and z. Remove it.")
    z, x = (np.diff(axis) for axis in image.axes.values())
    if any(np.ptp(steps) > 0.01 * abs(steps.mean()) for steps in (z, x)):
        raise sdk.InputError(f"{name} needs evenly spaced pixels. Change the grid, or remove it.")
    return np.asarray(image.values.real, np.float32), (float(z.mean()), float(x.mean()))


def _like(image: sdk.Image, signed: NDArray[Any], steps: tuple[float, float]) -> sdk.Image:
    """A complex image gets a new envelope."""
    if np.iscomplexobj(image.values):
        return replace(image, values=with_envelope(*quadratures(signed, steps)))
    return replace(image, values=signed)


@sdk.hookimpl
def insonify_processing() -> list[sdk.Step | sdk.Filter]:
    return [
        sdk.Filter("laplacian", "Sharpens edges and removes a smooth background", laplacian),
        sdk.Filter(
            "laguerre-gauss", "Outlines at any angle, with less noise", laguerre_gauss, LaguerreGaussOptions
        ),
    ]
