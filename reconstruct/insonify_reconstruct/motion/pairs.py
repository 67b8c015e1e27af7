"""What each of two shots heard near the other's source.

Let an object lie at d1 in the shot from s1, and at d2 in the shot from s2. By reciprocity, whatever is inside it,

    u1(s2 + d1 - d2, t) = u2(s1 + d2 - d1, t),

where u is a shot's field. Those two places lie in the bath, beside the ring, so the field there follows from the
nearest receivers' traces, as a sum of plane waves that leave the ring.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from insonify_daq.model import Frame
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.motion.ring import Ring
from insonify_reconstruct.signal.analytic import analytic_traces

Complexes = NDArray[np.complex64]

_RECEIVERS = 17
_DIRECTIONS = 40
_DAMPING = 1e-3  # of the field's power: the part that no plane wave is expected to explain
_ANGLES = (math.radians(10), math.radians(140))  # nearer is crosstalk, and further hardly feels a shift
_PARTNERS = 12
_FEWEST_FREQUENCIES = 8


@dataclass(frozen=True)
class Waves:
    """The echoes round one place, as plane waves."""

    amplitudes: Complexes
    """Shape (frequencies, directions)."""
    vectors: NDArray[np.float32]
    """Their wave vectors, shape (2, frequencies, directions)."""

    def over(self, x: Floats, z: Floats, bins: slice = slice(None)) -> Complexes:
        """The spectrum on a grid of offsets from the place, shape (frequencies, x, z)."""
        along, down = _lag(self.vectors[:, bins, :, None] * np.array([x, z], np.float32)[:, None, None])
        return np.asarray((along * self.amplitudes[bins, :, None]).transpose(0, 2, 1) @ down)


@dataclass(frozen=True)
class Pair:
    """`there` at offset d equals `back` at -d, if d is the first shot's shift less the second's."""

    first: int
    second: int
    there: Waves
    back: Waves
    gate: Floats
    """For each time of `in_time`, from 0 to 1: whether it lies after the direct wave and inside the record."""


def in_time(spectra: Complexes) -> Complexes:
    """The complex envelope, with two samples for each frequency, from when the pulse leaves."""
    return np.asarray(fft.ifft(spectra, 2 * spectra.shape[-1]))


def smoothed(values: NDArray[Any], samples: float) -> NDArray[Any]:
    return np.asarray(gaussian_filter1d(values, samples, mode="constant"))


def usable_traces(frame: Frame) -> NDArray[np.bool_]:
    """Not those of dead elements, nor those that have yet to arrive."""
    samples = frame.samples
    return np.asarray(np.isfinite(samples).all(axis=1) & (samples != samples[:, :1]).any(axis=1))


def reciprocal_pairs(frame: Frame, ring: Ring, usable: NDArray[np.bool_]) -> list[Pair]:
    """The pairs of shots in which each has echoes from receivers round the other's source."""
    geometry, volts = frame.geometry, frame.volts()
    length = fft.next_fast_len(math.ceil(1.1 * geometry.sample_count))
    period = length / geometry.sampling_frequency
    bins = np.arange(math.ceil(ring.band[0] * period), math.floor(ring.band[1] * period) + 1)
    if len(bins) < _FEWEST_FREQUENCIES:
        return []
    frequencies = bins / period
    taper = np.sin(np.pi * (np.arange(len(bins)) + 0.5) / len(bins)) ** 0.5
    places = geometry.elements.position[:, ::2]

    def gate(times: Floats, distance: Floats) -> Floats:
        """`times` are those of the record."""
        after = (times - distance / ring.speed) / ring.pulse_length - 1
        return _rise(after) * _rise((times[-1] - times) / ring.pulse_length)

    def listen(shot: int) -> tuple[NDArray[Any], Complexes]:
        traces = np.flatnonzero((geometry.trace_transmit == shot) & usable)
        receivers, first = np.unique(geometry.trace_receiver[traces], return_index=True)
        distance = np.linalg.norm(places[receivers] - places[ring.sources[shot]], axis=1)
        times = geometry.times - ring.departures[shot]
        echoes = analytic_traces(volts[traces[first]], geometry) * gate(times, distance[:, None])
        delay = np.exp(-2j * np.pi * frequencies * (times[0] - start)) * taper * ring.signs[shot]
        return receivers, (fft.fft(echoes, length)[:, bins % length] * delay).astype(np.complex64)

    start = geometry.start_time - float(ring.departures.max())
    heard = parallel(listen, range(len(ring.sources)))
    wavenumbers = 2 * np.pi * frequencies / ring.speed
    fits: dict[tuple[int, bytes], tuple[Complexes, NDArray[np.float32]]] = {}

    def gather(shot: int, other: int) -> Waves | None:
        (receivers, spectra), element = heard[shot], int(ring.sources[other])
        offsets = places[receivers] - places[element]
        distance = np.linalg.norm(offsets, axis=1)
        near = np.sort(np.argsort(distance, kind="stable")[:_RECEIVERS])
        if (distance < 3.5 * ring.pitch).sum() < 5:
            return None
        if (key := (element, receivers[near].tobytes())) not in fits:
            fits[key] = _plane_wave_fit(offsets[near], ring.facing[other], wavenumbers)
        fit, vectors = fits[key]
        amplitudes = (fit @ spectra[near].T[..., None])[..., 0]
        size = np.linalg.norm(amplitudes.sum(axis=1).astype(complex))
        return Waves((amplitudes / size).astype(np.complex64), vectors) if size > 1e-25 else None

    pairs, times = [], start + np.arange(2 * len(bins)) * period / (2 * len(bins))
    end = geometry.times[-1] - float(ring.departures.max())
    for first, second in _partners(ring.facing):
        there, back = gather(first, second), gather(second, first)
        distance = np.linalg.norm(places[ring.sources[first]] - places[ring.sources[second]])
        after, before = (times - distance / ring.speed) / ring.pulse_length, (end - times) / ring.pulse_length
        window = _rise(after - 2) * _rise(before - 2)
        if there and back and window.any():
            pairs.append(Pair(first, second, there, back, window))
    return pairs


