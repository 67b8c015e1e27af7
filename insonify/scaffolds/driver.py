"""A driver and an emulator for the Makebelieve 1, a fictional pulser and digitiser. No such instrument exists.

Its invented protocol is lines of text over TCP. Replace it with what your instrument's manual says.

    WHO                  MAKEBELIEVE 1
    PULSE volts seconds  OK; a square pulse, with the output off
    RECORD samples shots OK; at 50 MHz from the trigger, and the mean of so many shots
    ON, OFF              OK
    FIRE                 OK and the samples, as little-endian 16-bit integers; IDLE unless set up and on
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from insonify import sdk

INSONIFY_API = 1
NAME = "my-plugin"


class Options(sdk.Options):
    address: str | None = None
    """Its "host" or "host:port". There is no default, so that nothing is reached by accident."""
    voltage: sdk.Voltage = Field(gt=0, le=200)
    """Height of the pulse."""
    pulse_width: sdk.Time = Field(200e-9, ge=20e-9, le=2e-6)
    """Width of the pulse. Half the probe's period is best."""
    duration: sdk.Time = Field(60e-6, ge=1e-6, le=1e-3)
    """How long to record."""
    averages: int = Field(1, ge=1, le=256)
    """How many shots to average."""
    timeout: sdk.Time = Field(5.0, gt=0, le=600)
    """The longest wait for a reply."""


class Makebelieve:
    """The driver. It plays two roles, pulser and digitiser. Making it touches nothing."""

    repetition_rate = 1e3

    def __init__(self, options: Options) -> None:
        self.roles = sdk.Roles(pulser=self, digitiser=self)
        self.averages = options.averages
        self.expected_sampling = sdk.Sampling(50e6, round(options.duration * 50e6), start_time=0.0)
        self._options, self._identity = options, ""
        self._link: sdk.TcpLink | None = None

    @property
    def link(self) -> sdk.TcpLink:
        if self._link is None:
            raise sdk.PassingFaultError("The Makebelieve is not connected.")
        return self._link

    def _ask(self, command: str) -> str:
        self.link.write(f"{command}\n".encode(), self._options.timeout)
        return self.link.read_until(b"\n", self._options.timeout).decode(errors="replace").strip()

    def _command(self, command: str) -> None:
        reply = self._ask(command)
        if reply == "IDLE":  # the scan then reconnects, sets up and tries again
            raise sdk.PassingFaultError("The Makebelieve has lost its settings.")
        if reply != "OK":
            raise sdk.InstrumentError(f"The Makebelieve refused {command!r}: {reply[:80]!r}.")

    # Every instrument

    def connect(self) -> None:
        if self._options.address is None:
            raise sdk.InputError('The Makebelieve needs an address. Add address = "host", or use --sim.')
        self.close()
        self._link = sdk.TcpLink("Makebelieve", self._options.address, 7000, self._options.timeout)
        self._identity = self._ask("WHO")
        if not self._identity.startswith("MAKEBELIEVE"):
            self.close()
            raise sdk.InstrumentError(f"{self._identity[:80]!r} is no Makebelieve. Check the address.")

    def report(self) -> sdk.Report:
        return sdk.Report(self._identity, settings={}, unverified=self._options.describe())

    def make_safe(self) -> None:
        self.connect()  # afresh, since a reply may have been interrupted
        self._command("OFF")

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
        self._link = None

    # The pulser

    def excitations(self, probe: sdk.Pulse) -> Sequence[sdk.Pulse]:
        return [sdk.driven(probe, [self._options.voltage], 1 / self._options.pulse_width)]

    def set_up(self, probe: sdk.Pulse) -> None:
        self._command(f"PULSE {self._options.voltage} {self._options.pulse_width}")

    def switch_on(self) -> None:
        self._command("ON")

    def select(self, excitation: int) -> None:
        """It has only one."""

    def trigger(self, shots: int) -> None:
        self._command("FIRE")

    # The digitiser

    def set_up_digitiser(self, repetition_rate: float) -> None:
        self._command(f"RECORD {self.expected_sampling.count} {self.averages}")

    def arm(self) -> None:
        self.link.discard()

    def read(self) -> sdk.Traces:
        data = self.link.read_exactly(2 * self.expected_sampling.count, self._options.timeout)
        codes = np.frombuffer(data, "<i2").reshape(1, -1)
        clipped = bool(codes.min() == -32768 or codes.max() == 32767)
        return sdk.Traces(codes, 1 / 32768, 0.0, "V", clipped, self.expected_sampling)


class Emulated:
    """The emulator. It shares no code with the driver, and learns its settings only over the wire."""

    def __init__(self, bench: sdk.Bench, table: dict[str, Any], faults: sdk.Faults) -> None:
        self._bench, self._faults, self._random = bench, faults, np.random.default_rng(0)
        self._drive: sdk.Drive | None = None
        self._count = self._shots = 0
        self._server = sdk.LoopbackServer(self._serve)
        self.address = self._server.address

    def close(self) -> None:
        self._server.close()

    def _serve(self, client: sdk.Connection) -> None:
        pending = b""
        while data := client.receive():
            *lines, pending = (pending + data).split(b"\n")
            for line in lines:
                if line == b"FIRE" and self._faults.due("dropped-connection"):
                    return
                try:
                    client.send(self._answer(line.decode().split()))
                except ValueError:
                    client.send(b"ERROR\n")

    def _answer(self, words: list[str]) -> bytes:
        cabling = self._bench.cabling
        match words:
            case ["WHO"]:
                return b"MAKEBELIEVE 1\n"
            case ["PULSE", volts, seconds]:
                self._drive, cabling.output = sdk.Drive((float(volts),), float(seconds)), sdk.PulserOutput()
            case ["RECORD", samples, shots]:
                self._count, self._shots = int(samples), int(shots)
            case ["ON"]:
                cabling.output = sdk.PulserOutput(self._drive, gain=100)
            case ["OFF"]:
                cabling.output = sdk.PulserOutput()
            case ["FIRE"]:
                return self._fire()
            case _:
                return b"ERROR\n"
        return b"OK\n"

    def _fire(self) -> bytes:
        cabling = self._bench.cabling
        if self._faults.due("reset"):
            self._drive, self._count, cabling.output = None, 0, sdk.PulserOutput()
        if cabling.output.drive is None or self._count < 1 or self._shots < 1:
            return b"IDLE\n"
        cabling.fire()
        volts = self._bench.signal(sdk.Sampling(50e6, self._count, 0.0))[0]
        noise = self._random.normal(0, 5e-4 / np.sqrt(self._shots), self._count)
        return b"OK\n" + bytes(np.clip(np.rint((volts + noise) * 32768), -32768, 32767).astype("<i2"))


@sdk.hookimpl
def insonify_drivers() -> list[sdk.Driver]:
    summary = "The Makebelieve 1, a fictional pulser and digitiser"
    return [sdk.Driver(NAME, summary, Options, Makebelieve, example='voltage = "50 V"')]


@sdk.hookimpl
def insonify_emulators() -> list[sdk.Emulator]:
    return [sdk.Emulator(NAME, Emulated, faults=("dropped-connection", "reset"))]
