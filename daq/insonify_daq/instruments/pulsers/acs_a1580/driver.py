"""The conversation with an A1580. It has no single shot, so each trace is a short stream of its own."""

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.links import Link, connected
from insonify_daq.instruments.links.addresses import required
from insonify_daq.instruments.links.tcp import TcpLink, split_address
from insonify_daq.instruments.pulsers.acs_a1580.options import HIGH_PASSES, PORT, A1580Options
from insonify_daq.instruments.pulsers.acs_a1580.packets import LATE_PACKETS, drain, fresh_packet, samples_of
from insonify_daq.instruments.pulsers.drive import driven
from insonify_daq.instruments.roles import Report, Roles, Traces
from insonify_daq.instruments.scpi import Scpi
from insonify_daq.model import Pulse, Sampling
from insonify_daq.units import format_quantity

_DEVICE = "A1580"
_UNITS = {
    "MHZ": (1e6, "Hz"),
    "KHZ": (1e3, "Hz"),
    "US": (1e-6, "s"),
    "V": (1, "V"),
    "DB": (1, "dB"),
    "": (1, ""),
}
_STREAMED = LATE_PACKETS + 2  # the late ones, the one that is kept, and the one that shows it to be whole
_SLOWNESS = 4  # averaged A-scans have been seen to take three intervals each
_LONGEST_SAFETY_WAIT = 2.0
_RAILS = frozenset(rail for bits in range(9, 16) for rail in (2**bits - 1, -(2**bits)))


