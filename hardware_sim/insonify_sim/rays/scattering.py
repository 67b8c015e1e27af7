"""Single scattering from points in a uniform medium, summed exactly in the frequency domain.

With P the pulse's spectrum, a_p a scatterer's amplitude, and w_e and d_e the weight and delay of a firing
element, the trace of receiver r has the spectrum

    COUPLING P(f) sum_p a_p G_rp(f) sum_e w_e exp(-2 pi i f d_e) G_ep(f)
    G(f) = cos(theta) sinc(f W u / c) sinc(f H v / c) (10 mm / R)^n 10^(-alpha f R / 20) exp(-2 pi i f R / c)

where R is the distance, theta the angle from the element's normal, u and v the direction cosines along its
width W and height H, c the speed, alpha the attenuation and n the spreading.

Scatterers are taken a small cluster at a time. A cluster's echo is short, so it needs few frequencies.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import chunks, parallel, thread_count
from insonify_sim import acquisition as acquisition_module
from insonify_sim.acquisition import Acquisition, Drive, Echoes, Response, Volts
from insonify_sim.cache import cached, fingerprint
from insonify_sim.rays import kernels

COUPLING = 2e-5
"""Volts received for each volt of drive, from a scatterer of amplitude 1 that is 10 mm ahead."""

REFERENCE_DISTANCE = 10e-3
NEAREST = 0.5e-3  # closer than this, an echo grows no further
_CLUSTER_WAVELENGTHS = 11
_CLUSTER_SIZE = 512
WORTH_CACHING = 10**6  # scatterers times traces


@dataclass(frozen=True)
class Propagation:
    """A uniform medium."""

    speed: float
    attenuation: float
    """In decibels per metre per hertz."""
    spreading: float
    """The power of distance by which amplitude falls each way: 1 for spheres, 0.5 for cylinders."""


@dataclass(frozen=True)
class Scatterers:
    positions: Floats
    """Shape (scatterers, 3)."""
    amplitudes: Floats


@dataclass(frozen=True)
class _Windows:
    """A cluster's echo: a short stretch of each trace."""

    starts: NDArray[np.int64]
    volts: Volts


class _Scratch:
    """Memory that is used again, one block for each type, because fresh pages cost more than the sums."""

    def __init__(self) -> None:
        self._blocks: dict[type, NDArray[Any]] = {}

    def array(self, shape: tuple[int, int], kind: type) -> NDArray[Any]:
        size = math.prod(shape)
        if kind not in self._blocks or len(self._blocks[kind]) < size:
            self._blocks[kind] = np.empty(size, kind)
        return self._blocks[kind][:size].reshape(shape)


@dataclass(frozen=True)
class ScattererSample:
    """Scatterers that stay, and a small group that moves with the clock."""

    medium: Propagation
    still: Scatterers
    moving: Callable[[float], Scatterers] | None = None

    def prepare(self, acquisition: Acquisition) -> Echoes:
        renderer = _Renderer(self.medium, acquisition)
        if len(self.still.amplitudes) * acquisition.trace_count < WORTH_CACHING:
            still = renderer.render(self.still)
        else:
            still = cached(self._key(acquisition), renderer.shape, lambda: renderer.render(self.still))
        moving = self.moving
        if moving is None:
            return lambda clock: still
        volts = still.copy()
        shown: _Windows | None = None
        scratch = _Scratch()

        def echoes(clock: float) -> Volts:
            nonlocal shown
            if shown is not None:
                kernels.restore_windows(volts, still, shown.starts, shown.volts.shape[1])
            shown = renderer.windows(moving(clock), scratch)
            if shown is not None:
                kernels.add_windows(volts, shown.volts, shown.starts)
            return volts

        return echoes

    def _key(self, acquisition: Acquisition) -> str:
        # The source is part of the key, so that no change to the physics can meet older echoes.
        sources = (__file__, kernels.__file__, acquisition_module.__file__)
        elements = acquisition.elements
        return fingerprint(
            *(Path(source).read_bytes() for source in sources),
            *(self.medium, self.still.positions, self.still.amplitudes),
            *(elements.position, elements.direction, elements.size),
            *(acquisition.shots, acquisition.drive, acquisition.response, acquisition.sampling),
        )


