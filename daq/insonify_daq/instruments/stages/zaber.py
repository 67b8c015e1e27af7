"""Zaber stages, over their ASCII protocol. Each command carries an id, so a stale reply is never believed."""

import math
import os
import re
import time
from dataclasses import dataclass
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
from insonify_daq.options import Angle, Length
from insonify_daq.units import format_quantity

_REPLY = re.compile(r"@((\d\d) (\d) (\d\d) (OK|RJ) (IDLE|BUSY) (\S\S) ([^:]*))(?::([0-9A-F]{2}))?")
_SPEED_FACTOR = 1.6384
_UNREFERENCED = {"WR", "WH"}
_POSITION_IN_DOUBT = {*_UNREFERENCED, "WL", "FS", "FE", "FQ"}
_FAULTS = {
    "WR": "has no reference position, as after a reset",
    "WH": "has not been homed",
    "WL": "hit a limit switch",
    "FE": "has a limit switch error",
    "FS": "stalled",
    "FQ": "has an encoder error",
    "FH": "was stopped by the emergency stop",
    "FV": "has a supply voltage out of range",
    "FD": "has its driver disabled",
    "FO": "has its driver disabled",
    "FM": "has an overheated motor",
    "FF": "has a critical error",
}


class ZaberLinearAxis(LinearAxis):
    """A linear Zaber stage."""

    device: int = Field(1, ge=1, le=99)
    """The device's number on the chain."""
    axis: int = Field(1, ge=1, le=9)
    """The axis's number on that device."""
    microstep_size: Length = Field(ge=1e-12)
    """From the stage's data sheet. The device cannot be asked for it."""
    resolution: int = Field(64, ge=1, le=256)
    """The microsteps per step for which that size holds. A device that is set otherwise is refused."""


class ZaberRotaryAxis(RotaryAxis):
    """A rotary Zaber stage."""

    device: int = Field(1, ge=1, le=99)
    """The device's number on the chain."""
    axis: int = Field(1, ge=1, le=9)
    """The axis's number on that device."""
    microstep_size: Angle | None = Field(None, ge=1e-12)
    """Needed only if the device does not say how many microsteps make a turn."""
    resolution: int = Field(64, ge=1, le=256)
    """The microsteps per step for which that size holds, if it is needed."""


class ZaberOptions(ControllerOptions):
    """A chain of Zaber devices that speak the ASCII protocol."""

    baud_rate: Literal[9600, 19200, 38400, 57600, 115200] = 115200
    """As set in the devices."""
    x: ZaberLinearAxis | None = None
    """The stage that moves along x."""
    y: ZaberLinearAxis | None = None
    """The stage that moves along y."""
    z: ZaberLinearAxis | None = None
    """The stage that moves along z."""
    azimuth: ZaberRotaryAxis | None = None
    """The stage that turns."""

    @model_validator(mode="after")
    def _check_motors(self) -> Self:
        check_distinct({name: f"device {axis.device}, axis {axis.axis}" for name, axis in self.axes.items()})
        return self


@dataclass(frozen=True)
class _Reply:
    accepted: bool
    busy: bool
    flag: str
    data: str


def _checksum(text: str) -> str:
    return f"{-sum(text.encode()) % 256:02X}"


