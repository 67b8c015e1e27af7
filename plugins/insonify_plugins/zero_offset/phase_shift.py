"""Phase-shift migration (Gazdag 1978; Olofsson 2010) of a zero-offset line or raster, through flat layers.

Choose it for immersion scans. It is exact at every angle, and computes only the depths that are asked for, so
a single slice costs little. With wavenumbers in cycles per metre, and dz the path in each layer of speed c,

    image(kx, ky, z) = Σ_f data(kx, ky, f) · exp(2πi Σ dz √((2f/c)² - kx² - ky²))
"""

from typing import cast

from insonify import sdk
from insonify_plugins.zero_offset.lattice import Lattice, as_lattice


def objection(scene: sdk.Scene) -> str | None:
    return _objection(scene, as_lattice(scene.geometry))


def _objection(scene: sdk.Scene, lattice: Lattice | str) -> str | None:
    if isinstance(lattice, str):
        return lattice
    if not isinstance(scene.medium, sdk.Layered):
        return "it needs a uniform or layered medium"
    if lattice.is_line and scene.grid.y is not None:
        return "it makes a volume only from a raster"
    return None


def _unless_raster(scene: sdk.Scene) -> str | None:
    lattice = as_lattice(scene.geometry)
    if isinstance(lattice, Lattice) and lattice.is_line:
        return "it needs a raster in x and y"
    return _objection(scene, lattice)


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    from insonify_plugins.zero_offset.gazdag import PhaseShift

    return PhaseShift(scene, options, cast(Lattice, as_lattice(scene.geometry)))


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    options, complete = sdk.ApertureOptions, sdk.ApertureOptions.completed
    summary = "Gazdag's phase-shift migration, for a scanned line or raster through layers"
    # A preference holds wherever a method has no objection, so the one for rasters needs a name of its own.
    default = "Phase shift for rasters alone, where it is the default"
    return [
        sdk.Method("phase-shift", summary, prepare, options, objection, complete, live=True),
        sdk.Method(
            "phase-shift-3d", default, prepare, options, _unless_raster, complete, preference=20, live=True
        ),
    ]
