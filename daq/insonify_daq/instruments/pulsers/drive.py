"""The pulse that a probe gives when a known waveform drives it."""

import math
from collections.abc import Sequence

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.model import Pulse
from insonify_daq.model.values import Floats

_WIDEST_BAND = 2.0
_MOST_POINTS = 2**23
_CREST = 0.98


def driven(probe: Pulse, volts: Sequence[float], sampling_frequency: float) -> Pulse:
    """The echo's pulse, for a drive that starts at the trigger and holds each voltage for one sample.

    Its spectrum is the drive's times the probe's, which is taken to be Gaussian. The centre and the bandwidth
    are those of the product's -6 dB edges. The peak is the middle of the envelope's crest, so that a burst
    with a flat top has one too. If the probe's bandwidth is unknown, so is the result's.
    """
    drive = np.asarray(volts, np.float64)
    if not (
        drive.ndim == 1 and drive.any() and np.isfinite(drive).all() and 0 < sampling_frequency < math.inf
    ):
        raise InputError("A drive needs finite voltages, not all zero, and a positive sampling frequency.")
    width = (probe.bandwidth or _WIDEST_BAND) * probe.center_frequency
    duration = len(drive) / sampling_frequency
    count = 2 ** math.ceil(math.log2(16 * (duration + 4 / width) * sampling_frequency + 1))
    spacing = sampling_frequency / count
    highest = (probe.center_frequency + 3 * width) / spacing
    if max(count, highest) > _MOST_POINTS:
        raise InputError("The drive and the probe differ too much in frequency. Check the units of both.")

    # Held samples have a spectrum beyond half their rate: that of the samples, repeated, under a sinc.
    bins = np.arange(math.ceil(highest) + 1)
    held = np.fft.fft(drive, count)[bins % count] * np.sinc(bins / count) * np.exp(-1j * np.pi * bins / count)
    spectrum = held * 0.5 ** ((2 * (bins * spacing - probe.center_frequency) / width) ** 2)
    low, high = (edge * spacing for edge in _extent(np.abs(spectrum), 0.5))

    points = 2 ** math.ceil(math.log2(4 * len(bins)))
    envelope = np.fft.fftshift(np.abs(np.fft.ifft(spectrum, points)))
    peak = (sum(_extent(envelope, _CREST)) / 2 / points - 0.5) / spacing
    return Pulse(
        center_frequency=(low + high) / 2,
        bandwidth=None if probe.bandwidth is None else 2 * (high - low) / (low + high),
        peak_delay=probe.peak_delay + peak,
        waveform=tuple(drive.tolist()),
        waveform_sampling_frequency=sampling_frequency,
    )


def _extent(curve: Floats, fraction: float) -> tuple[float, float]:
    """The first and last fractional index at which `curve` is at `fraction` of its peak."""
    level = fraction * curve.max()
    above = np.flatnonzero(curve >= level)

    def crossing(inside: int, step: int) -> float:
        if not 0 <= inside + step < len(curve):
            return float(inside)
        return float(inside + step * (curve[inside] - level) / (curve[inside] - curve[inside + step]))

    return crossing(above[0], -1), crossing(above[-1], 1)
