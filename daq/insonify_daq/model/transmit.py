"""Transmit events: which elements fire, when, how hard and with what pulse."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from insonify_daq.errors import InputError
from insonify_daq.model.elements import Elements
from insonify_daq.model.values import Floats, Indices, Value, frozen_array


@dataclass(frozen=True)
class Pulse:
    """The pulse of a transmit event, as it appears in an echo."""

    center_frequency: float
    bandwidth: float | None = None
    """Width of the echo's spectrum at -6 dB, as a fraction of the centre frequency, if known."""
    peak_delay: float = 0.0
    """How long after an element's firing delay plus the travel time an echo's envelope peaks."""
    waveform: tuple[float, ...] = ()
    """The commanded drive, from the moment of firing, if known."""
    waveform_sampling_frequency: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.center_frequency < math.inf:
            raise InputError(f"The centre frequency must be positive, not {self.center_frequency}.")
        if self.bandwidth is not None and not 0 < self.bandwidth <= 2:
            raise InputError(
                f"The bandwidth is a fraction of the centre frequency, such as 0.6, not {self.bandwidth}."
            )
        if not math.isfinite(self.peak_delay):
            raise InputError("The delay to the pulse's peak must be finite.")
        if self.waveform and not self.waveform_sampling_frequency > 0:
            raise InputError("A pulse's waveform needs its sampling frequency.")


@dataclass(frozen=True, eq=False, init=False)
class Transmit(Value):
    """One firing. With no elements it is passive listening, and the pulse says what is listened for."""

    elements: Indices
    """Indices of the firing elements, from 0."""
    pulse: Pulse
    delays: Floats
    """When each of them fires, in seconds after the trigger. May be negative."""
    weights: Floats

    def __init__(
        self, elements: ArrayLike, pulse: Pulse, delays: ArrayLike = 0.0, weights: ArrayLike = 1.0
    ) -> None:
        shape = (np.size(elements),)
        self._set(
            elements=frozen_array(elements, np.int32, shape, "Firing elements"),
            pulse=pulse,
            delays=frozen_array(delays, np.float64, shape, "Firing delays"),
            weights=frozen_array(weights, np.float64, shape, "Firing weights"),
        )

    @classmethod
    def plane_wave(
        cls, elements: Elements, pulse: Pulse, angle: float, speed: float, origin_time: float | None = None
    ) -> Self:
        """All elements, steered by `angle` from +z towards +x in a medium of sound speed `speed`.

        The wave crosses x = z = 0 at `origin_time`. By default the first element fires at the trigger.
        """
        delays = elements.position @ np.array([math.sin(angle), 0, math.cos(angle)]) / speed
        delays += -delays.min() if origin_time is None else origin_time
        return cls(np.arange(len(elements)), pulse, delays)
