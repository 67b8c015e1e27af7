"""The LeCroy's table in a setup, and the time base that follows from it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from insonify_daq.errors import InputError
from insonify_daq.instruments.links.addresses import VisaAddress
from insonify_daq.model import Sampling
from insonify_daq.options import Options, Time, TimeWindow, Voltage
from insonify_daq.units import format_quantity

_TIME_BASES = [float(f"{digit}e{power}") for power in range(-9, 4) for digit in (1, 2, 5)][:-2]
_LONGEST_DELAY = 10_000  # divisions


class LeCroyOptions(Options):
    """A LeCroy WaveSurfer or X-Stream oscilloscope, triggered on its external input."""

    address: VisaAddress | None = None
    """Its "host" or "host:port" for VICP (port 1861 if left out), or a VISA resource name."""
    channel: int = Field(1, ge=1, le=4)
    """The input that the receiver is cabled to."""
    range: Voltage = Field(2.0, gt=0)
    """Full scale, from the bottom of the screen to the top: eight divisions. 8 mV to 80 V."""
    window: TimeWindow = (0.0, 100e-6)
    """The recorded times, from the trigger."""
    averages: int = Field(1, ge=1, le=1_000_000)
    """How many shots the scope averages for each trace."""
    coupling: Literal["dc", "ac", "dc-50"] = "dc"
    """The input: "dc" or "ac" at 1 Mohm, or "dc-50" at 50 ohm."""
    trigger_level: Voltage = Field(1.0, ge=-5, le=5)
    """The level on the external trigger input: -5 to 5 V."""
    trigger_slope: Literal["rising", "falling"] = "rising"
    """The edge that triggers."""
    memory: int = Field(10_000, ge=500, le=10**8)
    """The longest record, in samples, which sets the sampling. A WaveSurfer 422 takes 10000 or 500000."""
    arm_delay: Time = Field(0.0, ge=0, le=10)
    """A pause after the scope says that it is armed. Raise it if a commanded pulser's first shot is missed."""
    timeout: Time = Field(10.0, gt=0, le=3600)
    """How long to wait for a reply or a trigger, beyond the time that the shots take."""

    @model_validator(mode="after")
    def _check_reach(self) -> Self:
        widest = 16 if self.coupling == "dc-50" else 80
        if not 8e-3 <= self.range <= widest:
            raise InputError(
                f"the range cannot be {format_quantity(self.range, 'V')} with this coupling. "
                f"Use 8 mV to {widest} V."
            )
        if max(map(abs, self.window)) > 5 * _TIME_BASES[-1]:
            raise InputError("the window must lie within 5000 s of the trigger.")
        if self.expected_sampling.count < 2:
            raise InputError("the window holds fewer than two samples. Widen it.")
        return self

    @property
    def centre(self) -> float:
        """Where the screen's centre is to be. Never before the trigger: models differ in how that is said."""
        return max(sum(self.window) / 2, 0.0)

    @property
    def time_base(self) -> float:
        """The shortest time a division at which the screen holds the window."""
        needed = max((self.centre - self.window[0]) / 5, self.window[1] / _LONGEST_DELAY)
        return next(base for base in _TIME_BASES if base >= needed * (1 - 1e-9))

    @property
    def expected_sampling(self) -> Sampling:
        """As a WaveSurfer 422 samples."""
        interval = max(10 * self.time_base / min(self.memory, 250_000), 1e-9)
        return self.sampling(float(f"{interval:.0e}".replace("8e", "10e")))

    def sampling(self, interval: float) -> Sampling:
        start, end = self.window
        return Sampling(float(f"{1 / interval:.12g}"), round((end - start) / interval), start)
