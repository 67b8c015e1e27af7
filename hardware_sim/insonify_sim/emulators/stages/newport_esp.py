"""A Newport ESP300, at the level of its bytes."""

import math
import re
import time
from dataclasses import dataclass
from typing import Any

from insonify_sim.bench import Bench, Emulator
from insonify_sim.carriage import Carriage
from insonify_sim.conditions import Faults
from insonify_sim.emulators.stages.controller import FAULTS, EmulatedController, Motor, mount, wired_axes

SILENCE_AFTER_LIMIT = 2.0
_COMMAND = re.compile(r"(\d{0,3})([A-Z]{2})(\?|[+-]|[+-]?(?:\d{1,12}\.?\d*|\.\d+)(?:E[+-]?\d\d?)?|)")
_QUEUE_DEPTH = 10
_INCH, _DEGREE = 0.0254, math.tau / 360
_UNIT_SIZES = (
    1e-3,
    1e-6,
    _INCH,
    _INCH / 1e3,
    _INCH / 1e6,
    _DEGREE,
    math.tau / 400,
    1.0,
    1e-3,
    1e-6,
)  # from 2
_SETTINGS = ("VA", "VU", "AC", "AG", "AU", "SL", "SR")


@dataclass
class _Axis(Motor):
    rotary: bool = False
    present: bool = True

    def power_on(self) -> None:
        self.forget()
        self.on = self.homing = False
        self.heading, self.unit_code = 0, 7 if self.rotary else 2
        values = (20, 360, 80, 80, 720, -720, 720) if self.rotary else (5, 100, 20, 20, 400, -150, 150)
        self.settings = {key: value * self.unit for key, value in zip(_SETTINGS, values, strict=True)}

    @property
    def unit(self) -> float:
        return _UNIT_SIZES[self.unit_code - 2] if self.unit_code >= 2 else self.step


