"""What a scan asks of instruments. One instrument may play several roles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from insonify_daq.instruments.axes import AxisOptions
from insonify_daq.model import Firing, Pulse, Sampling
from insonify_daq.options import Options


@dataclass(frozen=True)
class Traces:
    """One acquisition. The fields mean what they mean in a `Frame`."""

    samples: NDArray[Any]
    scale: float
    offset: float
    unit: str
    clipped: bool
    sampling: Sampling | None = None
    """When these very samples were taken, from a digitiser. The start may jitter from shot to shot."""


class ArrayController(Protocol):
    """Fires focal laws and digitises every receiving element. Element i is wired to channel i + 1."""

    @property
    def expected_sampling(self) -> Sampling:
        """From the options alone, for estimates."""

    @property
    def seconds_per_firing(self) -> float:
        """From the options alone, for estimates."""

    def program(self, firings: Sequence[Firing]) -> tuple[Sequence[Firing], Sampling]:
        """Load the firings of a frame. Returns them as they will really be fired, and the sampling.

        Each pulse comes in describing the probe alone, and goes out with the drive's part added.
        """

    def fire(self) -> Traces:
        """Acquire one frame: the traces of each firing in turn."""


class Pulser(Protocol):
    """Drives one transmitter, and triggers the digitiser."""

    @property
    def repetition_rate(self) -> float:
        """Shots a second, from the options: exact if it runs by itself, and an estimate if it is commanded."""

    def excitations(self, probe: Pulse) -> Sequence[Pulse]:
        """The pulses that it fires at each position: the probe's response with each drive's part added.

        It follows from the options alone, and touches nothing.
        """

    def set_up(self, probe: Pulse) -> None:
        """Apply every setting, with the output off."""

    def switch_on(self) -> None:
        """Called once the whole bench is set up. `Instrument.make_safe` switches it off, for long waits too."""

    def select(self, excitation: int) -> None:
        """Called before every acquisition. When it returns, no shot of another excitation is still to come."""

    def trigger(self, shots: int) -> None:
        """The digitiser is armed: fire so many shots. A pulser that runs by itself does nothing."""


class Digitiser(Protocol):
    """Records one channel on the pulser's trigger."""

    @property
    def averages(self) -> int:
        """How many triggers one acquisition takes."""

    @property
    def expected_sampling(self) -> Sampling:
        """From the options alone, for estimates. Each acquisition says what the sampling really was."""

    def set_up_digitiser(self, repetition_rate: float) -> None:
        """Apply every setting. The pulser's rate says how long an acquisition may rightly take."""

    def arm(self) -> None:
        """When it returns, the next trigger will be caught, and nothing from before can reach `read`."""

    def read(self) -> Traces:
        """Wait for the acquisition and fetch it: shape (1, time), with its sampling. Never one seen before."""


class Switch(Protocol):
    """Connects one of the probe's receivers to the digitiser."""

    @property
    def receiver_count(self) -> int:
        """How many receivers the options wire to it."""

    def connect_receiver(self, receiver: int) -> None:
        """Counted from 0. When it returns, that relay alone is closed and has settled."""


class Axis(Protocol):
    """One axis of a stage. Positions are the stage's own, in metres or radians.

    The scan applies the options' limits, origin, direction, run-up, settling and tolerance.
    """

    @property
    def options(self) -> AxisOptions: ...

    def travel(self) -> tuple[float, float]:
        """The limits that the controller itself knows. Infinite where it knows none."""

    def is_referenced(self) -> bool | None:
        """Whether its position means anything. False after a reset; None if the controller cannot tell."""

    def start_homing(self) -> None: ...

    def start_move(self, target: float) -> None:
        """At the options' speed. A move that the controller refuses raises, and does not block later ones."""

    def is_moving(self) -> bool:
        """Returns promptly. Raises `InstrumentError` if a limit switch, a stall or a reset ended the move."""

    def position(self) -> float:
        """As read back now."""


@dataclass(frozen=True)
class Roles:
    """The roles that an instrument plays, given its options."""

    array: ArrayController | None = None
    pulser: Pulser | None = None
    digitiser: Digitiser | None = None
    switch: Switch | None = None
    axes: Mapping[str, Axis] = field(default_factory=dict)
    """By the names x, y, z and azimuth."""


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

    def make_safe(self) -> str | None:
        """Stop firing and moving, whatever was interrupted, reconnecting if that is needed.

        Returns what the operator must still do by hand, if anything.
        """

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
    example: str = ""
    """TOML for the instrument's table that works with its emulator. The contract suite runs on it."""
