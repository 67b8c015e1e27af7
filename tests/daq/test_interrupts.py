import ctypes
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from insonify_daq.scan import interrupts

CTRL_C_EVENT, CTRL_CLOSE_EVENT = 0, 2


def test_closing_a_windows_console_stops_the_scan_and_waits_until_it_has_shut_down(monkeypatch):
    """Against a stand-in for kernel32, which calls handlers on another thread as Windows does."""
    handlers = []
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda routine, add: (handlers.append if add else handlers.remove)(routine)
    )
    monkeypatch.setattr(interrupts, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    with ThreadPoolExecutor(1) as windows:
        with interrupts.Interrupts() as watching:
            assert not windows.submit(handlers[0], CTRL_C_EVENT).result()
            closing = windows.submit(handlers[0], CTRL_CLOSE_EVENT)
            with pytest.raises(interrupts.StopRequested), watching.allowed():
                for _ in range(2000):
                    time.sleep(0.01)
            assert not closing.done()
        assert closing.result()
    assert not handlers
