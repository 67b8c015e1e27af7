"""Newport ESP300 and ESP301 motion controllers.

Commands are not acknowledged and most replies are bare numbers, so every exchange ends by asking for the
version. A reply too many or too few then shows before any of them is believed.
"""

import math
import re
import time
from typing import Literal, Self

from pydantic import Field, model_validator

from insonify_daq.errors import InstrumentError, PassingFaultError
from insonify_daq.instruments.axes import LinearAxis, RotaryAxis
from insonify_daq.instruments.links.serial import SerialLink
from insonify_daq.instruments.roles import Driver, Report
from insonify_daq.instruments.stages.controller import (
    ControllerOptions,
    SerialController,
    check_distinct,
    check_within,
)
from insonify_daq.options import Time
from insonify_daq.units import format_quantity

_VERSION = re.compile(r"ESP30[01]\b")
_MOST_ERRORS = 100
_UNITS = {  # by the answer to SN?: name, size, and the SI unit of that size
    2: ("mm", 1e-3, "m"),
    3: ("µm", 1e-6, "m"),
    4: ("inch", 25.4e-3, "m"),
    5: ("milli-inch", 25.4e-6, "m"),
    6: ("micro-inch", 25.4e-9, "m"),
    7: ("degree", math.pi / 180, "rad"),
    8: ("gradian", math.pi / 200, "rad"),
    9: ("radian", 1.0, "rad"),
    10: ("mrad", 1e-3, "rad"),
    11: ("µrad", 1e-6, "rad"),
}
_GENERAL_ERRORS = {
    4: "the emergency stop is on",
    6: "no such command",
    7: "a value is out of range",
    8: "a cable's interlock is open",
    9: "no such axis",
    27: "the command is not allowed",
}
_AXIS_ERRORS = {
    1: "was given a value out of range",
    2: "has an amplifier fault",
    3: "stalled (following error)",
    4: "hit its positive limit switch",
    5: "hit its negative limit switch",
    6: "refused to pass its positive software limit",
    7: "refused to pass its negative software limit",
    8: "has no stage connected",
    10: "refused the speed",
    11: "refused the acceleration",
    13: "has its motor off, as after a reset, so its position may be lost and it needs homing",
    20: "did not finish homing",
    30: "is still homing",
}


class EspLinearAxis(LinearAxis):
    """A linear stage on an ESP controller."""

    axis: int = Field(1, ge=1, le=3)
    """The controller's axis that it is plugged into."""
    home_mode: int | None = Field(None, ge=0, le=6)
    """The number that the OR command takes. By default, the controller's own choice."""


class EspRotaryAxis(RotaryAxis):
    """A rotary stage on an ESP controller."""

    axis: int = Field(1, ge=1, le=3)
    """The controller's axis that it is plugged into."""
    home_mode: int | None = Field(None, ge=0, le=6)
    """The number that the OR command takes. By default, the controller's own choice."""


class EspOptions(ControllerOptions):
    """A Newport ESP300 or ESP301 motion controller."""

    timeout: Time = Field(6.0, gt=0, le=600)
    """The longest wait for a reply. The controller is silent for up to 5 s after a limit switch."""
    baud_rate: Literal[19200, 921600] = 19200
    """19200 for RS-232, or 921600 for the ESP301's USB port."""
    x: EspLinearAxis | None = None
    """The stage that moves along x."""
    y: EspLinearAxis | None = None
    """The stage that moves along y."""
    z: EspLinearAxis | None = None
    """The stage that moves along z."""
    azimuth: EspRotaryAxis | None = None
    """The stage that turns."""

    @model_validator(mode="after")
    def _check_motors(self) -> Self:
        check_distinct({name: f"axis {axis.axis}" for name, axis in self.axes.items()})
        return self


