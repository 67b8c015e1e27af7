"""The scope's remote interface: VICP blocks in, messages carried out, replies out in several blocks."""

import re
import threading
import time
from collections.abc import Iterator

from insonify_sim.bench import Bench
from insonify_sim.conditions import Faults
from insonify_sim.emulators.digitisers.lecroy.record import encode
from insonify_sim.emulators.digitisers.lecroy.settings import (
    BAD_KEYWORD,
    BAD_PATH,
    PATHS,
    UNITS,
    UNKNOWN_HEADER,
    CommandError,
    Settings,
    parse_number,
)
from insonify_sim.emulators.digitisers.lecroy.sweeps import Sweeps
from insonify_sim.emulators.server import Connection, LoopbackServer

IDENTITY = "LECROY,WS422,EMULATED,0.0.0"
"""Assumption: the model's name in the identity."""
_BLOCK_BYTES = 8192  # Assumption: real scopes split their replies, at sizes that are not known.
_LONGEST_MESSAGE = 2**16
_LONG = {
    "CHDR": "COMM_HEADER",
    "CFMT": "COMM_FORMAT",
    "CORD": "COMM_ORDER",
    "TDIV": "TIME_DIV",
    "TRDL": "TRIG_DELAY",
    "MSIZ": "MEMORY_SIZE",
    "VDIV": "VOLT_DIV",
    "OFST": "OFFSET",
    "CPL": "COUPLING",
    "TRA": "TRACE",
    "TRSE": "TRIG_SELECT",
    "TRMD": "TRIG_MODE",
}
_SHORT = {long: short for short, long in _LONG.items()}
_COMMAND = re.compile(r"(?:(\w+):)?(\*?\w+)(\?)?(?:\s+(.*))?", re.DOTALL)


