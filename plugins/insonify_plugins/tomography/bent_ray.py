"""Bent-ray tomography: the map of sound speed whose first arrivals are those that were recorded.

Choose it for a ring, or any elements that face each other, to get a medium for migration or a start for `fwi`.
As in Hormati and others (2010), each iteration traces rays through the map so far, and fits the slowness along
them to the picks. It cannot show detail much finer than a ray's first Fresnel zone.
"""

import math
from typing import Self

import numpy as np
from pydantic import Field

from insonify import sdk
from insonify_plugins.blocks.geometry import sources_of
from insonify_plugins.tomography.picks import NEAREST

_FEWEST_SOURCES = 3
# Diffraction has already blurred the picks, so the fit adds less than a whole zone. Set on simulated breasts.
_PART_OF_ZONE = 0.85


class BentRayOptions(sdk.Options):
    resolution: sdk.Length | None = Field(None, gt=0)
    """The width to which the fit blurs a point. By default 0.85 √(wavelength × longest path)."""
    iterations: int = Field(5, ge=1, le=50)
    """The most times that rays are traced. From a uniform medium, 1 is straight-ray tomography."""
    speed_contrast: float = Field(0.1, gt=0, le=0.5)
    """How far an arrival may be from its time in the starting medium, as a fraction of that time."""

    def completed(self, scene: sdk.Scene) -> Self:
        if self.resolution is not None:
            return self
        geometry = scene.geometry
        sources, position = sources_of(geometry), geometry.elements.position
        lengths = np.linalg.norm(position[geometry.trace_receiver] - position[sources], axis=1)
        fresnel = math.sqrt(_wavelength(scene) * lengths[sources >= 0].max())
        return self.model_copy(update={"resolution": float(f"{_PART_OF_ZONE * fresnel:.3g}")})


def _wavelength(scene: sdk.Scene) -> float:
    return scene.speed_at_probe / min(each.pulse.center_frequency for each in scene.geometry.transmits)


def objection(scene: sdk.Scene) -> str | None:
    """Why a scene holds too few paths through the object for tomography."""
    geometry = scene.geometry
    sources, receivers, elements = sources_of(geometry), geometry.trace_receiver, geometry.elements
    way = elements.position[receivers] - elements.position[sources]
    length = np.linalg.norm(way, axis=1)
    ahead = [(way * elements.direction[ends]).sum(axis=1) for ends in (sources, receivers)]
    through = (sources >= 0) & (length > NEAREST * _wavelength(scene))
    through &= (ahead[0] > length / 2) & (ahead[1] < -length / 2)
    if len(np.unique(sources[through])) < _FEWEST_SOURCES:
        return "it needs single elements that send through the object to others that face them, as in a ring"
    volume = scene.grid.y is not None or (
        isinstance(scene.medium, sdk.SpeedMap) and scene.medium.grid.y is not None
    )
    if volume or np.ptp(elements.position[:, 1]) > 1e-6:
        return "it needs the elements, the pixels and any map in one x-z plane"
    return None


def prepare(scene: sdk.Scene, options: BentRayOptions) -> sdk.Migration:
    from insonify_plugins.tomography.ray_inversion import RayInversion

    return RayInversion(scene, options)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    summary = "A map of sound speed from first arrivals, for rings"
    return [sdk.Method("bent-ray", summary, prepare, BentRayOptions, objection, preference=-10)]