class Esp(SerialController):
    """An `Instrument` with up to three axes."""

    def __init__(self, options: EspOptions) -> None:
        self._axes = {name: _EspAxis(self, axis) for name, axis in options.axes.items()}
        super().__init__("Newport ESP controller", options, self._axes)
        self._baud_rate = options.baud_rate
        self._version = ""
        self._in_step = False

    def report(self) -> Report:
        settings = {
            f"{name}.{key}": value for name, axis in self._axes.items() for key, value in axis.read().items()
        }
        return Report(self._version, settings, {})

    def ask(self, *lines: str) -> list[str]:
        """Send lines, and return the replies to those that are queries."""
        if not self._in_step:
            self._resynchronise()
        self._in_step = False
        self._write(*lines, "VE?")
        replies, expected = list[str](), sum(line.endswith("?") for line in lines)
        while not _VERSION.match(reply := self._read_line(self._timeout)):
            replies.append(reply)
            if len(replies) > expected:
                break
        if len(replies) != expected:
            raise self._out_of_step(replies)
        self._in_step = True
        return replies

    def numbers(self, *lines: str) -> list[float]:
        replies = self.ask(*lines)
        try:
            numbers = [float(reply) for reply in replies]
        except ValueError:
            numbers = [math.nan]
        if not all(map(math.isfinite, numbers)):
            raise self._out_of_step(replies)
        return numbers

    def checked(self, *lines: str) -> list[float]:
        """Like `numbers`, but raises what the error queue then holds, and empties it."""
        *numbers, error = self.numbers(*lines, "TE?")
        if error:
            causes = "; ".join(map(_explain, dict.fromkeys([int(error), *self._take_errors()])))
            raise InstrumentError(f"The ESP controller reports: {causes}. Check the stage and its setup.")
        return numbers

    def _take_errors(self) -> list[int]:
        errors: list[int] = []
        while len(errors) < _MOST_ERRORS and (error := self.numbers("TE?")[0]):
            errors.append(int(error))
        return errors

    def _open(self, address: str) -> SerialLink:
        self._in_step = False
        return SerialLink(address, self._baud_rate, device=self._device, timeout=self._timeout, rts_cts=True)

    def _greet(self) -> None:
        self._resynchronise()
        self._recognised = True
        self._take_errors()
        for axis in self._axes.values():
            axis.learn()

    def _stop(self) -> None:
        # ST for each axis, because AB may turn the motors off. It goes out before any reply is waited for.
        self._write(*(line for axis in self._axes.values() for line in axis.stop_lines()))
        self._resynchronise()
        self._take_errors()

    def _write(self, *lines: str) -> None:
        self._link.write("".join(f"{line}\r" for line in lines).encode("ascii"), self._timeout)

    def _resynchronise(self) -> None:
        """Skip to two versions and a number, which the end of no ordinary exchange looks like."""
        self._link.discard()
        self._write("VE?", "VE?", "1SN?")
        deadline, heard = time.monotonic() + self._timeout, list[str]()
        while [bool(_VERSION.match(line)) for line in heard[-3:]] != [True, True, False]:
            try:
                heard = [*heard[-2:], self._read_line(max(deadline - time.monotonic(), 0.001))]
                if time.monotonic() > deadline:
                    raise self._out_of_step(heard)
            except PassingFaultError:
                if heard and not self._recognised and not any(map(_VERSION.match, heard)):
                    raise self._stranger(heard[0]) from None
                raise
        self._version, self._in_step = heard[-2], True


def _explain(code: int) -> str:
    axis, reason = divmod(code, 100)
    text = (
        f"axis {axis} {_AXIS_ERRORS.get(reason, 'failed')}" if axis else _GENERAL_ERRORS.get(code, "a fault")
    )
    return f"{text} (error {code})"