def _partners(facing: Floats) -> list[tuple[int, int]]:
    """All that are a useful angle apart. Of many shots a random few, since a pattern could split them in groups."""
    random, chosen = np.random.default_rng(0), set()
    for shot, direction in enumerate(facing):
        angles = np.abs(np.angle(np.exp(1j * (facing - direction))))
        others = np.flatnonzero((angles > _ANGLES[0]) & (angles < _ANGLES[1]))
        if len(others) > _PARTNERS:
            odds = 1 / angles[others]
            others = random.choice(others, _PARTNERS // 2, replace=False, p=odds / odds.sum())
        chosen |= {(min(shot, int(other)), max(shot, int(other))) for other in others}
    return sorted(chosen)


def _plane_wave_fit(
    offsets: Floats, facing: float, wavenumbers: Floats
) -> tuple[Complexes, NDArray[np.float32]]:
    """The Wiener estimate of the waves' amplitudes from the receivers' spectra, as a matrix, and the wave vectors.

    Echoes mostly come from in front. Expecting that also settles which of two aliased directions is meant.
    """
    angles = np.pi * ((np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS - 0.5)
    power = np.cos(angles) ** 2 * 2 / _DIRECTIONS
    vectors = -np.stack([np.cos(facing + angles), np.sin(facing + angles)])[:, None] * wavenumbers[:, None]
    waves = np.exp(-1j * np.einsum("ra,afq->frq", offsets, vectors))
    covariance = (waves * power) @ waves.conj().transpose(0, 2, 1) + _DAMPING * np.eye(len(offsets))
    fit = np.linalg.solve(covariance, waves * power).conj().transpose(0, 2, 1)
    return fit.astype(np.complex64), vectors.astype(np.float32)


def _lag(phase: NDArray[Any]) -> Complexes:
    turned = np.empty(phase.shape, np.complex64)
    turned.real, turned.imag = np.cos(phase), -np.sin(phase)
    return turned


def _rise(fraction: Floats) -> Floats:
    return np.asarray(np.sin(np.pi / 2 * np.clip(fraction, 0, 1)) ** 2)
