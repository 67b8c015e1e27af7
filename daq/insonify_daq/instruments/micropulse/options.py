"""The MicroPulse's tables in a setup. A value that the instrument cannot take exactly is refused."""

import math
from typing import Annotated, ClassVar, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from insonify_daq.errors import InputError
from insonify_daq.instruments.links.addresses import TcpAddress
from insonify_daq.model import Sampling
from insonify_daq.options import (
    Band,
    Frequency,
    Level,
    Options,
    Time,
    TimeWindow,
    Unit,
    Voltage,
    check_choice,
)
from insonify_daq.units import format_quantity

PORT = 1067
FILTERS = {(5e6, 10e6): 1, (2e6, 10e6): 2, (0.75e6, 5e6): 3, (0.75e6, 20e6): 4}
DAMPINGS = (733.0, 492.0, 228.0, 152.0, 104.0, 88.0, 66.0, 51.0)

_LAST_SAMPLE = 96_000
_STEPPED = {  # lowest, highest, step, unit
    "gain": (0.0, 70.0, 0.25, "dB"),
    "repetition_rate": (1.0, 55e3, 1.0, "Hz"),
}
_LISTED: dict[str, tuple[list[object], str | None]] = {
    "sampling_frequency": ([10e6, 25e6, 40e6, 50e6, 80e6, 100e6], "Hz"),
    "averages": ([2**power for power in range(9)], None),
}


class SharedOptions(Options):
    """What array and conventional channels have in common. Each kind brings its own limits."""

    stepped: ClassVar[dict[str, tuple[float, float, float, str]]]
    listed: ClassVar[dict[str, tuple[list[object], str | None]]]
    longest_window: ClassVar[int]

    address: TcpAddress | None = None
    """Its "host" or "host:port". The port is 1067 if left out. Only a simulated scan needs none."""
    sampling_frequency: Frequency = 50e6
    """10, 25, 40, 50, 80 or 100 MHz."""
    gain: Level = 30.0
    """0 to 70 dB, in steps of 0.25 dB."""
    voltage: Voltage = 100.0
    pulse_width: Time | None = None
    window: TimeWindow = (0.0, 60e-6)
    averages: int = 1
    """How many firings are averaged for each trace: a power of two, up to 256."""
    repetition_rate: Frequency = 5e3
    """The most firings a second: 1 Hz to 55 kHz. Lower it if late echoes show as ghosts."""
    timeout: Time = Field(30.0, gt=0, le=3600)
    """How long to wait for a reply or for more data, beyond the time that firing takes."""

    @field_validator(*_STEPPED, "voltage", "pulse_width")
    @classmethod
    def _check_step(cls, value: float | None, info: ValidationInfo) -> float | None:
        low, high, step, unit = cls.stepped[str(info.field_name)]
        if value is not None and not (low - step / 2 < value < high + step / 2 and _is_whole(value / step)):
            given, first, last, each = (format_quantity(v, unit) for v in (value, low, high, step))
            raise InputError(f"the MicroPulse cannot do {given}. Use {first} to {last}, in steps of {each}.")
        return value

    @field_validator(*_LISTED, "filter", "damping", check_fields=False)
    @classmethod
    def _check_choice(cls, value: object, info: ValidationInfo) -> object:
        choices, unit = cls.listed[str(info.field_name)]
        check_choice("MicroPulse", value, choices, unit)
        return value

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        rate = self.sampling_frequency
        at_rate = f"at {format_quantity(rate, 'Hz')}"
        if self.window[0] < 0 or self.window[1] * rate > _LAST_SAMPLE + 0.5:
            last = format_quantity(_LAST_SAMPLE / rate, "s")
            raise InputError(f"the window must lie between 0 s and {last} {at_rate}.")
        if not all(_is_whole(time * rate) for time in self.window):
            start, end = math.floor(self.window[0] * rate + 1e-6), math.ceil(self.window[1] * rate - 1e-6)
            raise InputError(
                f"the window must start and end on a sample {at_rate}. "
                f'Use "{start / rate * 1e6:.10g}us:{end / rate * 1e6:.10g}us".'
            )
        start, end = self.window_samples
        if not 2 <= end - start <= self.longest_window:
            raise InputError(
                f"the window holds {end - start} samples {at_rate}, and must hold 2 to {self.longest_window}. "
                "Change the window or the sampling frequency."
            )
        return self

    @property
    def window_samples(self) -> tuple[int, int]:
        start, end = self.window
        return round(start * self.sampling_frequency), round(end * self.sampling_frequency)

    @property
    def sampling(self) -> Sampling:
        start, end = self.window_samples
        return Sampling(self.sampling_frequency, end - start, start / self.sampling_frequency)

    @property
    def interval(self) -> float:
        """The least time from one firing to the next."""
        return max(1 / self.repetition_rate, self.window[1])

    def width_for(self, frequency: float) -> float:
        """The pulse width, for a probe of this centre frequency."""
        if self.pulse_width is not None:
            return self.pulse_width
        low, high, step, unit = self.stepped["pulse_width"]
        steps = round(0.5 / frequency / step)
        if not round(low / step) <= steps <= round(high / step):
            raise InputError(
                f"Half a period of a {format_quantity(frequency, 'Hz')} probe is outside the MicroPulse's "
                f"pulse widths, {format_quantity(low, unit)} to {format_quantity(high, unit)}. "
                "Give a pulse_width in that range."
            )
        return steps * step


