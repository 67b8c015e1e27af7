"""Phase-shift migration through flat layers, of plane waves (Albulayli 2018, chapter 5) and zero-offset scans.

Choose it for plane waves through bone or a stand-off, and for immersion scans. With wavenumbers in cycles
per metre, and dz the path in each layer of speed c, a wave that leaves x at the time p x gives

    image(x, z) = Σ_f Σ_kx data(kx, f) · exp(2πi [(kx + f p) x + Σ dz (√(f²/c² - kx²) + f √(1/c² - p²))])

For p = 0 that is the paper's equation 5.3. For a steered wave the paper stretches and shears the unsteered
image, which agrees to first order. Here the wave's own delay is used, which is exact at every angle.

Scans take the path in `zero_offset.phase_shift`.
"""

from typing import cast

from insonify import sdk
from insonify_plugins.zero_offset import phase_shift as scans
from insonify_plugins.zero_offset.lattice import is_zero_offset

STEEPEST = 0.98
"""The sine beyond which a transmitted wave counts as totally reflected."""


def plane_wave_objection(scene: sdk.Scene) -> str | None:
    array = sdk.as_plane_wave_array(scene.geometry)
    if isinstance(array, str):
        return f"{array}, or else a zero-offset scan"
    if scene.grid.y is not None:
        return "it makes sections from plane waves, not volumes"
    if abs(array.slowness).max() * scene.speed_at_probe >= STEEPEST:
        return "at this sound speed the firing delays steer along the array or past it"
    return None


def objection(scene: sdk.Scene) -> str | None:
    if is_zero_offset(scene.geometry):
        return scans.objection(scene)
    layered = isinstance(scene.medium, sdk.Layered)
    return plane_wave_objection(scene) or (None if layered else "it needs a uniform or layered medium")


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    if is_zero_offset(scene.geometry):
        return scans.prepare(scene, options)
    from insonify_plugins.extrapolation.stolt_steps import StoltSteps

    return StoltSteps(scene, options, cast(sdk.PlaneWaveArray, sdk.as_plane_wave_array(scene.geometry)))


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Gazdag's phase-shift migration, for plane waves or a scanned line or raster through layers"
    return [
        sdk.Method(
            "phase-shift",
            summary,
            prepare,
            sdk.ApertureOptions,
            objection,
            preference=scans.preference,
            live=True,
        )
    ]
