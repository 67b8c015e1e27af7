"""The f-k migration of Garcia and others (2013), as compared by Albulayli (2018, section 3.5).

Choose it to compare with published work. Once the steering delays are taken off the traces, the echo of a point
at (x, z) is fitted, in time, slope and curvature above the point, by that of an exploding reflector at
(x + γ z, β z) in a medium of speed v:

    v = c / √(1 + cos θ + sin² θ),    β = (1 + cos θ)^(3/2) / (1 + cos θ + sin² θ),    γ = sin θ / (2 - cos θ).

Stolt's classic mapping, f = v √(kx² + (kz/β)²) times df/dkz, migrates that. The scale is thus in proportion to
kz/f, which Albulayli prints upside down. The fit worsens away from the vertical, even at θ = 0, so wide
apertures focus less well than with `lu`.
"""

from typing import Any

import numpy as np

from insonify import sdk
from insonify_plugins.fourier.extent import objection


def mapping(kx: Any, kz: Any, angle: float, speed: float) -> tuple[Any, Any, Any]:
    sine, cosine = np.sin(angle), np.cos(angle)
    fit = 1 + cosine + sine**2
    model_speed, stretch = speed / np.sqrt(fit), (1 + cosine) ** 1.5 / fit
    model_kz = (kz - kx * sine / (2 - cosine)) / stretch
    model_k = np.hypot(kx, model_kz)
    frequency = model_speed * model_k
    return kx - frequency * sine / speed, frequency, model_speed * model_kz / (stretch * model_k)


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    from insonify_plugins.fourier.remap import remapping

    return remapping(scene, options, mapping)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Garcia's f-k migration, for plane waves in a uniform medium"
    return [sdk.Method("garcia", summary, prepare, sdk.ApertureOptions, objection, live=True)]
