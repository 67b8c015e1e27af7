"""Phase-shift migration (Gazdag 1978; Olofsson 2010) of a zero-offset line or raster, through flat layers.

Choose it for immersion scans. It is exact at every angle, and computes only the depths that are asked for, so
a single slice costs little. With wavenumbers in cycles per metre, and dz the path in each layer of speed c,

    image(kx, ky, z) = Σ_f data(kx, ky, f) · exp(2πi Σ dz √((2f/c)² - kx² - ky²))
"""

from typing import cast

from insonify import sdk
from insonify_plugins.zero_offset.lattice import Lattice, as_lattice


def objection(scene: sdk.Scene) -> str | None:
    lattice = as_lattice(scene.geometry)
    if isinstance(lattice, str):
        return lattice
    if not isinstance(scene.medium, sdk.Layered):
        return "it needs a uniform or layered medium"
    if lattice.is_line and scene.grid.y is not None:
        return "it makes a volume only from a raster"
    return None


def preference(scene: sdk.Scene) -> int:
    """It is the default for rasters, where delay-and-sum is far slower."""
    lattice = as_lattice(scene.geometry)
    return 20 if isinstance(lattice, Lattice) and not lattice.is_line else 0


def prepare(scene: sdk.Scene, options: sdk.ApertureOptions) -> sdk.Migration:
    from insonify_plugins.zero_offset.gazdag import PhaseShift

    return PhaseShift(scene, options, cast(Lattice, as_lattice(scene.geometry)))
