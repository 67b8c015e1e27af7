"""The A1580's data port: it streams A-scans from STARt until a little after STOP."""

import logging
import queue
import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from insonify_daq.model import Sampling
from insonify_sim.acquisition import Volts
from insonify_sim.bench import Bench
from insonify_sim.emulators.pulsers.acs_a1580.settings import Settings
from insonify_sim.emulators.server import Connection, LoopbackServer

COUNTS_PER_VOLT, RAIL = 2048.0, 2048
"""Assumption: a converter of 12 bits that spans a volt either side of zero."""
OFFSET, NOISE = 11.0, 3.6
"""In counts, at no gain."""
INPUT_NOISE = 20e-6
"""Assumption: the rms volts of noise that the gain amplifies."""
_LATE_PACKETS = 2
_PROMPT_PACKETS = 4  # Without delays so many come at once. An endless stream must still have a pace.
_STALE_BYTES = 98_332
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """One stream, and the faults in it."""

    cut: bool
    stale: bool
    stopped: threading.Event = field(default_factory=threading.Event)


class Stream:
    """Assumptions: a second client displaces the first, and a slow one holds the stream up."""

    def __init__(self, bench: Bench, current: Callable[[], Settings]) -> None:
        self._bench, self._current = bench, current
        self._random = np.random.default_rng(0)
        self._runs: queue.SimpleQueue[Run | None] = queue.SimpleQueue()
        self._closing, self._connected = threading.Event(), threading.Event()
        self._client: Connection | None = None
        self.number = 1
        """Of the last packet."""
        self._server = LoopbackServer(self._serve)
        self.port = int(self._server.address.rpartition(":")[2])
        self._thread = threading.Thread(target=self._work, name="emulated A-scans", daemon=True)
        self._thread.start()

    def play(self, run: Run) -> None:
        """It follows the late packets of the run before."""
        self._runs.put(run)

    def drop(self) -> None:
        if self._client is not None:
            self._client.drop()

    def close(self) -> None:
        self._closing.set()
        self._runs.put(None)
        self._server.close()
        self._thread.join()

    def _serve(self, connection: Connection) -> None:
        self._client = connection
        self._connected.set()
        while connection.receive():
            pass
        self._connected.clear()

    def _work(self) -> None:
        while (run := self._runs.get()) is not None:
            try:
                self._stream(run)
            except Exception:
                _log.exception("The emulated A1580 failed while making an A-scan.")
                self.drop()

    def _stream(self, run: Run) -> None:
        settings, delays, sent = self._current(), self._bench.delays, 0
        self._connected.wait(0.05)  # for a client that has connected, and has yet to be accepted
        if run.stale:
            self._send(self._random.integers(-RAIL, RAIL, _STALE_BYTES // 2).astype("<i2").tobytes())
        volts, due, owed = None, time.perf_counter(), _LATE_PACKETS
        while not run.stopped.is_set():
            volts = self._signal()  # A packet leaves an interval after its first shot.
            interval = settings.interval if delays or sent >= _PROMPT_PACKETS else 0.0
            due = max(due + interval, time.perf_counter())
            if not run.stopped.wait(due - time.perf_counter()):
                packet = self._packet(volts)
                packet = packet[: len(packet) // 3] if run.cut else packet
                # One that STOP overtook is among the late ones. That is settled before its last byte leaves,
                # since a client may answer the whole of it with STOP at once.
                self._send(packet[:-1])
                owed -= run.stopped.is_set()
                self._send(packet[-1:])
                sent += 1
        # Assumption: the late packets were taken before STOP, and so hold the echoes of that time.
        for late in range(owed):
            pause = due + late * settings.interval - time.perf_counter() if delays else 0
            if volts is not None and not self._closing.wait(pause):
                self._send(self._packet(volts))

    def _send(self, data: bytes) -> None:
        if self._client is not None:
            self._client.send(data)

    def _signal(self) -> Volts:
        settings = self._current()
        return self._bench.signal(Sampling(settings.sampling_frequency, int(settings.length), 0.0))[0]

    def _packet(self, volts: Volts) -> bytes:
        self.number += 1
        level = np.hypot(NOISE, INPUT_NOISE * COUNTS_PER_VOLT * self._bench.cabling.output.gain)
        noise = self._random.standard_normal(len(volts), np.float32) * float(
            level / self._current().shots ** 0.5
        )
        counts = np.clip(np.rint(volts * COUNTS_PER_VOLT + OFFSET + noise), -RAIL, RAIL - 1).astype("<i2")
        # Only the power-on length reaches these false stretches.
        counts[60_000:65_522], counts[81_906:] = counts[0], 0
        high, low = divmod(len(counts) + 16, 2**16)
        header = struct.pack(
            "<4sI8xH8B2x", b"FtH1", self.number, low, high, self.number % 256, 120, 86, 52, 0, 0, 1
        )
        return header + counts.tobytes()
