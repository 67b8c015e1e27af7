"""The Ultratek CompactPulser, over a serial line. Experimental: only one laboratory's code describes it.

Its gain is all that can be read, so asking for that is also the handshake after other commands.
"""

import re
import time
from collections.abc import Sequence
from dataclasses import replace

from pydantic import Field, ValidationInfo, field_validator

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.links import Link, connected
from insonify_daq.instruments.links.addresses import SerialAddress, required
from insonify_daq.instruments.links.serial import SerialLink
from insonify_daq.instruments.pulsers.drive import driven
from insonify_daq.instruments.roles import Driver, Report, Roles
from insonify_daq.model import Pulse
from insonify_daq.options import Frequency, Options, Time
from insonify_daq.units import format_quantity

_DEVICE = "CompactPulser"
_BAUD_RATE = 9600
_PAUSE = 0.05  # settings are not known to be acknowledged, and working code leaves this long after each
_GAIN = re.compile(rb"G=(-?\d{1,6})\r")
_ECHO = re.compile(rb"\s*([A-Z](-?\d+|\?))?\r")
_MOST_LINES = 16
_STEPS = {"repetition_rate": (10.0, "Hz"), "pulse_width": (1e-9, "s")}


class UltratekOptions(Options):
    """An Ultratek CompactPulser. Its codes are sent as they are, because their meaning is not documented."""

    address: SerialAddress | None = None
    """Its serial port, such as "COM3" or "/dev/ttyUSB0". Only a simulated scan needs none."""
    repetition_rate: Frequency = Field(1e3, ge=10, le=5e3)
    """10 Hz to 5 kHz, in steps of 10 Hz."""
    pulse_width: Time | None = Field(None, ge=1e-9, le=1e-3)
    """In whole nanoseconds. By default, half a period of the probe. The instrument's limits are not known."""
    gain_code: int = Field(200, ge=-120, le=840)
    """The gain, -120 to 840, in a unit that is not known. Distortion is reported above 600."""
    voltage_code: int | None = Field(None, ge=0, le=300)
    """The V setting. Only 300 is known to work. Left as it is if not given."""
    damping_code: int | None = Field(None, ge=0, le=999)
    """The D setting. Only 0 is known to work. Left as it is if not given."""
    mode_code: int | None = Field(None, ge=0, le=999)
    """The M setting. Only 0 is known to work. Left as it is if not given."""
    low_pass_code: int | None = Field(None, ge=0, le=999)
    """The L setting, of which 2 is said to be 48 MHz. Left as it is if not given."""
    timeout: Time = Field(2.0, gt=0, le=3600)
    """How long to wait for a reply."""

    @field_validator(*_STEPS)
    @classmethod
    def _check_step(cls, value: float | None, info: ValidationInfo) -> float | None:
        step, unit = _STEPS[str(info.field_name)]
        if value is not None and abs(value / step - round(value / step)) > 1e-6:
            raise InputError(
                f"the CompactPulser cannot do {format_quantity(value, unit)}. "
                f"Use steps of {format_quantity(step, unit)}."
            )
        return value


