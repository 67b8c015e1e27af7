"""The instrument's side of SCPI, so that an emulator is a table of commands.

A table maps headers, written as manuals write them, to handlers:

    {"[SOURce#:]VOLTage:OFFSet": set_offset, "[SOURce#:]VOLTage:OFFSet?": offset}

Capitals are the short form, brackets hold what may be left out, and `#` is a numeric suffix. A handler takes a
`Call`, and a query's handler returns its reply. `setting` makes both entries for a plain setting.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from insonify_sim.emulators.server import Connection

_LONGEST_MESSAGE = 2**26
_TOKEN = re.compile(rb"""#(?P<digits>[1-9])|"[^"\n]*"|'[^'\n]*'|\([^)\n]*\)|[;,\n]|[^#"'(;,\n]+|.""")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)")
_MULTIPLIERS = {"": 1.0, "P": 1e-12, "N": 1e-9, "U": 1e-6, "M": 1e-3, "K": 1e3, "MA": 1e6, "G": 1e9}

Argument = str | bytes
"""Text, or the data of a block."""


class CommandError(Exception):
    """Raised by a handler: goes to the error queue."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


def short_form(keyword: str) -> str:
    return re.sub("[a-z]", "", keyword)


def block(data: bytes, digits: int | None = None) -> bytes:
    """`data` as a definite-length block."""
    length = str(len(data)).zfill(digits or 1)
    return f"#{len(length)}{length}".encode() + data


@dataclass(frozen=True)
class Call:
    """One command, as it arrived."""

    arguments: tuple[Argument, ...]
    suffix: int = 1
    """The number at the header's first `#`."""

    def text(self, index: int = 0) -> str:
        if index >= len(self.arguments):
            raise CommandError(-109, "Missing parameter")
        if isinstance(argument := self.arguments[index], bytes):
            raise CommandError(-168, "Block data not allowed")
        return argument.strip("\"'")

    def number(self, index: int = 0, unit: str = "") -> float:
        """A number, which may carry `unit` with a multiplier. M is milli, except in MHZ and MOHM."""
        match = _NUMBER.fullmatch(self.text(index).upper())
        if match is None or not math.isfinite(float(match[1])):
            raise CommandError(-104, "Data type error")
        prefix = "MA" if match[2] in ("MHZ", "MOHM") else match[2].removesuffix(unit.upper())
        if match[2] and not (unit and match[2].endswith(unit.upper()) and prefix in _MULTIPLIERS):
            raise CommandError(-131, "Invalid suffix")
        return float(match[1]) * _MULTIPLIERS[prefix]

    def keyword(self, *choices: str, index: int = 0) -> str:
        """The short form of whichever choice was given."""
        given = self.text(index).upper()
        for choice in choices:
            if given in (choice.upper(), short_form(choice)):
                return short_form(choice)
        raise CommandError(-224, "Illegal parameter value")

    def switch(self, index: int = 0) -> bool:
        return self.keyword("ON", "OFF", "1", "0", index=index) in ("ON", "1")


Handler = Callable[[Call], str | bytes | None]


class Kind(Protocol):
    """How a setting is read from a command and written in a reply."""

    def parse(self, call: Call) -> Any: ...

    def show(self, value: Any) -> str: ...


@dataclass(frozen=True)
class Number:
    low: float
    high: float
    unit: str = ""
    form: str = "+.15E"
    clip: Callable[[], None] | None = None
    """If given, a value out of range is clipped and applied, and this is called. Otherwise it is refused."""

    def parse(self, call: Call) -> float:
        ends = {"MIN": self.low, "MINIMUM": self.low, "MAX": self.high, "MAXIMUM": self.high}
        word = call.text().upper()
        value = ends[word] if word in ends else call.number(unit=self.unit)
        if not self.low <= value <= self.high:
            if self.clip is None:
                raise CommandError(-222, "Data out of range")
            self.clip()
        return min(max(value, self.low), self.high)

    def show(self, value: float) -> str:
        return format(value, self.form)


class Keyword:
    def __init__(self, *choices: str) -> None:
        self._choices = choices

    def parse(self, call: Call) -> str:
        return call.keyword(*self._choices)

    def show(self, value: str) -> str:
        return value


class OnOff:
    def parse(self, call: Call) -> bool:
        return call.switch()

    def show(self, value: bool) -> str:
        return str(int(value))


def setting(header: str, owner: Callable[[Call], object], name: str, kind: Kind) -> dict[str, Handler]:
    """The command and the query for the attribute `name` of whatever `owner` returns."""
    return {
        header: lambda call: setattr(owner(call), name, kind.parse(call)),
        f"{header}?": lambda call: kind.show(getattr(owner(call), name)),
    }


