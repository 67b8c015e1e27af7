"""The operator's side of a run: commands come in from the stream's consumers, and status goes out."""

import queue
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from insonify_daq.scan.interrupts import Interrupts, StopRequested
from insonify_daq.stream import Publisher, Status

_POLL = 0.1


class Operator:
    """Handles start, pause, resume and stop. `actions` handles the further commands that a source accepts."""

    def __init__(
        self,
        publisher: Publisher,
        interrupts: Interrupts,
        actions: Mapping[str, Callable[[int], None]] | None = None,
        *,
        hold: bool = False,
    ) -> None:
        self._publisher, self._interrupts, self._actions = publisher, interrupts, actions or {}
        self.status = Status()
        self.since: tuple[float, int] | None = None
        """The time and count at the first frame since the last pause. Rates leave out what came before."""
        self.update(state="ready" if hold else "running")

    def update(self, **fields: Any) -> None:
        state = fields.get("state", self.status.state)
        own = {"ready": ("start", "stop"), "running": ("pause", "stop"), "paused": ("resume", "stop")}
        commands = (*own[state], *self._actions) if state in own else ()
        self.status = replace(self.status, commands=commands, **fields)
        self._publisher.set_status(self.status)

    def count_frame(self, acquired: int, planned: int | None, **fields: Any) -> None:
        now = time.monotonic()
        began, first = self.since = self.since or (now, acquired)
        left = None
        if planned is not None and acquired > first:
            left = (now - began) / (acquired - first) * (planned - acquired)
        self.update(acquired=acquired, seconds_left=left, **fields)

    @property
    def running(self) -> bool:
        return self.status.state == "running"

    def listen(self, seconds: float = 0.0) -> None:
        """Obey commands for `seconds`, or until one pauses the run. Raises `StopRequested`."""
        end = time.monotonic() + seconds
        while True:
            with self._interrupts.allowed():
                try:
                    command = self._publisher.commands.get(timeout=min(max(end - time.monotonic(), 0), _POLL))
                except queue.Empty:
                    if time.monotonic() >= end:
                        return
                    continue
            if command.name not in self.status.commands:
                continue
            if command.name == "stop":
                raise StopRequested
            if command.name in self._actions:
                self._actions[command.name](command.value)
            else:
                self.since = None
                self.update(state="paused" if command.name == "pause" else "running")
                return

    def wait_until_running(self) -> None:
        while not self.running:
            self.listen(_POLL)
