"""The geometry of a frame: everything that a method needs to know, except the samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model.elements import Elements
from insonify_daq.model.transmit import Transmit
from insonify_daq.model.values import Floats, Indices, Value, frozen_array


@dataclass(frozen=True)
class Firing:
    """A transmit event and the elements that listen to it, each giving one trace."""

    transmit: Transmit
    receivers: Sequence[int]


@dataclass(frozen=True, eq=False)
class Geometry(Value):
    """Explains each trace of a frame. Times are in seconds after the trigger."""

    elements: Elements
    transmits: tuple[Transmit, ...]
    trace_transmit: Indices
    """For each trace, the index of its transmit event."""
    trace_receiver: Indices
    """For each trace, the index of its receiving element."""
    sampling_frequency: float
    sample_count: int
    start_time: float = 0.0
    """The time of sample 0."""
    demodulation_frequency: float = 0.0
    """Zero for RF. For IQ, the RF signal is `Re(iq * exp(2j * pi * demodulation_frequency * times))`."""
    sound_speeds: tuple[float, ...] = ()
    """The speed that the setup or file states, or one for each layer. It only sets the default medium."""
    interfaces: tuple[float, ...] = ()
    """The z of each boundary between those layers."""

    def __post_init__(self) -> None:
        traces = (np.size(self.trace_transmit),)
        self._set(
            transmits=tuple(self.transmits),
            trace_transmit=frozen_array(self.trace_transmit, np.int32, traces, "The traces' transmits"),
            trace_receiver=frozen_array(self.trace_receiver, np.int32, traces, "The traces' receivers"),
            sampling_frequency=float(self.sampling_frequency),
            sample_count=int(self.sample_count),
            start_time=float(self.start_time),
            demodulation_frequency=float(self.demodulation_frequency),
            sound_speeds=tuple(map(float, self.sound_speeds)),
            interfaces=tuple(map(float, self.interfaces)),
        )
        if traces == (0,) or self.sample_count < 2:
            raise InputError("A frame needs at least one trace of at least two samples.")
        _check_indices(self.trace_transmit, len(self.transmits), "A trace names transmit")
        _check_indices(self.trace_receiver, len(self.elements), "A trace names element")
        firing = np.concatenate([transmit.elements for transmit in self.transmits])
        _check_indices(firing, len(self.elements), "A transmit fires element")
        if not 0 < self.sampling_frequency < math.inf:
            raise InputError(f"The sampling frequency must be positive, not {self.sampling_frequency}.")
        if not math.isfinite(self.start_time) or not 0 <= self.demodulation_frequency < math.inf:
            raise InputError("The start time must be finite, and the demodulation frequency zero or more.")
        if not all(0 < speed < math.inf for speed in self.sound_speeds):
            raise InputError(f"Sound speeds must be positive, not {self.sound_speeds}.")
        if len(self.interfaces) != max(len(self.sound_speeds) - 1, 0):
            raise InputError("There must be one interface fewer than there are sound speeds.")

    @classmethod
    def from_firings(cls, elements: Elements, firings: Sequence[Firing], **fields: Any) -> Self:
        """The geometry whose traces are those of each firing in turn. `fields` are the remaining fields."""
        if not firings:
            raise InputError("A frame needs at least one transmit event.")
        counts = [len(firing.receivers) for firing in firings]
        return cls(
            elements,
            tuple(firing.transmit for firing in firings),
            np.repeat(np.arange(len(firings), dtype=np.int32), counts),
            np.concatenate([np.asarray(firing.receivers, np.int32) for firing in firings]),
            **fields,
        )

    @property
    def trace_count(self) -> int:
        return len(self.trace_transmit)

    @property
    def is_iq(self) -> bool:
        return self.demodulation_frequency > 0

    @property
    def times(self) -> Floats:
        """The time of each sample."""
        return self.start_time + np.arange(self.sample_count) / self.sampling_frequency


def _check_indices(indices: Indices, count: int, what: str) -> None:
    wrong = indices[(indices < 0) | (indices >= count)]
    if wrong.size:
        raise InputError(f"{what} {wrong[0]}, but there are {count}, numbered from 0.")
