"""Keysight 33500B waveform generators, as a source of Tukey tone bursts. Sync triggers the digitiser."""

import math
import time
from collections.abc import Sequence
from typing import Literal, NoReturn, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from insonify_daq.errors import InputError, InsonifyError, InstrumentError, PassingFaultError
from insonify_daq.instruments.keysight import KeysightInstrument, KeysightOptions
from insonify_daq.instruments.pulsers.drive import driven
from insonify_daq.instruments.roles import Driver, Report, Roles
from insonify_daq.model import Pulse
from insonify_daq.options import Frequency, Level, Options, Time, Voltage
from insonify_daq.units import format_quantity

_FULL_SCALE = 32767
_POINTS_PER_CYCLE = 32
_HIGHEST_RATE = 250e6
_MOST_CYCLES = 1000
_LOADS = {"50 ohm": ("50", 1e-3, 10.0), "high": ("INF", 2e-3, 20.0)}  # keyword, lowest and highest volts
_RELAY_GLITCH = 2e-3
_SAFETY_TIMEOUT = 2.0


class Burst(Options):
    """A sine burst under a Tukey window."""

    frequency: Frequency = Field(ge=1e3, le=30e6)
    """Frequency of the carrier."""
    cycles: float | None = None
    """Length of the burst: 1 to 1000 cycles. Give this or the duration."""
    duration: Time | None = None
    """Length of the burst as a time."""
    taper: float = Field(0.5, ge=0, le=1)
    """The tapered fraction of the burst: 0 is a rectangle and 1 a Hann window."""
    amplitude: Voltage = 1.0
    """Peak to peak at the generator's output: up to 10 V into 50 ohm, or 20 V into a high impedance."""

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if (self.cycles is None) == (self.duration is None):
            raise InputError("give either cycles or duration.")
        if not 1 - 1e-9 <= self.cycle_count <= _MOST_CYCLES + 1e-9:
            raise InputError(f"the burst has {self.cycle_count:.4g} cycles. Use 1 to {_MOST_CYCLES}.")
        return self

    @property
    def cycle_count(self) -> float:
        return self.cycles or (self.duration or 0) * self.frequency

    @property
    def rate(self) -> float:
        return min(_POINTS_PER_CYCLE * self.frequency, _HIGHEST_RATE)

    def codes(self) -> NDArray[np.int16]:
        """The points to upload. The first and last are zero, where the output rests between bursts."""
        count = round(self.cycle_count / self.frequency * self.rate)
        from_middle = np.arange(count) - (count - 1) / 2
        to_end = 1 - 2 * np.abs(from_middle) / count
        window = np.sin(np.pi / 2 * np.minimum(to_end / self.taper, 1)) ** 2 if self.taper else 1.0
        # Odd about its middle, so that it has no mean whatever its length; whole cycles start by rising.
        carrier = np.sin(2 * np.pi * self.frequency / self.rate * from_middle) * (-1) ** round(
            self.cycle_count
        )
        return np.pad(np.rint(_FULL_SCALE * window * carrier), 1).astype(np.int16)


class GeneratorOptions(KeysightOptions):
    """A Keysight 33500B waveform generator."""

    bursts: tuple[Burst, ...] = Field(min_length=1, max_length=30)
    """The tone bursts. Each is one excitation, fired at every position."""
    channel: int = Field(1, ge=1, le=2)
    """The output that drives the transmitter."""
    load: Literal["50 ohm", "high"] = "50 ohm"
    """The impedance that the output is wired to. A wrong one makes the real amplitude half or double."""
    repetition_rate: Frequency = Field(200.0, ge=0.1, le=10e3)
    """The most shots a second while averaging. Lower it if echoes linger or the digitiser misses shots."""
    amplifier_gain: Level = Field(0.0, ge=-60, le=80)
    """Gain of a power amplifier between the generator and the transmitter."""
    preamplifier_gain: Level = Field(0.0, ge=-60, le=120)
    """Gain of a preamplifier between the receiver and the digitiser."""

    @model_validator(mode="after")
    def _check_amplitudes(self) -> Self:
        _, lowest, highest = _LOADS[self.load]
        for number, burst in enumerate(self.bursts, 1):
            if not lowest <= burst.amplitude <= highest:
                given, low, high = (format_quantity(v, "V") for v in (burst.amplitude, lowest, highest))
                raise InputError(
                    f"burst {number} has an amplitude of {given}. Use {low} to {high} with this load, and a "
                    "power amplifier for more."
                )
        return self


