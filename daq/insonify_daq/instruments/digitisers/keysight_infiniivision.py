"""Keysight (Agilent) InfiniiVision X-Series oscilloscopes, on their external trigger."""

import time
from contextlib import suppress
from typing import Literal

from pydantic import Field

from insonify_daq.errors import InsonifyError, InstrumentError, PassingFaultError
from insonify_daq.instruments.keysight import KeysightInstrument, KeysightOptions
from insonify_daq.instruments.roles import Driver, Report, Roles, Traces
from insonify_daq.model import Sampling
from insonify_daq.options import Time, TimeWindow, Voltage
from insonify_daq.units import format_quantity

_RUNNING, _ARMED = 8, 32
_WORD, _NORMAL, _AVERAGE = 1, 0, 2
_NOT_ACQUIRED = 0
# The marks for clipping are 1 and 0xFFFF. The outermost 8-bit levels are counted too, as words are left-aligned.
_CLIPPED_LOW, _CLIPPED_HIGH = 0x0100, 0xFF00
_STATE = ":TER?;:OPER:COND?"
_EAGER_POLLS, _POLL_INTERVAL = 3, 1e-3


class ScopeOptions(KeysightOptions):
    """A Keysight InfiniiVision X-Series oscilloscope."""

    channel: int = Field(1, ge=1, le=4)
    """The input that the receiver is wired to."""
    range: Voltage = Field(1.0, gt=0, le=1000)
    """Volts from the bottom of the screen to the top."""
    window: TimeWindow = (0.0, 100e-6)
    """The recorded window, from the trigger."""
    points: Literal[100, 250, 500, 1000, 2000, 5000, 10000, 20000, 50000] = 5000
    """How many samples to ask for across the window. The oscilloscope may give fewer."""
    averages: int = Field(1, ge=1, le=65536)
    """How many shots the oscilloscope averages for each trace."""
    trigger_level: Voltage = Field(1.0, ge=-100, le=100)
    """The level that a rising edge on the external trigger input must cross."""
    arm_delay: Time = Field(0.05, ge=0, le=10)
    """The pause before the first shot of an average, as the oscilloscope cannot then say that it is armed."""


