"""What the drivers of serial motion controllers share: their table's rules, and the life of the link."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.axes import AXIS_NAMES
from insonify_daq.instruments.links import connected
from insonify_daq.instruments.links.addresses import SerialAddress, required
from insonify_daq.instruments.links.serial import SerialLink
from insonify_daq.instruments.roles import Axis, Roles
from insonify_daq.options import Options, Time
from insonify_daq.units import format_quantity


class ControllerOptions(Options):
    """A driver adds its axes to these, as optional tables."""

    address: SerialAddress | None = None
    """Its serial port, such as "COM3" or "/dev/ttyUSB0", or "socket://host:port"."""
    timeout: Time = Field(3.0, gt=0, le=600)
    """The longest wait for a reply."""

    @property
    def axes(self) -> dict[str, Any]:
        """The axes' tables that the setup has, by name."""
        return {name: axis for name in AXIS_NAMES if (axis := getattr(self, name, None)) is not None}

    @model_validator(mode="after")
    def _check_some_axis(self) -> Self:
        if not self.axes:
            names = ", ".join(name for name in AXIS_NAMES if name in type(self).model_fields)
            raise InputError(f"A stage needs at least one axis. Add a table named one of: {names}.")
        return self


def check_distinct(motors: Mapping[str, str]) -> None:
    """Refuses a setup in which two axes name one motor."""
    owners: dict[str, str] = {}
    for name, motor in motors.items():
        if owners.setdefault(motor, name) != name:
            raise InputError(f"{owners[motor]} and {name} are both {motor}. Give each its own.")


def check_within(travel: tuple[float, float], target: float, unit: str, motor: str) -> None:
    """Refuses a target beyond the controller's own limits, which some would cut short or lock up over."""
    if not travel[0] - 1e-12 <= target <= travel[1] + 1e-12:
        low, high, wanted = (format_quantity(value, unit) for value in (*travel, target))
        raise InstrumentError(
            f"A move of {motor} to {wanted} is refused: the controller allows {low} to {high}. "
            "Check the axis's limits and origin."
        )


class SerialController(ABC):
    """An `Instrument`, given how to open, greet and stop one kind of controller."""

    def __init__(self, device: str, options: ControllerOptions, axes: Mapping[str, Axis]) -> None:
        self.roles = Roles(axes=axes)
        self._device, self._address, self._timeout = device, options.address, options.timeout
        self._open_link: SerialLink | None = None
        self._recognised = False

    @abstractmethod
    def _open(self, address: str) -> SerialLink: ...

    @abstractmethod
    def _greet(self) -> None:
        """Get in step, check the identity and read what the axes need. Sets `_recognised`."""

    @abstractmethod
    def _stop(self) -> None: ...

    @property
    def _link(self) -> SerialLink:
        return connected(self._open_link, self._device)

    def connect(self) -> None:
        self._reopen()
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    def make_safe(self) -> None:
        if not self._recognised:  # whatever is at that address, nothing has set it moving
            return
        was_open = self._open_link is not None
        try:
            self._stop()
        except PassingFaultError:
            try:
                self._reopen()
                self._stop()
            finally:
                if not was_open:
                    self.close()

    def close(self) -> None:
        link, self._open_link = self._open_link, None
        if link is not None:
            link.close()

    def _reopen(self) -> None:
        self.close()
        self._open_link = self._open(required(self._address, self._device, "COM3"))

    def _read_line(self, timeout: float) -> str:
        return self._link.read_until(b"\n", timeout, 1024).decode("ascii", "replace").strip()

    def _out_of_step(self, reply: object) -> PassingFaultError:
        return PassingFaultError(
            f"The {self._device} answered out of step, with {reply!r:.100}. Check its cable, and that no "
            "other program uses it."
        )

    def _stranger(self, reply: str) -> InstrumentError:
        return InstrumentError(
            f"Expected a {self._device} at {self._address}, but the answer was {reply[:80]!r}. Check the "
            "address and the baud rate."
        )