class MicroPulseOptions(SharedOptions):
    """A Peak NDT MicroPulse array controller."""

    stepped = _STEPPED | {"voltage": (50.0, 200.0, 25.0, "V"), "pulse_width": (20e-9, 500e-9, 2e-9, "s")}
    listed = _LISTED | {"filter": (list(FILTERS), "Hz")}
    longest_window = 8000

    voltage: Voltage = 100.0
    """Height of the pulse: 50 to 200 V, in steps of 25 V."""
    pulse_width: Time | None = None
    """20 to 500 ns, in steps of 2 ns. By default, the step nearest to half a period of the probe."""
    window: TimeWindow = (0.0, 60e-6)
    """The recorded window, after the trigger. Both ends lie on samples, at most 8000 apart."""
    filter: Band = (0.75e6, 20e6)
    """The receive filter: "0.75MHz:20MHz", "0.75MHz:5MHz", "2MHz:10MHz" or "5MHz:10MHz"."""


class ConventionalOptions(SharedOptions):
    """The conventional channels of a Peak NDT MicroPulse."""

    stepped = _STEPPED | {"voltage": (50.0, 300.0, 25.0, "V"), "pulse_width": (16e-9, 1010e-9, 2e-9, "s")}
    listed = _LISTED | {"filter": (list(range(1, 13)), None), "damping": (list(DAMPINGS), "ohm")}
    longest_window = 32_000

    voltage: Voltage = 100.0
    """Height of the pulse: 50 to 300 V, in steps of 25 V. The LTPA and MPLT reach 200 V."""
    pulse_width: Time | None = None
    """16 to 1010 ns, in steps of 2 ns. By default, the step nearest to half a period of the probe."""
    window: TimeWindow = (0.0, 60e-6)
    """The recorded window, after the trigger. Both ends lie on samples, at most 32000 apart."""
    filter: int
    """The number of the receive filter, 1 to 12. The instrument's manual gives their bands."""
    damping: Annotated[float, Unit("ohm")] = 733.0
    """733, 492, 228, 152, 104, 88, 66 or 51 ohm."""
    transmit_channel: int = Field(1, ge=1, le=255)
    """The conventional channel that fires."""
    receive_channel: int | None = Field(None, ge=1, le=255)
    """The conventional channel that listens. By default, the one that fires."""


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-6
