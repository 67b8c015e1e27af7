"""The conversation with a MicroPulse. Settings are not acknowledged, so each batch ends with a query."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.links import Link, connected
from insonify_daq.instruments.links.addresses import required
from insonify_daq.instruments.links.tcp import TcpLink
from insonify_daq.instruments.micropulse.commands import SAMPLE_FORMAT
from insonify_daq.instruments.micropulse.messages import IDENTITY, STATUS, Identity, out_of_step, read_message
from insonify_daq.instruments.micropulse.options import PORT, SharedOptions
from insonify_daq.instruments.roles import Report
from insonify_daq.units import format_quantity

_DEVICE = "MicroPulse"
_STOPPED = b"\x2d\x08\x00\x00\x03"
_LINES_PER_BATCH = 32  # few enough that their errors cannot fill the link while we are still writing
_LONGEST_GREETING = 10.0


class Conversation:
    """The link, and all that the array and the conventional driver do alike."""

    def __init__(self, options: SharedOptions) -> None:
        self._options = options
        self._link: Link | None = None
        self._in_step = False
        self._marker = b""
        self.identity: Identity | None = None

    def connect(self, check_model: Callable[[Identity], None]) -> None:
        self.close()
        try:
            self._open()
            with self.exchange() as link:
                identity = self.identify(link, "STS -1")
            check_model(identity)
            if identity.model in ("LTPA", "MPLT") and self._options.sampling_frequency in (40e6, 80e6):
                raise InputError(
                    f"The {identity.model} cannot sample at 40 or 80 MHz. Use 10, 25, 50 or 100 MHz."
                )
        except BaseException:
            self.close()
            raise

    def load(self, lines: Sequence[str]) -> None:
        """Clear the settings, send these in their place, and check those that can be read back."""
        rate = self._options.sampling_frequency
        with self.exchange() as link:
            identity = self.identify(link, f"SRST {round(rate / 1e6)}")
            for first in range(0, len(lines), _LINES_PER_BATCH):
                identity = self.identify(link, *lines[first : first + _LINES_PER_BATCH], "STS -1")
        if (identity.sampling_frequency, identity.sample_format) != (rate, SAMPLE_FORMAT):
            raise InstrumentError(
                f"The {identity.model} was asked for {format_quantity(rate, 'Hz')} "
                f"and sample format {SAMPLE_FORMAT}, but reports "
                f"{format_quantity(identity.sampling_frequency, 'Hz')} and format {identity.sample_format}. "
                "Check that this model has them."
            )

    def report(self, pulse_width: float | None) -> Report:
        """`pulse_width` is the one that was loaded, or None if nothing has been."""
        identity = self.identity
        if identity is None:
            raise InstrumentError("The MicroPulse has not been connected. Connect it first.")
        settings = {
            "sampling_frequency": format_quantity(identity.sampling_frequency, "Hz"),
            "sample_format": f"DOF {identity.sample_format}",
            "array_channels": str(identity.array_channels),
            "conventional_channels": str(identity.conventional_channels),
        }
        # The layout of the messages that would read the others back is not documented.
        unverified = {}
        if pulse_width is not None:
            sent = self._options.model_copy(update={"pulse_width": pulse_width}).describe()
            unverified = {key: sent[key] for key in sent if key not in ("address", "timeout", *settings)}
        return Report(identity.description, settings, unverified)

    def make_safe(self) -> None:
        """Stop firing. No documented command turns the high-voltage supply itself off."""
        if self.identity is None:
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
        self._in_step = False
        self._link = TcpLink(_DEVICE, required(self._options.address, _DEVICE), PORT, self._greeting_timeout)
        return self._link

    @property
    def _greeting_timeout(self) -> float:
        return min(self._options.timeout, _LONGEST_GREETING)

    @contextmanager
    def exchange(self) -> Iterator[Link]:
        """The link, with no stale bytes on it. An exchange that is cut short may leave some for the next."""
        link = connected(self._link, _DEVICE)
        if not self._in_step:
            self._stop(link)
        self._in_step = False
        yield link
        self._in_step = True

    def _stop(self, link: Link) -> None:
        """Stop any firing, and skip everything that the instrument sent before now."""
        self._in_step = False
        timeout = self._greeting_timeout
        self.send(link, "STX 1")
        link.skip_past(_STOPPED, timeout)
        # That confirmation could itself be stale. A marker that was never used before cannot be.
        self.send_marked(link)
        link.skip_past(self._marker, timeout)
        self._in_step = True

    def send(self, link: Link, *lines: str) -> None:
        link.write("".join(f"{line}\r" for line in lines).encode("ascii"), self._options.timeout)

    def send_marked(self, link: Link, *lines: str) -> None:
        """Send lines, and ask for a new marker to follow their reply."""
        # None of these bytes starts a message, so a cut block that swallows some is not misread as an error.
        self._marker = bytes([STATUS, *(byte | 0x80 for byte in os.urandom(17))])
        self.send(link, *lines, f"OUT {' '.join(map(str, self._marker))}")

    def read_marker(self, link: Link) -> None:
        """Prove that what has been read was the whole reply to `send_marked`, and no older one."""
        if read_message(link, STATUS, self._options.timeout) != self._marker:
            raise out_of_step("the reply to an earlier command")

    def identify(self, link: Link, *lines: str) -> Identity:
        """Send lines of which only the last has a reply: the identity."""
        self.send(link, *lines)
        self.identity = Identity.decode(read_message(link, IDENTITY, self._options.timeout))
        return self.identity
