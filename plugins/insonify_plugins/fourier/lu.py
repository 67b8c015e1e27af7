"""Lu's Fourier method for steered plane waves, as compared by Albulayli (2018, section 3.5).

Choose it for steep waves or wide apertures at nearly the speed of `stolt`: its mapping is exact at every angle.
A wave sent at θ and received at α, with k = f/c, measures the image's spectrum at
(kx, kz) = k (sin θ + sin α, cos θ + cos α). So that point is filled from the echoes at kx - k sin θ and

    k = (kx² + kz²) / (2 kx sin θ + 2 kz cos θ),

which is equation 3.29 without its misprinted square root. The method has no scale. The constant c/2 gives it the
level of the others.
"""

from typing import Any

import numpy as np

from insonify import sdk
from insonify_plugins.fourier.extent import objection


def mapping(kx: Any, kz: Any, angle: float, speed: float) -> tuple[Any, Any, Any]:
    along_wave = kx * np.sin(angle) + kz * np.cos(angle)
    k = (kx**2 + kz**2) / (2 * np.maximum(along_wave, 1e-9))
    rising = kz > k * np.cos(angle)  # the rest would be scattered away from the array
    return kx - k * np.sin(angle), speed * k, speed / 2 * rising


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    from insonify_plugins.fourier.remap import remapping

    return remapping(scene, options, mapping)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Lu's Fourier method, exact at any angle, for plane waves in a uniform medium"
    return [sdk.Method("lu", summary, prepare, sdk.ApertureOptions, objection, live=True)]