class _EspAxis:
    """Only homing turns a motor on. The controller starts with them off, so one that is off shows a reset."""

    def __init__(self, controller: Esp, options: EspLinearAxis | EspRotaryAxis) -> None:
        self.options = options
        self._controller, self._number = controller, options.axis
        self._unit_name, self._unit = "", 1.0
        self._travel = (-math.inf, math.inf)
        self._speed_set = self._was_on = self._homing = self._homing_unfinished = self._homed = False
        self._off_until_homed = False

    def learn(self) -> None:
        n, self._speed_set = self._number, False
        code, low, high, fastest = self._controller.checked(f"{n}SN?", f"{n}SL?", f"{n}SR?", f"{n}VU?")
        self._unit_name, self._unit, si = _UNITS.get(int(code), ("encoder counts or motor steps", 1.0, ""))
        if si != self.options.unit:
            raise InstrumentError(
                f"Axis {n} of the ESP controller is set to count in {self._unit_name}. Check the axis's "
                f"number, or set its unit to {'mm' if self.options.unit == 'm' else 'degrees'} there."
            )
        self._travel = low * self._unit, high * self._unit
        if self.options.speed > fastest * self._unit * (1 + 1e-9):
            raise InstrumentError(
                f"Axis {n} of the ESP controller moves at {fastest:g} {self._unit_name}/s at most. "
                "Lower its speed in the setup."
            )

    def read(self) -> dict[str, str]:
        n, unit = self._number, self.options.unit
        stage, speed, step = self._controller.ask(f"{n}ID?", f"{n}VA?", f"{n}SU?")
        return {
            "stage": stage,
            "unit": self._unit_name,
            "speed": f"{speed} {self._unit_name}/s",
            "resolution": f"{step} {self._unit_name}",
            "travel": ":".join(format_quantity(end, unit) for end in self._travel),
        }

    def stop_lines(self) -> list[str]:
        # A motor left on after half a homing would look referenced to the next process.
        self._homing = False
        return [f"{self._number}ST", *[f"{self._number}MF"] * self._off_until_homed]

    def travel(self) -> tuple[float, float]:
        return self._travel

    def is_referenced(self) -> bool | None:
        if self._homing:
            self.is_moving()
        (on,) = self._controller.numbers(f"{self._number}MO?")
        self._was_on |= bool(on)
        self._homed &= bool(on)
        return False if not on or self._homing_unfinished else (self._homed or None)

    def start_homing(self) -> None:
        n, mode = self._number, self.options.home_mode
        self.learn()  # a reset brings the stored unit back
        self._off_until_homed |= not self._controller.numbers(f"{n}MO?")[0]
        self._homing_unfinished, self._homed = True, False
        self._controller.checked(f"{n}MO", f"{n}OR{'' if mode is None else mode}")
        self._homing = self._was_on = True

    def start_move(self, target: float) -> None:
        n = self._number
        check_within(self._travel, target, self.options.unit, f"axis {n}")
        if not self._speed_set:
            self._controller.checked(f"{n}VA{self._decimal(self.options.speed)}")
            self._speed_set = True
        self._controller.checked(f"{n}PA{self._decimal(target)}")
        self._was_on = True

    def is_moving(self) -> bool:
        homing, self._homing = self._homing, False  # an error on the way must not leave it looking homed
        done, on = self._controller.checked(f"{self._number}MD?", f"{self._number}MO?")
        self._check_on(on)
        if homing and done:
            self._homed, self._homing_unfinished, self._off_until_homed = True, False, False
        self._homing = homing and not done
        return not done

    def position(self) -> float:
        position, on = self._controller.numbers(f"{self._number}TP?", f"{self._number}MO?")
        self._check_on(on)
        return position * self._unit

    def _check_on(self, on: float) -> None:
        if self._was_on and not on:
            self._homed = False
            raise InstrumentError(
                f"The motor of axis {self._number} has gone off: the ESP controller was reset or has "
                "tripped, and the position may be lost. Home the stage."
            )

    def _decimal(self, value: float) -> str:
        return f"{value / self._unit:.8f}".rstrip("0").rstrip(".")


_EXAMPLE = """\
x = { axis = 1, limits = "-50mm:50mm", speed = "20mm/s", home = true }
azimuth = { axis = 2, limits = "-360deg:360deg", speed = "80deg/s", home = true }
"""

DRIVER = Driver("newport-esp", "Newport ESP300 or ESP301 motion controller", EspOptions, Esp, _EXAMPLE)
