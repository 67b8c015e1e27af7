"""The ways of reading that every link offers, built on one way of receiving."""

import time
from abc import ABC, abstractmethod

from insonify_daq.errors import PassingFaultError
from insonify_daq.units import format_quantity

_CHUNK = 2**16
_MOST_DISCARDED_CHUNKS = 1024  # an instrument that streams would otherwise keep `discard` busy for ever


class BufferedLink(ABC):
    """A `Link`, given a transport's `write`, `close` and `_receive`."""

    def __init__(self, name: str) -> None:
        self.name = name
        """What messages call the other end, such as "the MicroPulse at 10.0.0.2:1067"."""
        self._pending = bytearray()
        self._chunk = memoryview(bytearray(_CHUNK))

    @abstractmethod
    def write(self, data: bytes, timeout: float) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _receive(self, buffer: memoryview, timeout: float) -> int:
        """Like `read_some`, but returns 0 when time runs out."""

    def read_some(self, buffer: memoryview, timeout: float) -> int:
        if self._pending:
            data = self._take(len(buffer))
            buffer[: len(data)] = data
            return len(data)
        if count := self._receive(buffer, timeout):
            return count
        raise self._late(timeout)

    def read_exactly(self, count: int, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        while len(self._pending) < count:
            self._fill(deadline, timeout)
        return self._take(count)

    def read_until(self, terminator: bytes, timeout: float, limit: int = 2**20) -> bytes:
        deadline = time.monotonic() + timeout
        while (found := self._pending.find(terminator, 0, limit)) < 0:
            if len(self._pending) >= limit:
                raise PassingFaultError(
                    f"A reply from {self.name} did not end within {limit} bytes. Check that it is the "
                    "instrument that the setup names."
                )
            self._fill(deadline, timeout)
        return self._take(found + len(terminator))

    def skip_past(self, marker: bytes, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while (found := self._pending.find(marker)) < 0:
            del self._pending[: -len(marker)]
            self._fill(deadline, timeout)
        del self._pending[: found + len(marker)]

    def unread(self, data: bytes) -> None:
        self._pending[:0] = data

    def discard(self) -> None:
        self._pending.clear()
        for _ in range(_MOST_DISCARDED_CHUNKS):
            if not self._receive(self._chunk, 0):
                return

    def _take(self, count: int) -> bytes:
        data = bytes(self._pending[:count])
        del self._pending[:count]
        return data

    def _fill(self, deadline: float, timeout: float) -> None:
        remaining = deadline - time.monotonic()
        count = self._receive(self._chunk, remaining) if remaining > 0 else 0
        if not count:
            raise self._late(timeout)
        self._pending += self._chunk[:count]

    def _late(self, timeout: float) -> PassingFaultError:
        wait = format_quantity(float(f"{max(timeout, 0):.2g}"), "s")
        return PassingFaultError(
            f"No complete reply came from {self.name} within {wait}. Check its cable and address, "
            "or raise its timeout."
        )
