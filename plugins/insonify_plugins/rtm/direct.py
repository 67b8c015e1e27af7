"""Takes the direct wave out of a shot's traces (Heinz 2018, sections 3.1 and 4.6).

A model of constant impedance gives no echoes, so simulating it gives the direct wave alone. A recording's
source is not known, so one wavelet is fitted to the whole shot. Nor are its speeds and its elements'
sensitivities known exactly, so each trace then gets its own delay and gain.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.rtm.domain import Domain
from insonify_plugins.rtm.gathers import Gather, Spectra, delay, ringing, rise
from insonify_plugins.rtm.snapshots import still_wanted

_NEAR = 2  # wavelengths; closer to a source, a trace is mostly crosstalk, which no simulation gives
_SPEED_ERROR = 0.04
_FAINTEST = 0.01  # of the shot's energy
_LEAST_EXPLAINED = 0.25  # of the energy round the first arrivals
_FACING = 0.5  # a cosine
_TINY = 1e-30


class Echoes(NamedTuple):
    spectra: Spectra
    wavelet: Spectra | None = None
    """The source's spectrum, about the stated time of its peak, where the direct wave shows it."""


class _Arrivals:
    """The first wave at each receiver."""

    def __init__(self, gather: Gather, domain: Domain) -> None:
        sources, receivers = gather.sources.position, gather.receivers.position
        ways = (sources - receivers[:, None])[..., ::2]
        distances = np.linalg.norm(ways, axis=2)
        speed = float(domain.medium.speed.min())
        first = (gather.peaks + distances / speed).argmin(axis=1)
        self.travel = domain.straight_times(sources[first], receivers)
        self.time = gather.peaks[first] + self.travel
        self.near = distances.min(axis=1) < _NEAR * speed / np.mean(gather.band)
        facing = np.einsum("rsk,rk->rs", ways, gather.receivers.direction[:, ::2]) > _FACING * distances
        self.through = bool(facing[~self.near].any())
        """Whether the wave crosses the object, and does not just run along the face of a probe."""
        self._gather, self._ringing = gather, ringing(gather.band)

    def afterwards(self, rows: NDArray[np.bool_] | slice) -> NDArray[np.float32]:
        """A gain that is 0 until the wave has passed."""
        return rise(3 * (self._gather.times - self.time[rows, None]) / self._ringing - 2)

    def around(self, rows: NDArray[np.bool_]) -> NDArray[np.float32]:
        """A gain that is 1 while it may be passing."""
        apart = np.abs(self._gather.times - self.time[rows, None]) - _SPEED_ERROR * self.travel[rows, None]
        return rise(4 - 3 * apart / self._ringing)


def muted(gather: Gather, domain: Domain) -> Echoes:
    """Silences each trace until its direct wave has passed. That wave still gives the wavelet."""
    arrivals = _Arrivals(gather, domain)
    wavelet = subtracted(gather, domain).wavelet if arrivals.through else None
    return Echoes(gather.spectra(gather.traces * arrivals.afterwards(slice(None))), wavelet)


def kept(gather: Gather, domain: Domain) -> Echoes:
    wavelet = subtracted(gather, domain).wavelet if _Arrivals(gather, domain).through else None
    return Echoes(gather.spectra(gather.traces), wavelet)


def subtracted(gather: Gather, domain: Domain) -> Echoes:
    """Traces that hold no direct wave are left as they are, but for those beside a source, which are muted."""
    arrivals, traces = _Arrivals(gather, domain), gather.traces.copy()
    traces[arrivals.near] *= arrivals.afterwards(arrivals.near)
    spectra = gather.spectra(traces)
    rows = ~arrivals.near & (arrivals.time > gather.start_time) & (arrivals.time < gather.times[-1])
    if not rows.any():
        return Echoes(spectra)
    heard = gather.spectra(traces[rows] * arrivals.around(rows))
    energy = _energies(heard).sum()
    if energy <= _FAINTEST * _energies(spectra).sum():
        return Echoes(spectra)
    green = _simulated(gather, domain, float(arrivals.time[rows].max()))[rows]
    wavelet = (green.conj() * heard).sum(axis=0) / (np.square(np.abs(green)).sum(axis=0) + _TINY)
    direct = green * wavelet
    if _energies(direct).sum() < _LEAST_EXPLAINED * energy:
        return Echoes(spectra)
    spectra[rows] -= _adapted(direct, heard, gather, _SPEED_ERROR * arrivals.travel[rows])
    return Echoes(spectra, wavelet if arrivals.through else None)


def _simulated(gather: Gather, domain: Domain, latest: float) -> Spectra:
    """The response of each receiver to the transmit, for a pulse whose spectrum is 1."""
    low, high = gather.band
    frequencies = fft.rfftfreq(gather.count, 1 / gather.rate)
    # Any short pulse that covers the band will do, since it is divided out.
    pulse = np.exp(-2 * (frequencies / high) ** 2) * frequencies / (frequencies - 1j * max(low, high / 4))
    signals = fft.irfft(gather.firing(frequencies) * pulse, gather.count)
    margin = ringing(gather.band)
    duration = min((1 + _SPEED_ERROR) * latest + 2 * margin, gather.period)
    traces = domain.solver.record(
        gather.sources, signals, gather.rate, gather.receivers, duration, progress=still_wanted
    )
    traces *= rise(2 * (duration - np.arange(traces.shape[1]) / gather.rate) / margin)
    return np.asarray(fft.rfft(traces, gather.count)[:, gather.bins] / pulse[gather.bins], np.complex64)


def _adapted(direct: Spectra, heard: Spectra, gather: Gather, slack: Floats) -> Spectra:
    """Each row of `direct` with the delay, the complex gain and the tilt of spectrum that best match `heard`."""
    length = fft.next_fast_len(8 * len(gather.bins))
    lags = fft.fftfreq(length, 1 / gather.period)
    likeness = np.abs(fft.ifft(direct.conj() * heard, length))
    likeness[np.abs(lags) > slack[:, None] + ringing(gather.band) / 8] = 0
    frequencies = gather.frequencies
    shape = direct * delay(frequencies, lags[likeness.argmax(axis=1), None])
    power = np.square(np.abs(shape))
    centre = power @ frequencies / (power.sum(axis=1) + _TINY)
    tilted = shape * ((frequencies - centre[:, None]) / math.fsum(gather.band))
    # The two are orthogonal, so each is fitted alone.
    parts = (
        part * ((part.conj() * heard).sum(axis=1) / (_energies(part) + _TINY))[:, None]
        for part in (shape, tilted)
    )
    return np.asarray(sum(parts), np.complex64)


def _energies(spectra: Spectra) -> Floats:
    return np.square(np.abs(spectra), dtype=float).sum(axis=1)