class Interpreter:
    """Runs messages against a table, to which it adds `*CLS`, `*OPC?`, `*WAI` and `SYSTem:ERRor?`.

    Handlers run in turn, so one that waits blocks the parser. `after_command` follows all but queries.
    """

    def __init__(
        self,
        table: Mapping[str, Handler],
        queue_length: int = 20,
        terminator: bytes = b"\n",
        after_command: Callable[[], None] = lambda: None,
    ) -> None:
        self.errors: list[tuple[int, str]] = []
        self.connection: Connection | None = None
        """The present client."""
        self._queue_length, self._terminator, self._after_command = queue_length, terminator, after_command
        common: dict[str, Handler] = {
            "*CLS": lambda call: self.errors.clear(),
            "*OPC?": lambda call: "1",
            "*WAI": lambda call: None,
            "SYSTem:ERRor[:NEXT]?": self._next_error,
        }
        entries = [*table.items(), *common.items()]
        self._table = [(_compile(header), handler) for header, handler in entries]
        self._known: dict[str, tuple[Handler, int]] = {}

    def report(self, code: int, text: str) -> None:
        """Queue an error without ending the command."""
        if len(self.errors) < self._queue_length:
            self.errors.append((code, text))
        else:
            self.errors[-1] = (-350, "Error queue overflow")

    def send(self, data: bytes) -> None:
        """Send bytes out of turn, for a fault."""
        if self.connection is not None:
            self.connection.send(data)

    def drop(self) -> None:
        if self.connection is not None:
            self.connection.drop()

    @property
    def abandoned(self) -> bool:
        """Whether the connection has been dropped or displaced. A handler that waits must look at this."""
        return self.connection is not None and self.connection.ended.is_set()

    def serve(self, connection: Connection) -> None:
        self.connection = connection
        pending = bytearray()
        while len(pending) <= _LONGEST_MESSAGE and (data := connection.receive()):
            pending += data
            while b"\n" in data and not self.abandoned and (commands := _take_message(pending)) is not None:
                if reply := self._run(commands):
                    connection.send(reply)

    def execute(self, message: bytes) -> bytes:
        """The reply to one message, which is given without its terminator."""
        return self._run(_take_message(bytearray(message + b"\n")) or [])

    def _run(self, commands: list[list[Argument]]) -> bytes:
        replies, path = [], ""
        for first, *others in commands:
            words = first.split(None, 1) if isinstance(first, str) else ["#"]
            if not words or self.abandoned:
                continue
            header = words[0].upper()
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else path + header
                path = header[: header.rfind(":") + 1]
            try:
                handler, suffix = self._look_up(header)
                reply = handler(Call((*words[1:], *others), suffix))
            except CommandError as error:
                self.report(error.code, error.text)
                continue
            if reply is not None:
                replies.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
            if not header.endswith("?"):
                self._after_command()
        return b";".join(replies) + self._terminator if replies else b""

    def _look_up(self, header: str) -> tuple[Handler, int]:
        if header not in self._known:
            for pattern, handler in self._table:
                if match := pattern.fullmatch(header):
                    self._known[header] = handler, int(next(filter(None, match.groups()), 1))
                    break
            else:
                raise CommandError(-113, "Undefined header")
        return self._known[header]

    def _next_error(self, call: Call) -> str:
        code, text = self.errors.pop(0) if self.errors else (0, "No error")
        return f'{code:+d},"{text}"'


def _compile(header: str) -> re.Pattern[str]:
    marks = {"[": "(?:", "]": ")?", "#": r"(\d{1,3})?", "*": r"\*", "?": r"\?"}

    def translate(part: re.Match[str]) -> str:
        return marks.get(part[0]) or f"(?:{part[0].upper()}|{short_form(part[0])})"

    return re.compile(re.sub(r"[A-Za-z]+|[][#*?]", translate, header.removeprefix(":")))


def _take_message(pending: bytearray) -> list[list[Argument]] | None:
    """Remove the first message, if all of it has come. A command's first field also holds its header."""
    commands: list[list[Argument]] = [[]]
    text, data, position = b"", None, 0
    while match := _TOKEN.match(pending, position):
        token, position = bytes(match[0]), match.end()
        if token in (b",", b";", b"\n"):
            if data is None or text.strip():
                commands[-1].append(text.decode("latin-1").strip())
            if data is not None:
                commands[-1].append(data)
            text, data = b"", None
            if token == b"\n":
                del pending[:position]
                return commands
            if token == b";":
                commands.append([])
        elif match["digits"] and (size := pending[position : position + int(token[1:])]).isdigit():
            start = position + int(token[1:])
            position = start + int(size)
            if position > len(pending):
                return None
            data = bytes(pending[start:position])
        else:
            text += token
    return None
