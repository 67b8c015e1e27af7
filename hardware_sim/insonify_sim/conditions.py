"""The `[simulator]` table of a setup: how the emulated instruments behave, and the faults that they inject."""

import threading
from collections import Counter
from typing import Literal, Protocol, Self

from pydantic import Field

from insonify_daq.options import Angle, Length, Options

FaultKind = Literal[
    "cut-block", "stale-reply", "missed-trigger", "dropped-connection", "reset", "limit-switch"
]


class Fault(Options):
    """A fault to inject."""

    instrument: str
    """The instrument's name in the setup."""
    kind: FaultKind
    """What goes wrong."""
    after: int = Field(0, ge=0)
    """How many of the instrument's acquisitions, moves or switchings go well first."""
    times: int = Field(1, ge=1)
    """How many in a row then go wrong."""


class Conditions(Options):
    """How the emulated instruments behave. Only the simulator reads it."""

    delays: bool = True
    """Whether moves, relays and triggers take their real time."""
    backlash: Length = Field(0.0, ge=0)
    """The play in each linear stage."""
    rotary_backlash: Angle = Field(0.0, ge=0)
    """The play in a rotary stage."""
    faults: tuple[Fault, ...] = ()
    """Faults to inject."""


class Faults(Protocol):
    """One instrument's faults. Its emulator asks at each acquisition, move or switching."""

    def due(self, kind: FaultKind) -> bool:
        """Counts one chance for this kind of fault, and says whether it is to happen."""


class FaultPlan:
    """`Faults` as a setup lists them, or as a test adds them."""

    def __init__(self, faults: tuple[Fault, ...] = ()) -> None:
        self._faults = list(faults)
        self._chances: Counter[str] = Counter()
        self._lock = threading.Lock()
        self.injected: Counter[str] = Counter()

    def add(self, kind: FaultKind, after: int = 0, times: int = 1) -> Self:
        """Inject a fault `after` so many more chances."""
        with self._lock:
            self._faults.append(
                Fault(instrument="", kind=kind, after=self._chances[kind] + after, times=times)
            )
        return self

    def due(self, kind: FaultKind) -> bool:
        with self._lock:
            chance = self._chances[kind]
            self._chances[kind] += 1
            due = any(f.kind == kind and f.after <= chance < f.after + f.times for f in self._faults)
            self.injected[kind] += due
            return due
