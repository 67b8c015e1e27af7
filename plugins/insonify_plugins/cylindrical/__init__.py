"""Migration for one outward-looking transducer that turns in a pipe, as a televiewer does.

It is the synthetic aperture sum on a cylinder. With T the one-way time of the ray from a transducer's position
to the pixel, refracted by coaxial layers, and w the aperture's weight for the direction in which it leaves,

    image(radius, azimuth, x) = Σ_positions w · analytic trace(2 T)

Each trace counts where it was really taken, so the scan may be uneven, partial, in any order or off centre.
"""

import numpy as np

from insonify import sdk
from insonify_plugins.cylindrical.options import CylindricalOptions
from insonify_plugins.zero_offset.lattice import is_zero_offset

_ALIGNED = 0.02  # radians
_NEAR = 0.1 * 1500  # divided by the frequency, a tenth of a wavelength in water


def objection(scene: sdk.Scene) -> str | None:
    geometry = scene.geometry
    if not is_zero_offset(geometry):
        return "it needs a single transducer that fires and alone receives"
    position = geometry.elements.position[geometry.trace_receiver, 1:]
    facing = geometry.elements.direction[geometry.trace_receiver]
    if np.ptp(facing[:, 1:], axis=0).max() < _ALIGNED:
        return "it needs a scan that turns in azimuth"
    outward = np.linalg.norm(position, axis=1, keepdims=True) * facing[:, 1:]
    near = _NEAR / geometry.transmits[0].pulse.center_frequency
    if np.abs(facing[:, 0]).max() > _ALIGNED or np.abs(position - outward).max() > near:
        return "it needs a transducer that faces straight out from the x axis"
    if not isinstance(scene.medium, sdk.Layered):
        return "it needs a uniform or layered medium"
    if scene.grid.y is not None or scene.grid.z.min() < 0:
        return "it needs a grid without y, whose z is the radius and so not negative"
    return None


def prepare(scene: sdk.Scene, options: CylindricalOptions) -> sdk.Migration:
    from insonify_plugins.cylindrical.migration import Cylindrical

    return Cylindrical(scene, options)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "Synthetic aperture for one outward-looking transducer that turns in a pipe"
    return [sdk.Method("cylindrical", summary, prepare, CylindricalOptions, objection, preference=20)]
