"""The emulated MicroPulse: runs commands, and answers those that have an answer."""

import math
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model import Pose
from insonify_sim.bench import Bench
from insonify_sim.cabling import PulserOutput
from insonify_sim.conditions import Faults
from insonify_sim.emulators.micropulse import FAULTS
from insonify_sim.emulators.micropulse.firing import Burst, PreparedBurst, Sockets, bursts
from insonify_sim.emulators.micropulse.settings import (
    ARRAY_TESTS,
    CONVENTIONAL_CHANNELS,
    DEFAULT_RATE,
    Settings,
)
from insonify_sim.emulators.micropulse.syntax import Command, CommandError, Reason, commands, lines
from insonify_sim.emulators.outbox import Job, Outbox
from insonify_sim.emulators.server import Connection

_CUT_BYTES = 8
_RATES = (10, 25, 40, 50, 80, 100)
_FIXED_LENGTHS = {0x00: 1, 0x01: 2, 0x06: 2, 0x13: 5, 0x14: 5, 0x15: 18, 0x20: 40, 0x22: 520, 0x23: 32}
_FIXED_LENGTHS |= {0x24: 10, 0x25: 10, 0x26: 10, 0x27: 4, 0x28: 4, 0x29: 4}


class MicroPulse:
    """The instrument. Its settings outlive connections."""

    def __init__(self, bench: Bench, sockets: Sockets, faults: Faults) -> None:
        self._bench, self._sockets, self._faults = bench, sockets, faults
        self._last_reply: list[bytes | memoryview] = []
        self._pulsing = False
        # Assumption: it is fitted with as many banks of 128 channels as the probe needs, up to eight.
        self.settings = Settings(128 * min(math.ceil(bench.probe.elements / 128), 8))
        self._random = np.random.default_rng(0)
        self._firing = threading.Lock()
        self._prepared: tuple[list[Burst], Pose | None, list[PreparedBurst]] | None = None

    def serve(self, connection: Connection) -> None:
        _Session(self, connection).run()

    def identity(self) -> bytes:
        settings, message = self.settings, bytearray(32)
        high, low = divmod(len(settings.channels), 256)
        message[0:5] = 0x23, 1, low, len(CONVENTIONAL_CHANNELS), 0x50
        message[7:11] = settings.sample_format, DEFAULT_RATE, settings.rate, 1
        message[16:18] = 0xFF, high + 1
        return bytes(message)

    def reset(self, rate: int = DEFAULT_RATE) -> None:
        self.settings = Settings(len(self.settings.channels), rate)
        self.rest()

    def rest(self) -> None:
        """Take the drive off the conventional channels."""
        if self._pulsing:
            self._pulsing, self._bench.cabling.output = False, PulserOutput()

    def reply(
        self, cycle: list[Burst], marker: bytes, connection: Connection, cancelled: threading.Event
    ) -> Iterator[bytes | memoryview]:
        """All that a command to fire brings, with any fault that is due."""
        due = {kind for kind in FAULTS if self._faults.due(kind)}
        if "reset" in due:
            self.reset()  # Assumption: a restart also ends the connection
        if due & {"reset", "dropped-connection"}:
            connection.drop()
            return
        # The last reply still lies in the buffers that the next firing overwrites, so it costs no copy.
        stale = b"".join(self._last_reply) if "stale-reply" in due else b""
        pieces = []
        for piece in self._fire(cycle, cancelled):
            pieces.append(piece)
            if not due:
                yield piece
        self._last_reply = [*pieces, marker]
        if due:
            whole = b"".join(pieces)
            if "stale-reply" in due:
                yield stale or whole + marker
            yield whole[:-_CUT_BYTES] if "cut-block" in due else whole
        yield marker

    def _fire(self, cycle: list[Burst], cancelled: threading.Event) -> Iterator[bytes | memoryview]:
        """The messages of one cycle, no sooner than the repetition rate allows. The sample stands still."""
        due, pose = time.perf_counter(), self._bench.pose
        # A conventional test looks the pose up for itself.
        key = cycle, None if all(burst.conventional for burst in cycle) else pose
        with self._firing:
            if cancelled.is_set():
                return
            if self._prepared is None or self._prepared[:2] != key:
                self._prepared = None  # frees its memory first
                self._prepared = (
                    *key,
                    [PreparedBurst(self._bench, each, pose, self._sockets) for each in cycle],
                )
            clock = self._bench.clock()
            self._pulsing |= any(burst.conventional for burst in cycle)
            pieces = [prepared.fire(clock, self._random) for prepared in self._prepared[2]]
        for burst, piece in zip(cycle, pieces, strict=True):
            due += burst.duration
            if self._bench.delays and (wait := due - time.perf_counter()) > 0:
                cancelled.wait(wait)
            yield piece


