"""A sample whose every firing is a wave simulation, so multiples, shadows and diffraction are all there.

Waves spread as cylinders. The source is shaped so that a flat reflector of coefficient R, at the end of a
path of length L there and back, returns COUPLING R sqrt(10 mm / L) times the probe's pulse.

A point scatterer is too small for the grid. It sends on what reaches it in a second simulation, so it scatters
once, and both ways pass through the whole medium.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.interpolate import make_interp_spline

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Sampling
from insonify_daq.model.values import Floats
from insonify_reconstruct import waves
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.model import SpeedMap
from insonify_sim.acquisition import Acquisition, Drive, Echoes, Response, Shot, Spectrum, Volts
from insonify_sim.cache import cached, fingerprint
from insonify_sim.samples.scattering import COUPLING, REFERENCE_DISTANCE, Scatterers
from insonify_sim.samples.sections import Hollow, Section, resolving
from insonify_sim.samples.windows import couplant_window, window

_BAND_EDGE = 0.04  # of the pulse's strongest frequency
_ONSET = 2e-3  # of its peak
# Cells in a wavelength. Waves travel well on fewer, but an echo then depends on where in a cell its boundary is.
_CELLS_AT_EDGE, _CELLS_AT_CENTER = 4.5, 10
_SAMPLES_PER_PERIOD = 6
_REMEMBERED_BYTES = 2**26
_MOST_SCATTERERS = 2000


@dataclass(frozen=True)
class Source:
    """What an element sends, as a spectrum on a period that holds the whole pulse."""

    highest: float
    center: float
    """The probe's centre frequency."""
    strongest: float
    """Where this pulse's spectrum peaks. For a tone burst, that is its own frequency."""
    onset: float
    """When it begins, after its element fires. A probe with no delay begins before that."""
    period: float
    spectrum: Callable[[Floats], Spectrum]

    @property
    def rate(self) -> float:
        return _SAMPLES_PER_PERIOD * self.highest

    def timing(self, sampling: Sampling, shot: Shot) -> tuple[Floats, int]:
        """Where the recorded samples fall among this source's, and how many of those to simulate, if any."""
        first = self.onset + min(shot.delays)
        times = (sampling.start_time + np.arange(sampling.count) / sampling.frequency - first) * self.rate
        if times[-1] <= 0:
            return times, 0
        # Scopes move their samples a little from shot to shot, which should not cost a new simulation.
        count = 16 * math.ceil((times[-1] + 4) / 16)
        limits.check_frame_size(len(shot.receivers), count, 4)
        return times, count

    def signals(self, starts: Floats) -> Floats:
        """One signal for each start, which is how long after the first sample the pulse begins."""
        count = math.ceil((self.period + starts.max()) * self.rate)
        frequencies = fft.rfftfreq(count, 1 / self.rate)
        shift = np.exp(2j * np.pi * frequencies * (self.onset - starts[:, None]))
        signals = fft.irfft(self.spectrum(frequencies) * shift * self.rate, count)
        # The end is dropped, since what comes before the onset has wrapped round to it.
        return np.asarray(signals[:, : count - round(self.period * self.rate / 4)])


class WaveSample:
    """`section` gives the object at each time on the bench's clock."""

    def __init__(self, section: Callable[[float], Section], scatterers: Scatterers | None = None) -> None:
        self._section = section
        self._scatterers = scatterers or Scatterers(np.zeros((0, 3)), np.zeros(0))
        if len(self._scatterers.amplitudes) > _MOST_SCATTERERS:
            raise InputError(
                f"A sample with clutter can hold {_MOST_SCATTERERS} points at most. Remove some, or the clutter."
            )
        self._lock = threading.Lock()
        self._runs: dict[str, tuple[threading.Lock, list[Volts]]] = {}
        self._bytes = 0

    def prepare(self, acquisition: Acquisition) -> Echoes:
        @lru_cache(maxsize=1)
        def echoes(section: Section) -> Volts:
            return np.concatenate(
                parallel(lambda shot: self._fire(section, acquisition, shot), acquisition.shots)
            )

        return lambda clock: echoes(self._section(clock))

    def _fire(self, section: Section, acquisition: Acquisition, shot: Shot) -> Volts:
        sampling, elements = acquisition.sampling, acquisition.elements
        volts = np.zeros((len(shot.receivers), sampling.count), np.float32)
        if not (shot.transmitters and shot.receivers and any(acquisition.drive.volts)):
            return volts
        source = pulse_source(acquisition.drive, acquisition.response, section.materials[0].speed)
        times, count = source.timing(sampling, shot)
        if not count:
            return volts
        origin = elements.position[shot.transmitters[0]]

        def local(numbers: tuple[int, ...]) -> Elements:
            # Rounded, so that the same probe at another position is the same to the last bit.
            position = np.round(elements.position[list(numbers)] - origin, 10) * (1, 0, 1) + 0.0
            return Elements(position, elements.direction[list(numbers)], elements.size[list(numbers)])

        probe, sources, receivers = map(
            local, (shot.transmitters + shot.receivers, shot.transmitters, shot.receivers)
        )
        step = _cell_size(section, source, float(origin[2]))
        signals = source.signals(np.subtract(shot.delays, min(shot.delays))) * np.array(shot.weights)[:, None]
        signals = signals[:, :count]
        places = np.round(self._scatterers.positions - origin, 10) * (1, 0, 1) + 0.0
        medium, air = window(section, origin, probe, places, step, count / source.rate)
        x, z = medium.grid.x, medium.grid.z
        inside = ((places >= (x[0], 0, z[0])) & (places <= (x[-1], 0, z[-1]))).all(axis=1)
        if inside.any():
            points = Elements(places[inside])
            heard = self._record(medium, air, source, sources, signals, _joined(receivers, points), count)
            sent = _sent_on(heard[len(receivers) :], medium, points, source.rate)
            sent *= self._scatterers.amplitudes[inside, None]
            whole = heard[: len(receivers)] + self._record(
                medium, air, source, points, sent, receivers, count
            )
        else:
            whole = self._record(medium, air, source, sources, signals, receivers, count)
        couplant = couplant_window(section, probe, step)
        direct = self._record(couplant, None, source, sources, signals, receivers, count)
        volts[:, times >= 0] = make_interp_spline(np.arange(count), whole - direct, 5, axis=1)(
            times[times >= 0]
        )
        return volts

    def _record(
        self,
        medium: SpeedMap,
        air: NDArray[np.bool_] | None,
        source: Source,
        sources: Elements,
        signals: Floats,
        receivers: Elements,
        count: int,
    ) -> Volts:
        def simulate() -> Volts:
            solver = waves.WaveSolver(medium, source.highest, center_frequency=source.center, void=air)
            return solver.record(sources, signals, source.rate, receivers, count / source.rate)

        key = fingerprint(
            *(solver_code(), source.highest, source.center, signals, count),
            *(medium.grid.x, medium.grid.z, medium.speed, medium.density, medium.attenuation),
            *(part for each in (sources, receivers) for part in (each.position, each.direction, each.size)),
            *([] if air is None else [air]),
        )
        # Also kept in memory, so that equal windows are simulated once without a disk, and by one thread.
        with self._lock:
            if self._bytes > _REMEMBERED_BYTES:
                self._runs, self._bytes = {}, 0
            if key not in self._runs:
                self._runs[key] = threading.Lock(), []
                self._bytes += 4 * len(receivers) * count
            lock, found = self._runs[key]
        with lock:
            if not found:
                found.append(cached(key, (len(receivers), count), simulate))
            return found[0]


