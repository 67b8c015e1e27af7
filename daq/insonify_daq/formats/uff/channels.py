"""What a UFF channel_data object says apart from its samples, and how a geometry is put in those terms."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.formats.uff.fitting import MOST_MISFIT, fit_wave
from insonify_daq.formats.uff.waves import DEFAULT_SPEED, Wave
from insonify_daq.model import Elements, Firing, Geometry, Pulse

INSTEAD = "Write .h5 instead, which holds everything."
# Readers order the waves by names that have four digits.
_MOST_WAVES = 9999


@dataclass(frozen=True)
class Channels:
    """Every element records every wave."""

    elements: Elements
    waves: tuple[Wave, ...]
    sampling_frequency: float
    sample_count: int
    initial_time: float
    modulation_frequency: float
    sound_speed: float

    def geometry(self, pulse: Pulse) -> Geometry:
        everyone = range(len(self.elements))
        return Geometry.from_firings(
            self.elements,
            [Firing(wave.transmit(self.elements, pulse), everyone) for wave in self.waves],
            sampling_frequency=self.sampling_frequency,
            sample_count=self.sample_count,
            start_time=self.initial_time,
            demodulation_frequency=self.modulation_frequency,
            sound_speeds=(self.sound_speed,),
        )

    def agrees_with(self, other: "Channels") -> bool:
        """Whether the two differ only by rounding."""
        ours, theirs = self._numbers(), other._numbers()
        return len(ours) == len(theirs) and all(
            a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-9)
            for a, b in zip(ours, theirs, strict=True)
        )

    def _numbers(self) -> list[NDArray[np.float64]]:
        # Times are compared as lengths, and waves by their firing, which is all that a fit pins down.
        speed, pulse = self.sound_speed, Pulse(1.0)
        clock = [self.sampling_frequency, self.sample_count, self.modulation_frequency]
        numbers = [np.array([*clock, speed, speed * self.initial_time]), self.elements.position]
        for wave in self.waves:
            transmit = wave.transmit(self.elements, pulse)
            peaks = np.append(transmit.delays, transmit.pulse.peak_delay)
            numbers += [self.elements.position[transmit.elements], speed * peaks, transmit.weights]
        return numbers


def channels_of(geometry: Geometry) -> tuple[Channels, float]:
    """The geometry in UFF's terms, and the most that a wave misses a firing delay by, in periods."""
    elements, count = geometry.elements, len(geometry.transmits)
    size = count * len(elements) * geometry.sample_count * (8 if geometry.is_iq else 4)
    if size > limits.FRAME_BYTES or count > _MOST_WAVES:
        raise InputError(
            f"UFF stores a trace from every element or position for every transmit. Here that is {len(elements)} "
            f"× {count} traces, or {size / 2**30:.1f} GiB a frame, and the limits are "
            f"{limits.FRAME_BYTES / 2**30:.0f} GiB and {_MOST_WAVES} transmits. {INSTEAD}"
        )
    layer = int(np.searchsorted(geometry.interfaces, elements.position[:, 2].mean(), side="right"))
    speed = geometry.sound_speeds[layer] if geometry.sound_speeds else DEFAULT_SPEED
    fits = [fit_wave(elements, transmit, speed) for transmit in geometry.transmits]
    for number, (_, misfit) in enumerate(fits):
        if not misfit <= MOST_MISFIT:
            by = f" by {misfit:.2f} periods" if math.isfinite(misfit) else ""
            raise InputError(
                f"UFF holds plane and spherical waves, not firing delays. At {speed:g} m/s, those of transmit "
                f"{number} (counted from 0) miss the nearest such wave{by}. {INSTEAD}"
            )
    channels = Channels(
        elements,
        tuple(wave for wave, _ in fits),
        geometry.sampling_frequency,
        geometry.sample_count,
        geometry.start_time,
        geometry.demodulation_frequency,
        speed,
    )
    return channels, max(misfit for _, misfit in fits)


def trace_table(geometry: Geometry) -> NDArray[np.int32]:
    """Which trace to store for each wave and element, or -1 for zeros.

    A pair that was not recorded is filled from its reverse, which by reciprocity is the same trace.
    """
    transmits = geometry.transmits
    table = np.full((len(transmits), len(geometry.elements)), -1, np.int32)
    table[geometry.trace_transmit, geometry.trace_receiver] = np.arange(geometry.trace_count)
    if np.count_nonzero(table >= 0) < geometry.trace_count:
        raise InputError(f"UFF holds one trace from each element for each transmit, not several. {INSTEAD}")
    alike = {(t.pulse, *t.delays, *t.weights) for t in transmits}
    if len(alike) == 1 and len(transmits[0].elements) == 1:
        firing = np.array([transmit.elements[0] for transmit in transmits])
        if len(set(firing)) == len(firing):
            pairs = table[:, firing]
            table[:, firing] = np.where(pairs < 0, pairs.T, pairs)
    return table
