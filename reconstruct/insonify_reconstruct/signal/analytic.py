"""The analytic signal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Geometry


def analytic_signal(signal: NDArray[Any], axis: int = -1) -> NDArray[np.complex64]:
    """A real signal plus j times its Hilbert transform, padded so that its two ends do not mix.

    Traces are better served by `analytic_traces`, which also handles IQ and band-pass sampled RF.
    """
    from scipy import fft

    count = signal.shape[axis]
    length = fft.next_fast_len(count + max(count // 4, 16), real=True)
    spectrum = fft.rfft(np.moveaxis(signal, axis, -1).astype(np.float32), length)
    spectrum[..., 1 : (length + 1) // 2] *= 2
    return np.moveaxis(fft.ifft(spectrum, length)[..., :count], -1, axis)


def analytic_traces(signal: NDArray[Any], geometry: Geometry, factor: int = 1) -> NDArray[np.complex64]:
    """The analytic RF of traces that are RF, band-pass sampled RF or IQ, with `factor` times as many samples.

    Sample n is at `start_time + n / (factor * sampling_frequency)`. The first and the last are made zero, so
    that `take(..., mode="clip")` reads silence outside the record.
    """
    from scipy import fft

    count, rate = geometry.sample_count, geometry.sampling_frequency
    length = 2 * fft.next_fast_len(count // 2 + 8)
    if geometry.is_iq:
        bins, spectrum = np.arange(-length // 2, length // 2), fft.fft(signal, length)
    else:
        zone = int(2 * geometry.transmits[0].pulse.center_frequency / rate)
        bins = np.arange(1, length // 2) + zone * length // 2
        spectrum = 2 * fft.fft(signal - signal.mean(axis=-1, keepdims=True), length)
    wide = np.zeros((*signal.shape[:-1], factor * length), np.complex64)
    wide[..., bins % (factor * length)] = factor * spectrum[..., bins % length]
    fine = fft.ifft(wide, overwrite_x=True)[..., : factor * count]
    if geometry.is_iq:
        times = geometry.start_time + np.arange(factor * count) / (factor * rate)
        fine *= np.exp(2j * np.pi * geometry.demodulation_frequency * times).astype(np.complex64)
    fine[..., [0, -1]] = 0
    return fine
