"""A run describes itself: what it will acquire and with what, what happened on the way, how it ended."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from insonify_daq import __version__
from insonify_daq.model.elements import Pose
from insonify_daq.model.geometry import Geometry


@dataclass(frozen=True)
class InstrumentRecord:
    """An instrument as it was found when the run started."""

    name: str
    """Its name in the setup."""
    driver: str
    identity: str
    """What it says it is. Empty if it cannot identify itself."""
    settings: Mapping[str, str] = field(default_factory=dict)
    """Settings read back from it, as text with units."""
    unverified: Mapping[str, str] = field(default_factory=dict)
    """Settings that were commanded or entered by hand, but cannot be read back."""


@dataclass(frozen=True)
class Run:
    """What is known before the first frame."""

    geometry: Geometry
    """The geometry of every frame, in the probe's own coordinates."""
    planned_frames: int | None = None
    """None for a continuous scan."""
    path: tuple[Pose, ...] = ()
    """The poses of one sweep of a mechanical scan: frame i is taken at `path[i % len(path)]`."""
    simulated: bool = False
    setup: str = ""
    """The text of the setup file, if there was one."""
    instruments: tuple[InstrumentRecord, ...] = ()
    started: float = 0.0
    """Seconds since 1970 (UTC). Zero if not known."""
    software: str = f"insonify {__version__}"
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def turns(self) -> bool:
        """Whether a tool of several elements turns. Each station is then a frame, so memory is that of one."""
        if len(self.geometry.elements) < 2 or len(self.path) < 2:
            return False
        first, second = self.path[:2]
        return first != second and replace(first, azimuth=second.azimuth) == second

    @property
    def positions_per_frame(self) -> int:
        if not self.turns:
            return len(self.path)
        first = replace(self.path[0], azimuth=0)
        return next(
            (n for n, pose in enumerate(self.path) if replace(pose, azimuth=0) != first), len(self.path)
        )


@dataclass(frozen=True)
class Event:
    """Something worth keeping beside the data, such as a retried fault or a pause."""

    timestamp: float
    message: str


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    status: Literal["complete", "stopped", "failed"]
    frames: int
    """How many frames were acquired, whether or not they were recorded."""
    message: str = ""
