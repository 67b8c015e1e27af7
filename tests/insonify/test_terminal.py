"""The terminal's progress line."""

import errno
import io
import sys

from insonify.live.service_process import Report
from insonify.live.terminal import Terminal


class Window(io.StringIO):
    is_open = True

    def isatty(self):
        return True

    def write(self, text):
        if not self.is_open:
            raise OSError(errno.EIO, "Input/output error")
        return super().write(text)


def test_a_terminal_that_closes_in_mid_line_is_given_up_without_an_error(monkeypatch):
    window = Window()
    monkeypatch.setattr(sys, "stderr", window)
    monkeypatch.setenv("TERM", "xterm")
    with Terminal() as terminal:
        terminal.show(Report())
        assert "Waiting for the source" in window.getvalue()
        window.is_open = False
        terminal.show(Report())
        assert sys.stderr is window
