"""Byte links to instruments. Drivers speak through `Link`, whatever carries the bytes."""

from typing import Protocol, TypeVar

from insonify_daq.errors import PassingFaultError

Opened = TypeVar("Opened")


class Link(Protocol):
    """An open, two-way stream of bytes.

    Timeouts are in seconds. Running out of time, or losing the link, raises `PassingFaultError`.
    """

    def write(self, data: bytes, timeout: float) -> None: ...

    def read_some(self, buffer: memoryview, timeout: float) -> int:
        """Wait for at least one byte, put what has arrived into `buffer`, and say how much that was."""

    def read_exactly(self, count: int, timeout: float) -> bytes: ...

    def read_until(self, terminator: bytes, timeout: float, limit: int = 2**20) -> bytes:
        """The bytes up to and including `terminator`, which must come within `limit` bytes."""

    def skip_past(self, marker: bytes, timeout: float) -> None:
        """Throw away everything up to and including `marker`, however much that is."""

    def unread(self, data: bytes) -> None:
        """Put bytes back, to be read next."""

    def discard(self) -> None:
        """Throw away what has already arrived, without waiting."""

    def close(self) -> None:
        """Never raises."""


def connected(opened: Opened | None, device: str) -> Opened:
    """A driver's link or conversation, which is None while it is closed."""
    if opened is None:
        raise PassingFaultError(f"The {device} is not connected. Connect it first.")
    return opened
