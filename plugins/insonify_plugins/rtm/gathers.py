"""One shot's traces, cut to the times that can matter, and their spectra within the band."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.blocks.geometry import some_elements
from insonify_plugins.rtm.domain import Domain

Spectra = NDArray[np.complex64]

_RINGING = 4  # reciprocal bandwidths for which a pulse lasts, before its peak and after
_OVERSAMPLING = 3  # the solver's signals have this many samples in the shortest period


@dataclass(frozen=True, eq=False)
class Gather:
    """Times are on the shot's own clock, which starts one `ringing` before the first pulse's peak."""

    sources: sdk.Elements
    peaks: Floats
    """When each source's pulse peaks."""
    weights: Floats
    receivers: sdk.Elements
    traces: NDArray[Any]
    """RF, or else the analytic signal over two, so that both have the same spectrum in the band."""
    start_time: float
    sampling_frequency: float
    band: tuple[float, float]
    lit: tuple[float, float]
    """Between these times the source's wave crosses the pixels."""
    duration: float
    """No later echo comes from a pixel."""

    @property
    def times(self) -> Floats:
        return self.start_time + np.arange(self.traces.shape[1]) / self.sampling_frequency

    @cached_property
    def _length(self) -> int:
        span = max(self.duration, self.lit[1]) + 4 * ringing(self.band)
        return int(fft.next_fast_len(math.ceil(span * self.sampling_frequency)))

    @property
    def period(self) -> float:
        """That of the spectra."""
        return self._length / self.sampling_frequency

    @cached_property
    def count(self) -> int:
        """The samples in one period of the solver's signals."""
        return int(fft.next_fast_len(math.ceil(_OVERSAMPLING * self.band[1] * self.period), real=True))

    @property
    def rate(self) -> float:
        return self.count / self.period

    @cached_property
    def bins(self) -> NDArray[np.intp]:
        return np.arange(math.ceil(self.band[0] * self.period), math.floor(self.band[1] * self.period) + 1)

    @property
    def frequencies(self) -> Floats:
        return self.bins / self.period

    def spectra(self, traces: NDArray[Any]) -> Spectra:
        """Of signals that are sampled like the traces, as plain sums over their samples."""
        factor = delay(self.frequencies, self.start_time)
        return np.asarray(fft.fft(traces, self._length)[:, self.bins % self._length] * factor, np.complex64)

    def signals(self, spectra: Spectra) -> NDArray[np.float32]:
        """One period, at `rate`."""
        whole = np.zeros((len(spectra), self.count // 2 + 1), np.complex64)
        whole[:, self.bins] = spectra * (self.rate / self.sampling_frequency)
        return np.asarray(fft.irfft(whole, self.count), np.float32)

    def firing(self, frequencies: Floats) -> Spectra:
        """What each source does to the spectrum of the pulse."""
        return self.weights[:, None].astype(np.float32) * delay(frequencies, self.peaks[:, None])


def ringing(band: tuple[float, float]) -> float:
    return _RINGING / (band[1] - band[0])


def delay(frequencies: Floats, time: Floats | float) -> Spectra:
    return np.exp(-2j * np.pi * frequencies * time).astype(np.complex64)


def rise(place: Floats) -> NDArray[np.float32]:
    """Goes smoothly from 0 to 1 as `place` does."""
    return 0.5 - 0.5 * np.cos(np.float32(np.pi) * np.clip(place, 0, 1).astype(np.float32))


def gather(frame: sdk.Frame, rows: NDArray[np.intp], domain: Domain) -> Gather | None:
    """The traces in `rows`, which share a transmit. None if they can add nothing to the image."""
    geometry, margin = frame.geometry, ringing(domain.band)
    transmit = geometry.transmits[geometry.trace_transmit[rows[0]]]
    firing = np.flatnonzero(transmit.weights)
    if not len(firing):
        return None
    sources = some_elements(geometry, transmit.elements[firing])
    receivers = some_elements(geometry, geometry.trace_receiver[rows])
    origin = transmit.delays[firing].min() + transmit.pulse.peak_delay - margin
    peaks = transmit.delays[firing] + transmit.pulse.peak_delay - origin
    (enters, leaves), (soonest, latest) = (domain.crossing_times(e.position) for e in (sources, receivers))
    first, last = (peaks + enters).min() - margin, (peaks + leaves).max() + margin
    times = geometry.times - origin
    duration = min(last + latest.max(), times[-1] + margin)
    kept = slice(*np.searchsorted(times, [0, duration]))
    last = min(last, duration - soonest.min())
    if last <= first or kept.stop - kept.start < 2:
        return None

    times = times[kept]
    traces: NDArray[Any] = frame.samples[rows, kept].astype(np.complex64 if geometry.is_iq else np.float32)
    traces = traces * np.float32(frame.scale) + np.float32(frame.offset)
    if geometry.is_iq:
        traces *= delay(times + origin, -geometry.demodulation_frequency) / 2
    else:
        traces -= traces.mean(axis=1, keepdims=True)
    if not traces.any():
        return None
    if not np.isfinite(traces).all():
        raise sdk.InputError("The traces hold values that are not finite. Remove or zero them.")
    return Gather(
        sources,
        peaks,
        transmit.weights[firing],
        receivers,
        traces,
        float(times[0]),
        geometry.sampling_frequency,
        domain.band,
        (max(float(first), 0), float(last)),
        float(duration),
    )
