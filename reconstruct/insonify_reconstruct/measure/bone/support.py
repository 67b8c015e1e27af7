"""Whether a scan can support a dip.

A face at dip θ echoes only along its normal. That ray runs at θ from the vertical in the bone (speed c), and
at φ in the couplant (speed c₀), where sin φ = (c₀ / c) sin θ. Each limit follows from that ray.
"""

import math

import numpy as np

from insonify_reconstruct.measure.bone.fracture import Fracture
from insonify_reconstruct.measure.bone.line import Line
from insonify_reconstruct.measure.bone.model import Plate

_STEEPEST = math.radians(80)
_NEAR = math.radians(4)
_LIT_SHARE = 0.6  # of the thickness
_USUAL_BANDWIDTH = 0.7


def doubts_about_dip(fracture: Fracture, line: Line, plate: Plate, thickness: float) -> list[str]:
    """Each reason not to trust the dip, in a sentence with its remedy."""
    face, doubts = fracture.face, []
    if abs(face.dip) + min(fracture.dip_uncertainty, _NEAR) >= _STEEPEST:
        return ["The dip is unreliable: at about 80° and over, a fracture sends almost nothing back up."]
    if not fracture.seen:
        doubts.append("The dip is unreliable: the fracture's face gives no clear echo, only its two ends do.")
    sine, tangent = abs(math.sin(face.dip)), abs(math.tan(face.dip))
    wavelength = plate.speed * line.period

    # The echo's phase must change by less than half a cycle a step, up to the top of the band.
    longest = wavelength / (1 + (line.pulse.bandwidth or _USUAL_BANDWIDTH) / 2) / (4 * sine)
    if line.step > longest:
        doubts.append(
            f"The dip is unreliable: the step of {line.step * 1e3:.2g} mm is too coarse for it. "
            f"Scan in steps of at most {math.floor(longest * 1e5) / 100:g} mm."
        )

    ray = math.asin(min(sine * plate.couplant_speed / plate.speed, 0.999))
    needed = _LIT_SHARE * thickness * (tangent + 1 / tangent) + (face.z - line.z) * math.tan(ray)
    reach = float(np.max(math.copysign(1, face.dip) * (line.x - face.x)))
    if reach < needed:
        doubts.append(
            f"The dip is unreliable: the scan ends {reach * 1e3:.1f} mm past the fracture, on the side that it "
            f"descends to. Scan at least {math.ceil(needed * 1e3)} mm that way."
        )

    latest = 2 * (_LIT_SHARE * thickness / math.cos(face.dip) / plate.speed)
    latest += 2 * (face.z - line.z) / math.cos(ray) / plate.couplant_speed
    if line.times[-1] < latest:
        doubts.append(
            "The dip is unreliable: the record ends before most of the fracture has echoed. "
            f"Record at least {math.ceil((latest - line.times[-1]) * 1e6)} µs longer."
        )

    # Sending and hearing at φ, an element of width D is weakened by sinc²(D sin φ / λ₀): 8 dB at this width.
    widest = wavelength / (2 * sine)
    if line.size[0] > widest:
        doubts.append(
            f"The dip is unreliable: a transducer {line.size[0] * 1e3:.2g} mm wide hardly hears so steep a face. "
            f"Use one of at most {math.floor(widest * 1e4) / 10:g} mm."
        )
    return doubts


def steepest_heard(line: Line, plate: Plate) -> float:
    """The greatest dip that the step and the transducer's width allow."""
    wavelength = plate.speed * line.period
    shortest = wavelength / (1 + (line.pulse.bandwidth or _USUAL_BANDWIDTH) / 2)
    return math.asin(min(shortest / (4 * line.step), wavelength / max(2 * line.size[0], wavelength)))
