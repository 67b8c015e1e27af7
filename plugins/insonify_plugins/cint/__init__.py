"""Coherent interferometry: correlates nearby traces and frequencies, and migrates the correlations.

Choose it in clutter, such as concrete, where delay-and-sum gives speckle that changes from one specimen to the
next. It trades resolution for a stable image (Borcea, Papanicolaou and Tsogka 2005, 2006).

    functional(p) = Σ Q(r, ω) conj Q(r', ω')   over |ω - ω'| ≤ Ωd and |x(r) - x(r')| ≤ c / (ω κd)

Q is the spectrum of trace r with the travel time to p removed. The image is the root of the sum's magnitude.
"""

from insonify import sdk
from insonify_plugins import das
from insonify_plugins.cint.aperture import Aperture, as_aperture
from insonify_plugins.cint.options import CintOptions


def objection(scene: sdk.Scene) -> str | None:
    if scene.grid.y is not None:
        return "it images sections, not volumes"
    aperture = as_aperture(scene)
    return das.objection(scene) if isinstance(aperture, Aperture) else aperture


def prepare(scene: sdk.Scene, options: CintOptions) -> sdk.Migration:
    from insonify_plugins.cint.migration import Interferometry

    return Interferometry(scene, options)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Coherent interferometry, for a stable image through clutter"
    return [sdk.Method("cint", summary, prepare, CintOptions, objection, preference=-30, slow=True)]