class A1580:
    """An `Instrument` that plays the `Pulser` and the `Digitiser`.

    Every setting is followed by a query, which also keeps its small input buffer from overrunning.
    """

    def __init__(self, options: A1580Options) -> None:
        rate, kept = options.sampling_frequency, options.kept
        self.roles = Roles(pulser=self, digitiser=self)
        self.repetition_rate = options.averages / options.interval
        self.averages = options.averages
        self.expected_sampling = Sampling(rate, len(kept), kept.start / rate)
        self._options = options
        self._open: Scpi | None = None
        self._data: Link | None = None
        self._identity = ""
        self._settings: dict[str, str] = {}
        self._started: float | None = None
        self._backlog = self._armed = False
        self._previous = b""

    def connect(self) -> None:
        self.close()
        self._settings = {}
        try:
            unit = self._dial(self._options.timeout)
            self._switch_off(unit)
            unit.errors()
        except BaseException:
            self.close()
            raise

    def report(self) -> Report:
        return Report(self._identity, dict(self._settings), {})

    def make_safe(self) -> None:
        if not self._identity:
            return
        # An exchange may have been broken off, or another client may have taken over. A new link mends both.
        was_open = self._open is not None
        self.close()
        try:
            self._switch_off(self._dial(min(self._options.timeout, _LONGEST_SAFETY_WAIT)))
            self._unit.timeout = self._options.timeout
        finally:
            if not was_open:
                self.close()

    def close(self) -> None:
        unit, self._open = self._open, None
        self._close_data()
        if unit is not None:
            unit.link.close()

    def excitations(self, probe: Pulse) -> Sequence[Pulse]:
        options = self._options
        first = options.voltage if options.polarity == "positive" else -options.voltage
        volts = [first * (-1) ** half for half in range(round(2 * options.cycles))]
        return [driven(probe, volts, 2 * self._burst_frequency(probe))]

    def set_up(self, probe: Pulse) -> None:
        options, frequency = self._options, self._burst_frequency(probe)
        self._switch_off(self._unit)
        self._set_word("mode", "TRAN:TYPE", "SINGle" if options.mode == "single" else "DUAL")
        self._set_number("voltage", "TRAN:PULS", options.voltage, "V")
        self._set_number("frequency", "TRAN:FREQ", frequency, "KHZ")
        self._set_number("cycles", "TRAN:DUR", options.cycles)
        self._set_word("negative_first", "TRAN:REV", "ON" if options.polarity == "negative" else "OFF")
        self._set_word("damping", "TRAN:DAMP", "ON" if options.damping else "OFF")
        self._unit.check_errors("its pulser's settings")

    def switch_on(self) -> None:
        self._set_word("pulser", "TRAN:ENAB", "ON")
        del self._settings["pulser"]

    def select(self, excitation: int) -> None:
        """There is only one."""

    def trigger(self, shots: int) -> None:
        """It fires by itself from `arm` on."""

    def set_up_digitiser(self, repetition_rate: float) -> None:
        options, unit = self._options, self._unit
        self._stop()
        self._close_data()
        self._set_number("record_length", "DATA:LENG", options.record_length)
        self._set_number("sampling_frequency", "FREQ", options.sampling_frequency, "MHZ")
        self._set_word("role", "MODE", "MASTer")
        self._set_word("trigger", "TRIG:MODE", "INTernal")
        self._set_number("interval", "TRIG:INT", options.interval, "US")
        self._set_number("averages_exponent", "AVER:COUN", options.averages.bit_length() - 1)
        self._set_word("automatic_pause", "AVER:DEL:CONS:AUTO", "ON")
        self._set_word("impedance", "TRAN:IMP", options.impedance.upper())
        self._set_number("gain", "GAIN", options.gain, "DB")
        self._set_word("combined_preamplifier", "GAIN:PRE:COMB", "OFF")
        self._set_word("split_preamplifier", "GAIN:PRE:SPLIT", "OFF")
        self._set_word("time_gain", "GAIN:TGC:MODE", "OFF")
        self._set_number("high_pass_index", "FILT:HPAS:IND", HIGH_PASSES.index(options.high_pass))
        unit.check_errors("its receiver's settings")
        port = unit.query_number("DATA:PORT?")
        if not (port.is_integer() and 0 < port < 2**16):
            raise unit.out_of_step("DATA:PORT?", f"{port:g}")
        host, control_port = split_address(str(options.address), PORT)
        if port == control_port:
            raise InstrumentError(
                f"The {_DEVICE} gives its command port as its data port. Check its firmware."
            )
        address = f"[{host}]" if ":" in host else host
        self._data = TcpLink(f"{_DEVICE}'s data port", address, int(port), options.timeout)

    def arm(self) -> None:
        if self._data is None:
            raise InstrumentError(f"The {_DEVICE} has not been set up. Connect it and set it up first.")
        if self._started is not None:
            self._stop()
        if self._backlog:
            drain(self._data, self._patience)
        self._data.discard()
        self._started, self._backlog = time.monotonic(), True
        self._command("STAR AUTO")
        self._armed = True

    def read(self) -> Traces:
        options, armed, self._armed = self._options, self._armed, False
        if not armed or self._data is None or self._started is None:
            raise InstrumentError(f"The {_DEVICE} is not armed. Arm it before each reading.")
        started, packet = self._started, fresh_packet(self._data, options.record_length, self._patience)
        self._stop()
        # If the host was held up, more may be on its way than the late packets and what `discard` can reach.
        self._backlog = time.monotonic() - started >= (_STREAMED + 1) * options.interval
        previous, self._previous = self._previous, packet
        if packet == previous:
            raise PassingFaultError(f"The {_DEVICE} sent the previous A-scan again. Check its firmware.")
        samples = samples_of(packet)[None, options.kept.start : options.kept.stop]
        return Traces(
            samples, 1.0, 0.0, "count", _clipped(samples, options.clip_level), self.expected_sampling
        )

    @property
    def _unit(self) -> Scpi:
        return connected(self._open, _DEVICE)

    @property
    def _patience(self) -> float:
        return self._options.timeout + _STREAMED * _SLOWNESS * self._options.interval

    def _dial(self, timeout: float) -> Scpi:
        link = TcpLink(_DEVICE, required(self._options.address, _DEVICE), PORT, timeout)
        self._open = unit = Scpi(link, _DEVICE, timeout, b"\r\n")
        self._identity = unit.identify("A1580.*", "an ACS A1580")
        return unit

    def _switch_off(self, unit: Scpi) -> None:
        """It is on after power-on, and *RST leaves it so."""
        unit.write("TRAN:ENAB OFF")
        unit.write("STOP")
        self._started, self._armed = None, False
        if (reply := unit.query("TRAN:ENAB?")) not in ("0", "OFF"):
            raise InstrumentError(
                f"The {_DEVICE}'s pulser did not switch off: it reads {reply[:40]!r}. Treat its sockets as "
                "live, and cut its power."
            )

    def _stop(self) -> None:
        self._armed = False
        self._command("STOP")
        self._started = None

    def _close_data(self) -> None:
        data, self._data, self._armed, self._backlog = self._data, None, False, False
        if data is not None:
            data.close()

    def _command(self, command: str) -> None:
        self._unit.write(command)
        self._unit.check_errors(command)

    def _burst_frequency(self, probe: Pulse) -> float:
        frequency = self._options.frequency or round(probe.center_frequency, -3)
        if not 10e3 <= frequency <= 20e6:
            raise InputError(
                f"The {_DEVICE} cannot drive a probe at {format_quantity(probe.center_frequency, 'Hz')}. "
                "Give it a frequency of 10 kHz to 20 MHz."
            )
        return frequency

    def _set_number(self, name: str, header: str, value: float, suffix: str = "") -> None:
        """What a bare number means is not documented, so the unit is sent. Replies are in SI."""
        size, unit = _UNITS[suffix]
        self._unit.write(f"{header} {value / size:.10g} {suffix}".rstrip())
        actual = self._unit.query_number(f"{header}?")
        wanted, self._settings[name] = (format_quantity(number, unit).strip() for number in (value, actual))
        if abs(actual - value) > 1e-6 * abs(value):
            raise self._refused(name, wanted)

    def _set_word(self, name: str, header: str, word: str) -> None:
        """A reply may be long or short, in either case, and a switch may answer with a digit."""
        self._unit.write(f"{header} {word}")
        reply = self._unit.query(f"{header}?").upper()
        reply = {"0": "OFF", "1": "ON"}.get(reply, reply)
        self._settings[name] = reply.lower()[:40]
        if reply not in (word.upper(), "".join(letter for letter in word if not letter.islower())):
            raise self._refused(name, word.lower())

    def _refused(self, name: str, wanted: str) -> InstrumentError:
        return InstrumentError(
            f"The {_DEVICE} cannot set its {name.replace('_', ' ')} to {wanted}: it reads back "
            f"{self._settings[name]}. Use a value that this model can take."
        )


def _clipped(samples: NDArray[np.int16], level: int) -> bool:
    """The converter's width is not documented, so an extreme that repeats at the end of any width counts too."""
    return any(
        abs(end) >= level or (end in _RAILS and np.count_nonzero(samples == end) > 1)
        for end in (int(samples.min()), int(samples.max()))
    )
