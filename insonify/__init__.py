"""Ultrasound acquisition and imaging.

frame = insonify.open("scan.h5")[0]
image = insonify.prepare("das", frame, f_number=1.75)(frame)
"""

from typing import TYPE_CHECKING

from insonify.lazy import lazy_exports
from insonify_daq import __version__
from insonify_daq.errors import InsonifyError

if TYPE_CHECKING:
    from insonify.api import open, open_image, prepare, save_image, save_recording, using_scheduler
    from insonify.streaming import Subscriber
    from insonify_daq.model import Elements, Firing, Frame, Geometry, Pose, Pulse, Recording, Transmit
    from insonify_reconstruct.methods.plan import Plan
    from insonify_reconstruct.model import Grid, Image, Layered, SpeedMap, Uniform
else:
    __getattr__ = lazy_exports(
        globals(),
        {
            "insonify.api": ["open", "open_image", "prepare", "save_image", "save_recording", "using_scheduler"],
            "insonify_daq.model": [
                "Elements", "Firing", "Frame", "Geometry", "Pose", "Pulse", "Recording", "Transmit"
            ],
            "insonify.streaming": ["Subscriber"],
            "insonify_reconstruct.methods.plan": ["Plan"],
            "insonify_reconstruct.model": ["Grid", "Image", "Layered", "SpeedMap", "Uniform"],
        },
    )  # fmt: skip

__all__ = [
    "Elements", "Firing", "Frame", "Geometry", "Grid", "Image", "InsonifyError", "Layered", "Plan", "Pose",
    "Pulse", "Recording", "SpeedMap", "Subscriber", "Transmit", "Uniform", "__version__", "open", "open_image",
    "prepare", "save_image", "save_recording", "using_scheduler",
]  # fmt: skip
