"""The measurement `motion`: how far the object moved between the shots of a ring."""

import math
from typing import Any

import numpy as np

from insonify_reconstruct.measure.contract import Findings, Measurement, Subject, millimetres
from insonify_reconstruct.motion.estimate import MotionOptions, estimate_motion


def _measure(subject: Subject, options: MotionOptions) -> Findings:
    if options.speed is None and subject.recipe.medium.build() is not None:
        options = options.model_copy(update={"speed": subject.scene.speed_at_probe})
    motion = estimate_motion(subject.frame, options)
    if motion.doubt:
        warning = f"The motion cannot be estimated: {motion.doubt}."
        return Findings({"moved": None, "largest_shift_mm": None, "shots": [], "warnings": [warning]})
    shots: list[dict[str, Any]] = []
    for shot, (shift, error) in enumerate(zip(motion.shifts, motion.errors, strict=True)):
        x, z, spread = (millimetres(each) if math.isfinite(error) else None for each in (*shift, error))
        shots.append({"shot": shot, "x_mm": x, "z_mm": z, "standard_error_mm": spread})
    largest = millimetres(np.hypot(*motion.shifts.T).max())
    return Findings({"moved": motion.moved, "largest_shift_mm": largest, "shots": shots, "warnings": []})


MOTION = Measurement("motion", "The object's shift in each shot of a ring", _measure, MotionOptions)
