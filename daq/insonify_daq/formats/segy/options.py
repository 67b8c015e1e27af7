"""What a SEG-Y file may leave unsaid."""

from typing import Literal

from pydantic import Field

from insonify_daq.formats.reader import Step
from insonify_daq.options import Frequency, Options, Time


class SegyOptions(Options):
    time_scale: float | None = Field(None, gt=0)
    """The file's times divided by the true ones: 1000 if its microseconds are nanoseconds."""
    length_scale: float | None = Field(None, gt=0)
    """The file's lengths divided by the true ones: 1000 if its metres are millimetres."""
    step: Step | None = None
    """The true distance along x from trace to trace, in place of the file's coordinates."""
    line: int | None = None
    """Read only the traces of this in-line number (bytes 189-192)."""
    record: int | None = None
    """Read only the traces of this field record number (bytes 9-12)."""
    depth_from: Literal["elevation", "y"] = "elevation"
    """Which of the file's coordinates gives z: minus the elevation, or Y."""
    facing: Literal["z", "center"] | None = None
    """Whether the transducers face +z, or their common centre as in a ring."""
    center_frequency: Frequency | None = Field(None, gt=0)
    """The pulse's true centre frequency. By default it is estimated from the echoes."""
    delay: Time | None = None
    """How long after its travel time an echo's envelope peaks."""