class CompactPulser:
    """An `Instrument` that plays the `Pulser`. Once switched on, it runs by itself."""

    def __init__(self, options: UltratekOptions) -> None:
        self.roles = Roles(pulser=self)
        self.repetition_rate = options.repetition_rate
        self._options = options
        self._link: Link | None = None
        self._gain: int | None = None
        self._sent_width: float | None = None

    def connect(self) -> None:
        self.close()
        self._sent_width = None
        try:
            self._open()
            time.sleep(_PAUSE)  # for anything that an earlier program left on its way
            self._read_gain()
        except BaseException:
            self.close()
            raise

    def excitations(self, probe: Pulse) -> Sequence[Pulse]:
        pulse = driven(probe, [1.0], 1e9 / self._nanoseconds(probe))
        # The pulse's height is not known, so no waveform is claimed.
        return [replace(pulse, waveform=(), waveform_sampling_frequency=0.0)]

    def set_up(self, probe: Pulse) -> None:
        options, width = self._options, self._nanoseconds(probe)
        codes = {
            "P": 0,
            "T": 0,
            "M": options.mode_code,
            "D": options.damping_code,
            "L": options.low_pass_code,
        }
        codes |= {"V": options.voltage_code, "W": width, "G": options.gain_code}
        self._set(*(f"{letter}{code}" for letter, code in codes.items() if code is not None))
        # A first wrong answer may be a late one to an earlier question.
        if self._read_gain() != options.gain_code:
            time.sleep(_PAUSE)
            if (gain := self._read_gain()) != options.gain_code:
                raise InstrumentError(
                    f"The CompactPulser was asked for gain code {options.gain_code}, but reports {gain}. "
                    "Choose a gain_code that it takes."
                )
        self._sent_width = width * 1e-9

    def switch_on(self) -> None:
        self._set(f"P{round(self._options.repetition_rate / 10)}")
        if (gain := self._read_gain()) != self._options.gain_code:
            raise PassingFaultError(
                f"The CompactPulser's gain code has changed to {gain}. Check its power and its cable."
            )

    def select(self, excitation: int) -> None:
        """It has one excitation."""

    def trigger(self, shots: int) -> None:
        """It runs by itself."""

    def report(self) -> Report:
        if self._gain is None:
            raise InstrumentError("The CompactPulser has not been connected. Connect it first.")
        unverified = {}
        if self._sent_width is not None:
            sent = self._options.model_copy(update={"pulse_width": self._sent_width}).describe()
            unverified = {key: sent[key] for key in sent if key not in ("address", "timeout", "gain_code")}
        return Report("", {"gain_code": str(self._gain)}, unverified)

    def make_safe(self) -> None:
        """Stop pulsing. A device that never answered as a CompactPulser is sent nothing."""
        if self._gain is None:
            return
        was_open = self._link is not None
        if was_open:
            try:
                self._stop()
                return
            except InstrumentError:
                self.close()
        try:
            self._open()
            self._stop()
        finally:
            if not was_open:
                self.close()

    def close(self) -> None:
        link, self._link = self._link, None
        if link is not None:
            link.close()

    def _nanoseconds(self, probe: Pulse) -> int:
        return max(round((self._options.pulse_width or 0.5 / probe.center_frequency) * 1e9), 1)

    def _open(self) -> None:
        address, timeout = required(self._options.address, _DEVICE, "COM3"), self._options.timeout
        self._link = SerialLink(address, _BAUD_RATE, device=_DEVICE, timeout=timeout)

    def _connected(self) -> Link:
        return connected(self._link, _DEVICE)

    def _stop(self) -> None:
        # Twice, because the first may run into a command that was cut short, and nothing confirms either.
        self._set("P0", "P0")
        self._read_gain()

    def _set(self, *commands: str) -> None:
        for command in commands:
            self._connected().write(f"{command}\r".encode("ascii"), self._options.timeout)
            time.sleep(_PAUSE)

    def _read_gain(self) -> int:
        link, timeout = self._connected(), self._options.timeout
        link.discard()
        link.write(b"G?\r", timeout)
        for _ in range(_MOST_LINES):
            line = link.read_until(b"\r", timeout, 256)
            if match := _GAIN.search(line):
                self._gain = int(match[1])
                return self._gain
            if not _ECHO.fullmatch(line):  # whether commands are echoed is not known
                break
        failure = InstrumentError if self._gain is None else PassingFaultError
        raise failure(
            f"Asked for its gain, the device answered {line.decode('ascii', 'replace').strip()[:80]!r}, "
            "which a CompactPulser would not. Check the address and the cable."
        )


DRIVER = Driver(
    "ultratek-compactpulser",
    "Ultratek CompactPulser pulser/receiver (experimental)",
    UltratekOptions,
    CompactPulser,
    example='repetition_rate = "1 kHz"\ngain_code = 400\n',
)
