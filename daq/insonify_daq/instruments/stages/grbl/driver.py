"""The conversation with GRBL.

A move's `ok` means only that it is queued. A short dwell follows each move, and the dwell's `ok` says that it
has ended, so status reports, which are rationed, are needed only for positions.
"""

import math
import re
import time

from insonify_daq.errors import InstrumentError, PassingFaultError
from insonify_daq.instruments.links.serial import SerialLink
from insonify_daq.instruments.roles import Report
from insonify_daq.instruments.stages.controller import SerialController, check_within
from insonify_daq.instruments.stages.grbl.messages import Status, failure, parse_status
from insonify_daq.instruments.stages.grbl.options import GrblAxis, GrblOptions

STATUS_INTERVAL = 0.2
_BANNER = "Grbl "
_RESET = b"\x18"
_SETTING = re.compile(r"\$(\d+)=(-?\d+(?:\.\d+)?)")
_NEEDED_SETTINGS = (13, 20, 21, 22, *range(100, 103), *range(110, 113), *range(130, 133))
_IN_MOTION = ("Run", "Jog", "Home", "Hold:1")
_LONGEST_HOLD = 10.0


class Grbl(SerialController):
    """An `Instrument` with up to three linear axes."""

    def __init__(self, options: GrblOptions) -> None:
        axes = {name: _GrblAxis(self, options.axes[name], letter) for name, letter in options.letters.items()}
        super().__init__("GRBL board", options, axes)
        self._options, self._axes = options, axes
        self.settings: dict[int, float] = {}
        self._version = ""
        self._status: Status | None = None
        self._asked = -math.inf
        self._in_step = False
        self._awaited = ""
        """Whose `ok` is still to come: "move", "homing" or nothing's."""
        self._silenced = False
        """After some alarms it answers nothing until it is reset."""
        self._lost = self._homed = self._at_home = self._in_use = self._left_zero = False

    def report(self) -> Report:
        if not self.settings:
            raise InstrumentError("The GRBL board has not been connected. Connect it first.")
        return Report(f"Grbl {self._version}", {f"${n}": f"{v:g}" for n, v in self.settings.items()}, {})

    def is_referenced(self) -> bool | None:
        if self._awaited == "homing" or self._silenced:
            return False
        status = self._current_status()
        if self._lost or status.state == "Alarm":
            return False
        if self._homed:
            return True
        # Every count at zero is all that a reset leaves behind, if the board is unlocked or cannot home.
        accepted = self._in_use or (self._options.accept_power_on_zero and not self.settings[22])
        if not accepted and not any(status.position):
            return False
        self._in_use = True  # the position is relied on from now, so a reset loses it
        self._left_zero |= any(status.position)
        return None

    def start_homing(self) -> None:
        if not self.settings.get(22, 1):
            raise failure("error:5")
        if self._awaited == "homing" or (self._at_home and self.is_referenced()):
            return  # the one cycle serves every axis
        if self._silenced or self._awaited or not self._in_step:
            self._settle()
        self._absorb()
        self._awaited, self._status, self._lost, self._homed = "homing", None, True, False
        self._write(b"$H\n")

    def start_move(self, words: str) -> None:
        if (self._awaited or not self._in_step) and not self._silenced:
            self._settle()
        self._absorb()
        self._check_position_kept()
        self._status, self._at_home, self._in_use, self._left_zero = None, False, True, True
        self._command(f"G21G90G94G53G1{words}")
        self._awaited = "move"
        self._write(b"G4P0.01\n")

    def is_moving(self) -> bool:
        if not self._awaited:
            moving = self._current_status().state in _IN_MOTION
            if self._in_use:
                self._check_position_kept()
            return moving
        while self._link.has_arrived(b"\n"):
            if self._hear() == "ok":
                return False
            if not self._awaited:
                self._check_position_kept()
        return True

    def position(self, index: int) -> float:
        if self._awaited == "homing":
            raise InstrumentError("GRBL gives no position while it homes. Wait for it to finish.")
        if self._silenced:
            self._check_position_kept()
        status = self._current_status()
        if self._in_use:
            self._check_position_kept()
        if status.state in _IN_MOTION and not self._awaited:
            self._in_step = False
            raise self._out_of_step("ok before the move had ended")
        return status.position[index] * (25.4e-3 if self.settings[13] else 1e-3)

    def _check_position_kept(self) -> None:
        if self._lost:
            raise InstrumentError(
                "The GRBL board was reset or stopped by an alarm, and its position is lost. Home it, or "
                "put the gantry back and start a new scan."
            )

    def _open(self, address: str) -> SerialLink:
        self._in_step, self._status = False, None
        rate = self._options.baud_rate
        return SerialLink(address, rate, device=self._device, timeout=self._timeout, hold_dtr=True)

    def _greet(self) -> None:
        self._settle()
        found = (_SETTING.match(line) for line in self._command("$$"))
        settings = {int(match[1]): float(match[2]) for match in found if match}
        if not all(number in settings for number in _NEEDED_SETTINGS):
            raise self._out_of_step("a list of settings that lacks some")
        self.settings = settings
        for axis in self._axes.values():
            axis.check_speed()

    def _stop(self) -> None:
        if not self._silenced:
            if self._awaited == "homing":  # nothing else interrupts it
                self._reset()
            elif self._awaited or not self._in_step:
                self._write(b"!")
            self._settle()

    def _settle(self) -> None:
        """From any state to rest, with nothing queued and no reply to come. Keeps the position if it can."""
        self._in_step, self._status = False, None
        status, deadline = self._wake(), time.monotonic() + _LONGEST_HOLD
        while status.state in _IN_MOTION:
            if time.monotonic() > deadline:
                self._lost = True
                break
            self._write(b"!")
            status = self._wake()
        if status.state not in ("Idle", "Alarm"):
            self._reset()  # at rest, this drops the queue and keeps the position
            status = self._wake()
        if status.state not in ("Idle", "Alarm"):
            raise InstrumentError(f"GRBL stays in the state {status.state}. Check its door switch.")
        if self._left_zero and not any(status.position):  # it was reset while nobody listened
            self._lost = True
        self._write(b"$I\n")
        deadline = time.monotonic() + self._timeout
        while not (line := self._next_line(deadline)).startswith("[VER:"):
            pass
        while self._next_line(deadline) != "ok":
            pass
        self._version = line.removeprefix("[VER:").rstrip(":]")
        if not self._version.startswith("1.1"):
            raise self._stranger(line)
        self._awaited, self._in_step, self._status = "", True, status

    def _wake(self) -> Status:
        """Ask until it answers: it may be starting up. One that stays silent is reset."""
        deadline, foreign = time.monotonic() + self._timeout, ""
        while not self._silenced and time.monotonic() < deadline:
            self._ask_status()
            while time.monotonic() < deadline and self._link.has_arrived(b"\n", STATUS_INTERVAL):
                line = self._next_line(deadline + self._timeout)
                if status := parse_status(line):
                    self._recognised = True
                    return status
                if line.startswith(_BANNER) and not line.startswith("Grbl 1.1"):
                    raise self._stranger(line)
                if line and not line.startswith((_BANNER, "ok", "error:", "ALARM:", "[", "$")):
                    foreign = line
        if foreign and not self._recognised:
            raise self._stranger(foreign)
        self._lost |= self._in_use
        self._reset()
        self._ask_status()
        deadline = time.monotonic() + self._timeout
        while not (status := parse_status(self._next_line(deadline))):
            pass
        self._recognised = True
        return status

    def _reset(self) -> None:
        self._write(_RESET)
        self._link.skip_past(_BANNER.encode(), self._timeout)
        self._read_line(self._timeout)
        self._silenced, self._awaited = False, ""

    def _write(self, data: bytes) -> None:
        self._link.write(data, self._timeout)

    def _next_line(self, deadline: float) -> str:
        """Every line passes here, so that no reset or alarm goes unnoticed."""
        line = self._read_line(max(deadline - time.monotonic(), 0.001))
        if line.startswith((_BANNER, "ALARM:")):
            self._status, self._awaited = None, ""
            self._silenced = line in ("ALARM:1", "ALARM:2")
            if line != "ALARM:2":
                self._lost |= self._in_use or self._homed
                self._at_home = False
        elif time.monotonic() > deadline + self._timeout:
            raise self._out_of_step(line)
        return line

    def _hear(self, deadline: float | None = None, *, expecting_ok: bool = False) -> str:
        """The next line of an orderly conversation. Errors, alarms and an `ok` for nothing raise."""
        line = self._next_line(deadline or time.monotonic() + self._timeout)
        if line == "ALARM:2" and not self._lost:  # the position is kept, so later moves must not be blocked
            self._link.skip_past(b"continue]", self._timeout)
            self._reset()
            self._settle()
            self._command("$X")
            self._status = None
            raise failure(line)
        if line.startswith(("error:", "ALARM:")):
            self._awaited, self._in_step = "", False
            raise failure(line)
        if line == "ok" and not expecting_ok:
            if not self._awaited:
                self._in_step = False
                raise self._out_of_step(line)
            if self._awaited == "homing":
                self._lost, self._homed, self._at_home, self._in_use = False, True, True, True
            self._awaited, self._status = "", None
        return line

    def _absorb(self) -> None:
        while not self._silenced and self._link.has_arrived(b"\n"):
            self._hear()

    def _command(self, command: str) -> list[str]:
        self._in_step = False
        self._write(f"{command}\n".encode("ascii"))
        deadline, lines = time.monotonic() + self._timeout, []
        while (line := self._hear(deadline, expecting_ok=True)) != "ok":
            if line.startswith(_BANNER):
                self._check_position_kept()
                raise PassingFaultError("The GRBL board restarted. Check its power supply.")
            lines.append(line)
        self._in_step = True
        return lines

    def _ask_status(self) -> None:
        time.sleep(max(self._asked + STATUS_INTERVAL - time.monotonic(), 0))
        self._asked = time.monotonic()
        self._write(b"?")

    def _current_status(self) -> Status:
        """One report serves every axis, for as long as nothing has happened and no other may be asked for."""
        if not self._in_step:
            self._settle()
        self._absorb()
        if self._status is None or time.monotonic() - self._asked >= STATUS_INTERVAL:
            self._in_step = False
            self._ask_status()
            deadline = time.monotonic() + self._timeout
            while not (status := parse_status(line := self._hear(deadline))):
                if line.startswith(_BANNER):  # the question may have been lost in the restart
                    self._settle()
                    return self._current_status()
            self._status, self._in_step = status, True
            if status.state == "Idle" and not self._awaited:
                self._left_zero = self._in_use and any(status.position)
        return self._status


