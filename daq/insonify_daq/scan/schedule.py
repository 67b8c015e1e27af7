"""The `[scan]` table of a setup: where to go, how many frames to take, and how often."""

import math
from typing import Self

from pydantic import Field, model_validator

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.model import Pose
from insonify_daq.options import Angles, Frequency, Lengths, Options, Size, Time

_FASTEST_FIRST = ("azimuth", "x", "y", "z")


class Schedule(Options):
    """Where to go, how many frames to take, and how often. Azimuth changes fastest, then x, y and z."""

    x: Lengths | None = None
    """Positions along x, such as "0mm:20mm:0.2mm". In a borehole, the depth stations."""
    y: Lengths | None = None
    """Positions along y. With x, that makes a raster."""
    z: Lengths | None = None
    """Positions along z."""
    azimuth: Angles | None = None
    """Turns about the x axis, such as "0deg:180deg:5deg"."""
    serpentine: bool = True
    """Whether every other line runs backwards, instead of returning to its start."""
    frames: int | None = Field(None, ge=1)
    """How many frames to take; a whole path makes one. Without it a path runs once, and an array until stopped."""
    frame_rate: Frequency | None = Field(None, gt=0)
    """The most frames a second. Without it, as fast as the instruments can."""
    interval: Time | None = Field(None, gt=0)
    """For a time-lapse, the time from the start of one frame to the next. It replaces `frame_rate`."""
    size_limit: Size = Field(2e9, gt=0)
    """How much a scan without an end may record. Past it the view stays live, and says so."""
    retries: int = Field(3, ge=0, le=100)
    """How often to reconnect and try a position again after a passing fault."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.frame_rate and self.interval:
            raise InputError("give frame_rate or interval, not both.")
        if self.positions > limits.SCAN_POSITIONS:
            raise InputError(
                f"the path has {self.positions:,} positions, and the limit is {limits.SCAN_POSITIONS:,}. "
                "Use larger steps."
            )
        return self

    @property
    def axes(self) -> dict[str, tuple[float, ...]]:
        """The positions on each axis that is scanned, fastest first."""
        return {name: values for name in _FASTEST_FIRST if (values := getattr(self, name)) is not None}

    @property
    def positions(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def period(self) -> float:
        """The least time from the start of one frame to the next."""
        return self.interval or (1 / self.frame_rate if self.frame_rate else 0.0)

    def path(self, resting: dict[str, float] | None = None) -> tuple[Pose, ...]:
        """The poses of one sweep; none if no axis is scanned. `resting` is where the other axes stand."""
        stops: list[dict[str, float]] = [resting or {}]
        for name, values in self.axes.items():
            stops = [
                {**stop, name: value}
                for line, value in enumerate(values)
                for stop in (reversed(stops) if self.serpentine and line % 2 else stops)
            ]
        return tuple(Pose(**stop) for stop in stops) if self.axes else ()