class WaveSurfer:
    """Assumption: a second connection displaces the first."""

    def __init__(self, bench: Bench, faults: Faults, channel: int) -> None:
        self._bench, self._faults, self._cabled = bench, faults, f"C{channel}"
        self._changed = threading.Condition()
        self._closing = False
        self._power_on()
        self._watcher = threading.Thread(target=self._watch, name="emulated trigger", daemon=True)
        self._watcher.start()
        self._server = LoopbackServer(self.serve)
        self.address = self._server.address

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._server.close()
        self._watcher.join()

    def serve(self, connection: Connection) -> None:
        previous = b""
        for number, message in _messages(connection):
            with self._changed:
                self._sent_samples = False
                reply = self._carry_out(message, connection)
                self._changed.notify_all()
                if self._sent_samples:
                    dropped, reset = self._faults.due("dropped-connection"), self._faults.due("reset")
                    if reset:
                        self._power_on()
                    if dropped or reset:
                        return
            blocks = _framed(reply, number)
            if self._sent_samples:
                late, previous = previous or _framed(b"1\n", (number - 2) % 255 + 1), blocks
                if self._faults.due("cut-block"):
                    blocks = _framed(reply[: len(reply) // 2], number)
                if self._faults.due("stale-reply"):
                    blocks = late + blocks
            connection.send(blocks)

    def _power_on(self) -> None:
        self.settings = Settings()
        self.sweeps = Sweeps(self._bench, self.settings, self._faults, self._cabled)
        self._path, self._syntax_error, self._standard_events = "C1", 0, 128
        self._sent_samples = False

    def _watch(self) -> None:
        """Take each record when its trigger comes, which may be long before anyone asks for it."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closing or self.sweeps.awaited is not None)
                if self._closing:
                    return
                awaited = self.sweeps.awaited or 0
            if self._bench.cabling.wait_for_trigger(awaited, 0.05):
                with self._changed:
                    self.sweeps.catch_up()
                    self._changed.notify_all()

    def _carry_out(self, message: str, connection: Connection) -> bytes:
        replies = []
        for text in filter(None, map(str.strip, re.split("[;\n]", message.upper()))):
            try:
                if (match := _COMMAND.fullmatch(text)) is None:
                    raise CommandError(UNKNOWN_HEADER)
                path, name, asks, argument = match.groups("")
                header, self._path = _SHORT.get(name, name), {"TA": "F1"}.get(path, path) or self._path
                if header in PATHS and self._path not in PATHS[header]:
                    raise CommandError(BAD_PATH)
                prefix = f"{self._path}:" if header in PATHS else ""
                if asks:
                    replies.append(self._styled(prefix, header, self._answer(prefix, header, argument)))
                else:
                    self._obey(prefix + header, argument, connection)
            except CommandError as error:  # A faulty command is ignored, and a faulty query is not answered.
                self._syntax_error = error.args[0]
                self._standard_events |= 32
        return b";".join(replies) + b"\n" if replies else b""

    def _styled(self, prefix: str, header: str, value: str | bytes) -> bytes:
        style, body = self.settings.word("CHDR"), value.encode() if isinstance(value, str) else value
        if style == "OFF":
            return body
        name, unit = _LONG.get(header, header) if style == "LONG" else header, UNITS.get(header)
        return f"{prefix}{name} ".encode() + body + (f" {unit}".encode() if unit else b"")

    def _obey(self, key: str, argument: str, connection: Connection) -> None:
        sweeps = self.sweeps
        if key == "FRTR" or (key == "ARM" and sweeps.mode == "SINGLE"):
            if sweeps.mode != "STOP":
                sweeps.acquire(1, triggered=False)
        elif key in ("ARM", "STOP", "TRMD"):
            mode = {"ARM": "SINGLE", "STOP": "STOP"}.get(key, argument)
            if mode not in ("AUTO", "NORM", "SINGLE", "STOP"):
                raise CommandError(BAD_KEYWORD)
            sweeps.set_mode(mode)
        elif key == "WAIT":
            deadline = time.monotonic() + (parse_number(argument or "0", "S") or float("inf"))
            self._changed.notify_all()
            while sweeps.mode == "SINGLE" and time.monotonic() < deadline and not connection.ended.is_set():
                self._changed.wait(0.02)
        else:
            if key != "CLSW":
                self.settings.change(key, argument)
            if key.rpartition(":")[2] in ("CLSW", "DEF", *UNITS):
                sweeps.records.pop("F1", None)

    def _answer(self, prefix: str, header: str, argument: str) -> str | bytes:
        if header in ("INR", "TRMD", "WF", "INSP"):
            self.sweeps.catch_up()
        if header == "WF":
            return self._waveform(argument or "ALL")
        if header == "INSP":
            if argument.strip("'\"") != "SWEEPS_PER_ACQ":
                raise CommandError(BAD_KEYWORD)
            record = self.sweeps.records.get(self._path)
            return f'"SWEEPS_PER_ACQ     : {record.sweeps if record else 0:<18}"'
        if header == "INR":
            value, self.sweeps.events = self.sweeps.events, 0
        elif header == "CMR":
            value, self._syntax_error = self._syntax_error, 0
        elif header == "*ESR":
            value, self._standard_events = self._standard_events, 0
        elif header == "*STB":
            value, self.settings.adjusted = 4 * self.settings.adjusted, False
        else:
            fixed = {"*IDN": IDENTITY, "*OPC": "1", "EXR": "0", "TRMD": self.sweeps.mode}
            return fixed.get(header) or self.settings.query(prefix + header)
        return str(value)

    def _waveform(self, part: str) -> bytes:
        if part not in ("ALL", "DESC", "DAT1"):
            raise CommandError(BAD_KEYWORD)
        record = self.sweeps.records.get(self._path)
        # Assumption: a trace that holds nothing is sent as an empty block.
        descriptor, samples = encode(record, self.settings) if record else (b"", b"")
        block = (b"" if part == "DAT1" else descriptor) + (b"" if part == "DESC" else samples)
        self._sent_samples |= part != "DESC"
        return f"{part},#9{len(block):09d}".encode() + block


def _messages(connection: Connection) -> Iterator[tuple[int, str]]:
    """Each whole message, with its sequence number. Anything that is not VICP ends the connection."""
    pending = message = b""
    while data := connection.receive():
        pending += data
        while len(pending) >= 8:
            flags, version, number, size = *pending[:3], int.from_bytes(pending[4:8], "big")
            if version != 1 or len(message) + size > _LONGEST_MESSAGE:
                return
            if len(pending) < 8 + size:
                break
            message = (b"" if flags & 0x10 else message) + pending[8 : 8 + size]
            pending = pending[8 + size :]
            if flags & 0x01:
                yield number, message.decode("latin-1")
                message = b""


def _framed(reply: bytes, number: int) -> bytes:
    """What comes before a waveform's `#` is a block of its own."""
    head = max(reply.find(b"#"), 0)
    pieces = [reply[:head]] * bool(head)
    pieces += [reply[start : start + _BLOCK_BYTES] for start in range(head, len(reply), _BLOCK_BYTES)]
    return b"".join(
        bytes([0x80 | (place == len(pieces)), 1, number, 0]) + len(piece).to_bytes(4, "big") + piece
        for place, piece in enumerate(pieces, 1)
    )