class _GrblAxis:
    def __init__(self, board: Grbl, options: GrblAxis, letter: str) -> None:
        self.options = options
        self._board, self._letter, self._index = board, letter, "XYZ".index(letter)
        self._feed = options.speed * 60e3  # mm a minute

    def check_speed(self) -> None:
        """GRBL would slow a move down to its highest rate without a word."""
        if self._feed > (fastest := self._board.settings[110 + self._index]) * (1 + 1e-9):
            raise InstrumentError(
                f"GRBL moves {self._letter} at {fastest / 60:.4g} mm/s at most (${110 + self._index}). "
                "Lower its speed in the setup."
            )

    def travel(self) -> tuple[float, float]:
        settings = self._board.settings
        return (-settings[130 + self._index] * 1e-3, 0.0) if settings.get(20) else (-math.inf, math.inf)

    def is_referenced(self) -> bool | None:
        return self._board.is_referenced()

    def start_homing(self) -> None:
        self._board.start_homing()

    def start_move(self, target: float) -> None:
        check_within(self.travel(), target, "m", self._letter)
        self._board.start_move(f"{self._letter}{target * 1e3:.4f}F{self._feed:.3f}")

    def is_moving(self) -> bool:
        return self._board.is_moving()

    def position(self) -> float:
        return self._board.position(self._index)
