"""Any pulser/receiver that is set by hand and runs by itself, such as the Panametrics 5800PR."""

from collections.abc import Sequence
from dataclasses import replace

from pydantic import Field, field_validator

from insonify_daq.errors import InputError
from insonify_daq.instruments.pulsers.drive import driven
from insonify_daq.instruments.roles import Driver, Report, Roles
from insonify_daq.model import Pulse
from insonify_daq.options import Frequency, Level, Options, Time, Voltage

_LONGEST_TEXT = 200


class HandSetOptions(Options):
    """A pulser/receiver that is set by hand. Nothing here is sent to it or checked against it."""

    model: str = Field(min_length=1, max_length=_LONGEST_TEXT)
    """Its make and model, such as "Panametrics 5800PR"."""
    repetition_rate: Frequency = Field(gt=0, le=1e6)
    """The shots a second that it is set to. The digitiser's waits follow from it."""
    voltage: Voltage | None = Field(None, gt=0, le=1e4)
    """Height of the pulse, if it is known."""
    pulse_width: Time | None = Field(None, ge=1e-9, le=1e-3)
    """Width of a square pulse. Leave it out for a spike."""
    gain: Level | None = Field(None, ge=-200, le=200)
    """The receiver's gain, less its attenuators."""
    front_panel: dict[str, str] = Field(default_factory=dict, max_length=100)
    """Any other settings, as text, such as { energy = "50 uJ" }. They are stored with the data."""

    @field_validator("model", "front_panel")
    @classmethod
    def _check_text(cls, value: str | dict[str, str]) -> str | dict[str, str]:
        texts = [value] if isinstance(value, str) else [*value, *value.values()]
        if not all(text.strip() and text.isprintable() and len(text) <= _LONGEST_TEXT for text in texts):
            raise InputError(
                f"each text must be one line of 1 to {_LONGEST_TEXT} characters, and none of them invisible, "
                "as a no-break space is."
            )
        return value


class HandSet:
    """An `Instrument` that plays the `Pulser`. There is no link, so only the operator can act on it."""

    def __init__(self, options: HandSetOptions) -> None:
        self.roles = Roles(pulser=self)
        self.repetition_rate = options.repetition_rate
        self._options = options

    def excitations(self, probe: Pulse) -> Sequence[Pulse]:
        voltage, width = self._options.voltage, self._options.pulse_width
        if width is None:
            return [probe]
        pulse = driven(probe, [voltage or 1.0], 1 / width)
        return [pulse if voltage else replace(pulse, waveform=(), waveform_sampling_frequency=0.0)]

    def report(self) -> Report:
        entered = self._options.describe()
        del entered["front_panel"]
        panel = {f"front_panel.{name}": text for name, text in self._options.front_panel.items()}
        return Report("", {}, entered | panel)

    def make_safe(self) -> str:
        return f"Switch the {self._options.model} off by hand: it goes on firing until you do."

    def connect(self) -> None: ...

    def set_up(self, probe: Pulse) -> None: ...

    def switch_on(self) -> None: ...

    def select(self, excitation: int) -> None: ...

    def trigger(self, shots: int) -> None: ...

    def close(self) -> None: ...


DRIVER = Driver(
    "hand-set",
    "Any pulser/receiver set by hand, such as the Panametrics 5800PR",
    HandSetOptions,
    HandSet,
    example="""\
model = "Panametrics 5800PR"
repetition_rate = "1 kHz"
gain = "40 dB"
front_panel = { energy = "50 uJ", damping = "50 ohm" }
""",
)
