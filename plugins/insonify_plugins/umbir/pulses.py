"""The echo of each burst as it is commanded: the drive, through the probe's response."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk

_USUAL_BANDWIDTH = 0.7
_BAND_FLOOR = 0.01
_CREST = 0.98
_POINTS = 1024


@dataclass(frozen=True)
class Echo:
    """A pulse's spectrum S, on the clock of its firing. The signal is Re ∫ S(f) exp(2πj f t) df over f > 0."""

    frequencies: NDArray[np.float64]
    centred: NDArray[np.complex128]
    """The spectrum with the delay `middle` taken out, which is smooth enough to interpolate."""
    middle: float
    reach: float
    """The pulse lasts from `middle - reach` to `middle + reach`."""

    def spectrum(self, frequencies: NDArray[Any]) -> NDArray[np.complex128]:
        centred = np.interp(frequencies, self.frequencies, self.centred, left=0, right=0)
        return np.asarray(centred * np.exp(-2j * np.pi * frequencies * self.middle), np.complex128)

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies between which the spectrum is above -40 dB."""
        size = np.abs(self.centred)
        inside = self.frequencies[size >= _BAND_FLOOR * size.max()]
        return float(inside[0]), float(inside[-1])


@lru_cache(maxsize=8)
def commanded_echoes(pulses: tuple[sdk.Pulse, ...], phase: float) -> tuple[Echo, ...]:
    """One pixel's echo of each pulse, scaled alike so that the strongest peaks at 1.

    A `Pulse` describes a flat wall's echo. Summing a row of pixels divides a spectrum by sqrt(j f), so a
    pixel's own is the wall's times sqrt(f), advanced by a `phase` of 45 degrees.
    """
    axes = [_frequencies(pulse) for pulse in pulses]
    driven = [pulse for pulse in pulses if any(pulse.waveform)]
    response = _probe_response(driven)
    spectra, reaches, peaks = [], [], []
    for pulse, frequencies in zip(pulses, axes, strict=True):
        width = _width(pulse)
        if any(pulse.waveform):
            gain = np.polyval(response, frequencies)
            spectrum = _drive_spectrum(pulse, frequencies) * np.exp(np.minimum(gain, 50))
            reach = len(pulse.waveform) / pulse.waveform_sampling_frequency / 2 + 1 / width
        else:
            spectrum = 0.5 ** ((2 * (frequencies - pulse.center_frequency) / width) ** 2) / width + 0j
            reach = 1.5 / width
        step = frequencies[1] - frequencies[0]
        envelope = np.abs(np.fft.ifft(spectrum, 16 * _POINTS)) * 16 * _POINTS * step
        crest = np.fft.fftfreq(len(envelope), step)[envelope >= _CREST * envelope.max()]
        # The stated peak_delay places the crest, whatever the delays of the drive and the probe.
        spectrum *= np.sqrt(frequencies / pulses[0].center_frequency)
        spectra.append(spectrum * np.exp(1j * (np.pi * frequencies * (crest.min() + crest.max()) + phase)))
        reaches.append(reach)
        peaks.append(np.abs(np.fft.ifft(spectrum, len(envelope))).max() * len(envelope) * step)
    return tuple(
        Echo(frequencies, spectrum / max(peaks), pulse.peak_delay, reach)
        for pulse, frequencies, spectrum, reach in zip(pulses, axes, spectra, reaches, strict=True)
    )


def _width(pulse: sdk.Pulse) -> float:
    if pulse.bandwidth is None and any(pulse.waveform):
        return min(1.5 * pulse.waveform_sampling_frequency / len(pulse.waveform), 2 * pulse.center_frequency)
    return (pulse.bandwidth or _USUAL_BANDWIDTH) * pulse.center_frequency


def _frequencies(pulse: sdk.Pulse) -> NDArray[np.float64]:
    span = 4 * _width(pulse)
    return np.linspace(max(pulse.center_frequency - span, 0), pulse.center_frequency + span, _POINTS)


def _drive_spectrum(pulse: sdk.Pulse, frequencies: NDArray[Any]) -> NDArray[Any]:
    """That of the held samples, with time zero at the drive's middle."""
    cycles = frequencies / pulse.waveform_sampling_frequency
    total = np.polyval(pulse.waveform[::-1], np.exp(-2j * np.pi * cycles))
    centring = np.exp(1j * np.pi * cycles * (len(pulse.waveform) - 1))
    return np.asarray(total * centring * np.sinc(cycles) / pulse.waveform_sampling_frequency)


def _probe_response(pulses: Sequence[sdk.Pulse]) -> NDArray[Any]:
    """The logarithm of the probe's Gaussian response, as a polynomial in frequency.

    A recording states the -6 dB edges of each echo, not the probe's own band. At each edge the drive times
    the response is half its peak, which is linear in the polynomial once the peak's frequency is known.
    """
    known = [pulse for pulse in pulses if pulse.bandwidth is not None]
    if not known:
        return np.zeros(3)
    unit = float(np.mean([pulse.center_frequency for pulse in known]))
    spans = [pulse.center_frequency + _width(pulse) * np.linspace(-0.5, 0.5, 257) for pulse in known]
    levels = [np.log(np.abs(_drive_spectrum(p, f)) + 1e-300) for p, f in zip(known, spans, strict=True)]
    powers = [np.stack([(f / unit - 1) ** 2, f / unit - 1], axis=1) for f in spans]
    fit = np.zeros(2)
    for _ in range(5):
        rows, wanted = [], []
        for level, power in zip(levels, powers, strict=True):
            peak = np.argmax(level + power @ fit)
            rows += [power[edge] - power[peak] for edge in (0, -1)]
            wanted += [level[peak] - level[edge] - math.log(2) for edge in (0, -1)]
        fit = np.linalg.lstsq(np.array(rows), np.array(wanted), rcond=None)[0]
    square, slope = fit
    if square >= 0:  # the stated bands are no narrower than the drives', so the probe is as good as flat
        return np.zeros(3)
    return np.array([square / unit**2, (slope - 2 * square) / unit, square - slope])
