"""The A1580's table in a setup."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from insonify_daq.errors import InputError
from insonify_daq.instruments.links.addresses import TcpAddress
from insonify_daq.options import (
    Frequency,
    Level,
    Options,
    Time,
    TimeWindow,
    Voltage,
    check_choice,
)
from insonify_daq.units import format_quantity

PORT = 5025
HIGH_PASSES = (1e3, 100e3, 500e3, 1e6)
_SHORTEST_RECORD, _LONGEST_RECORD = 1024, 36_864
_LISTED: dict[str, tuple[tuple[float, ...], str | None]] = {
    "sampling_frequency": ((1e6, 2e6, 5e6, 10e6, 25e6, 50e6, 100e6), "Hz"),
    "high_pass": (HIGH_PASSES, "Hz"),
    "averages": (tuple(2**power for power in range(9)), None),
}


class A1580Options(Options):
    """An ACS A1580 pulser/receiver, which is its own digitiser."""

    address: TcpAddress | None = None
    """Its "host" or "host:port". The port is 5025 if left out. Only a simulated scan needs none."""
    mode: Literal["single", "dual"]
    """Pulse-echo ("single") puts the burst on the IN socket. "dual" fires on OUT and listens on IN."""
    voltage: Voltage = Field(20.0, ge=5, le=100)
    """Amplitude of the burst: 5 to 100 V."""
    frequency: Frequency | None = Field(None, ge=10e3, le=20e6)
    """Of the burst: 10 kHz to 20 MHz. By default, the probe's centre frequency to the nearest kilohertz."""
    cycles: float = Field(1.0, ge=0.5, le=16, multiple_of=0.5)
    """Periods in the burst: 0.5 to 16, in steps of 0.5."""
    polarity: Literal["positive", "negative"] = "positive"
    """The sign with which the burst starts."""
    damping: bool = False
    """Whether the probe is damped after the burst."""
    impedance: Literal["high", "200", "1000"] = "high"
    """Of the input, in ohms."""
    gain: Level = Field(0.0, ge=0, le=80)
    """0 to 80 dB."""
    high_pass: Frequency = 1e3
    """The receive filter: 1 kHz, 100 kHz, 500 kHz or 1 MHz."""
    sampling_frequency: Frequency = 100e6
    """1, 2, 5, 10, 25, 50 or 100 MHz."""
    window: TimeWindow = (0.0, 100e-6)
    """The recorded times, from the start of the burst, to the nearest sample. It must end by sample 36864."""
    averages: int = 1
    """How many shots are averaged for each trace: a power of two, up to 256."""
    repetition_rate: Frequency = Field(1e3, ge=0.1, le=10e3)
    """Shots a second: 0.1 Hz to 10 kHz. Lower it if late echoes show as ghosts."""
    clip_level: int = Field(32767, ge=1, le=32767)
    """The counts at which a trace is marked as clipped. The instrument's own limit is not documented."""
    timeout: Time = Field(5.0, gt=0, le=3600)
    """How long to wait for a reply or an A-scan, beyond the time that the shots take."""

    @field_validator(*_LISTED)
    @classmethod
    def _check_choice(cls, value: float, info: ValidationInfo) -> float:
        choices, unit = _LISTED[str(info.field_name)]
        check_choice("A1580", value, choices, unit)
        return value

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        rate = self.sampling_frequency
        inside = self.window[0] >= 0 and self.window[1] * rate < _LONGEST_RECORD + 0.5
        if not inside or len(self.kept) < 2:
            raise InputError(
                f"the window must lie between 0 s and {format_quantity(_LONGEST_RECORD / rate, 's')} at "
                f"{format_quantity(rate, 'Hz')}, and hold two samples. Change it or the sampling frequency."
            )
        if self.record_length / rate > 1 / self.repetition_rate:
            raise InputError(
                f"a record lasts {format_quantity(self.record_length / rate, 's')}, which is longer than the "
                "time between shots. Lower the repetition rate."
            )
        if self.interval > 10:
            raise InputError("the shots of one trace must take at most 10 s. Raise the repetition rate.")
        return self

    @property
    def kept(self) -> range:
        """The samples of a record that lie in the window."""
        return range(*(round(time * self.sampling_frequency) for time in self.window))

    @property
    def record_length(self) -> int:
        return max(self.kept.stop, _SHORTEST_RECORD)

    @property
    def interval(self) -> float:
        """Between A-scans, in whole microseconds. The instrument spreads the averaged shots over it."""
        return round(self.averages / self.repetition_rate, 6)