class ZaberChain(SerialController):
    """An `Instrument` with axes on one or more devices."""

    def __init__(self, options: ZaberOptions) -> None:
        self._axes = {name: _ZaberAxis(self, axis) for name, axis in options.axes.items()}
        super().__init__("Zaber stage", options, self._axes)
        self._baud_rate = options.baud_rate
        self._id = os.urandom(1)[0] % 100  # unlikely to be where an earlier process left off
        self._identity = ""

    def report(self) -> Report:
        settings, unverified = dict[str, str](), dict[str, str]()
        for name, axis in self._axes.items():
            settings |= {f"{name}.{key}": value for key, value in axis.read().items()}
            step = format_quantity(axis.step, axis.options.unit)
            (settings if axis.step_was_read else unverified)[f"{name}.microstep_size"] = step
        return Report(self._identity, settings, unverified)

    def ask(self, device: int, axis: int, command: str) -> _Reply:
        return self._await(self._send(device, axis, command))

    def _send(self, device: int, axis: int, command: str) -> tuple[int, int, int]:
        self._id = (self._id + 1) % 100
        text = f"{device} {axis} {self._id:02} {command}".rstrip()
        self._link.write(f"/{text}:{_checksum(text)}\n".encode("ascii"), self._timeout)
        return device, axis, self._id

    def _await(self, sent: tuple[int, int, int]) -> _Reply:
        """Skips alerts, information and replies to anything else."""
        deadline, foreign = time.monotonic() + self._timeout, ""
        while True:
            try:
                line = self._read_line(max(deadline - time.monotonic(), 0.001))
                match = _REPLY.fullmatch(line)
                if match and tuple(map(int, match.group(2, 3, 4))) == sent:
                    break
                if time.monotonic() > deadline:
                    raise self._out_of_step(line)
            except PassingFaultError as error:
                if foreign and not self._recognised:
                    raise self._stranger(foreign) from None
                raise PassingFaultError(f"Device {sent[0]} did not answer. {error}") from None
            if not match and not line.startswith(("!", "#")):
                foreign = line or foreign
        if match[9] not in (None, _checksum(match[1])):
            raise PassingFaultError(f"A reply from the Zaber stage was damaged: {line!r}. Check its cable.")
        return _Reply(match[5] == "OK", match[6] == "BUSY", match[7], match[8].strip())

    def _open(self, address: str) -> SerialLink:
        return SerialLink(address, self._baud_rate, device=self._device, timeout=self._timeout)

    def _greet(self) -> None:
        self._link.discard()
        identities = []
        for device in sorted({axis.options.device for axis in self._axes.values()}):
            self.ask(device, 0, "")  # if a stale reply shares this id, nothing has been learnt from it
            self._recognised = True
            replies = {
                key: self.ask(device, 0, f"get {key}") for key in ("deviceid", "system.serial", "version")
            }
            facts = ", ".join(f"{key} {reply.data}" for key, reply in replies.items() if reply.accepted)
            identities.append(f"Zaber device {device} ({facts})")
        self._identity = "; ".join(identities)
        for axis in self._axes.values():
            axis.learn()

    def _stop(self) -> None:
        # All are told before any is waited for, so that a silent device keeps no other moving.
        motors = [(axis.options.device, axis.options.axis) for axis in self._axes.values()]
        unconfirmed = {self._send(*motor, "stop") for motor in motors}
        deadline = time.monotonic() + self._timeout
        while unconfirmed:
            line = self._read_line(max(deadline - time.monotonic(), 0.001))
            if match := _REPLY.fullmatch(line):
                unconfirmed.discard((int(match[2]), int(match[3]), int(match[4])))
            if unconfirmed and time.monotonic() > deadline:
                raise self._out_of_step(line)


