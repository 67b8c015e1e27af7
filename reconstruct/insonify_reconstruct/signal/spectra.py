"""The front end of every method: stored samples to the spectrum, or the baseband, of the analytic signal.

RF, band-pass sampled RF and IQ all come out the same, on the trigger's clock.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Frame, Geometry
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import kernel
from insonify_reconstruct.signal.band import band_gain
from insonify_reconstruct.signal.fourier import fast_length, fft_in_place, rfft_into

Complex = NDArray[np.complex64]

# The band-pass filter rings for about this many reciprocal bandwidths.
_RINGING = 8
_CHEAP_SAMPLES = 2**19
_GROUP = 16  # traces that go through all stages together, while they are in the cache


class BandSpectra:
    """Spectra of traces over a band, using only the samples that matter for the times in `window`.

    A trace's analytic signal at time t is the sum of `spectrum * exp(2j * pi * frequencies * (t - middle))`,
    where `middle` is the middle of the samples used. The transform is `padding` times as long as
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
        self._ramp = self._ramps(np.array([self.middle]))
        bins %= self._length
        # RF in an even Nyquist zone shows up mirrored in the real transform.
        self._sign = np.float32(-1 if not self._is_iq and bins[len(bins) // 2] > self._length // 2 else 1)
        self._bins = (bins if self._is_iq else np.minimum(bins, self._length - bins)).astype(np.uint32)

    def _ramps(self, origins: Floats) -> Complex:
        """The filter, and the phase that refers a spectrum to each origin."""
        return (self._factors * np.exp(2j * np.pi * np.outer(origins, self.frequencies))).astype(np.complex64)

    def fill(self, out: Complex, frame: Frame, traces: NDArray[Any], weights: NDArray[Any]) -> None:
        """Row i of `out` gets the spectrum of the sum of the traces `traces[i]`, weighted by `weights[i]`."""
        self._run(out, frame, traces, weights, self._ramp, np.zeros(len(out), np.int64), -1)

    def _run(
        self,
        out: Complex,
        frame: Frame,
        traces: Any,
        weights: Any,
        ramps: Complex,
        ramp_of_row: Any,
        center: int,
    ) -> None:
        traces = np.array(traces, np.int64).reshape(len(out), -1)
        weights = np.multiply(weights, frame.scale, dtype=np.float32).reshape(traces.shape)
        real = None if self._is_iq else np.empty((_GROUP, self._length), np.float32)
        spectra = np.empty((_GROUP, self._length if self._is_iq else self._length // 2 + 1), np.complex64)
        source = (
            frame.samples,
            traces,
            weights,
            np.float32(-frame.offset / frame.scale),
            self._first,
            self._taper,
        )
        iq = spectra if self._is_iq else None
        _front_end(source, real, iq, spectra, self._bins, self._sign, ramps, ramp_of_row, center, out)


class Baseband:
    """Analytic traces with their carrier removed, at a rate chosen for linear interpolation.

    Row i is advanced by `advances[i]`: its analytic signal at time `t + advances[i]` is the row,
    interpolated at sample `(t - origin) * rate`, times `exp(2j * pi * carrier * (t - origin))`.
    Only times t in `window` are wanted. The interpolation's loss of high frequencies is made up beforehand;
    `nearest` says that it will read the nearest sample instead.
    """

    def __init__(
        self,
        geometry: Geometry,
        band: tuple[float, float],
        advances: Floats,
        window: tuple[float, float] = (-math.inf, math.inf),
        *,
        nearest: bool = False,
    ) -> None:
        least, most = float(advances.min()), float(advances.max())
        self._spectra = BandSpectra(geometry, band, (window[0] + least, window[1] + most), slack=most - least)
        frequencies, period = self._spectra.frequencies, self._spectra.period
        self._center = len(frequencies) // 2
        self.carrier = float(frequencies[self._center])
        # Among many traces the interpolation's errors average out. A few are cheap to sample more finely.
        oversampling = min(max(_CHEAP_SAMPLES / (len(advances) * len(frequencies)), 1.65), 8)
        self.count = fast_length(oversampling * len(frequencies))
        self.rate = self.count / period
        self.origin = self._spectra.middle - (least + most) / 2 - period / 2
        distinct, self._ramp_of_row = np.unique(advances, return_inverse=True)
        droop = np.sinc((frequencies - self.carrier) / self.rate) ** (1 if nearest else 2)
        self._ramps = (self._spectra._ramps(self.origin + distinct) / droop).astype(np.complex64)

    def fill(
        self, out: Complex, frame: Frame, rows: slice, traces: NDArray[Any], weights: NDArray[Any]
    ) -> None:
        """Compute `rows` into `out`, of shape (rows, count) and any strides. The rest is as for `BandSpectra`."""
        self._spectra._run(out, frame, traces, weights, self._ramps, self._ramp_of_row[rows], self._center)


@kernel
def _front_end(
    source: Any,
    real: Any,
    iq: Any,
    spectra: Any,
    bins: Any,
    sign: Any,
    ramps: Any,
    ramp_of_row: Any,
    center: int,
    out: Any,
) -> None:
    """Transform, keep the band and apply the ramps. Unless `center` is negative, go back to time from there."""
    band = np.empty((_GROUP, out.shape[1]), np.complex64)
    for first in range(0, len(out), _GROUP):
        rows = min(_GROUP, len(out) - first)
        # numba leaves out a branch whose argument is None, so RF and IQ each compile only their own.
        if iq is not None:
            _load(source, first, False, iq[:rows])
            fft_in_place(iq[:rows], 1, True)
        if real is not None:
            _load(source, first, True, real[:rows])
            rfft_into(real[:rows], spectra[:rows])
        split = max(center, 0)
        for row in range(rows):
            ramp, target = ramps[ramp_of_row[first + row]], band[row]
            _pick(spectra[row], bins[split:], sign, ramp[split:], target[: len(target) - split])
            _pick(spectra[row], bins[:split], sign, ramp[:split], target[len(target) - split :])
        if center >= 0:
            fft_in_place(band[:rows], 1, False)
        _copy(band[:rows], out[first : first + rows])


@kernel
def _load(source: Any, first_row: int, is_rf: bool, out: Any) -> None:
    """RF loses its mean, because a digitiser's offset would become an echo at each end of the padded record."""
    samples, traces, weights, zero, first, taper = source
    for row in range(len(out)):
        target = out[row]
        for i in range(len(target)):
            target[i] = 0
        for term in range(traces.shape[1]):
            weight = weights[first_row + row, term]
            if weight != 0:
                signal = samples[traces[first_row + row, term], first:]
                level = np.float32(0)
                for i in range(len(taper) * is_rf):
                    level += np.float32(signal[i].real - zero)
                level = zero + level / np.float32(len(taper))
                for i in range(len(taper)):
                    target[i] += (signal[i] - level) * (weight * taper[i])


@kernel
def _pick(spectrum: Any, bins: Any, sign: Any, ramp: Any, out: Any) -> None:
    for k in range(len(bins)):
        value = spectrum[bins[k]]
        out[k] = np.complex64(complex(value.real, sign * value.imag)) * ramp[k]
    rest = out[len(bins) :]
    for k in range(len(rest)):
        rest[k] = 0


@kernel
def _copy(source: Any, out: Any) -> None:
    """Writes in the order in which `out` lies in memory."""
    if out.strides[0] < out.strides[1]:
        for column in range(out.shape[1]):
            for row in range(len(out)):
                out[row, column] = source[row, column]
    else:
        for row in range(len(out)):
            for column in range(out.shape[1]):
                out[row, column] = source[row, column]
