"""What an MFMC file may leave unsaid."""

from pydantic import Field

from insonify_daq.formats.reader import Step
from insonify_daq.options import Frequency, Options, Time


class MfmcOptions(Options):
    sequence: str | int | None = None
    """The sequence to read, by name or by number from 1. By default the first."""
    gather: bool = True
    """Whether the frames of a moving probe become one scan. If not, each is a frame of its own."""
    step: Step | None = None
    """How far the probe moved along x from frame to frame, in place of the file's placements."""
    center_frequency: Frequency | None = Field(None, gt=0)
    """The pulse's centre frequency, in place of the file's."""
    delay: Time | None = None
    """How long after its travel time an echo's envelope peaks."""
    demodulation_frequency: Frequency | None = Field(None, gt=0)
    """The frequency by which complex samples were mixed down."""
