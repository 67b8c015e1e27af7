"""`insonify scan` on a terminal of its own, as an operator runs it."""

import os
import pty
import re
import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import psutil

from commands import all_ended
from ledger import Ledger

PATIENCE = 120.0
ORPHAN_SECONDS = 30.0


class ScanCommand:
    """All that it reports, on its terminal and to a consumer of its stream, goes into `ledger`."""

    def __init__(self, setup: Path, ledger: Ledger, *flags: str) -> None:
        self.said = self.endpoint = ""
        self._ledger, self._family = ledger, set[psutil.Process]()
        self._consumer, self._hanging_up = ExitStack(), threading.Event()
        self._terminal, theirs = pty.openpty()
        command = ["scan", setup, "--out", ledger.path, "--listen", "tcp://127.0.0.1:*", *flags]
        self.process = psutil.Popen(
            [sys.executable, "-m", "insonify", *command],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            env=os.environ | {"TERM": "xterm", "COLUMNS": "200"},
        )
        os.close(theirs)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        """Until no process has the terminal open. Every child inherits it, even one that was never seen."""
        with suppress(OSError):
            while not self._hanging_up.is_set():
                if select.select([self._terminal], [], [], 0.05)[0]:
                    self.said += os.read(self._terminal, 2**16).decode(errors="replace")
                    for count in re.findall(r"(?:frame|position) (\d+) (?:of|·)", self.said[-2000:]):
                        self._ledger.reported = max(self._ledger.reported, int(count))
                    if not self.endpoint and (found := re.search(r"Streaming on (\S+)\s", self.said)):
                        self._consumer.enter_context(self._ledger.following(found[1]))
                        self.endpoint = found[1]
        os.close(self._terminal)

    def hang_up(self) -> None:
        """Close the terminal's window, after which writing to it fails."""
        self._hanging_up.set()
        self._reader.join()

    def members(self) -> dict[str, psutil.Process]:
        """Its processes by role: scan, service, worker and emulator."""
        members = {"scan": self.process}
        with suppress(psutil.Error):
            for child in self.process.children(recursive=True):
                self._family.add(child)
                with suppress(psutil.Error):
                    if role := re.search(r"(\w+)_process:main", " ".join(child.cmdline())):
                        members[role[1]] = child
        return members

    def until(self, condition: Callable[[], object], seconds: float = PATIENCE, step: float = 0.004) -> bool:
        """Whether `condition` came true in time, and while the command ran."""
        deadline = time.monotonic() + seconds
        while self.process.poll() is None and time.monotonic() < deadline:
            if condition():
                return True
            time.sleep(step)
        return False

    def end(self, seconds: float = PATIENCE) -> tuple[int | None, bool]:
        """Its exit code, or None if it hangs, and whether it leaves a process behind."""
        self.until(lambda: not self.members(), seconds, step=0.2)
        self._consumer.close()  # at once, because the port is now anybody's
        if (code := self.process.poll()) is None:
            return None, True
        deadline = time.monotonic() + ORPHAN_SECONDS
        while (
            left := self._reader.is_alive() or not all_ended(self._family)
        ) and time.monotonic() < deadline:
            time.sleep(0.05)
        return code, left

    @property
    def last_words(self) -> str:
        lines = re.split(r"[\r\n]+", re.sub(r"\x1b\[[\d;?]*\w", "", self.said))
        return "\n".join(line for line in lines if not re.search(r"Getting ready|[━╸╺]| · ", line))[-1500:]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.members()
        for process in (self.process, *self._family):
            with suppress(psutil.Error):
                process.kill()
        self.process.wait()
        self.hang_up()
        self._consumer.close()
