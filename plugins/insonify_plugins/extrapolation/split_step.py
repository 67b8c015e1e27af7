"""Split-step Fourier migration (Stoffa and others 1990) of plane waves and zero-offset lines.

Choose it when the speed varies sideways, as under an uneven bone surface. `zero_offset.split_step` has the
step from one depth to the next. For plane waves, the echoes R and the wave S that the elements sent both take
those steps, at the true speed, and

    image(x, z) = Σ_f R(x, z, f) · conj(S(x, z, f))

In flat layers there is nothing to correct, and the method is exactly phase shift.
"""

from typing import cast

from insonify import sdk
from insonify_plugins.extrapolation import phase_shift
from insonify_plugins.zero_offset import split_step as scans
from insonify_plugins.zero_offset.lattice import is_zero_offset
from insonify_plugins.zero_offset.split_step import SplitStepOptions


def objection(scene: sdk.Scene) -> str | None:
    if is_zero_offset(scene.geometry):
        return scans.objection(scene)
    if isinstance(scene.medium, sdk.SpeedMap) and scene.medium.grid.y is not None:
        return "it needs a speed map in x and z alone"
    return phase_shift.plane_wave_objection(scene)


def prepare(scene: sdk.Scene, options: SplitStepOptions) -> sdk.Migration:
    if is_zero_offset(scene.geometry):
        return scans.prepare(scene, options)
    if isinstance(scene.medium, sdk.Layered):
        return phase_shift.prepare(scene, options)
    from insonify_plugins.extrapolation.shot_march import ShotMarch

    array = cast(sdk.PlaneWaveArray, sdk.as_plane_wave_array(scene.geometry))
    return ShotMarch(scene, options, array, scene.medium)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Split-step Fourier migration, for plane waves or a scanned line through layers or a speed map"
    return [sdk.Method("split-step", summary, prepare, SplitStepOptions, objection)]
