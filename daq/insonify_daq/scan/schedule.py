"""The `[scan]` table of a setup: how many frames, and how often."""

from pydantic import Field

from insonify_daq.options import Frequency, Options, Size


class Schedule(Options):
    """How many frames to take, and how often."""

    frames: int | None = Field(None, ge=1)
    """How many frames to take. Leave it out to scan until stopped."""
    frame_rate: Frequency | None = Field(None, gt=0)
    """The most frames a second. Leave it out to scan as fast as the instruments can."""
    size_limit: Size = Field(2e9, gt=0)
    """How much a scan without an end may record. Past it the view stays live, and says so."""
    retries: int = Field(3, ge=0, le=100)
    """How often to reconnect and try a frame again after a passing fault."""