class EspEmulator(EmulatedController):
    def __init__(self, bench: Bench, wiring: dict[str, Any], faults: Faults) -> None:
        super().__init__(bench, faults)
        self._axes = {n: _Axis(Carriage((0, 0), 0), 1e-7, present=False) for n in (1, 2, 3)}
        for name, table in wired_axes(wiring).items():
            rotary = name == "azimuth"
            step = 0.0005 * _DEGREE if rotary else 0.5e-6
            self._axes[table.get("axis", 1)] = _Axis(mount(bench, name, table), step, rotary=rotary)
        self._listen()

    def _power_on(self) -> None:
        self._input, self._commands, self._errors = "", list[str](), list[int]()
        self._silent_until = 0.0
        for axis in self._axes.values():
            axis.power_on()

    def _hear(self, data: bytes) -> None:
        *lines, rest = (self._input + data.decode("latin-1")).split("\r")
        self._input = rest[-1024:]
        self._commands += filter(
            None, ("".join(part.upper().split()) for line in lines for part in line.split(";"))
        )

    def _advance(self) -> float | None:
        while True:
            self._notice_arrivals()
            if (silence := self._silent_until - time.monotonic()) > 0:
                return silence
            if not self._commands:
                return None
            self._obey(self._commands.pop(0))
            if self._doomed and not any(motor.carriage.moving for motor in self._doomed):
                waiting = self._commands
                self.power_cycle()
                self._commands = waiting

    def _notice_arrivals(self) -> None:
        for number, axis in self._axes.items():
            if axis.heading and not axis.carriage.moving:
                if axis.carriage.at_switch:
                    self._fail(100 * number + (4 if axis.heading > 0 else 5))
                    self._silent_until = time.monotonic() + SILENCE_AFTER_LIMIT * self._delays
                elif axis.homing:
                    axis.zero = 0.0
                axis.heading, axis.homing = 0, False

    def _fail(self, code: int) -> None:
        self._errors = [*self._errors, code][:_QUEUE_DEPTH]

    def _obey(self, command: str) -> None:
        if not (match := _COMMAND.fullmatch(command)):
            return self._fail(6)
        digits, verb, argument = match.groups()
        if verb == "VE":
            self._say("ESP300 Version 3.08 09/09/02")
        elif verb in ("TE", "TB"):
            code = self._errors.pop(0) if self._errors else 0
            self._say(str(code) if verb == "TE" else f"{code},0,{'ERROR' if code else 'NO ERROR'}")
        elif verb == "TS":
            moving = sum(axis.carriage.moving << n - 1 for n, axis in self._axes.items())
            self._say(chr(0x40 | moving | any(axis.on for axis in self._axes.values()) << 4))
        elif verb == "AB":
            for number in self._axes:
                self._act(number, "MF", "")
        elif not digits:
            self._fail(37)
        elif int(digits) not in self._axes:
            self._fail(9)
        elif argument == "?" or verb in ("TP", "MD"):
            self._answer(int(digits), verb)
        elif code := self._act(int(digits), verb, argument):
            self._fail(code)
        return None

    def _answer(self, number: int, verb: str) -> None:
        axis = self._axes[number]
        answers = {
            "TP": f"{axis.count * axis.step / axis.unit:.5f}",
            "MD": str(int(not axis.heading)),
            "MO": str(int(axis.on)),
            "SN": str(axis.unit_code),
        }
        if verb not in answers:
            answers = {key: f"{value / axis.unit:.5f}" for key, value in axis.settings.items()}
            answers |= {"SU": f"{axis.step / axis.unit:.11f}", "ID": f"EMULATED-STAGE, SN{number}"}
        if verb in answers:
            self._say(answers[verb])
        else:
            self._fail(6)

    def _act(self, number: int, verb: str, argument: str) -> int:
        """Returns an error code, or 0."""
        axis, base = self._axes[number], 100 * number
        value = float(argument) if argument.strip("+-") else None
        if verb in ("ST", "MF"):
            aborted = axis.homing
            axis.carriage.stop()
            axis.heading, axis.homing, axis.on = 0, False, axis.on and verb == "ST"
            return base + 20 if aborted else 0
        if not axis.present:
            return base + 8
        if verb in ("PA", "PR", "MV", "OR"):
            return self._start(axis, base, verb, argument, value)
        if verb == "MO":
            axis.on = True
        elif verb == "WS":
            self._silent_until = (
                time.monotonic() + axis.carriage.seconds_left + (value or 0) / 1e3 * self._delays
            )
        elif verb == "DH":
            axis.zero = axis.carriage.position - (value or 0) * axis.unit
        elif verb != "SN" and verb not in _SETTINGS:
            return 6
        elif value is None:
            return 38
        elif verb == "SN":
            if value not in range(12):
                return base + 1
            axis.unit_code = int(value)
        elif verb not in ("SL", "SR") and value <= 0:
            return base + 1
        elif verb == "VA" and value * axis.unit > axis.settings["VU"] * (1 + 1e-9):
            return base + 10
        else:
            axis.settings[verb] = value * axis.unit
        return 0

    def _start(self, axis: _Axis, base: int, verb: str, argument: str, value: float | None) -> int:
        if not axis.on:
            return base + 13
        if axis.homing:
            return base + 30
        if verb == "OR":
            axis.carriage.move_to(0.0, axis.settings["VU"] / 2)
            axis.heading, axis.homing = 1, True
            return 0
        low, high = (round(axis.settings[key] / axis.step) for key in ("SL", "SR"))
        if verb == "MV":
            count = low if argument == "-" else high
        elif value is None:
            return 38
        else:
            count = round(value * axis.unit / axis.step) + (axis.count if verb == "PR" else 0)
        if not low <= count <= high:
            return base + (6 if count > high else 7)
        axis.heading = 1 if count >= axis.count else -1
        self._move([(axis, count, axis.settings["VA"])])
        return 0


EMULATOR = Emulator("newport-esp", EspEmulator, FAULTS)
