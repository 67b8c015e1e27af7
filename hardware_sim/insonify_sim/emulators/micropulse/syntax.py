"""Splits the bytes that a MicroPulse receives into lines, and lines into commands."""

import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from enum import IntEnum

LONGEST_LINE = 1024

_WORD = re.compile(r"[^ ]+")
_DECIMAL = re.compile(r"-?[0-9]+")
_HEXADECIMAL = re.compile(r"[0-9a-fA-F]+[hH]")


class Reason(IntEnum):
    """The type byte of an extended error."""

    CONFLICT = 0
    UNKNOWN = 1
    OUT_OF_LIMITS = 2


class CommandError(Exception):
    """A command that the instrument refuses."""

    def __init__(self, reason: Reason, position: int, parameter: int = 0) -> None:
        self.reason, self.position, self.parameter = reason, position, parameter

    def message(self, line: str, extended: bool) -> bytes:
        # Assumption: positions count from 0, and a bad parameter is reported as 129 plus its index.
        if extended:
            body = bytes([0x43, self.reason]) + self.position.to_bytes(2, "little") + line.encode("latin-1")
            return b"\x2d" + (len(body) + 4).to_bytes(3, "little") + body
        if self.reason == Reason.UNKNOWN:
            return bytes([0x06, min(self.position, 128)])
        return bytes([0x06, min(129 + self.parameter, 255)])


@dataclass
class Command:
    mnemonic: str
    position: int
    values: list[int | None] = field(default_factory=list)
    """None stands for the dash of a range."""
    positions: list[int] = field(default_factory=list)

    def refuse(self, index: int, reason: Reason = Reason.OUT_OF_LIMITS) -> CommandError:
        position = self.positions[index] if index < len(self.positions) else self.position
        return CommandError(reason, position, index)

    def read(self, *allowed: Container[int], optional: tuple[int, ...] = ()) -> list[int]:
        """The parameters, each checked against what it may be. `optional` has defaults for the last."""
        required = len(allowed) - len(optional)
        if not required <= len(self.values) <= len(allowed):
            raise self.refuse(min(len(self.values), len(allowed)), Reason.CONFLICT)
        numbers = []
        for index, value in enumerate(self.values):
            if value is None or value not in allowed[index]:
                raise self.refuse(index)
            numbers.append(value)
        return numbers + list(optional[len(numbers) - required :])


def lines(receive: Callable[[], bytes]) -> Iterator[str]:
    """Each line that arrives. One that is too long is cut to one character more than the limit."""
    pending = b""
    while data := receive():
        # Assumption: line feeds are ignored wherever they are.
        *complete, pending = (pending + data.replace(b"\n", b"")).split(b"\r")
        pending = pending[: LONGEST_LINE + 1]
        yield from (line[: LONGEST_LINE + 1].decode("latin-1") for line in complete)


def commands(line: str, known: Container[str]) -> Iterator[Command]:
    """The commands of a line, each as soon as the next mnemonic or the line's end completes it."""
    if len(line) > LONGEST_LINE:
        raise CommandError(Reason.UNKNOWN, LONGEST_LINE)
    command = None
    for match in _WORD.finditer(line.partition("#")[0]):
        word = match.group()
        value: int | None
        if _DECIMAL.fullmatch(word):
            value = int(word)
        elif _HEXADECIMAL.fullmatch(word):
            value = int(word[:-1], 16)
        elif word == "-":
            value = None
        else:
            if command is not None and word.isalpha():
                yield command
            if word.upper() not in known:
                raise CommandError(Reason.UNKNOWN, match.start() + max(word.find("\t"), 0))
            command = Command(word.upper(), match.start())
            continue
        if command is None:
            raise CommandError(Reason.UNKNOWN, match.start())
        command.values.append(value)
        command.positions.append(match.start())
    if command is not None:
        yield command