class _ZaberAxis:
    def __init__(self, chain: ZaberChain, options: ZaberLinearAxis | ZaberRotaryAxis) -> None:
        self.options = options
        self.step, self.step_was_read = options.microstep_size or 1.0, False
        self._chain, self._name = chain, f"Zaber device {options.device}, axis {options.axis}"
        self._travel = (-math.inf, math.inf)
        self._speed_set = self._homing = self._was_referenced = False

    def learn(self) -> None:
        options, self._speed_set = self.options, False
        low, high = self._get("limit.min"), self._get("limit.max")
        turn = self._ask("get limit.cycle.dist")
        per_turn = self._integer(turn) if turn.accepted else 0
        self.step_was_read = per_turn > 0
        if self.step_was_read:
            self.step = math.tau / per_turn
            if options.unit != "rad":
                raise InstrumentError(f"{self._name} is a rotary stage. Check the device and axis numbers.")
            if not math.isclose(options.microstep_size or self.step, self.step, rel_tol=1e-3):
                raise InstrumentError(
                    f"{self._name} has {per_turn} microsteps in a turn, which its microstep_size "
                    "contradicts. Leave microstep_size out."
                )
        elif options.microstep_size is None:
            raise InstrumentError(
                f"{self._name} does not say how many microsteps make a turn. Check that it is a rotary "
                "stage, and give its microstep_size."
            )
        elif (found := self._ask("get resolution")).accepted and self._integer(found) != options.resolution:
            raise InstrumentError(
                f"{self._name} is set to {found.data} microsteps per step, but the setup's microstep_size is "
                f"for {options.resolution}. Give resolution = {found.data} and the size that goes with it."
            )
        self._travel = low * self.step, high * self.step

    def read(self) -> dict[str, str]:
        unit = self.options.unit
        return {
            "speed": format_quantity(self._get("maxspeed") / _SPEED_FACTOR * self.step, f"{unit}/s"),
            "travel": ":".join(format_quantity(end, unit) for end in self._travel),
        }

    def travel(self) -> tuple[float, float]:
        return self._travel

    def is_referenced(self) -> bool:
        referenced = not self._flags(self._ask("")) & _POSITION_IN_DOUBT
        self._was_referenced |= referenced
        return referenced

    def start_homing(self) -> None:
        self._speed_set = self._was_referenced = False
        self._command("home")
        self._homing = True

    def start_move(self, target: float) -> None:
        check_within(self._travel, target, self.options.unit, self._name)
        self._homing = False
        if not self._speed_set:
            self._check(self._ask(""))
            speed = round(self.options.speed / self.step * _SPEED_FACTOR)
            if self._get("maxspeed") != speed:  # the device may store it, so it is written only when needed
                self._command(f"set maxspeed {speed}")
                if self._get("maxspeed") != speed:
                    raise InstrumentError(
                        f"{self._name} did not take the speed. Choose another in the setup."
                    )
            self._speed_set = True
        self._check(self._command(f"move abs {round(target / self.step)}"))

    def is_moving(self) -> bool:
        reply = self._ask("")
        if self._homing and reply.busy:  # homing is what clears the flags
            return True
        if self._homing or self._was_referenced:
            self._homing = False
            self._check(reply)
        return reply.busy

    def position(self) -> float:
        reply = self._command("get pos")
        if self._was_referenced and self._flags(reply) & _UNREFERENCED:
            self._check(reply)
        return self._integer(reply) * self.step

    def _ask(self, command: str) -> _Reply:
        return self._chain.ask(self.options.device, self.options.axis, command)

    def _command(self, command: str) -> _Reply:
        reply = self._ask(command)
        if not reply.accepted:
            if command.startswith("move"):
                self._check(reply)
            raise InstrumentError(
                f"{self._name} refused {command!r} with {reply.data}. Check the axis's number, limits, speed "
                "and microstep_size, and that it is not parked."
            )
        return reply

    def _get(self, setting: str) -> int:
        return self._integer(self._command(f"get {setting}"))

    def _integer(self, reply: _Reply) -> int:
        try:
            return int(reply.data)
        except ValueError:
            raise PassingFaultError(
                f"{self._name} gave {reply.data!r} for a number. Check its cable."
            ) from None

    def _flags(self, reply: _Reply) -> set[str]:
        """A reply shows only the gravest flag, and a harmless warning may hide a lost reference."""
        if reply.flag == "--" or reply.flag.startswith("N"):
            return set()
        return {reply.flag, *self._ask("warnings").data.split()}

    def _check(self, reply: _Reply) -> None:
        faults = sorted(flag for flag in self._flags(reply) if flag in _FAULTS or flag.startswith("F"))
        if faults:
            if reply.busy:
                self._ask("stop")
            causes = " and ".join(f"{_FAULTS.get(flag, 'has a fault')} ({flag})" for flag in faults)
            raise InstrumentError(
                f"{self._name} {causes}. Check the stage, then home it. If the flag stays, clear it with "
                "Zaber's own software."
            )
        self._was_referenced = True


_EXAMPLE = """\
x = { device = 1, microstep_size = "0.15625um", limits = "0mm:50mm", speed = "20mm/s", home = true }
azimuth = { device = 2, limits = "-360deg:360deg", speed = "80deg/s", home = true }
"""

DRIVER = Driver("zaber-ascii", "Zaber linear and rotary stages", ZaberOptions, ZaberChain, _EXAMPLE)
