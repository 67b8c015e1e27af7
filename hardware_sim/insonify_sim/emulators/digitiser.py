"""What any digitiser does to volts: it adds noise, amplifies, rounds and clips."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import kernel
from insonify_sim.acquisition import Response, Volts

_NOISE_PERIOD = 2**16


@lru_cache(maxsize=8)
def noise_record(response: Response, sampling_frequency: float, count: int) -> Volts:
    """White noise of 1 V rms in 1 MHz, after the receive filter and sampling, to cut traces from."""
    length = _NOISE_PERIOD + count
    frequencies = np.fft.rfftfreq(length, 1 / sampling_frequency)
    folds = 0 if response.passband is None else int(3 * response.passband[1] / sampling_frequency) + 1
    power = sum(
        response.filter_gain(np.abs(frequencies + fold * sampling_frequency)) ** 2
        for fold in range(-folds, folds + 1)
    )
    white = np.fft.rfft(np.random.default_rng(0).standard_normal(length))
    return np.fft.irfft(white * np.sqrt(power * sampling_frequency / 2e6), length).astype(np.float32)


def digitise(
    codes: NDArray[Any],
    volts: Volts,
    gains: Floats,
    noise_levels: Floats,
    noise: Volts,
    random: np.random.Generator,
    *,
    zero: int,
    rectify: bool = False,
    skip: int = 0,
) -> None:
    """Write each trace to its row of `codes`, leaving the first `skip` columns for a header.

    A code is `zero + gain * (volts + level * noise)`, rounded and clipped to the range of the integer
    type. Drawing fresh noise would take longer than all the rest, so a trace's noise is the normalised sum
    of two stretches of `noise`, chosen at random.
    """
    half = (len(noise) - volts.shape[1]) // 2
    offsets = random.integers(0, half, (len(volts), 2))
    offsets[:, 1] += half
    limits = np.iinfo(codes.dtype)
    noise_gains = (gains * noise_levels / np.sqrt(2)).astype(np.float32)
    scale = np.array([zero - limits.min + 0.5, limits.max - limits.min, -1 if rectify else 1], np.float32)
    _digitise(codes, volts, gains.astype(np.float32), noise_gains, noise, offsets, scale, limits.min, skip)


@kernel
def _digitise(
    codes: NDArray[Any],
    volts: Volts,
    gains: Volts,
    noise_gains: Volts,
    noise: Volts,
    offsets: NDArray[np.int64],
    scale: Volts,
    lowest: int,
    skip: int,
) -> None:
    middle, top, mirror = scale[0], scale[1], scale[2]
    for trace in range(len(volts)):
        signal, row = volts[trace], codes[trace, skip:]
        first, second = noise[offsets[trace, 0] :], noise[offsets[trace, 1] :]
        gain, noise_gain = gains[trace], noise_gains[trace]
        for i in range(len(signal)):
            value = gain * signal[i] + noise_gain * (first[i] + second[i])
            row[i] = np.int32(min(max(max(value, mirror * value) + middle, np.float32(0)), top)) + lowest
