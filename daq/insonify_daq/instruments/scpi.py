"""The driver's side of SCPI and IEEE 488.2, over any link."""

import math
import re
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from insonify_daq import limits
from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.links import Link
from insonify_daq.units import format_quantity

# A stale block with no newline may stand before the identity, so only the end of a line is matched.
_IDENTITY = re.compile(r"[A-Za-z]{2}[^,]*,[ -~]*,[ -~]*,[ -~]*$")
_DONE = re.compile(r"(\*OPC )?\+?1")
_ERROR = re.compile(r'([-+]?\d{1,9})\s*,\s*"?(.*?)"?')
_LONGEST_IDENTITY = 256
_LONGEST_STALE_LINE = 2**26
_LONGEST_BLOCK_PREFIX = 64
_MOST_ERRORS = 64


class Scpi:
    """A conversation with one instrument. `device` is what messages call it, such as "oscilloscope".

    Timeouts are in seconds. A reply of the wrong form is taken to belong to another query, and raises
    `PassingFaultError`.
    """

    def __init__(self, link: Link, device: str, timeout: float, terminator: bytes = b"\n") -> None:
        self.link, self.device, self.timeout = link, device, timeout
        self._terminator = terminator
        self._after_block = False

    def write(self, command: str) -> None:
        self.link.write(self._encode(command) + self._terminator, self.timeout)

    def write_block(self, command: str, data: bytes) -> None:
        """Send `command`, which ends with its own separator, and then `data` as a definite-length block."""
        header = f"{command}#{len(str(len(data)))}{len(data)}"
        self.link.write(self._encode(header) + data + self._terminator, self.timeout)

    def read(self, timeout: float | None = None) -> str:
        """The next reply, without its terminator."""
        after_block, self._after_block = self._after_block, False
        reply = self.link.read_until(b"\n", self.timeout if timeout is None else timeout).strip()
        return self.read(timeout) if after_block and not reply else reply.decode("latin-1")

    def query(self, command: str, timeout: float | None = None) -> str:
        self.write(command)
        return self.read(timeout)

    def query_numbers(self, command: str, count: int, timeout: float | None = None) -> list[float]:
        """Exactly `count` finite numbers, separated by commas or semicolons."""
        reply = self.query(command, timeout)
        try:
            numbers = [float(field) for field in re.split("[,;]", reply)]
        except ValueError:
            numbers = []
        if len(numbers) != count or not all(map(math.isfinite, numbers)):
            raise self.out_of_step(command, reply)
        return numbers

    def query_number(self, command: str, timeout: float | None = None) -> float:
        return self.query_numbers(command, 1, timeout)[0]

    def complete(self, command: str = "", timeout: float | None = None) -> None:
        """Send `command`, if there is one, and wait until the instrument has finished all its work."""
        query = f"{command};*OPC?" if command else "*OPC?"
        if not _DONE.fullmatch(reply := self.query(query, timeout)):
            raise self.out_of_step(query, reply)

    def query_block(
        self, command: str, limit: int = limits.FRAME_BYTES, timeout: float | None = None
    ) -> bytes:
        """The bytes of a definite-length block of at most `limit` bytes.

        A short header before the `#` is skipped. The newline after the block is optional, so it is not
        waited for.
        """
        wait = self.timeout if timeout is None else timeout
        self.write(command)
        prefix = b""
        while (byte := self.link.read_exactly(1, wait)) != b"#":
            prefix = (prefix + byte).lstrip() if self._after_block else prefix + byte
            if prefix.endswith(b"\n") or len(prefix) > _LONGEST_BLOCK_PREFIX:
                raise self.out_of_step(command, prefix)
        digits = self.link.read_exactly(1, wait)
        if digits == b"0":
            raise InstrumentError(
                f"The {self.device} answered {command} with an indefinite-length block (#0), whose end "
                "cannot be told from its data. Set it to send definite-length blocks."
            )
        length = self.link.read_exactly(int(digits), wait) if digits.isdigit() else b""
        if not length.isdigit():
            raise self.out_of_step(command, b"#" + digits + length)
        if int(length) > limit:
            raise PassingFaultError(
                f"The {self.device} announced {int(length)} bytes for {command}, and at most {limit} were "
                "expected. Check that no other program changes its settings."
            )
        self._after_block = True
        return self.link.read_exactly(int(length), wait)

    def query_samples(self, command: str, dtype: DTypeLike, limit: int = limits.FRAME_BYTES) -> NDArray[Any]:
        """A block of at most `limit` bytes as numbers. `dtype` gives the byte order on the wire."""
        data, sent = self.query_block(command, limit), np.dtype(dtype)
        if len(data) % sent.itemsize:
            raise PassingFaultError(
                f"The {self.device} sent {len(data)} bytes, which is no whole number of {sent.itemsize}-byte "
                "samples. Check that no other program changes its settings."
            )
        return np.frombuffer(data, sent).astype(sent.newbyteorder("="))

    def errors(self, query: str = "SYST:ERR?") -> list[str]:
        """Empty the error queue. Each entry is its text and its code."""
        found = []
        for _ in range(_MOST_ERRORS):
            if (entry := _ERROR.fullmatch(reply := self.query(query))) is None:
                raise self.out_of_step(query, reply)
            if int(entry[1]) == 0:
                break
            found.append(f"{entry[2][:255]!r} ({int(entry[1])})")
        return found

    def check_errors(self, doing: str) -> None:
        """Raise if the error queue holds anything. `doing` completes "refused ...", as "its settings" does."""
        if found := self.errors():
            raise InstrumentError(
                f"The {self.device} refused {doing}: {', '.join(found[:3])}. Check the setup against what "
                "this model can do."
            )

    def set_number(
        self, header: str, value: float, name: str, unit: str = "", tolerance: float | None = None
    ) -> float:
        """Set a number and read it back. It must be within `tolerance`, by default a part in a million."""
        self.write(f"{header} {value:.12g}")
        actual = self.query_number(f"{header}?")
        if abs(actual - value) > (1e-6 * abs(value) if tolerance is None else tolerance):
            raise self._adjusted(name, *(format_quantity(v, unit).strip() for v in (value, actual)))
        return actual

    def set_keyword(self, header: str, keyword: str, name: str) -> None:
        """Set a keyword, given in the short form that replies use, and read it back."""
        self.write(f"{header} {keyword}")
        actual = self.query(f"{header}?").strip('"')
        if actual.upper() != keyword.upper():
            raise self._adjusted(name, keyword, repr(actual[:80]))

    def synchronise(self, done: str = "*OPC?") -> str:
        """Get past every stale reply, and return the identity. `done` answers 1, or is an error query.

        Stale replies may still be on their way, so two replies of known form are awaited in turn.
        """
        getattr(self.link, "clear", self.link.discard)()
        self._after_block = False
        self._skip_to("*IDN?", lambda line: _IDENTITY.search(line[-_LONGEST_IDENTITY:]))
        self._skip_to(done, (_ERROR if "ERR" in done.upper() else _DONE).fullmatch)
        identity = self.query("*IDN?")
        if len(identity) > _LONGEST_IDENTITY or not _IDENTITY.search(identity):
            raise self.out_of_step("*IDN?", identity)
        return identity

    def identify(self, model: str, expected: str, done: str = "*OPC?") -> str:
        """Synchronise, and return the identity, whose second field must match the pattern `model`."""
        identity = self.synchronise(done)
        if not re.fullmatch(model, identity.split(",")[1].strip(), re.IGNORECASE):
            raise InstrumentError(f"{identity!r} answered, which is not {expected}. Check the address.")
        return identity

    def out_of_step(self, command: str, reply: str | bytes) -> PassingFaultError:
        """The error to raise for a reply that cannot belong to `command`."""
        return PassingFaultError(
            f"The {self.device} answered {command} with {reply[:60]!r}, which does not belong to it. Check "
            "that no other program uses it."
        )

    def _skip_to(self, query: str, wanted: Callable[[str], object]) -> None:
        self.write(query)
        deadline, line = time.monotonic() + self.timeout, b""
        while not wanted(line.decode("latin-1")):
            try:
                line = self.link.read_until(b"\n", deadline - time.monotonic(), _LONGEST_STALE_LINE).strip()
            except PassingFaultError:
                if line:
                    raise self.out_of_step(query, line.decode("latin-1")) from None
                raise

    def _adjusted(self, name: str, wanted: str, actual: str) -> InstrumentError:
        return InstrumentError(
            f"The {self.device} cannot set its {name} to {wanted}: it reads back {actual}. Use a value that "
            "this model can take."
        )

    def _encode(self, command: str) -> bytes:
        if not (command.isascii() and command.isprintable()):
            raise InputError(f"{command[:80]!r} is not one line of plain text, so it was not sent.")
        return command.encode()
