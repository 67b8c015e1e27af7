"""Replies in order, made on a thread of their own, so that an emulator hears "stop" while it works."""

import logging
import queue
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress

from insonify_sim.emulators.server import Connection

_log = logging.getLogger(__name__)

Job = Callable[[threading.Event], Iterable[bytes | memoryview]]
"""Yields whole messages. It is given the event that says that they are no longer wanted."""


class Outbox:
    """Runs jobs in turn and sends what they yield, until it is cancelled."""

    def __init__(self, connection: Connection, turn: "threading.Lock | None" = None) -> None:
        self._connection, self._turn = connection, turn or threading.Lock()
        self._jobs: queue.Queue[Job] = queue.Queue(256)
        self._cancelled = threading.Event()
        self._repeated: Job | None = None
        threading.Thread(target=self._run, name="emulator outbox", daemon=True).start()

    def put(self, reply: bytes | Job) -> None:
        job: Job = (lambda cancelled: [reply]) if isinstance(reply, bytes) else reply
        while not self._connection.ended.is_set():
            with suppress(queue.Full):
                return self._jobs.put(job, timeout=0.1)
        return None

    def repeat(self, job: Job | None) -> None:
        """Run `job` whenever nothing else is waiting. None ends that."""
        self._repeated = job
        self.put(b"")

    def cancel(self) -> None:
        """Send nothing more, beyond a piece that is already on its way. Does not wait for a running job."""
        self._cancelled.set()
        with suppress(queue.Full):
            self._jobs.put_nowait(lambda cancelled: ())

    def replaced(self) -> "Outbox":
        """Cancel, and return an empty outbox whose replies no piece of this one can follow."""
        self.cancel()
        return Outbox(self._connection, self._turn)

    def _run(self) -> None:
        try:
            while not self._cancelled.is_set():
                repeated = self._repeated
                job = repeated if repeated is not None and self._jobs.empty() else self._jobs.get()
                for piece in () if self._cancelled.is_set() else job(self._cancelled):
                    with self._turn:
                        if self._cancelled.is_set():
                            return
                        self._connection.send(piece)
        except Exception:
            if not self._cancelled.is_set():
                _log.exception("An emulator failed while making a reply.")
                self._connection.drop()
