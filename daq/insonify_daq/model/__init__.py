"""The data model: a frame is traces plus the geometry that explains them."""

from insonify_daq.model.elements import Elements, Pose
from insonify_daq.model.frame import Frame
from insonify_daq.model.gather import gather, gather_geometry
from insonify_daq.model.geometry import Firing, Geometry
from insonify_daq.model.recording import LazyFrames, Recording
from insonify_daq.model.run import Event, InstrumentRecord, Outcome, Run
from insonify_daq.model.sampling import Sampling
from insonify_daq.model.transmit import Pulse, Transmit

__all__ = [
    "Elements",
    "Event",
    "Firing",
    "Frame",
    "Geometry",
    "InstrumentRecord",
    "LazyFrames",
    "Outcome",
    "Pose",
    "Pulse",
    "Recording",
    "Run",
    "Sampling",
    "Transmit",
    "gather",
    "gather_geometry",
]
