"""Stolt migration of plane waves (Albulayli 2018, section 3.3), and of zero-offset scans through layers.

Choose it for plane waves in a uniform medium when speed matters most: its cost hardly depends on the
aperture or the number of pixels. For a wave steered by θ, with wavenumbers in cycles per metre, the image's
spectrum at (kx, kz) is the data's at kx and

    f = c kz (1 + (kx/kz)²) / (1 + cos θ),    times    c (1 - (kx/kz)²) / (1 + cos θ),

and the image is then sheared, z → z + x tan(θ/2), with x from the array's centre. The paper shears by
tan(θ)/2, the same to first order; tan(θ/2) is what makes a point's depth exact at any angle. The mapping is
itself exact only at θ = 0, so steep waves focus a little less well towards the array's ends than with `das`.

Zero-offset scans take the path in `zero_offset.layer_stolt`.
"""

from typing import Any, cast

import numpy as np

from insonify import sdk
from insonify_plugins.fourier import extent
from insonify_plugins.zero_offset import phase_shift
from insonify_plugins.zero_offset.lattice import Lattice, as_lattice, is_zero_offset


def objection(scene: sdk.Scene) -> str | None:
    if is_zero_offset(scene.geometry):
        return phase_shift.objection(scene)
    if isinstance(reason := sdk.as_plane_wave_array(scene.geometry), str):
        return f"{reason}, or else a zero-offset scan"
    return extent.objection(scene)


def mapping(kx: Any, kz: Any, angle: float, speed: float) -> tuple[Any, Any, Any]:
    kx = kx - kz * np.tan(angle / 2)  # to shear the image along z is to shear its spectrum along kx
    ratio, factor = (kx / kz) ** 2, speed / (1 + np.cos(angle))
    return kx, factor * kz * (1 + ratio), factor * (1 - ratio)


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    if is_zero_offset(scene.geometry):
        from insonify_plugins.zero_offset.layer_stolt import LayerStolt

        return LayerStolt(scene, options, cast(Lattice, as_lattice(scene.geometry)))
    from insonify_plugins.fourier.remap import remapping

    return remapping(scene, options, mapping)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Stolt's Fourier migration, for plane waves in a uniform medium and scans through layers"
    return [sdk.Method("stolt", summary, prepare, sdk.ApertureOptions, objection, live=True)]
