"""The options of reverse-time migration."""

from typing import Literal

from pydantic import Field

from insonify import sdk


class RtmOptions(sdk.ApertureOptions):
    """`f_number` and `window` are for a zero-offset line, and those below for every other geometry."""

    direct_wave: Literal["subtract", "mute", "keep"] = "subtract"
    """Subtract a fitted simulation of it, if the data holds one; silence traces until it has passed; or keep it."""
    illumination: bool = False
    """Divide each pixel by the energy that the sources bring to it."""
    memory: int = Field(1200, ge=1, le=2**20)
    """Megabytes for the wavefields of all the shots under way. With too few, source fields are computed again."""
