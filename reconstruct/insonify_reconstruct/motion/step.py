"""Undoes an object's shifts between the shots of a ring, which ruin its image (Heinz 2018, section 4.7.2)."""

import logging
from dataclasses import replace

import numpy as np

from insonify_daq.model import Frame
from insonify_reconstruct.methods.contract import Step
from insonify_reconstruct.motion.estimate import MotionOptions, estimate_motion

_log = logging.getLogger("insonify")


def correct_motion(frame: Frame, options: MotionOptions) -> Frame:
    """The same traces. Their geometry changes only if the data shows that the object moved, and how."""
    motion = estimate_motion(frame, options)
    if motion.doubt:
        # A plan is prepared on silence, and a scan that still grows may yet give enough.
        if frame.samples.any() and (frame.arrived is None or frame.arrived.all()):
            _log.warning(f"Frame {frame.index} is not corrected for motion: {motion.doubt}.")
        return frame
    known = np.isfinite(motion.errors)
    error = f"standard error up to {motion.errors[known].max() * 1e3:.3f} mm"
    if not motion.moved:
        _log.info(f"Frame {frame.index} shows no motion ({error}).")
        return frame
    shifts = (f"({x:.2f}, {z:.2f})" for x, z in motion.shifts * 1e3)
    listed = ", ".join(text if found else "silent" for text, found in zip(shifts, known, strict=True))
    _log.info(f"Frame {frame.index} is corrected for these shifts (x, z) in mm ({error}): {listed}.")
    return replace(frame, geometry=motion.undone(frame.geometry))


CORRECT_MOTION = Step(
    "correct-motion",
    "Finds and undoes the object's shift in each shot of a ring",
    correct_motion,
    MotionOptions,
    moves_elements=True,
)