class Generator(KeysightInstrument):
    """An `Instrument` and a `Pulser`."""

    def __init__(self, options: GeneratorOptions) -> None:
        super().__init__(options, "waveform generator", r"335(09|1[0129]|2[012])B", "a Keysight 33500B")
        self._options = options
        self.roles = Roles(pulser=self)
        self.repetition_rate = 1 / max(1 / options.repetition_rate, self._longest_burst)
        self._source, self._output, self._trigger = (
            f":{n}{options.channel}" for n in ("SOUR", "OUTP", "TRIG")
        )
        self._codes = [burst.codes() for burst in options.bursts]
        self._selected: int | None = None
        self._on = False

    def connect(self) -> None:
        self._selected = None
        super().connect()
        model = self._identity.split(",")[1].strip()
        bandwidth = 20e6 if int(model[:5]) < 33519 else 30e6
        if self._options.channel == 2 and not self._has_two_channels:
            raise InstrumentError(f"The {model} has one channel. Use channel = 1.")
        if max(burst.frequency for burst in self._options.bursts) > bandwidth:
            raise InstrumentError(f"The {model} reaches {bandwidth / 1e6:.0f} MHz. Use lower frequencies.")

    def excitations(self, probe: Pulse) -> Sequence[Pulse]:
        gain = 10 ** (self._options.amplifier_gain / 20)
        return [
            driven(probe, (codes * (gain * burst.amplitude / 2 / _FULL_SCALE)).tolist(), burst.rate)
            for burst, codes in zip(self._options.bursts, self._codes, strict=True)
        ]

    def set_up(self, probe: Pulse) -> None:
        scpi, source, output = self._scpi, self._source, self._output
        self._selected, self._on = None, False
        scpi.set_keyword(output, "0", "output")
        # Sync would otherwise trigger the digitiser until the burst mode is complete.
        scpi.write(f"*CLS;:OUTP:SYNC OFF;:ABOR;{source}:BURS:STAT OFF;{source}:DATA:VOL:CLE;:FORM:BORD SWAP")
        for number, codes in enumerate(self._codes):
            scpi.write_block(f"{source}:DATA:ARB:DAC burst{number},", codes.astype("<i2").tobytes())
            scpi.complete()
        scpi.check_errors("the bursts, which need a model with arbitrary waveforms")

        # The load rescales every voltage, so it comes first. Earlier settings may be adjusted to fit on
        # the way, with errors that mean nothing here: everything is read back instead.
        scpi.write(f"{output}:LOAD {_LOADS[self._options.load][0]}")
        scpi.write(f"{source}:FUNC:ARB burst0")
        for header, keyword, name in self._keywords:
            scpi.set_keyword(header, keyword, name)
        for header, value, name in self._numbers:
            scpi.set_number(header, value, name)
        load = scpi.query_number(f"{output}:LOAD?")
        if not (load > 1e30 if self._options.load == "high" else load == 50):
            raise InstrumentError(f"The waveform generator reads back a load of {load:g} ohm. Reset it.")
        scpi.set_keyword(f"{source}:BURS:STAT", "1", "burst state")
        scpi.write("*CLS")
        # Each burst is tried now, so that a refusal comes before anything moves.
        for number in reversed(range(len(self._codes))):
            self.select(number)
        scpi.set_keyword(":OUTP:SYNC", "1", "Sync output")

    def switch_on(self) -> None:
        self._on = True
        self._scpi.set_keyword(self._output, "1", "output")
        time.sleep(_RELAY_GLITCH)

    def select(self, excitation: int) -> None:
        if excitation == self._selected:
            return
        self._selected = None
        burst, arb, volt = (
            self._options.bursts[excitation],
            f"{self._source}:FUNC:ARB",
            f"{self._source}:VOLT",
        )
        # A waveform may bring settings of its own, so they follow its selection.
        command = (
            f"{arb} burst{excitation};{arb}:FILT NORM;{arb}:SRAT {burst.rate:.12g};{volt} {burst.amplitude:.12g};"
            f"{arb}:POIN?;{arb}:SRAT?;{volt}?;{self._output}?;{self._trigger}:SOUR?;:SYST:ERR?"
        )
        fields = (reply := self._scpi.query(command)).split(";", 5)
        try:
            points, rate, amplitude = map(float, fields[:3])
            output, source, error = fields[3:]
            code = int(error.split(",")[0])
        except ValueError:
            raise self._scpi.out_of_step("the choice of a burst", reply) from None
        if [output, source] != self._expected_state:
            self._changed(source)
        wanted = (len(self._codes[excitation]), burst.rate, burst.amplitude)
        if code or not all(
            math.isclose(a, b, rel_tol=1e-6) for a, b in zip((points, rate, amplitude), wanted, strict=True)
        ):
            raise InstrumentError(
                f"The waveform generator cannot play burst {excitation + 1}, which is "
                f"{_describe(*wanted)}. It reads back {_describe(points, rate, amplitude)}, with the error "
                f"{error[:100]!r}. Change the burst's frequency or amplitude."
            )
        self._selected = excitation

    def trigger(self, shots: int) -> None:
        command = f"*TRG;*OPC?;{self._output}?;{self._trigger}:SOUR?"
        for shot in range(shots):
            reply = self._scpi.query(command, self._timeout + self._longest_burst)
            done, *state = reply.split(";")
            if done != "1" or len(state) != 2:
                raise self._scpi.out_of_step("*TRG", reply)
            if state != self._expected_state:
                self._changed(state[1])
            # Timed from the reply, so that a late shot is never followed by an early one.
            if shot < shots - 1:
                time.sleep(1 / self._options.repetition_rate)

    def report(self) -> Report:
        source, options = self._source, self._options
        queries = {name: f"{header}?" for header, _, name in (*self._keywords, *self._numbers)}
        queries |= {
            "load": f"{self._output}:LOAD?",
            "sampling_frequency": f"{source}:FUNC:ARB:SRAT?",
            "amplitude": f"{source}:VOLT?",
            "output": f"{self._output}?",
        }
        gains = {"amplifier_gain": options.amplifier_gain, "preamplifier_gain": options.preamplifier_gain}
        unverified = {name: format_quantity(gain, "dB") for name, gain in gains.items()}
        return Report(self._identity, self._read_back(queries), unverified)

    def make_safe(self) -> str | None:
        self._on = False
        if not self._identity:
            return None
        try:
            # The old link may be halfway through a block, where a command would be taken for data.
            self._open(min(self._timeout, _SAFETY_TIMEOUT))
            self._scpi.write(f"{self._output} OFF;:ABOR")
            if self._scpi.query(f"{self._output}?") == "0":
                self._scpi.timeout = self._timeout
                return None
        except InsonifyError:
            pass
        return "Switch the waveform generator's output off by hand: it did not confirm the command."

    @property
    def _longest_burst(self) -> float:
        return max(burst.cycle_count / burst.frequency for burst in self._options.bursts)

    @property
    def _expected_state(self) -> list[str]:
        return ["1" if self._on else "0", "BUS"]

    @property
    def _keywords(self) -> list[tuple[str, str, str]]:
        source, output = self._source, self._output
        return [
            (f"{source}:FUNC", "ARB", "function"),
            (f"{source}:FUNC:ARB:ADV", "SRAT", "advance"),
            (f"{source}:FUNC:ARB:FILT", "NORM", "filter"),
            (f"{source}:VOLT:UNIT", "VPP", "amplitude unit"),
            (f"{source}:BURS:MODE", "TRIG", "burst mode"),
            (f"{self._trigger}:SOUR", "BUS", "trigger source"),
            (f"{output}:POL", "NORM", "polarity"),
            (f"{output}:SYNC:MODE", "NORM", "Sync mode"),
            (f"{output}:SYNC:POL", "NORM", "Sync polarity"),
            *([(":OUTP:SYNC:SOUR", f"CH{self._options.channel}", "Sync source")] * self._has_two_channels),
        ]

    @property
    def _has_two_channels(self) -> bool:
        return self._identity.split(",")[1].strip()[4] in "02"

    @property
    def _numbers(self) -> list[tuple[str, float, str]]:
        return [
            (f"{self._source}:VOLT:OFFS", 0, "offset"),
            (f"{self._source}:BURS:NCYC", 1, "burst count"),
            (f"{self._source}:BURS:PHAS", 0, "burst phase"),
            (f"{self._trigger}:DEL", 0, "trigger delay"),
        ]

    def _changed(self, trigger_source: str) -> NoReturn:
        if trigger_source != "BUS":
            raise PassingFaultError("The waveform generator has lost its settings. Check its power supply.")
        raise InstrumentError(
            "The waveform generator's output was switched, by hand or by its overload protection. Check that "
            "no voltage reaches the output from outside."
        )


def _describe(points: float, rate: float, amplitude: float) -> str:
    return f"{points:.0f} points at {format_quantity(rate, 'Hz')} and {amplitude:.7g} V"


DRIVER = Driver(
    "keysight-33500b",
    "Keysight 33500B waveform generator, for Tukey tone bursts",
    GeneratorOptions,
    Generator,
    example="""\
bursts = [
    { frequency = "2 MHz", cycles = 3, amplitude = "2 V" },
    { frequency = "3 MHz", cycles = 4, amplitude = "2 V" },
]
amplifier_gain = "40 dB"
preamplifier_gain = "40 dB"
""",
)
