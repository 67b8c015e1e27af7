"""Reads and decodes the MicroPulse's binary messages. The first byte gives the type, and that the length."""

import re
import time
from dataclasses import dataclass
from typing import Self

from insonify_daq.errors import InstrumentError, PassingFaultError
from insonify_daq.instruments.links import Link

END, STATUS, ASCAN, IDENTITY = 0x01, 0x15, 0x1A, 0x23

_FILLER, _ERROR, _OVERLOAD, _OVERLOAD_DETAIL, _GENERAL = 0x00, 0x06, 0x29, 0x2A, 0x2D
_EXTENDED_ERROR = 0x43
_LENGTHS = {_FILLER: 1, END: 2, _ERROR: 2, 0x13: 5, 0x14: 5, STATUS: 18, 0x20: 40, 0x22: 520, IDENTITY: 32}
_LENGTHS |= {0x24: 10, 0x25: 10, 0x26: 10, 0x27: 4, 0x28: 4, _OVERLOAD: 4}
_LENGTH_BYTES = {ASCAN: 3, 0x1C: 3, 0x1D: 3, 0x1E: 3, 0x21: 2, _OVERLOAD_DETAIL: 1, _GENERAL: 3}
_NOTICES = {_FILLER, 0x13, 0x14, 0x24, 0x25, 0x26, 0x27, 0x28, _GENERAL}
_LONGEST_MESSAGE = 2**17

_MODELS = {0: "MicroPulse 5", 1: "LT1", 2: "LT2", 3: "LTPA", 4: "MPLT", 5: "MicroPulse 6"}
_UNKNOWN_COMMAND = "does not know the command"
_REFUSALS = {
    0: "finds conflicting arguments in",
    1: _UNKNOWN_COMMAND,
    2: "finds a value out of its limits in",
    3: _UNKNOWN_COMMAND,
}
_FAULTS = {
    4: "is overheating and close to shutting down. Let it cool, and check its fans and vents.",
    5: "reports a fault in its high-voltage supply. Switch it off, and check the probe for a short circuit.",
    6: "reports a fault in a secondary unit. Check that unit's power and cables.",
    7: "reports a parallel or interface-trigger fault. Check its trigger cables.",
    8: "reports a virtual probe fault. Restart it.",
}
_CHECK_MODEL = "Check the settings against this model's limits."


@dataclass(frozen=True)
class Identity:
    """What the instrument says of itself after a reset or `STS -1`."""

    model: str
    description: str
    array_channels: int
    conventional_channels: int
    sample_format: int
    sampling_frequency: float

    @classmethod
    def decode(cls, message: bytes) -> Self:
        model = _MODELS.get(message[4] >> 4, f"MicroPulse of type {message[4] >> 4}")
        channels = message[2] + 256 * max((message[17] & 0x7F) - 1, 0)
        description = (
            f"Peak NDT {model}, system {message[1] + 256 * (message[4] & 3)}, {channels} array and "
            f"{message[3]} conventional channels, hardware {message[5]}.{message[6]}, "
            f"software {'.'.join(map(str, message[12:16]))}"
        )
        return cls(model, description, channels, message[3], message[7], message[9] * 1e6)


def read_message(link: Link, expected: int, timeout: float) -> bytes:
    """The next message, which must be of the expected type. Notices are skipped, and faults raised."""
    deadline = time.monotonic() + timeout
    while True:
        message = link.read_exactly(1, timeout)
        kind = message[0]
        if kind in _LENGTH_BYTES:
            message += link.read_exactly(_LENGTH_BYTES[kind], timeout)
        length = _LENGTHS.get(kind) or int.from_bytes(message[1:], "little")
        if not len(message) <= length <= _LONGEST_MESSAGE:
            raise out_of_step(f"bytes that start no message ({message.hex(' ')})")
        message += link.read_exactly(length - len(message), timeout)
        if fault := _fault(message):
            raise InstrumentError(f"The MicroPulse {fault}")
        if kind == expected:
            return message
        if kind not in _NOTICES:
            raise out_of_step(f"a message of type {kind:#04x} where {expected:#04x} was due")
        if time.monotonic() > deadline:
            raise out_of_step("only notices, and no reply")


def out_of_step(what: str) -> PassingFaultError:
    return PassingFaultError(
        f"The MicroPulse sent {what}. Check its cable, and that no other program uses it."
    )


def _fault(message: bytes) -> str | None:
    """What a message reports to be wrong, if anything."""
    kind = message[0]
    if kind == _ERROR:
        if message[1] > 128:
            return f"refused a command's parameter (code {message[1]}). {_CHECK_MODEL}"
        return f"did not understand a command, at character {message[1]}. Check its model and firmware."
    if kind in (_OVERLOAD, _OVERLOAD_DETAIL):
        return "reports an overloaded element. Lower the gain or the voltage."
    if kind != _GENERAL or len(message) < 8 or message[4] != _EXTENDED_ERROR:
        return None
    reason = message[5]
    if reason in _REFUSALS:
        command = _command_at(message[8:].decode("ascii", "replace"), int.from_bytes(message[6:8], "little"))
        return f"{_REFUSALS[reason]} {command!r}. {_CHECK_MODEL}"
    return _FAULTS.get(reason, f"reports an error of unknown type {reason}. Restart it.")


def _command_at(line: str, position: int) -> str:
    """The one command, of the many that a line may hold, in which a position lies."""
    started = [
        match[0] for match in re.finditer(r"[A-Za-z]{3,4}[^A-Za-z]*", line) if match.start() <= position
    ]
    return (started[-1] if started else line).strip(" \r\n\0")[:80]
