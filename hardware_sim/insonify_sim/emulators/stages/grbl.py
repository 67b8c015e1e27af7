"""A gantry that runs GRBL 1.1h, at the level of its bytes. Its move queue is one deep."""

import math
import re
import time
from collections.abc import Iterator
from typing import Any

from insonify_sim.bench import Bench, Emulator
from insonify_sim.carriage import Carriage
from insonify_sim.conditions import Faults
from insonify_sim.emulators.stages.controller import FAULTS, EmulatedController, Motor, wired_axes

_WORD = re.compile(r"([A-Z])([+-]?(?:\d+\.?\d*|\.\d+))", re.ASCII)
_LONGEST_LINE = 79
_TRAVEL = 0.3
_ALARM_PAUSE = 0.5

Steps = Iterator[float]
"""A line being carried out. It yields the seconds that it must wait before it can go on."""


class _RefusedError(Exception):
    """Its argument is the number that `error:` carries."""


class GrblEmulator(EmulatedController):
    """It has homing switches, and the settings that go with them, if the setup homes it."""

    def __init__(self, bench: Bench, wiring: dict[str, Any], faults: Faults) -> None:
        super().__init__(bench, faults)
        self.reboots_on_open = False
        """Whether every opening resets it, as where DTR cannot be held. The first always does."""
        self.boot_time = 0.5 * self._delays
        tables = wired_axes(wiring)
        switches = any(table.get("home") for table in tables.values())
        travel, start = ((-_TRAVEL - 1e-3, 1e-3), -5e-3) if switches else ((-_TRAVEL, _TRAVEL), 0.0)
        self._motors = {letter: Motor(Carriage(travel, start, delays=self._delays), 4e-6) for letter in "XYZ"}
        for name, table in tables.items():
            carriage = bench.add_carriage(name, table, travel, start)
            self._motors[table.get("letter") or name.upper()] = Motor(carriage, 4e-6)
        self._settings: dict[int, float] = {10: 1, 13: 0, 20: switches, 21: switches, 22: switches}
        self._settings |= {23: 0, 24: 25, 25: 3000, 27: 1}
        for first, value in ((100, 250), (110, 6000), (120, 10), (130, _TRAVEL * 1e3)):
            self._settings |= dict.fromkeys(range(first, first + 3), value)
        self._ever_opened = False
        self._listen()

    def _opened(self) -> None:
        if self.reboots_on_open or not self._ever_opened:
            self.power_cycle()
            self._catch_up()
        self._ever_opened = True

    def _power_on(self) -> None:
        for motor in self._motors.values():
            motor.forget()
        self._restart(locked=bool(self._settings[22]), pause=self.boot_time)

    def _restart(self, *, locked: bool, pause: float) -> None:
        self._state, self._locked, self._ready_at = "Boot", locked, time.monotonic() + pause
        self._input, self._lines = "", list[str]()
        self._running: Steps | None = None
        self._legs: list[tuple[Motor, int, float]] = []
        self._modes, self._feed = {"motion": 0, "units": 21, "distance": 90}, 0.0
        self._status_owed, self._reports = False, 0

    def _stale_reply(self) -> str:
        return "ok"

    def _hear(self, data: bytes) -> None:
        for character in data.decode("latin-1"):
            if self._state == "Boot":
                return
            if character == "\x18":
                self._soft_reset()
            elif self._state == "Dead":
                continue
            elif character == "?":
                self._status_owed = self._state == "Home"
                if not self._status_owed:
                    self._report()
            elif character in "!\x85":
                self._hold(character)
            elif character == "~":
                if self._state == "Hold:0":
                    self._state = "Run"
                    for motor, count, speed in self._legs:
                        motor.carriage.move_to(motor.zero + count * motor.step, speed)
            elif character in "\r\n":
                self._lines.append(self._input)
                self._input = ""
            else:
                self._input = (self._input + character)[:1024]
                continue
            self._catch_up()

    def _hold(self, character: str) -> None:
        if self._state == "Jog" or (character == "!" and self._state in ("Idle", "Run")):
            self._halt()
            self._state = "Idle" if self._state == "Jog" else "Hold:0"

    def _halt(self) -> None:
        for motor in self._motors.values():
            motor.carriage.stop()

    def _soft_reset(self) -> None:
        moving = self._state in ("Run", "Jog", "Home")
        if moving:
            self._halt()
            self._say("ALARM:6" if self._state == "Home" else "ALARM:3")
        locked = moving or self._state in ("Alarm", "Dead")
        self._restart(locked=locked, pause=_ALARM_PAUSE * self._delays * moving)

    def _die(self, alarm: int) -> None:
        self._halt()
        self._state, self._lines = "Dead", []
        self._say(f"ALARM:{alarm}")
        self._say("[MSG:Reset to continue]")

    @property
    def _seconds_left(self) -> float:
        return max(motor.carriage.seconds_left for motor in self._motors.values())

    def _advance(self) -> float | None:
        if self._state == "Boot":
            if (left := self._ready_at - time.monotonic()) > 0:
                return left
            self._say("\r\nGrbl 1.1h ['$' for help]")
            self._state = "Alarm" if self._locked else "Idle"
            if self._locked:
                self._say("[MSG:'$H'|'$X' to unlock]")
        while True:
            if self._state in ("Run", "Jog") and not self._seconds_left and not self._doomed:
                self._state = "Idle"
                if any(motor.carriage.at_switch for motor, _, _ in self._legs):
                    self._die(1)
                self._legs = []
            if self._state in ("Dead", "Hold:0"):
                return None
            if self._running is None:
                if not self._lines:
                    return self._seconds_left if self._state in ("Run", "Jog") else None
                self._running = self._carry_out(self._lines.pop(0))
            if (wait := next(self._running, None)) is not None:
                return wait
            self._running = None

    def _report(self) -> None:
        scale, places = (1 / 0.0254, 4) if self._settings[13] else (1e3, 3)
        position = ",".join(f"{m.count * m.step * scale:.{places}f}" for m in self._motors.values())
        offset = "" if self._reports % 10 else "|WCO:" + ",".join([f"{0:.{places}f}"] * 3)
        self._reports += 1
        self._say(f"<{self._state}|{'WM'[int(self._settings[10]) & 1]}Pos:{position}|FS:0,0{offset}>")

    def _carry_out(self, line: str) -> Steps:
        line = "".join(re.sub(r"\(.*?\)|;.*", "", line).upper().split())
        try:
            if len(line) > _LONGEST_LINE:
                raise _RefusedError(11)
            if line.startswith("$"):
                yield from self._system(line[1:])
            elif line:
                if self._state in ("Alarm", "Jog"):
                    raise _RefusedError(9)
                yield from self._block(line, jog=False)
        except _RefusedError as refusal:
            self._say(f"error:{refusal}")
        else:
            if self._state != "Dead":
                self._say("ok")

    def _system(self, command: str) -> Steps:
        if command.startswith("J=") and self._state in ("Idle", "Jog"):
            yield from self._block(command[2:], jog=True)
        elif command == "G":
            motion, units, distance = self._modes.values()
            self._say(f"[GC:G{motion} G54 G17 G{units} G{distance} G94 M5 M9 T0 F{self._feed * 6e4:g} S0]")
        elif self._state not in ("Idle", "Alarm") or command.startswith("J="):
            raise _RefusedError(8)
        elif command == "$":
            for number, value in self._settings.items():
                self._say(f"${number}={value:.{0 if number < 24 else 3}f}")
        elif command == "I":
            self._say("[VER:1.1h.20190830:]")
            self._say("[OPT:V,15,128]")
        elif command == "X":
            if self._state == "Alarm":
                self._say("[MSG:Caution: Unlocked]")
            self._state = "Idle"
        elif command == "H":
            yield from self._home()
        elif (match := re.fullmatch(r"(\d+)=(\d+\.?\d*)", command)) and int(match[1]) in self._settings:
            number, value = int(match[1]), float(match[2])
            if number == 20 and value and not self._settings[22]:
                raise _RefusedError(10)
            self._settings[number] = value
            self._settings[20] *= bool(self._settings[22])
        else:
            raise _RefusedError(3)

    def _home(self) -> Steps:
        if not self._settings[22]:
            raise _RefusedError(5)
        self._state = "Home"
        for letters in ("Z", "XY"):
            for letter in letters:
                index, pull_off = "XYZ".index(letter), self._settings[27] / 1e3
                far = int(self._settings[23]) >> index & 1
                end = pull_off - _TRAVEL if far else -pull_off
                self._motors[letter].carriage.move_to(end, max(self._settings[25], 1) / 6e4)
            while left := self._seconds_left:
                yield left
        for motor in self._motors.values():
            motor.zero = 0.0
        if self._status_owed:
            self._report()
        self._state, self._status_owed = "Idle", False

    def _block(self, line: str, *, jog: bool) -> Steps:
        if _WORD.sub("", line):
            raise _RefusedError(2 if line[0].isalpha() else 1)
        words = [(letter, float(number)) for letter, number in _WORD.findall(line)]
        codes, values = {value for letter, value in words if letter == "G"}, dict(words)
        if codes - {0, 1, 4, 17, 20, 21, 53, 54, 90, 91, 94} or values.keys() - set("GXYZFP"):
            raise _RefusedError(16 if jog else 20)
        modes = dict(self._modes)
        for group, members in (("motion", (0, 1)), ("units", (20, 21)), ("distance", (90, 91))):
            modes[group] = next((code for code in members if code in codes), modes[group])
        unit = 0.0254 if modes["units"] == 20 else 1e-3
        feed = values["F"] * unit / 60 if "F" in values else 0.0 if jog else self._feed
        letters = [letter for letter in "XYZ" if letter in values]
        if letters and feed <= 0 and (jog or modes["motion"]):
            raise _RefusedError(22)
        if not jog:
            self._modes, self._feed = modes, feed
        while (letters or 4 in codes) and self._state in ("Run", "Jog"):
            yield self._seconds_left
        if 4 in codes:
            end = time.monotonic() + values.get("P", 0) * self._delays
            while (left := end - time.monotonic()) > 0:
                yield left
        elif letters:
            relative = modes["distance"] == 91 and 53 not in codes
            targets = {letter: values[letter] * unit for letter in letters}
            self._travel_to(targets, feed if jog or modes["motion"] else math.inf, relative, jog)

    def _travel_to(self, targets: dict[str, float], feed: float, relative: bool, jog: bool) -> None:
        counts, distances, seconds = {}, {}, 1e-9
        for letter, target in targets.items():
            motor, index = self._motors[letter], "XYZ".index(letter)
            counts[letter] = round(target / motor.step) + motor.count * relative
            if (
                self._settings[20]
                and not -self._settings[130 + index] / 1e3 - 1e-9 <= counts[letter] * motor.step <= 0
            ):
                if jog:
                    raise _RefusedError(15)
                return self._die(2)
            distances[letter] = max(abs(counts[letter] - motor.count), 1) * motor.step
            seconds = max(seconds, distances[letter] / (max(self._settings[110 + index], 1) / 6e4))
        seconds = max(seconds, math.hypot(*distances.values()) / feed)
        self._legs = [
            (self._motors[letter], counts[letter], distances[letter] / seconds) for letter in targets
        ]
        self._state = "Jog" if jog else "Run"
        return self._move(self._legs)


EMULATOR = Emulator("grbl", GrblEmulator, FAULTS)
