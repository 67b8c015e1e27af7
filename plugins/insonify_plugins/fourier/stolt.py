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
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.zero_offset import phase_shift
from insonify_plugins.zero_offset.lattice import Lattice, as_lattice, is_zero_offset


def objection(scene: sdk.Scene) -> str | None:
    if is_zero_offset(scene.geometry):
        return phase_shift.objection(scene)
    array = sdk.as_plane_wave_array(scene.geometry)
    if isinstance(array, str):
        return f"{array}, or else a zero-offset scan"
    if not isinstance(scene.medium, sdk.Layered) or len(set(scene.medium.speeds)) > 1:
        return "it needs a uniform medium"
    if scene.grid.y is not None:
        return "it makes sections, not volumes"
    if max(abs(wave.slowness) for wave in array.waves) * scene.speed_at_probe >= 1:
        return "at this sound speed the firing delays steer past 90°"
    return None


def mapping(kx: NDArray[Any], kz: NDArray[Any], angle: float, speed: float) -> tuple[Any, Any]:
    """The frequency that each (kx, kz) takes its value from, and the value's scale."""
    ratio, factor = (kx / kz) ** 2, speed / (1 + np.cos(angle))
    return factor * kz * (1 + ratio), factor * np.maximum(1 - ratio, 0)


def shear(angle: float) -> float:
    return np.tan(angle / 2)


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    if is_zero_offset(scene.geometry):
        from insonify_plugins.zero_offset.layer_stolt import LayerStolt

        return LayerStolt(scene, options, cast(Lattice, as_lattice(scene.geometry)))
    from insonify_plugins.fourier.remap import Remapping

    array = cast(sdk.PlaneWaveArray, sdk.as_plane_wave_array(scene.geometry))
    return Remapping(scene, options, array, mapping, shear)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Stolt's Fourier migration, for plane waves in a uniform medium and scans through layers"
    return [
        sdk.Method(
            "stolt",
            summary,
            prepare,
            sdk.ApertureOptions,
            objection,
            sdk.ApertureOptions.completed,
            live=True,
        )
    ]
