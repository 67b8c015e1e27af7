"""What an emulated instrument asks of a sample, and what a sample answers: volts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Elements, Sampling
from insonify_daq.model.values import Floats

Spectrum = NDArray[np.complex128]
Volts = NDArray[np.float32]


@dataclass(frozen=True)
class Drive:
    """A pulser's output from the moment of firing: each voltage is held for `step` seconds."""

    volts: tuple[float, ...]
    step: float

    @property
    def duration(self) -> float:
        return len(self.volts) * self.step

    def spectrum(self, frequencies: Floats) -> Spectrum:
        """Its Fourier transform, in volt seconds."""
        turn = np.exp(-2j * np.pi * frequencies * self.step)
        hold = self.step * np.sinc(frequencies * self.step) * np.exp(-1j * np.pi * frequencies * self.step)
        return hold * np.polyval(self.volts[::-1], turn)


@dataclass(frozen=True)
class Response:
    """From the drive to the receiver's input, the sample aside: the probe both ways, and the filter."""

    center_frequency: float
    bandwidth: float
    delay: float
    passband: tuple[float, float] | None = None
    """The -3 dB points of the receive filter."""

    @property
    def deviation(self) -> float:
        """The standard deviation of the probe's Gaussian spectrum."""
        return self.bandwidth * self.center_frequency / math.sqrt(8 * math.log(2))

    @property
    def highest_frequency(self) -> float:
        """Above this the probe's response is under -80 dB."""
        return self.center_frequency + 4.3 * self.deviation

    def filter_gain(self, frequencies: Floats) -> Floats:
        """Fourth-order Butterworth edges with no phase, because `delay` already counts the electronics."""
        if self.passband is None:
            return np.ones_like(frequencies)
        low, high = ((frequencies / edge) ** 8 for edge in self.passband)
        return np.sqrt(low / (1 + low) / (1 + high))

    def spectrum(self, frequencies: Floats) -> Spectrum:
        """The transfer function, at frequencies of zero or more."""
        probe = np.exp(-0.5 * ((frequencies - self.center_frequency) / self.deviation) ** 2)
        phase = np.exp(-2j * np.pi * frequencies * self.delay)
        return np.asarray(probe * self.filter_gain(frequencies) * phase, np.complex128)


@dataclass(frozen=True)
class Shot:
    """The elements that fire together, each with a delay and a weight, and those that listen. They count from 0."""

    transmitters: tuple[int, ...]
    delays: tuple[float, ...]
    weights: tuple[float, ...]
    receivers: tuple[int, ...]


@dataclass(frozen=True)
class Acquisition:
    """Shots that share a probe position, a drive and a time axis, so that a sample can share their work."""

    elements: Elements
    """Where the elements really are, in the sample's coordinates."""
    shots: tuple[Shot, ...]
    drive: Drive
    response: Response
    sampling: Sampling

    @property
    def trace_count(self) -> int:
        return sum(len(shot.receivers) for shot in self.shots)

    def pulse_spectrum(self, frequencies: Floats) -> Spectrum:
        """The echo of a perfect reflector at no distance, in volt seconds."""
        return self.drive.spectrum(frequencies) * self.response.spectrum(frequencies)


Echoes = Callable[[float], Volts]
"""From the bench's clock to noiseless volts, shape (traces, time), with the traces of each shot in turn.

The caller must not change the array, and the next call may overwrite it.
"""


class Sample(Protocol):
    """A simulated object."""

    def prepare(self, acquisition: Acquisition) -> Echoes:
        """Do all the work that does not depend on the clock."""