class _Renderer:
    """Turns scatterers into the traces of one acquisition."""

    def __init__(self, medium: Propagation, acquisition: Acquisition) -> None:
        self.shape = (acquisition.trace_count, acquisition.sampling.count)
        self._medium, self._acquisition = medium, acquisition
        shots, elements = acquisition.shots, acquisition.elements
        numbers = np.arange(len(shots))
        self._firing = np.array([element for shot in shots for element in shot.transmitters], np.int64)
        self._firing_shot = np.repeat(numbers, [len(shot.transmitters) for shot in shots])
        self._delays = np.array([delay for shot in shots for delay in shot.delays], float)
        self._weights = np.array([weight for shot in shots for weight in shot.weights], float)
        self._receivers = np.array([element for shot in shots for element in shot.receivers], np.int64)
        self._trace_shot = np.repeat(numbers, [len(shot.receivers) for shot in shots])
        self._axes = element_axes(elements)
        self._origins = self._axes @ elements.position[..., None]
        self._pulse_start, self._pulse_end = pulse_extent(acquisition.drive, acquisition.response)

    def render(self, scatterers: Scatterers) -> Volts:
        volts = np.zeros(self.shape, np.float32)
        wavelength = self._medium.speed / self._acquisition.response.center_frequency
        clusters = _clusters(scatterers, _CLUSTER_WAVELENGTHS * wavelength)
        # Batches bound the memory, and adding in order keeps the result the same from run to run.
        scratches = [_Scratch() for _ in range(2 * thread_count())]
        for batch in chunks(len(clusters), len(scratches)):
            for windows in parallel(
                lambda work: self.windows(*work), zip(clusters[batch], scratches, strict=False)
            ):
                if windows is not None:
                    kernels.add_windows(volts, windows.volts, windows.starts)
        return volts

    def windows(self, cluster: Scatterers, scratch: _Scratch) -> _Windows | None:
        """The echo of scatterers that lie close together, or None if none of it is recorded."""
        from scipy import fft

        from insonify_reconstruct.signal.fourier import irfft_into

        if not (self._firing.size and self._receivers.size):
            return None
        medium, sampling, elements = self._medium, self._acquisition.sampling, self._acquisition.elements
        local = self._axes @ cluster.positions.T - self._origins
        distance = np.sqrt((local**2).sum(axis=1))
        cosines = local / np.maximum(distance, 1e-12)[:, None]
        # From here on, times are in samples. Windows start on whole ones, so they add without resampling.
        travel = distance * (sampling.frequency / medium.speed)
        across = cosines[:, :2] * (elements.size[..., None] * (sampling.frequency / medium.speed))
        blur = np.abs(across).sum(axis=1) / 2
        nearest, farthest = np.floor((travel - blur).min(axis=1)), (travel + blur).max(axis=1)
        fired = (self._delays - sampling.start_time) * sampling.frequency
        first = np.full(len(self._acquisition.shots), float(sampling.count))
        np.minimum.at(first, self._firing_shot, fired + nearest[self._firing])
        first = np.floor(first + self._pulse_start * sampling.frequency)
        fired -= first[self._firing_shot]
        longest = (fired + farthest[self._firing]).max() + (farthest - nearest)[self._receivers].max()
        length = fft.next_fast_len(math.ceil(longest + self._pulse_end * sampling.frequency) + 1, real=True)
        starts = (first[self._trace_shot] + nearest[self._receivers]).astype(np.int64)
        if not ((starts < sampling.count) & (starts + length > 0)).any():
            return None

        spacing = sampling.frequency / length
        frequencies = np.arange(0, self._acquisition.response.highest_frequency, spacing)
        pulse = COUPLING * sampling.frequency * self._acquisition.pulse_spectrum(frequencies)
        spread = (REFERENCE_DISTANCE / np.maximum(distance, NEAREST)) ** medium.spreading
        loss = medium.attenuation * math.log(10) / 20 * spacing * distance
        decay = np.exp(-loss.astype(np.float32))
        turn = (-2 * np.pi / length * (travel - nearest[:, None])).astype(np.float32)
        spectra = scratch.array((len(starts), max(len(pulse), length // 2 + 1)), np.complex64)
        spectra.fill(0)
        paths = kernels.Paths(
            (np.maximum(cosines[:, 2], 0) * spread).astype(np.float32),
            decay * np.cos(turn),
            decay * np.sin(turn),
            (across[:, 0] / length).astype(np.float32),
            (across[:, 1] / length).astype(np.float32),
        )
        shots = kernels.Shots(
            self._firing,
            self._firing_shot,
            self._weights.astype(np.complex128),
            np.exp(-2j * np.pi * (fired + nearest[self._firing]) / length),
            self._receivers,
            self._trace_shot,
            len(first),
        )
        pulse = np.where(np.abs(pulse) > 1e-4 * np.abs(pulse).max(), pulse, 0).astype(np.complex64)
        add = kernels.add_point if len(cluster.amplitudes) == 1 else kernels.add_cluster
        add(spectra, paths, cluster.amplitudes.astype(np.float32), shots, pulse)
        volts = scratch.array((len(starts), length), np.float32)
        irfft_into(aliased(spectra, len(pulse), length), volts)
        return _Windows(starts, volts)


def element_axes(elements: Elements) -> Floats:
    """For each element, unit vectors along its width, its height and its normal: shape (elements, 3, 3).

    The width lies in the plane of the normal and x, so it turns with the element when a stage turns it.
    """
    normal = elements.direction
    along = (1, 0, 0) - normal[:, :1] * normal
    along[np.linalg.norm(along, axis=1) < 1e-6] = (0, 0, 1)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    one, two = [1, 2, 0], [2, 0, 1]  # np.cross is slow for so few vectors
    across = normal[:, one] * along[:, two] - normal[:, two] * along[:, one]
    return np.stack([along, across, normal], axis=1)


def aliased(spectra: NDArray[np.complex64], used: int, length: int) -> NDArray[np.complex64]:
    """The bins of `length` real samples, with those from half the sampling rate to `used` folded in."""
    for number in range((length + 1) // 2, used):
        value, alias = spectra[:, number].copy(), number % length
        spectra[:, number] = 0
        # A real signal also has the conjugate at the negative frequency. Either may land in the kept half.
        if 2 * alias <= length:
            spectra[:, alias] += value
        if 2 * (-alias % length) <= length:
            spectra[:, -alias % length] += value.conj()
    return spectra[:, : length // 2 + 1]


@lru_cache(maxsize=32)
def pulse_extent(drive: Drive, response: Response) -> tuple[float, float]:
    """The times after firing between which the pulse's envelope is above -70 dB."""
    period = 2 * drive.duration + 16 / response.deviation + 64 / response.center_frequency
    origin = response.delay + drive.duration / 2 - period / 2
    frequencies = np.arange(0, response.highest_frequency, 1 / period)
    spectrum = drive.spectrum(frequencies) * response.spectrum(frequencies)
    spectrum *= np.exp(2j * np.pi * frequencies * origin)
    envelope = np.abs(np.fft.ifft(spectrum, 4 * len(spectrum)))
    loud = np.flatnonzero(envelope >= 3e-4 * envelope.max()) * period / len(envelope)
    return origin + loud[0], origin + loud[-1]


def _clusters(scatterers: Scatterers, side: float) -> list[Scatterers]:
    """The scatterers, grouped by the cube of that side in which they lie."""
    if not len(scatterers.amplitudes):
        return []
    cubes = np.floor((scatterers.positions - scatterers.positions.min(axis=0)) / side)
    order = np.lexsort(cubes.T)
    groups = np.split(order, np.flatnonzero(np.diff(cubes[order], axis=0).any(axis=1)) + 1)
    members = [group[part] for group in groups for part in chunks(len(group), _CLUSTER_SIZE)]
    return [_padded(scatterers.positions[chosen], scatterers.amplitudes[chosen]) for chosen in members]


def _padded(positions: Floats, amplitudes: Floats) -> Scatterers:
    """With silent scatterers added, because the kernel is much slower on a part of a vector than on all."""
    extra = (0, -len(amplitudes) % 32 if len(amplitudes) > 4 else 0)
    return Scatterers(np.pad(positions, (extra, (0, 0)), "edge"), np.pad(amplitudes, extra))
