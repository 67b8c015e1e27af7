"""A chain of Zaber devices, at the level of its bytes."""

import math
import re
from dataclasses import dataclass
from typing import Any

from insonify_sim.bench import Bench, Emulator
from insonify_sim.conditions import Faults
from insonify_sim.emulators.stages.controller import FAULTS, EmulatedController, Motor, mount, wired_axes

_PACKET = 80
_SPEED_UNITS = 1.6384
_FLAGS = ("WL", "WR", "NI")  # the gravest first
_INTEGER = re.compile(r"-?\d+", re.ASCII)


class _RejectedError(Exception):
    """Its argument is the word that an RJ reply carries."""


@dataclass
class _Axis(Motor):
    rotary: bool = False
    resolution: int = 64

    def __post_init__(self) -> None:
        reach = round((2 * math.tau if self.rotary else 0.15) / self.step)
        self.fastest = math.tau if self.rotary else 0.1
        self.settings = {
            "limit.min": -reach,
            "limit.max": reach,
            "limit.cycle.dist": round(math.tau / self.step) if self.rotary else 0,
            "resolution": self.resolution,
            "maxspeed": round(self.fastest / 10 / self.step * _SPEED_UNITS),
            "accel": 205,
        }
        self.flags: set[str] = set()
        self.activity = ""


class ZaberEmulator(EmulatedController):
    def __init__(self, bench: Bench, wiring: dict[str, Any], faults: Faults) -> None:
        super().__init__(bench, faults)
        self._devices: dict[int, dict[int, _Axis]] = {}
        for name, table in wired_axes(wiring).items():
            rotary = name == "azimuth"
            step = table.get("microstep_size") or (math.tau / 1_536_000 if rotary else 0.15625e-6)
            axis = _Axis(
                mount(bench, name, table), step, rotary=rotary, resolution=table.get("resolution", 64)
            )
            self._devices.setdefault(table.get("device", 1), {})[table.get("axis", 1)] = axis
        self._axes = [axis for device in self._devices.values() for axis in device.values()]
        self._listen()

    def _power_on(self) -> None:
        self._input = ""
        for axis in self._axes:
            axis.forget()
            axis.flags, axis.activity = {"WR"}, ""

    def _advance(self) -> None:
        for axis in self._axes:
            if axis.activity and not axis.carriage.moving:
                if axis.carriage.at_switch:
                    axis.flags.add("WL")
                elif axis.activity == "home":
                    axis.zero, axis.flags = 0.0, set()
                axis.activity = ""

    def _hear(self, data: bytes) -> None:
        *lines, rest = re.split("[\r\n]", self._input + data.decode("latin-1"))
        self._input = rest[: _PACKET + 1]
        for line in lines:
            text, colon, checksum = line[1:].partition(":")
            damaged = colon and checksum.upper() != f"{(256 - sum(map(ord, text))) & 0xFF:02X}"
            if line.startswith("/") and len(line) <= _PACKET and not damaged:
                self._catch_up()
                self._dispatch(text.split())

    def _dispatch(self, words: list[str]) -> None:
        numbers: list[int] = []
        while words and len(numbers) < 3 and words[0].isdecimal():
            numbers.append(int(words.pop(0)))
        device, number = [*numbers, 0, 0][:2]
        tag = f" {numbers[2]:02}" if len(numbers) == 3 else ""
        for address, fitted in sorted(self._devices.items()):
            if device not in (0, address):
                continue
            axes = [axis for n, axis in sorted(fitted.items()) if number in (0, n)]
            try:
                if not axes:
                    raise _RejectedError("BADAXIS")
                verdict, data = "OK", self._obey(address, number, axes, words)
            except _RejectedError as rejection:
                verdict, data = "RJ", str(rejection)
            state = "BUSY" if any(axis.activity for axis in axes) else "IDLE"
            self._say(f"@{address:02} {number}{tag} {verdict} {state} {[*_active(axes), '--'][0]} {data}")

    def _obey(self, address: int, number: int, axes: list[_Axis], words: list[str]) -> str:
        identity = {
            "deviceid": 0,
            "system.serial": 1000 + address,
            "version": "7.00",
            "system.axiscount": max(self._devices[address]),
        }
        match words:
            case []:
                pass
            case ["get", name] if name in identity:
                if number:
                    raise _RejectedError("DEVICEONLY")
                return str(identity[name])
            case ["get", name]:
                return " ".join(str(_setting(axis, name)) for axis in axes)
            case ["warnings"] | ["warnings", "clear"]:
                flags = _active(axes)
                for axis in axes if "clear" in words else ():
                    axis.flags &= {"WR"}
                return " ".join([f"{len(flags):02}", *flags])
            case _:
                for axis in axes:
                    self._act(axis, words)
        return "0"

    def _act(self, axis: _Axis, words: list[str]) -> None:
        match words:
            case ["home"]:
                axis.carriage.move_to(0.0, axis.fastest / 2)
                axis.activity = "home"
            case ["stop"]:
                axis.carriage.stop()
                axis.flags |= {"NI"} if axis.activity else set()
                axis.activity = ""
            case ["set", "maxspeed" | "accel" as name, text]:
                if not 0 < _integer(text) <= round(axis.fastest / axis.step * _SPEED_UNITS):
                    raise _RejectedError("BADDATA")
                axis.settings[name] = int(text)
            case ["move", "abs" | "rel" | "vel" as kind, text]:
                low, high, speed = (axis.settings[key] for key in ("limit.min", "limit.max", "maxspeed"))
                count = _integer(text) + (axis.count if kind == "rel" else 0)
                if kind == "vel":
                    if not count:
                        return self._act(axis, ["stop"])
                    count, speed = high if count > 0 else low, abs(count)
                if "WR" in axis.flags or not low <= count <= high:
                    raise _RejectedError("BADDATA")
                axis.flags.discard("NI")
                axis.activity = "move"
                self._move([(axis, count, speed / _SPEED_UNITS * axis.step)])
            case _:
                raise _RejectedError("BADCOMMAND")
        return None


def _active(axes: list[_Axis]) -> list[str]:
    return [flag for flag in _FLAGS if any(flag in axis.flags for axis in axes)]


def _setting(axis: _Axis, name: str) -> int:
    values = {**axis.settings, "pos": axis.count, "limit.home.triggered": int("WR" not in axis.flags)}
    if name not in values:
        raise _RejectedError("BADCOMMAND")
    return values[name]


def _integer(text: str) -> int:
    if not _INTEGER.fullmatch(text):
        raise _RejectedError("BADDATA")
    return int(text)


EMULATOR = Emulator("zaber-ascii", ZaberEmulator, FAULTS)