class _Session:
    """One client's conversation. Assumption: continuous firing ends when the client goes."""

    def __init__(self, device: MicroPulse, connection: Connection) -> None:
        self._device, self._connection = device, connection
        self._outbox = Outbox(connection)
        self._line = ""
        self._handlers: dict[str, Callable[[Command], None]] = {
            **dict.fromkeys(("RST", "SRST"), self._reset),
            **dict.fromkeys(("CAL", "CALS", "STP", "STPS"), self._fire),
            "STS": self._identify,
            "STA": self._status,
            "STX": self._stop,
            "OUT": self._echo,
        }

    def run(self) -> None:
        known = {*self._handlers, *self._device.settings.handlers}
        try:
            for line in lines(self._connection.receive):
                self._line = line
                try:
                    for command in commands(self._line, known):
                        name = command.mnemonic
                        (self._handlers.get(name) or self._device.settings.handlers[name])(command)
                except CommandError as error:
                    # Assumption: the rest of a faulty line does not run.
                    self._outbox.put(error.message(self._line, self._device.settings.extended_errors))
        finally:
            self._outbox.cancel()

    def _reset(self, command: Command) -> None:
        # Assumption: a reset takes no time, and without a rate SRST keeps it and RST restores the default.
        settings, soft = self._device.settings, command.mnemonic == "SRST"
        (rate,) = command.read((0, *_RATES) if soft else _RATES, optional=(0 if soft else DEFAULT_RATE,))
        self._outbox.repeat(None)
        self._device.reset(rate or settings.rate)
        self._outbox.put(self._device.identity())

    def _identify(self, command: Command) -> None:
        command.read((-1,))
        self._outbox.put(self._device.identity())

    def _status(self, command: Command) -> None:
        (echo,) = command.read(range(256), optional=(0,))
        self._outbox.put(bytes([0x15, echo]) + bytes(12) + b"\xff" * 4)

    def _echo(self, command: Command) -> None:
        # Assumption: padding is zeros. Headers whose messages vary in length are not emulated.
        message = bytes(command.read(_FIXED_LENGTHS, *[range(256)] * (len(command.values) - 1)))
        length = _FIXED_LENGTHS[message[0]]
        self._outbox.put(message.ljust(length, b"\0")[:length])

    def _stop(self, command: Command) -> None:
        (discard,) = command.read((0, 1), optional=(0,))
        self._device.rest()
        if not discard:
            self._outbox.repeat(None)
            return
        self._outbox = self._outbox.replaced()
        self._outbox.put(bytes(3) + b"\x2d\x08\x00\x00\x03\x00\x00\x00")  # any number of fillers may lead

    def _fire(self, command: Command) -> None:
        settings, by_sweep = self._device.settings, len(command.mnemonic) == 4
        (number,) = command.read(range(33) if by_sweep else range(ARRAY_TESTS.stop))
        if by_sweep or number == 0:
            sweeps = [number] if number else sorted(settings.enabled_sweeps)
            tests = [(s, test) for s in sweeps for test in settings.sweeps[s] if settings.tests[test].enabled]
            if not by_sweep:
                tests[:0] = [
                    (0, test) for test in settings.conventional_cycle if settings.tests[test].enabled
                ]
        else:
            tests = [(0, number)]
        once = command.mnemonic.startswith("CAL")
        # Assumption: continuous firing keeps the settings that it started with, and has no end markers.
        job = self._job(command, bursts(settings, tests), b"\x01\x01" if once and number == 0 else b"")
        if once:
            self._outbox.put(job)
        else:
            self._outbox.repeat(job if tests else None)

    def _job(self, command: Command, cycle: list[Burst], marker: bytes) -> Job:
        line, extended = self._line, self._device.settings.extended_errors

        def job(cancelled: threading.Event) -> Iterator[bytes | memoryview]:
            try:
                yield from self._device.reply(cycle, marker, self._connection, cancelled)
            except InputError:  # more data than the simulator will hold
                yield command.refuse(0, Reason.CONFLICT).message(line, extended)

        return job
