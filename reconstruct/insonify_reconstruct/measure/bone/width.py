"""A fracture's width, from the echoes of its two faces."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from insonify_daq.model.values import Floats
from insonify_reconstruct.measure.bone.fracture import Fracture, profile, sampled
from insonify_reconstruct.measure.bone.line import Complex
from insonify_reconstruct.measure.bone.model import Plate
from insonify_reconstruct.measure.peaks import vertex
from insonify_reconstruct.model import Image

# Typical of a fluid in bone. It sets only the faces' relative strength, to which the fit is not sensitive.
_REFLECTION = 0.6


@dataclass(frozen=True)
class Gap:
    fracture: Fracture
    """With its face moved from the middle of the echo to the near side of the gap."""
    width: float
    """Along x."""
    uncertainty: float
    resolved: bool
    """Whether the two faces' echoes are more than a period apart."""


def first_pass_gap(
    image: Image, fracture: Fracture, plate: Plate, wavelet: Callable[[Floats], Complex], period: float
) -> Gap | None:
    """Fit the echo of a filled slot, in an image made as if the filling were bone. None if the far face is silent.

    With w the surface's echo, R the reflection coefficient and τ the time across the slot and back:

        echo(t) ∝ w(t) - (1 - R²) (w(t - τ) + R² w(t - 2τ))
    """
    sine = abs(math.sin(fracture.face.dip))
    widest = fracture.along[-1] * sine  # nearly the plate's thickness
    longest = max(2 * widest * sine / plate.filling_speed, 2 * period)
    times = np.arange(-2 * period, longest + 2 * period, period / 16)
    echo = profile(image, fracture, times * plate.speed / 2)
    starts = np.arange(-0.5, 0.25, 1 / 32) * period
    delays = np.arange(period / 16, longest, period / 32)
    fits = np.empty((len(starts), len(delays)))
    for row, start in enumerate(starts):
        first, second, third = (wavelet(times - start - n * delays[:, None]) for n in range(3))
        model = first - (1 - _REFLECTION**2) * (second + _REFLECTION**2 * third)
        fits[row] = np.abs(model.conj() @ echo) / np.linalg.norm(model, axis=1)
    row, column = divmod(int(fits.argmax()), len(delays))
    shift = float(starts[row]) * plate.speed / (2 * math.sin(fracture.face.dip))
    face = replace(fracture.face, x=fracture.face.x - shift)
    scale = plate.filling_speed / (2 * sine)
    resolved = bool(delays[column] > period)
    if not resolved:
        # One face of a wide gap echoes much as a thin slot does. The mouth in the surface tells them apart.
        mouth = face.x - math.copysign(1, face.dip) * np.linspace(0, plate.speed * period / 2, 9)
        levels = np.abs(sampled(image, mouth, plate.surface(mouth)))
        if levels[-1] > levels.max() / 2:
            return None
    doubt = scale * period * (0.25 if resolved else 0.5)
    return Gap(replace(fracture, face=face), float(scale * delays[column]), doubt, resolved)


def second_pass_gap(image: Image, gap: Gap, plate: Plate, period: float) -> Gap | None:
    """Pick the far face in an image made with filling behind the near one. None if it is not where expected."""
    sine = abs(math.sin(gap.fracture.face.dip))
    reach = plate.filling_speed * period / 2
    behind = gap.width * sine + np.linspace(-1, 1, 41) * min(reach, gap.width * sine / 2)
    levels = np.abs(profile(image, gap.fracture, behind))
    peak = levels.argmax()
    if peak in (0, len(behind) - 1):
        return None
    width = float(np.interp(vertex(levels[None], np.array([peak]))[0], np.arange(len(behind)), behind)) / sine
    return replace(gap, width=width, uncertainty=math.hypot(gap.uncertainty, width - gap.width))
