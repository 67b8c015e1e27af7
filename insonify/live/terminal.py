"""Shows a live run in the terminal: progress, frame rate, and anything that needs attention."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from insonify.live.service_process import Report
from insonify.page.address import open_in_browser
from insonify_daq.stream import Status
from insonify_daq.units import format_duration, format_quantity

log = logging.getLogger("insonify")
_PLAIN_PERIOD = 2.0


class Terminal:
    """One line that rewrites itself, or where the output is a file, a plain line every few seconds."""

    def __init__(self) -> None:
        self.status: Callable[[], Status] | None = None
        """Set once this process is the source of the frames."""
        self.planned: int | None = None
        self.noun = "frame"
        self._report = Report()
        self._printed, self._tenths = time.monotonic(), 0
        console = Console(stderr=True)
        self._live = (
            Live(console=console, auto_refresh=False, transient=True) if console.is_terminal else None
        )

    def show(self, report: Report) -> None:
        before, self._report = self._report, report
        if report.url and not before.url:
            log.info(f"The live page is at {report.url}")
            threading.Thread(target=open_in_browser, args=(report.url,), daemon=True).start()
        if report.note and report.note != before.note:
            log.info(report.note)
        if report.started and report.error and report.error != before.error:
            log.warning(f"No image: {report.error}")
        if report.plugin_error and report.plugin_error != before.plugin_error:
            log.warning(report.plugin_error)
        if report.reloads > before.reloads:
            log.info("Reloaded the saved plugin.")
        if report.plan and (not before.plan or report.plan.options != before.plan.options):
            options = ", ".join(f"{name} = {value}" for name, value in report.plan.options.items())
            found = f"the speeds that {report.plan.estimator} finds from " if report.plan.estimator else ""
            log.info(
                f"Imaging with {report.plan.method} ({options}) at {found}{report.plan.medium}; {report.plan.grid}"
            )
        if self._live:
            row = Table.grid(padding=(0, 1))
            done = self.status().acquired if self.status else 0
            bar = [ProgressBar(self.planned, done, width=20)] if self.planned else []
            row.add_row(*bar, Text(self._line(), overflow="ellipsis", no_wrap=True))
            try:
                self._live.update(row, refresh=True)
            except OSError:  # The terminal has gone. Reports must go on, since the scan waits for its last.
                self.close()
        elif time.monotonic() - self._printed > _PLAIN_PERIOD:
            # One slow image can take minutes, so each tenth of it is news too.
            tenths = int(10 * (report.progress or 0))
            if report.acquired != before.acquired or tenths not in (0, self._tenths):
                self._printed, self._tenths = time.monotonic(), tenths
                log.info(self._line())

    def _line(self) -> str:
        report = self._report
        status = self.status() if self.status else Status(state="running", acquired=report.acquired)
        if not report.ready:
            return "Getting ready" if self.status or report.connected else "Waiting for the source"
        parts = [f"{self.noun} {status.acquired}" + (f" of {self.planned}" if self.planned else "")]
        if status.state in ("ready", "paused"):
            parts.append(status.state)
        elif status.seconds_left is not None:
            parts.append(f"{format_duration(status.seconds_left)} left")
        if report.rate:
            parts.append(f"{report.rate:.1f} images/s")
        elif report.progress is not None:
            parts.append(f"imaging {report.progress:.0%}")
        if self.status and self.planned is None:
            room = "" if status.room is None else f", room for {format_quantity(status.room, 'B')}"
            parts.append(f"recording{room}" if status.keeping else f"not recording ({status.recorded} kept)")
        return " · ".join(parts)

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        live, self._live = self._live, None
        if live:
            with suppress(OSError):
                live.stop()