def _cell_size(section: Section, source: Source, depth: float) -> float:
    """For a grid that has a row at z = `depth`."""
    slowest = min(material.speed for material in section.materials)
    step = resolving(
        section, slowest / max(source.highest * _CELLS_AT_EDGE, source.center * _CELLS_AT_CENTER)
    )
    if not isinstance(section, Hollow):
        return step
    if section.back_wall <= depth:
        raise InputError("The probe lies in the air behind the sample. Move it, or make the sample thicker.")
    # Air ends at a cell's centre, so another row is laid on the back wall.
    gap = round(section.back_wall - depth, 10)
    return gap / math.ceil(gap / step) if step < gap < math.inf else step


def _joined(first: Elements, second: Elements) -> Elements:
    parts = ((each.position, each.direction, each.size) for each in (first, second))
    return Elements(*map(np.concatenate, zip(*parts, strict=True)))


def _sent_on(arrived: Volts, medium: SpeedMap, points: Elements, rate: float) -> Floats:
    """The signals with which points of amplitude 1 give back what reached them."""
    columns, rows = (
        np.searchsorted(axis, places)
        for axis, places in zip((medium.grid.x, medium.grid.z), points.position.T[::2], strict=True)
    )
    count = arrived.shape[1]
    gain = _spreading(fft.rfftfreq(2 * count, 1 / rate), medium.speed[rows, columns, None])
    return np.asarray(fft.irfft(fft.rfft(arrived, 2 * count) * gain)[:, :count])


def _spreading(frequencies: Floats, speed: float | NDArray[np.float32]) -> Spectrum:
    """Far from a line source, the field is the signal divided by sqrt(8 pi i k r). This undoes it at 10 mm."""
    return np.asarray(np.sqrt(16j * np.pi**2 * frequencies / speed * REFERENCE_DISTANCE))


@lru_cache(maxsize=32)
def pulse_source(drive: Drive, response: Response, speed: float) -> Source:
    def spectrum(frequencies: Floats) -> Spectrum:
        spreading = _spreading(frequencies, speed)
        return np.asarray(COUPLING * drive.spectrum(frequencies) * response.spectrum(frequencies) * spreading)

    period = 2 * drive.duration + 8 / response.deviation + 16 / response.center_frequency
    frequencies = np.arange(0, response.highest_frequency, 1 / (4 * period))
    level = np.abs(drive.spectrum(frequencies) * response.spectrum(frequencies))
    highest = max(float(frequencies[level >= _BAND_EDGE * level.max()][-1]), response.center_frequency)
    onset = response.delay + drive.duration / 2 - period / 2
    strongest = float(frequencies[level.argmax()])
    early = Source(highest, response.center_frequency, strongest, onset, period, spectrum)
    size = np.abs(early.signals(np.zeros(1))[0])
    return replace(early, onset=early.onset + (int(np.argmax(size >= _ONSET * size.max())) - 1) / early.rate)


@cache
def solver_code() -> str:
    """Part of each key, so that no change to the solver can meet older echoes."""
    return fingerprint(*(path.read_bytes() for path in sorted(Path(waves.__file__).parent.glob("*.py"))))
