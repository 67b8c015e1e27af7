"""A clock that leaves out stalls, for tests in which both ends of a conversation share this process."""

import threading
import time
from contextlib import contextmanager

import pytest

TICK, LONGEST_STEP = 0.02, 0.1


class SteadyClock:
    """Real time, except that a stretch in which no thread could run counts as `LONGEST_STEP` at most.

    A garbage collection or a paused machine stops an emulator along with its driver. That must use up neither
    the driver's timeout nor the time that a move takes.
    """

    def __init__(self):
        self._real, self._lock = time.monotonic, threading.RLock()
        self._now = self._read = self._real()
        self._hurrying = lambda: False

    def __call__(self):
        with self._lock:
            before, self._read = self._read, self._real()
            self._now += min(self._read - before, LONGEST_STEP) * (20 if self._hurrying() else 1)
            return self._now

    def skip(self, seconds):
        with self._lock:
            self._now += seconds

    @contextmanager
    def hurried(self, once=lambda: True):
        """Runs twenty times as fast while `once()` holds, so that a generous timeout is soon reached."""
        self()
        self._hurrying = once
        try:
            yield
        finally:
            self._hurrying = lambda: False


@contextmanager
def steady_clock():
    """Puts a `SteadyClock` in place of `time.monotonic` and `time.perf_counter`."""
    clock, ending = SteadyClock(), threading.Event()

    def tick():
        while not ending.wait(TICK):
            clock()

    ticker = threading.Thread(target=tick, name="steady clock", daemon=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "monotonic", clock)
        patch.setattr(time, "perf_counter", clock)
        ticker.start()
        try:
            yield clock
        finally:
            ending.set()
            ticker.join()
