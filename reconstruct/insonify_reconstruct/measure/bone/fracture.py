"""Finds a fracture in an image from which the layers' echoes have been taken.

A flat face has one phase all along it, so the complex image is summed along trial lines. Arcs, ghosts and
noise cancel in that sum, however bright they are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from insonify_daq.model.values import Floats
from insonify_reconstruct.measure.bone.line import Complex
from insonify_reconstruct.measure.bone.model import Face
from insonify_reconstruct.measure.bone.surface import Surface
from insonify_reconstruct.model import Image

_DIPS = (15.0, 85.0)
_FAINTEST = 10 ** (-32 / 20)  # of the surface's echo
_CONTRAST = 6.0  # over the median, which noise alone exceeds by less than 4.5
_COHERENCE = 0.8


@dataclass(frozen=True)
class Fracture:
    face: Face
    along: Floats
    """Distances along the face, clear of the echoes of its two ends."""
    dip_uncertainty: float
    seen: bool
    """Whether the face itself echoes. If not, it is the line between the echoes of its ends."""


def sampled(image: Image, x: Floats, z: Floats, order: int = 1) -> Complex:
    """An evenly spaced image's values at these points, and zero outside it."""
    x, z = np.broadcast_arrays(x, z)
    places = [(at - axis[0]) / (axis[1] - axis[0]) for at, axis in ((z, image.z), (x, image.x))]
    return ndimage.map_coordinates(image.values, places, order=order, prefilter=False)


def profile(image: Image, fracture: Fracture, behind: Floats) -> Complex:
    """The mean of the image along the face, at each distance behind it."""
    return sampled(image, *fracture.face.points(fracture.along, behind[:, None])).mean(axis=1)


def find_fracture(
    image: Image, surface: Surface, thickness: float, wavelength: float, brightness: float
) -> Fracture | None:
    """`wavelength` is that in the bone, and `brightness` is the surface's in the whole image."""
    margin = min(0.6 * wavelength, thickness / 4)
    depths = np.linspace(margin, thickness - margin, min(round(8 * thickness / wavelength) + 8, 64))
    return _by_its_face(image, surface, depths, wavelength, brightness) or _by_its_ends(
        image, surface, depths, thickness, brightness
    )


def _by_its_face(
    image: Image, surface: Surface, depths: Floats, wavelength: float, brightness: float
) -> Fracture | None:
    # The square root keeps a short bright echo, such as a corner's, from outweighing a long faint one.
    evened = Image(image.values / np.sqrt(image.envelope + 1e-3 * brightness), image.axes)
    step = min(math.radians(1.5), wavelength / (12 * depths[-1]))
    steepness = np.arange(math.radians(_DIPS[0]), math.radians(_DIPS[1]), step)
    dips = np.concatenate([steepness, -steepness])
    x = image.x[:, None]
    z = surface(x) + depths
    sums = np.abs([sampled(evened, x + depths / math.tan(dip), z, 0).mean(axis=1) for dip in dips])
    row, column = np.unravel_index(sums.argmax(), sums.shape)

    def face_at(change: Floats) -> Face:
        mouth = float(image.x[column] + change[0] * wavelength / 8)
        return Face(mouth, float(surface(mouth)), float(dips[row] + change[1] * step))

    def values_on(face: Face, source: Image) -> Complex:
        return sampled(source, face.x + depths / math.tan(face.dip), face.z + depths)

    face = face_at(_least(lambda change: -abs(values_on(face_at(change), evened).mean()) / sums.max()))
    values = values_on(face, image)
    level = abs(values.mean())
    inside = np.abs([sampled(image, x + depths / math.tan(dip), z, 0).mean(axis=1) for dip in dips[::8]])
    contrast = level / max(float(np.median(inside)), 1e-6 * brightness)
    upper, middle, _ = ((part.mean() / values.mean()).real for part in np.array_split(values, 3))
    mouth = np.abs(sampled(image, *face.points(np.linspace(0, wavelength / 4, 5)))).max()
    if not (
        level > _FAINTEST * brightness
        and contrast > _CONTRAST
        and level > _COHERENCE * np.abs(values).mean()
        and min(upper, middle, mouth / level) > 0.4
    ):
        return None
    along = depths / abs(math.sin(face.dip))
    lit = np.ptp(along) * np.abs(values).mean() ** 2 / (np.abs(values) ** 2).mean()
    # The turn that shifts the lit part's phase by an eighth of a cycle from end to end, and more in noise.
    return Fracture(face, along, float(wavelength / (16 * lit) * math.hypot(1, 10 / contrast)), seen=True)


def _by_its_ends(
    image: Image, surface: Surface, depths: Floats, thickness: float, brightness: float
) -> Fracture | None:
    """A face too steep to echo back still breaks the surface and the back wall, and both breaks scatter."""
    ends = []
    for depth in (0, thickness):
        z = surface(image.x) + depth + np.linspace(-0.5, 0.5, 7)[:, None] * depths[0]
        levels = np.abs(sampled(image, image.x, z)).max(axis=0)
        if levels.max() < max(_CONTRAST * np.median(levels), 4 * _FAINTEST * brightness):
            return None
        ends.append(float(image.x[levels.argmax()]))
    mouth, foot = ends
    drop = float(surface(foot) + thickness - surface(mouth))
    dip = math.copysign(math.atan2(drop, abs(foot - mouth)), foot - mouth)
    if abs(dip) < math.radians(_DIPS[0]):
        return None
    face = Face(mouth, float(surface(mouth)), dip)
    return Fracture(face, depths / abs(math.sin(dip)), math.atan(depths[0] / thickness), seen=False)


def _least(cost: Callable[[Floats], float]) -> Floats:
    options = {"initial_simplex": [[0, 0], [1, 0], [0, 1]], "xatol": 0.02, "fatol": 1e-5}
    return optimize.minimize(cost, np.zeros(2), method="Nelder-Mead", options=options).x
