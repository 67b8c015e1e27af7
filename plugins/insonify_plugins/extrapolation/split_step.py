"""Split-step Fourier migration (Stoffa and others 1990; Li 2011, section 2.5) of scanned lines and plane waves.

Choose it when the speed varies sideways, as under an uneven bone surface. With wavenumbers in cycles per
metre, each thin slab dz is crossed at a reference slowness r, and then corrected to the true slowness s(x):

    P(x) ← exp(2πi 2f (s(x) - r) dz) · IFFT[exp(2πi √((2fr)² - kx²) dz) · FFT[P]]

The correction is exact only for vertical waves, which is too little for bone beside water. So the slab is
crossed at several references, and each x blends the two nearest its own slowness (Gazdag and Sguazzero 1984;
Kessinger 1992). The map is never smoothed.

A zero-offset line's image is the sum of P over frequency. For plane waves, the echoes R and the wave S that the
elements sent both take those steps, with f in place of 2f, and

    image(x, z) = Σ_f R(x, z, f) · conj(S(x, z, f))

In flat layers there is nothing to correct, and the method is exactly phase shift.
"""

from typing import Self, cast

from pydantic import Field

from insonify import sdk
from insonify_plugins.extrapolation import phase_shift, slabs
from insonify_plugins.zero_offset.lattice import Lattice, as_lattice, is_zero_offset

USUAL_MOST = 8


class SplitStepOptions(sdk.ApertureOptions):
    references: int | None = Field(None, ge=1, le=32)
    """Most reference speeds at one depth; 1 is Stoffa's method. By default, the map's materials, up to 8."""

    def completed(self, scene: sdk.Scene) -> Self:
        materials = len(slabs.reference_speeds(scene.medium)) if isinstance(scene.medium, sdk.SpeedMap) else 1
        references = self.references or min(materials, USUAL_MOST)
        return super().completed(scene).model_copy(update={"references": references})


def objection(scene: sdk.Scene) -> str | None:
    if isinstance(scene.medium, sdk.SpeedMap) and scene.medium.grid.y is not None:
        return "it needs a speed map in x and z alone"
    if not is_zero_offset(scene.geometry):
        return phase_shift.plane_wave_objection(scene)
    lattice = as_lattice(scene.geometry)
    if isinstance(lattice, str):
        return lattice
    return None if lattice.is_line and scene.grid.y is None else "it makes sections from lines, not volumes"


def prepare(scene: sdk.Scene, options: SplitStepOptions) -> sdk.Migration:
    if isinstance(scene.medium, sdk.Layered):
        return phase_shift.prepare(scene, options)
    if is_zero_offset(scene.geometry):
        from insonify_plugins.extrapolation.scan_march import ScanMarch

        return ScanMarch(scene, options, cast(Lattice, as_lattice(scene.geometry)), scene.medium)
    from insonify_plugins.extrapolation.shot_march import ShotMarch

    array = cast(sdk.PlaneWaveArray, sdk.as_plane_wave_array(scene.geometry))
    return ShotMarch(scene, options, array, scene.medium)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Split-step Fourier migration, for plane waves or a scanned line through layers or a speed map"
    return [sdk.Method("split-step", summary, prepare, SplitStepOptions, objection)]
