"""Thickness and fractures of a bone or plate under a couplant, from a pulse-echo line scan (Li 2011).

Li draws each speed model by hand. Here the surface, the back wall and the fracture are picked from the data.
"""

from insonify_reconstruct.measure.bone.options import BoneOptions
from insonify_reconstruct.measure.contract import Findings, Measurement, Subject


def measure_bone(subject: Subject, options: BoneOptions) -> Findings:
    from insonify_reconstruct.measure.bone.survey import survey

    return survey(subject, options)


BONE = Measurement(
    "bone",
    "Thickness of a bone or plate, and a fracture's position, dip and width",
    measure_bone,
    BoneOptions,
)
