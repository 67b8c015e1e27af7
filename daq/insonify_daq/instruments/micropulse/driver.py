"""The conversation with a MicroPulse. Settings are not acknowledged, so each batch ends with a query."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.links import Link
from insonify_daq.instruments.links.tcp import TcpLink
from insonify_daq.instruments.micropulse.commands import SAMPLE_FORMAT, Program, plan, setup_lines
from insonify_daq.instruments.micropulse.messages import IDENTITY, STATUS, Identity, read_message
from insonify_daq.instruments.micropulse.options import PORT, MicroPulseOptions
from insonify_daq.instruments.micropulse.receiver import FrameReceiver
from insonify_daq.instruments.roles import Report, Roles, Sampling, Traces
from insonify_daq.model import Firing
from insonify_daq.units import format_quantity

_STOPPED = b"\x2d\x08\x00\x00\x03"
_LINES_PER_BATCH = 32  # few enough that their errors cannot fill the link while we are still writing
_LONGEST_GREETING = 10.0
_MID_SCALE = 32768
_RAIL = 16  # a converter of 12 bits never comes nearer than this to the top of 16


class MicroPulse:
    """An `Instrument` that plays the `ArrayController`."""

    def __init__(self, options: MicroPulseOptions) -> None:
        self._options = options
        self._link: Link | None = None
        self._in_step = False
        self._identity: Identity | None = None
        self._loaded: tuple[Program, FrameReceiver] | None = None

    @property
    def roles(self) -> Roles:
        return Roles(array=self)

    def connect(self) -> None:
        self.close()
        self._loaded = None
        try:
            self._open()
            with self._exchange() as link:
                identity = self._identify(link, "STS -1")
            self._check_model(identity)
        except BaseException:
            self.close()
            raise

    def program(self, firings: Sequence[Firing]) -> tuple[Sequence[Firing], Sampling]:
        options = self._options
        program = plan(firings, options)
        if self._identity is not None and program.highest_channel > self._identity.array_channels:
            raise InputError(
                f"The probe needs {program.highest_channel} channels, but this {self._identity.model} has "
                f"{self._identity.array_channels}. Check the number of elements."
            )
        self._loaded = None
        with self._exchange() as link:
            self._identify(link, f"SRST {round(options.sampling_frequency / 1e6)}")
            lines = setup_lines(program, options)
            for first in range(0, len(lines), _LINES_PER_BATCH):
                identity = self._identify(link, *lines[first : first + _LINES_PER_BATCH], "STS -1")
        if (identity.sampling_frequency, identity.sample_format) != (
            options.sampling_frequency,
            SAMPLE_FORMAT,
        ):
            raise InstrumentError(
                f"The {identity.model} was asked for {format_quantity(options.sampling_frequency, 'Hz')} "
                f"and sample format {SAMPLE_FORMAT}, but reports "
                f"{format_quantity(identity.sampling_frequency, 'Hz')} and format {identity.sample_format}. "
                "Check that this model has them."
            )
        start, end = options.gate_samples
        self._loaded = program, FrameReceiver(program.firings, end - start)
        rate = options.sampling_frequency
        return program.firings, Sampling(rate, end - start, start / rate)

    def fire(self) -> Traces:
        if self._loaded is None:
            raise InstrumentError("The MicroPulse has no firings loaded. Connect and program it first.")
        options, (program, receiver) = self._options, self._loaded
        interval = max(1 / options.repetition_rate, options.gate[1])
        with self._exchange() as link:
            self._send(link, "CALS 0")
            samples = receiver.receive(
                link, options.timeout + len(program.firings) * options.averages * interval
            )
        clipped = samples.min() < _RAIL or samples.max() >= 2 * _MID_SCALE - _RAIL
        return Traces(samples, 1.0, -float(_MID_SCALE), "count", bool(clipped))

    def report(self) -> Report:
        identity = self._identity
        if identity is None:
            raise InstrumentError("The MicroPulse has not been connected. Connect it first.")
        settings = {
            "sampling_frequency": format_quantity(identity.sampling_frequency, "Hz"),
            "sample_format": f"DOF {identity.sample_format}",
            "array_channels": str(identity.array_channels),
        }
        # The layout of the messages that would read the others back is not documented.
        unverified = {}
        if self._loaded is not None:
            sent = self._options.model_copy(update={"pulse_width": self._loaded[0].pulse_width}).describe()
            unverified = {key: sent[key] for key in sent if key not in ("address", "timeout", *settings)}
        return Report(identity.description, settings, unverified)

    def make_safe(self) -> None:
        """Stop firing. No documented command turns the high-voltage supply itself off."""
        if self._identity is None:
            return
        was_open = self._link is not None
        if self._link is not None:
            try:
                self._stop(self._link)
                return
            except PassingFaultError:
                self.close()
        try:
            self._stop(self._open())
        finally:
            if not was_open:
                self.close()

    def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def _open(self) -> Link:
        if self._options.address is None:
            raise InputError(
                'The MicroPulse has no address. Add address = "host" to its table in the setup, '
                "or simulate it with --sim."
            )
        self._in_step = False
        self._link = TcpLink("MicroPulse", self._options.address, PORT, self._greeting_timeout)
        return self._link

    @property
    def _greeting_timeout(self) -> float:
        return min(self._options.timeout, _LONGEST_GREETING)

    @contextmanager
    def _exchange(self) -> Iterator[Link]:
        """The link, with no stale bytes on it. An exchange that is cut short may leave some for the next."""
        if self._link is None:
            raise PassingFaultError("The MicroPulse is not connected. Connect it first.")
        if not self._in_step:
            self._stop(self._link)
        self._in_step = False
        yield self._link
        self._in_step = True

    def _stop(self, link: Link) -> None:
        """Stop any firing, and skip everything that the instrument sent before now."""
        self._in_step = False
        timeout = self._greeting_timeout
        self._send(link, "STX 1")
        link.skip_past(_STOPPED, timeout)
        # That confirmation could itself be stale. A marker that was never used before cannot be.
        marker = bytes([STATUS]) + os.urandom(17)
        self._send(link, f"OUT {' '.join(map(str, marker))}")
        link.skip_past(marker, timeout)
        self._in_step = True

    def _send(self, link: Link, *lines: str) -> None:
        link.write("".join(f"{line}\r" for line in lines).encode("ascii"), self._options.timeout)

    def _identify(self, link: Link, *lines: str) -> Identity:
        """Send lines of which only the last has a reply: the identity."""
        self._send(link, *lines)
        self._identity = Identity.decode(read_message(link, IDENTITY, self._options.timeout))
        return self._identity

    def _check_model(self, identity: Identity) -> None:
        options, (start, end) = self._options, self._options.gate_samples
        if identity.array_channels == 0:
            raise InstrumentError(f"This {identity.model} has no array channels. Check the address.")
        if identity.model in ("LTPA", "MPLT") and options.sampling_frequency in (40e6, 80e6):
            raise InputError(
                f"The {identity.model} cannot sample at 40 or 80 MHz. Use 10, 25, 50 or 100 MHz."
            )
        if identity.model == "MicroPulse 5" and end - start > 3000:
            raise InputError(
                f"The gate holds {end - start} samples, and the MicroPulse 5 records at most 3000 from each "
                "element. Shorten the gate or lower the sampling frequency."
            )
