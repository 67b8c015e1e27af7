"""What a scan asks of instruments. One instrument may play several roles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from insonify_daq.model import Firing
from insonify_daq.options import Options


@dataclass(frozen=True)
class Sampling:
    """When an instrument takes its samples, on the trigger's clock."""

    frequency: float
    count: int
    start_time: float


@dataclass(frozen=True)
class Traces:
    """One acquisition. The fields mean what they mean in a `Frame`."""

    samples: NDArray[Any]
    scale: float
    offset: float
    unit: str
    clipped: bool
    time_offset: float = 0.0


class ArrayController(Protocol):
    """Fires focal laws and digitises every receiving element. Element i is wired to channel i + 1."""

    def program(self, firings: Sequence[Firing]) -> tuple[Sequence[Firing], Sampling]:
        """Load the firings of a frame. Returns them as they will really be fired, and the sampling.

        Each pulse comes in describing the probe alone, and goes out with the drive's part added.
        """

    def fire(self) -> Traces:
        """Acquire one frame: the traces of each firing in turn."""


@dataclass(frozen=True)
class Roles:
    """The roles that an instrument plays, given its options."""

    array: ArrayController | None = None


@dataclass(frozen=True)
class Report:
    """What an instrument says of itself. See `InstrumentRecord`."""

    identity: str
    settings: dict[str, str]
    unverified: dict[str, str]


class Instrument(Protocol):
    """A driver's handle on one device. Making it checks the options but touches nothing."""

    @property
    def roles(self) -> Roles: ...

    def connect(self) -> None:
        """Open the link, discard anything stale, and check that this is the right kind of device.

        Nothing fires or moves. After a `PassingFaultError` the scan calls `close` and `connect`, and
        sets the roles up again.
        """

    def report(self) -> Report: ...

    def make_safe(self) -> None:
        """Stop firing and moving, whatever was interrupted, reconnecting if that is needed."""

    def close(self) -> None:
        """Close the link. Never raises, and may be called at any time."""


@dataclass(frozen=True)
class Driver:
    """A driver, as a plugin registers it. A setup names it with `driver = "<name>"`."""

    name: str
    summary: str
    options: type[Options]
    """The other keys of the instrument's table. `address`, if there is one, has no default."""
    create: Callable[[Any], Instrument]
