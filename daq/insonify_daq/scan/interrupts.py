"""Ctrl-C and SIGTERM break into waits and instrument traffic, but never into recording or shutting down."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]


class StopRequested(BaseException):
    """The operator asked to stop. It is no `Exception`, so that a driver's own handlers let it pass."""


class Interrupts:
    """While entered on the main thread, signals only take effect inside `allowed()`."""

    def __init__(self) -> None:
        self.requested = False
        self._open = False
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # Under nohup a hang-up is ignored on purpose, and stays so.
            ignored = [n for n in _SIGNALS if n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN]
            self._handlers = {n: signal.signal(n, self._handle) for n in _SIGNALS if n not in ignored}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _handle(self, *_: object) -> None:
        self.requested = True
        if self._open:
            self._open = False
            raise StopRequested

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """Raises `StopRequested` for a signal that came earlier, or as soon as one comes."""
        before, self._open = self._open, True
        try:
            if self.requested:
                raise StopRequested
            yield
        finally:
            self._open = before and not self.requested

    @contextmanager
    def held(self) -> Iterator[None]:
        """Within `allowed()`, puts a signal off until the end of this block."""
        before, self._open = self._open, False
        yield
        if before and self.requested:
            raise StopRequested
        self._open = before
