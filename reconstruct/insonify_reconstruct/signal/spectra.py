"""The front end of every method: stored samples to the spectrum, or the baseband, of the analytic signal.

RF, band-pass sampled RF and IQ all come out the same, on the trigger's clock.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from insonify_daq.model import Frame, Geometry
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import kernel
from insonify_reconstruct.signal.band import band_gain

Complex = NDArray[np.complex64]

# The band-pass filter rings for about this many reciprocal bandwidths.
_RINGING = 8
_CHEAP_SAMPLES = 2**19


class BandSpectra:
    """Spectra of traces over a band, using only the samples that matter for the times in `window`.

    With `S = spectra(frame, traces) * spectra.factors(origin)`, a trace's analytic signal at time t is
    the sum of `S * exp(2j * pi * frequencies * (t - origin))`. The transform is `padding` times as long as
    the samples used, plus `slack` seconds. `taper` weights the samples; it is given their times from
    `middle` as fractions of the period.
    """

    def __init__(
        self,
        geometry: Geometry,
        band: tuple[float, float],
        window: tuple[float, float] = (-math.inf, math.inf),
        *,
        padding: float = 1.0,
        slack: float = 0.0,
        taper: Callable[[Floats], Floats] = np.ones_like,
    ) -> None:
        rate, count = geometry.sampling_frequency, geometry.sample_count
        ringing = min(_RINGING / (band[1] - band[0]), 4 * count / rate)
        edges = (np.array([window[0] - ringing, window[1] + ringing]) - geometry.start_time) * rate
        self._first = int(np.clip(edges[0], 0, count - 2))
        times = geometry.times[self._first : int(np.clip(edges[1] + 1, self._first + 2, count))]
        self.span = float(times[0]), float(times[-1])
        """The times of the first and last samples used."""
        self.middle = sum(self.span) / 2
        self._length = fast_length(max(padding * len(times), len(times) + (slack + ringing) * rate))
        self.period = self._length / rate
        self._taper = taper((times - self.middle) / self.period).astype(np.float32)

        carrier = geometry.demodulation_frequency
        low, high = ((edge - carrier) * self.period for edge in band)
        bins = np.arange(math.floor(low), math.ceil(high) + 1)
        self.frequencies: Floats = carrier + bins / self.period
        self._is_iq = geometry.is_iq
        gain = band_gain(self.frequencies, band) * (1 if self._is_iq else 2) / self._length
        self._factors = gain * np.exp(-2j * np.pi * bins / self.period * times[0])
        bins %= self._length
        # RF in an even Nyquist zone shows up mirrored in the real transform.
        self._mirrored = not self._is_iq and bins[len(bins) // 2] > self._length // 2
        bins = bins if self._is_iq else np.minimum(bins, self._length - bins)
        self._bins = slice(bins[0], bins[-1] + 1) if (np.diff(bins) == 1).all() else bins

    def factors(self, origin: ArrayLike) -> NDArray[np.complex128]:
        """The filter and the phase that refer spectra to each time in `origin`: shape (..., frequencies)."""
        return self._factors * np.exp(2j * np.pi * np.multiply.outer(origin, self.frequencies))

    def __call__(self, frame: Frame, traces: NDArray[Any], weights: NDArray[Any] | None = None) -> Complex:
        """One spectrum for each row of `traces`, of the weighted sum of the traces that the row lists."""
        traces = traces.reshape(len(traces), -1)
        weights = np.ones(traces.shape, np.float32) if weights is None else weights.reshape(traces.shape)
        block = np.empty((len(traces), self._length), np.complex64 if self._is_iq else np.float32)
        zero = np.float32(-frame.offset / frame.scale)
        weights = (weights * frame.scale).astype(np.float32)
        _load(frame.samples, traces.astype(np.int64), weights, zero, self._first, self._taper, block)
        spectra = (fft.fft(block, overwrite_x=True) if self._is_iq else fft.rfft(block))[:, self._bins]
        return spectra.conj() if self._mirrored else spectra


class Baseband:
    """Analytic traces with their carrier removed, at a rate chosen for linear interpolation.

    Row i is advanced by `advances[i]`: its analytic signal at time `t + advances[i]` is the row,
    interpolated at sample `(t - origin) * rate`, times `exp(2j * pi * carrier * (t - origin))`.
    Only times t in `window` are wanted. The interpolation's loss of high frequencies is made up beforehand.
    """

    def __init__(
        self,
        geometry: Geometry,
        band: tuple[float, float],
        advances: Floats,
        window: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        least, most = float(advances.min()), float(advances.max())
        self._spectra = BandSpectra(geometry, band, (window[0] + least, window[1] + most), slack=most - least)
        frequencies, period = self._spectra.frequencies, self._spectra.period
        self._center = len(frequencies) // 2
        self.carrier = float(frequencies[self._center])
        # Among many traces the interpolation's errors average out. A few are cheap to sample more finely.
        oversampling = min(max(_CHEAP_SAMPLES / (len(advances) * len(frequencies)), 1.8), 8)
        self.count = fast_length(oversampling * len(frequencies))
        self.rate = self.count / period
        self.origin = self._spectra.middle - (least + most) / 2 - period / 2
        distinct, self._ramp_of_row = np.unique(advances, return_inverse=True)
        droop = np.sinc((frequencies - self.carrier) / self.rate) ** 2
        self._ramps = (self._spectra.factors(self.origin + distinct) / droop).astype(np.complex64)

    def fill(
        self,
        out: Complex,
        frame: Frame,
        rows: slice,
        traces: NDArray[Any],
        weights: NDArray[Any] | None = None,
    ) -> None:
        """Compute `rows` into `out`, of shape (rows, count) and any strides. See `BandSpectra` for the rest."""
        _spread(
            self._spectra(frame, traces, weights), self._ramps, self._ramp_of_row[rows], self._center, out
        )
        result = fft.ifft(out, norm="forward", overwrite_x=True)
        if not np.may_share_memory(result, out):
            out[...] = result


def fast_length(least: float) -> int:
    """A length of at least `least` that transforms quickly."""
    return 4 * fft.next_fast_len(math.ceil(least / 4), real=True)


@kernel
def _load(samples: Any, traces: Any, weights: Any, zero: Any, first: int, taper: Any, out: Any) -> None:
    for row in range(len(traces)):
        target = out[row]
        target[:] = 0
        for term in range(traces.shape[1]):
            weight = weights[row, term]
            if weight != 0:
                source = samples[traces[row, term], first:]
                for i in range(len(taper)):
                    target[i] += (source[i] - zero) * (weight * taper[i])


@kernel
def _spread(spectra: Any, ramps: Any, ramp_of_row: Any, center: int, out: Any) -> None:
    """Multiply by the ramps, and lay the bins out for an inverse transform with bin `center` at zero."""
    bins, count = spectra.shape[1], out.shape[1]
    out[:, bins - center : count - center] = 0
    for start in range(0, bins, 16):  # in strips, which suits a transposed `out` as well as a plain one
        for row in range(len(spectra)):
            ramp = ramps[ramp_of_row[row]]
            for k in range(start, min(start + 16, bins)):
                out[row, k - center] = spectra[row, k] * ramp[k]