class Oscilloscope(KeysightInstrument):
    """An `Instrument` and a `Digitiser`.

    One shot is taken with `:SINGle`, whose arming can be polled. Only `:DIGitize` completes an average, and it
    answers nothing until then.
    """

    def __init__(self, options: ScopeOptions) -> None:
        super().__init__(
            options, "oscilloscope", r"(DSO|MSO|EDU)-?X ?\d{4}\w*", "a Keysight InfiniiVision X-Series"
        )
        start, end = options.window
        self.roles = Roles(digitiser=self)
        self.averages = options.averages
        self.expected_sampling = Sampling(options.points / (end - start), options.points, start)
        self._options = options
        self._patience = options.timeout
        self._armed = self._triggered = self._blocked = False

    def connect(self) -> None:
        super().connect()
        model = self._identity.split(",")[1].strip()
        inputs = [digit for digit in model if digit.isdigit()][3]  # the model number ends with their count
        if self._options.channel > int(inputs):
            raise InstrumentError(f"The {model} has {inputs} channels. Use one of those.")

    def set_up_digitiser(self, repetition_rate: float) -> None:
        scpi, options = self._scpi, self._options
        self._free_parser()
        # Twice the time of the shots, because the oscilloscope may be ready for only every other one.
        self._patience = options.timeout + 2 * options.averages * (
            1 / repetition_rate + max(options.window[1], 0)
        )
        scpi.complete("*RST;*CLS;:STOP")
        scpi.write(f":CHAN{options.channel}:DISP 1")
        if options.channel != 1:  # a second channel may halve the sample rate
            scpi.write(":CHAN1:DISP 0")
        for header, keyword, name in self._keywords:
            scpi.set_keyword(header, keyword, name)
        for header, value, name, unit, tolerance in self._numbers:
            scpi.set_number(header, value, name, unit, tolerance)
        scpi.write(f":WAV:UNS 1;:WAV:POIN {options.points}")
        scpi.check_errors("its settings")

    def arm(self) -> None:
        self._free_parser()
        scpi = self._scpi
        if self.averages > 1:
            if scpi.query(":ACQ:TYPE?;:TRIG:SWE?") != "AVER;NORM":
                raise self._lost_settings()
            self._blocked = True
            scpi.write(f":DIG CHAN{self._options.channel};*OPC?")
            time.sleep(self._options.arm_delay)
        else:
            # The first :TER? forgets earlier triggers, so one seen later belongs to this acquisition.
            *_, triggered, state = scpi.query_numbers(f":STOP;*OPC?;:TER?;:SING;{_STATE}", 4)
            self._triggered = bool(triggered)
            if not (self._triggered or int(state) & _ARMED) and not self._poll(until_done=False):
                raise PassingFaultError("The oscilloscope did not arm. Check that no other program uses it.")
        self._armed = True

    def read(self) -> Traces:
        scpi, armed, self._armed = self._scpi, self._armed, False
        if not armed:
            raise PassingFaultError("The oscilloscope has no new acquisition. Arm it first.")
        if self.averages > 1:
            self._await_average()
        elif not self._poll(until_done=True):
            scpi.write(":STOP")
            raise self._no_trigger()

        form, kind, points, _, step, origin, first, scale, middle, zero = scpi.query_numbers(":WAV:PRE?", 10)
        if (form, kind) != (_WORD, _AVERAGE if self.averages > 1 else _NORMAL):
            raise self._lost_settings()
        codes = scpi.query_samples(":WAV:DATA?", "<u2", limit=2 * 62500)
        if len(codes) != points or points < 2 or step <= 0 or scale <= 0 or codes.min() == _NOT_ACQUIRED:
            raise PassingFaultError(
                "The oscilloscope sent an incomplete waveform. Check that it can record the whole window."
            )
        clipped = bool(codes.min() <= _CLIPPED_LOW or codes.max() >= _CLIPPED_HIGH)
        sampling = Sampling(1 / step, len(codes), origin - first * step)
        return Traces(codes[None], scale, middle - zero * scale, "V", clipped, sampling)

    def report(self) -> Report:
        queries = {name: f"{header}?" for header, _, name in self._keywords}
        queries |= {name: f"{header}?" for header, _, name, _, _ in self._numbers}
        self._free_parser()
        return Report(self._identity, self._read_back(queries | {"sampling_frequency": ":ACQ:SRAT?"}), {})

    def close(self) -> None:
        if self._blocked and self._link is not None:
            with suppress(InsonifyError):  # or its front panel stays locked until a trigger comes
                self._link.clear()
        self._armed = self._blocked = False
        super().close()

    @property
    def _keywords(self) -> list[tuple[str, str, str]]:
        channel = f"CHAN{self._options.channel}"
        return [
            (f":{channel}:COUP", "DC", "coupling"),
            (":TIM:MODE", "MAIN", "time base mode"),
            (":TIM:REF", "CENT", "time reference"),
            (":TRIG:SWE", "NORM", "sweep"),
            (":TRIG:EDGE:SOUR", "EXT", "trigger source"),
            (":TRIG:EDGE:SLOP", "POS", "trigger slope"),
            (":ACQ:TYPE", "AVER" if self.averages > 1 else "NORM", "acquisition type"),
            (":WAV:SOUR", channel, "waveform source"),
            (":WAV:FORM", "WORD", "waveform format"),
            (":WAV:BYT", "LSBF", "byte order"),
            (":WAV:POIN:MODE", "NORM", "record"),
        ]

    @property
    def _numbers(self) -> list[tuple[str, float, str, str, float]]:
        """With tolerances of a fraction of the screen. The preamble gives the exact scales."""
        options, channel = self._options, f":CHAN{self._options.channel}"
        start, end = options.window
        return [
            (f"{channel}:PROB", 1, "probe factor", "", 0),
            (f"{channel}:RANG", options.range, "range", "V", 1e-3 * options.range),
            (f"{channel}:OFFS", 0, "offset", "V", 1e-3 * options.range),
            (":TIM:RANG", end - start, "window length", "s", 1e-3 * (end - start)),
            (":TIM:POS", (start + end) / 2, "window middle", "s", 1e-3 * (end - start)),
            (":TRIG:EDGE:LEV", options.trigger_level, "trigger level", "V", 0.02),
            *([(":ACQ:COUN", self.averages, "averages", "", 0.0)] * (self.averages > 1)),
        ]

    def _free_parser(self) -> None:
        """Abandon an average that was never read."""
        self._armed = False
        if self._blocked:
            self.connect()

    def _poll(self, until_done: bool) -> bool:
        """Whether the acquisition is armed, or else complete, in time."""
        deadline, polls = time.monotonic() + self._patience, 0
        while True:
            triggered, state = self._scpi.query_numbers(_STATE, 2)
            self._triggered |= bool(triggered)
            if (
                (self._triggered and not int(state) & _RUNNING)
                if until_done
                else (self._triggered or int(state) & _ARMED)
            ):
                return True
            if time.monotonic() > deadline:
                return False
            if (polls := polls + 1) > _EAGER_POLLS:
                time.sleep(_POLL_INTERVAL)

    def _await_average(self) -> None:
        deadline = time.monotonic() + self._patience
        try:
            reply = self._scpi.read(self._patience)
        except PassingFaultError:
            if time.monotonic() < deadline - 0.05:  # the link was lost, and its error says so
                raise
            raise self._no_trigger() from None
        if reply != "1":
            raise self._scpi.out_of_step(":DIG", reply)
        self._blocked = False

    def _no_trigger(self) -> PassingFaultError:
        wait = format_quantity(float(f"{self._patience:.2g}"), "s")
        if self.averages == 1:
            return PassingFaultError(
                f"No trigger reached the oscilloscope within {wait}. Check the pulser, the trigger cable and "
                "trigger_level."
            )
        return PassingFaultError(
            f"The oscilloscope did not get {self.averages} triggers within {wait}. Check the pulser, the trigger "
            "cable and trigger_level; or raise arm_delay, or lower the pulser's repetition_rate."
        )

    def _lost_settings(self) -> PassingFaultError:
        return PassingFaultError(
            "The oscilloscope has lost its settings. Check its power, and leave its front panel alone."
        )


DRIVER = Driver(
    "keysight-infiniivision",
    "Keysight InfiniiVision X-Series oscilloscope",
    ScopeOptions,
    Oscilloscope,
    example='range = "1 V"\nwindow = "0us:50us"\npoints = 2000\n',
)
