"""Carries signals to and from the solver's time steps, free of time dispersion (Koene et al., 2018).

Steps of length dt treat the angular frequency u exactly as the wave equation treats w = (2 / dt) sin(u dt / 2).
So a source's spectrum is moved from w to u, and a receiver's back again. That also changes the sample rate.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import chunks
from insonify_reconstruct.waves.cells import Singles
from insonify_reconstruct.waves.taps import windowed_sinc

_CUT_OFF = 1.4
"""Where the band has rolled off to nothing, as a multiple of the highest frequency."""
SPARE_PERIODS = 4
_RADIUS, _KAISER = 6, 9.4
_CHUNK = 32


@dataclass(frozen=True)
class Clock:
    """The steps of one shot, which covers the times from 0 to `duration`."""

    step: float
    highest_frequency: float
    duration: float
    anchor: float = 0.0
    """The time that falls on a step, and at which the solver's own field is free of time dispersion."""

    @property
    def _spare(self) -> int:
        """Steps before and after, which hold the ringing of the band's edge."""
        return math.ceil(SPARE_PERIODS / (self.highest_frequency * self.step))

    def steps_to(self, time: float) -> int:
        """How many steps bring the field nearest to `time`."""
        return self._spare + math.ceil(self.anchor / self.step) + round((time - self.anchor) / self.step)

    @property
    def count(self) -> int:
        return self.steps_to(self.duration) + 2 * self._spare

    def to_steps(self, signals: Singles, rate: float, *, for_field: bool) -> Singles:
        """The signals at the start of each step, shape (steps, signals).

        `for_field` keeps the height of a pulse in the field itself, in place of that of its spectrum.
        """
        signals = signals[:, : math.ceil((self.duration + 4 * self._spare * self.step) * rate) + 1]
        length = fft.next_fast_len(2 * self.count, real=True)
        stepped = fft.rfftfreq(length, self.step)
        true = np.sin(np.pi * stepped * self.step) / (np.pi * self.step)
        kept = true < min(_CUT_OFF * self.highest_frequency, rate / 2)
        stepped, true = stepped[kept], true[kept]
        roll_off = np.clip((true / self.highest_frequency - 1) / (_CUT_OFF - 1), 0, 1)
        gain = np.cos(np.pi / 2 * roll_off) ** 2 / (rate * self.step)
        if for_field:
            gain *= np.cos(np.pi * stepped * self.step)
        turns = true * self.anchor - stepped * self.steps_to(self.anchor) * self.step
        return _respace(signals, true / rate, gain * np.exp(2j * np.pi * turns), length, self.count).T

    def from_steps(self, pressures: Singles, rate: float) -> Singles:
        """Traces at `rate`, from the pressures after each step, shape (steps, traces)."""
        fade = np.cos(np.pi / 2 * np.clip(np.arange(-self.count, 0) / self._spare + 1, 0, 1)) ** 2
        length = fft.next_fast_len(math.ceil(2 * self.count * self.step * rate), real=True)
        true = fft.rfftfreq(length, 1 / rate)
        true = true[true < _CUT_OFF * self.highest_frequency]
        stepped = np.arcsin(np.pi * true * self.step) / (np.pi * self.step)
        turns = stepped * (self.steps_to(self.anchor) - 1) * self.step - true * self.anchor
        gain = rate * self.step * np.exp(2j * np.pi * turns)
        faded = pressures.T * fade.astype(np.float32)
        return _respace(faded, stepped * self.step, gain, length, round(self.duration * rate))


def _respace(rows: Singles, cycles: Floats, gain: NDArray[Any], length: int, count: int) -> Singles:
    """The first `count` of `length` samples, whose spectrum is `gain` times the rows' at `cycles` per sample."""
    # The spectrum of a row that is centred and padded to twice its length is smooth enough to interpolate.
    padded, middle = fft.next_fast_len(2 * rows.shape[1] + 4 * _RADIUS), rows.shape[1] // 2
    position = cycles[:, None] * padded
    bins = np.floor(position).astype(np.intp) + np.arange(1 - _RADIUS, _RADIUS + 1)
    distance = bins - position
    weights = windowed_sinc(distance, _RADIUS, _KAISER) * np.exp(2j * np.pi * distance * middle / padded)
    entries = (gain[:, None] * weights).astype(np.complex64).ravel()
    starts = np.arange(len(cycles) + 1) * 2 * _RADIUS
    matrix = sparse.csr_array((entries, bins.ravel() % padded, starts), shape=(len(cycles), padded))
    out = np.empty((len(rows), count), np.float32)
    for part in chunks(len(rows), _CHUNK):
        out[part] = fft.irfft((matrix @ fft.fft(rows[part], padded).T).T, length)[:, :count]
    return out
