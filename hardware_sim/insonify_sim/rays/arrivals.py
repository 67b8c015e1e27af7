"""Turns echoes that have each come along one ray into traces.

Arrivals are sorted into short blocks of time, so the cost of one does not grow with the trace's length.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model.values import Floats
from insonify_sim.acquisition import Acquisition, Drive, Response, Volts
from insonify_sim.rays import kernels
from insonify_sim.rays.scattering import COUPLING, aliased, pulse_extent


@dataclass(frozen=True)
class Arrivals:
    """One row for each echo. With P the pulse's spectrum, an echo's spectrum is

    COUPLING P(f) amplitude 10^(-loss f / 20) exp(-2 pi i f time) prod_j sinc(f sweeps_j)
    """

    trace: NDArray[np.int64]
    time: Floats
    amplitude: NDArray[Any]
    """Complex where a total reflection turns the phase."""
    loss: Floats
    """In decibels per hertz."""
    sweeps: Floats
    """How long the wave takes to cross the width and height of either element: shape (echoes, 4)."""


def add_arrivals(volts: Volts, arrivals: Arrivals, acquisition: Acquisition) -> None:
    """Add the echoes to `volts`, of shape (traces, time)."""
    sampling, rate = acquisition.sampling, acquisition.sampling.frequency
    begins, ends = pulse_extent(acquisition.drive, acquisition.response)
    # From here on, times are in samples of the trace.
    at = (arrivals.time - sampling.start_time) * rate
    blur = np.abs(arrivals.sweeps).sum(axis=1) * (rate / 2)
    first, last = at + begins * rate - blur, at + ends * rate + blur
    heard = np.flatnonzero((arrivals.amplitude != 0) & (last >= 0) & (first < sampling.count))
    if not heard.size:
        return
    # An echo that starts in the first half of a window ends within it.
    block = 2 ** math.ceil(math.log2((last - first)[heard].max() + 1))
    length, blocks = 2 * block, sampling.count // block + 3
    numbers = np.floor(first[heard] / block).astype(np.int64)
    used, rows = np.unique(arrivals.trace[heard] * blocks + numbers + 1, return_inverse=True)
    pulse = _pulse(acquisition.drive, acquisition.response, rate, length)
    spacing = rate / length
    decay = arrivals.loss[heard] * (math.log(10) / 20 * spacing)
    spectra = np.zeros((len(used), max(len(pulse), block + 1)), np.complex64)
    kernels.add_rays(
        spectra,
        rows,
        arrivals.amplitude[heard].astype(np.complex128),
        np.exp(-decay - 2j * np.pi / length * (at[heard] - numbers * block)),
        (arrivals.sweeps[heard] * spacing).astype(np.float32),
        len(pulse),
    )
    spectra[:, : len(pulse)] *= pulse
    windows = np.fft.irfft(aliased(spectra, len(pulse), length), length)
    for window, key in zip(windows, used.tolist(), strict=True):
        trace, start = key // blocks, (key % blocks - 1) * block
        stretch = volts[trace, max(start, 0) : start + length]
        stretch += window[max(-start, 0) :][: len(stretch)]


@lru_cache(maxsize=32)
def _pulse(drive: Drive, response: Response, rate: float, length: int) -> NDArray[np.complex64]:
    frequencies = np.arange(0, response.highest_frequency, rate / length)
    spectrum = COUPLING * rate * drive.spectrum(frequencies) * response.spectrum(frequencies)
    return spectrum.astype(np.complex64)
