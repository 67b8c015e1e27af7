"""Ctrl-C and SIGTERM break into waits and instrument traffic, but never into recording or shutting down."""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
_CONSOLE_CLOSED = 2  # Windows' CTRL_CLOSE_EVENT


class StopRequested(BaseException):
    """The operator asked to stop. It is no `Exception`, so that a driver's own handlers let it pass."""


class Interrupts:
    """While entered on the main thread, signals only take effect inside `allowed()`."""

    def __init__(self) -> None:
        self.requested = False
        self._open = False
        self._handlers: dict[int, Any] = {}
        self._left = threading.Event()
        self._forget_console: Callable[[], object] = lambda: None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # Under nohup a hang-up is ignored on purpose, and stays so.
            ignored = [n for n in _SIGNALS if n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN]
            self._handlers = {n: signal.signal(n, self._handle) for n in _SIGNALS if n not in ignored}
            self._forget_console = _watch_console(self._on_console)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self._left.set()
        self._forget_console()

    def _on_console(self, event: int) -> bool:
        """Runs on a thread of Windows' own, which ends the process as soon as this returns, or after 5 s."""
        if event != _CONSOLE_CLOSED:
            return False
        _thread.interrupt_main()
        return self._left.wait()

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


def _watch_console(handler: Callable[[int], bool]) -> Callable[[], object]:
    """Closing a console is Windows' hang-up, but no signal. Returns what removes the handler."""
    if sys.platform != "win32":
        return lambda: None
    import ctypes

    routine = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handler)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, True)
    return lambda: ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, False)
