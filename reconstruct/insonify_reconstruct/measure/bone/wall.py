"""The back wall, followed along the envelope of an image, and the thickness that it gives."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from insonify_daq.model.values import Floats
from insonify_reconstruct.measure.bone.curves import ridge, spread
from insonify_reconstruct.measure.bone.fracture import sampled
from insonify_reconstruct.measure.bone.model import Face
from insonify_reconstruct.measure.bone.surface import Surface
from insonify_reconstruct.measure.peaks import vertex
from insonify_reconstruct.model import Image

_SEARCHED = 0.4  # of the rough thickness, on each side of it


@dataclass(frozen=True, eq=False)
class Wall:
    x: Floats
    z: Floats
    """With the masked stretches bridged."""
    thickness: Floats
    """Along the surface's normal. Not a number where it is masked."""
    typical: float
    uncertainty: float


def shadow(x: Floats, face: Face, width: float, thickness: float, wavelength: float) -> Floats:
    """1 where sound on its way to the back wall crosses the fracture, or comes within a Fresnel zone of it."""
    foot = face.x + thickness / math.tan(face.dip)
    far = -math.copysign(width, face.dip)
    ends = [face.x, face.x + far, foot, foot + far]
    margin = math.sqrt(wavelength * thickness / 2)
    return ((x > min(ends) - margin) & (x < max(ends) + margin)).astype(float)


def find_wall(image: Image, surface: Surface, rough: float, wavelength: float, masked: Floats) -> Wall | None:
    """`rough` is the depth below the surface at which to look, and `masked` is 1 at each x to leave out."""
    x, top = image.x, surface(image.x)
    step = wavelength / 20
    below = np.arange(max((1 - _SEARCHED) * rough, 0.7 * wavelength), (1 + _SEARCHED) * rough, step)
    envelope = Image(image.envelope, image.axes)
    levels = sampled(envelope, x[:, None], top[:, None] + below).real * (1 - masked[:, None])
    # Steep echoes that cross the wall make its peak ripple, about once a wavelength.
    span = 2 * round(wavelength / (x[1] - x[0]) / 2) + 1
    levels = ndimage.uniform_filter1d(levels, span, axis=0, mode="nearest") * (1 - masked[:, None])
    # Near the scan's ends the wall is seen from one side only.
    margin = min(math.sqrt(wavelength * rough / 2), np.ptp(x) / 4)
    good = (masked == 0) & (x > x[0] + margin) & (x < x[-1] - margin)
    if not good.any() or not (usual := np.median(levels.max(axis=1)[good])):
        return None
    path = ridge(levels / usual, toll=0.1)
    columns = np.arange(len(x))
    nearby = np.clip(path[:, None] + np.arange(-3, 4), 0, len(below) - 1)
    path = nearby[columns, levels[columns[:, None], nearby].argmax(axis=1)]
    good &= (levels[columns, path] > 0.4 * usual) & (path > 0) & (path < len(below) - 1)
    if not good.any():
        return None
    drop = np.interp(x, x[good], (below[0] + vertex(levels, path) * step)[good])
    slope = np.gradient(top, x)
    thickness = np.where(good, drop / np.hypot(1, slope), np.nan)
    typical = float(np.median(thickness[good]))
    # An envelope's peak is not trusted to better than a twentieth of the image's wavelength, λ / 2.
    uncertainty = math.hypot(spread(thickness[good] - typical), wavelength / 40)
    return Wall(x, top + drop, thickness, typical, uncertainty)
