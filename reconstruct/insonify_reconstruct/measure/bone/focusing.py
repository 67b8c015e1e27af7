"""The plate's speed, as that at which its scatterers focus best.

Flat echoes say nothing about speed: a thicker, faster plate gives the same ones. Only the curvature of an
echo from something small does, such as a pore or a fracture's lower corner.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from insonify_daq.model.values import Floats
from insonify_reconstruct.measure.bone.fracture import sampled
from insonify_reconstruct.measure.bone.model import Plate
from insonify_reconstruct.measure.peaks import sharpest
from insonify_reconstruct.model import Image

_FACTORS = np.linspace(0.75, 1.25, 11)
_FAINTEST = 0.01  # of the surface's echo
_CONTRAST = 8.0


def focusing_speed(
    migrate: Callable[[Plate], Image], plate: Plate, delays: Floats, brightness: float
) -> tuple[float, float] | None:
    """The speed and its uncertainty, or None if no speed in the range focuses clearly better than the rest.

    `migrate` images the traces without the layers' echoes, and `delays` are the times after the surface's
    echo in which to look.
    """
    speeds, peaks, floors = plate.speed * _FACTORS, [], []
    for speed in speeds:
        image = migrate(replace(plate, speed=float(speed)))
        z = plate.surface(image.x) + delays[:, None] * speed / 2
        levels = sampled(Image(image.envelope, image.axes), image.x, z).real
        peaks.append(levels.max())
        floors.append(np.median(levels))
    focus = np.array(peaks)
    best = focus.argmax()
    if focus[best] < max(_FAINTEST * brightness, _CONTRAST * floors[best]):
        return None
    return sharpest(speeds, focus)
