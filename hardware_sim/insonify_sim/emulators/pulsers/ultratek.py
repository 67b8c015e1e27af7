"""An Ultratek CompactPulser, with a loopback port in place of its serial line.

Little of its behaviour is documented. The emulator's choices are marked "Assumption".
"""

import re
from typing import Any

from insonify_sim.acquisition import Drive
from insonify_sim.bench import Bench, Emulator, RunningEmulator
from insonify_sim.cabling import Cabling, PulserOutput
from insonify_sim.conditions import Faults
from insonify_sim.emulators.server import Connection, LoopbackServer

_COMMAND = re.compile(rb"([PWGVDMTL])(-?[0-9]{1,9})")
_LONGEST_LINE = 64
_RANGES = {b"P": range(501), b"G": range(-120, 841), b"W": range(1, 10**9)}


class _CompactPulser:
    """Assumption: settings and pulsing outlive the connection."""

    def __init__(self, cabling: Cabling) -> None:
        self._cabling = cabling
        self._codes = {b"P": 0, b"W": 100, b"G": 0, b"V": 300, b"T": 0}  # Assumption: the power-on state
        self._pending = b""  # a serial line has no sessions, so half a command outlives its sender
        self._server = LoopbackServer(self._serve)
        self.address = f"socket://{self._server.address}"

    def close(self) -> None:
        self._server.close()

    def _serve(self, connection: Connection) -> None:
        while data := connection.receive():
            *lines, rest = (self._pending + data).split(b"\r")
            self._pending = rest[:_LONGEST_LINE]
            for line in lines:
                if line == b"G?":
                    connection.send(b"G=%d\r" % self._codes[b"G"])
                # Assumption: settings have no reply, and a faulty one is ignored.
                elif (match := _COMMAND.fullmatch(line)) and int(match[2]) in _RANGES.get(
                    match[1], range(10**9)
                ):
                    self._codes[match[1]] = int(match[2])
                    self._apply()

    def _apply(self) -> None:
        # Assumption: a rectangle of V volts, gain in tenths of a decibel, and D, M and L change nothing.
        codes = self._codes
        running = codes[b"P"] > 0 and codes[b"T"] == 0
        self._cabling.output = PulserOutput(
            Drive((float(codes[b"V"]),), codes[b"W"] * 1e-9) if running else None,
            10.0 * codes[b"P"] if running else 0.0,
            10 ** (codes[b"G"] / 200),
        )


def _start(bench: Bench, wiring: dict[str, Any], faults: Faults) -> RunningEmulator:
    return _CompactPulser(bench.cabling)


EMULATOR = Emulator("ultratek-compactpulser", _start)
