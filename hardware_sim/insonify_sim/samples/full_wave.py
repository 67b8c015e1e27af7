"""A sample whose every firing is a wave simulation, so multiples, shadows and diffraction are all there.

Waves spread as cylinders. The source is shaped so that a flat reflector of coefficient R, at the end of a
path of length L there and back, returns COUPLING R sqrt(10 mm / L) times the probe's pulse.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

from insonify_daq import limits
from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct import waves
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.model import SpeedMap
from insonify_sim.acquisition import Acquisition, Drive, Echoes, Response, Shot, Spectrum, TimeAxis, Volts
from insonify_sim.cache import cached, fingerprint
from insonify_sim.samples.scattering import COUPLING, REFERENCE_DISTANCE
from insonify_sim.samples.sections import Section
from insonify_sim.samples.windows import couplant_window, window

_BAND_EDGE = 0.04  # of the pulse's strongest frequency
_ONSET = 2e-3  # of its peak
# Cells in a wavelength. Waves travel well on fewer, but an echo then depends on where in a cell its boundary is.
_CELLS_AT_EDGE, _CELLS_AT_CENTER = 4.5, 10
_SAMPLES_PER_PERIOD = 6
_REMEMBERED_BYTES = 2**26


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

    def timing(self, axis: TimeAxis, shot: Shot) -> tuple[Floats, int]:
        """Where the recorded samples fall among this source's, and how many of those to simulate, if any."""
        first = self.onset + min(shot.delays)
        times = (axis.start + np.arange(axis.count) / axis.frequency - first) * self.rate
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

    def __init__(self, section: Callable[[float], Section]) -> None:
        self._section = section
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
        axis, elements = acquisition.axis, acquisition.elements
        volts = np.zeros((len(shot.receivers), axis.count), np.float32)
        if not (shot.firing and shot.receivers and any(acquisition.drive.volts)):
            return volts
        source = pulse_source(acquisition.drive, acquisition.response, section.materials[0].speed)
        times, count = source.timing(axis, shot)
        if not count:
            return volts
        origin = elements.position[shot.firing[0]]

        def local(numbers: tuple[int, ...]) -> Elements:
            # Rounded, so that the same probe at another position is the same to the last bit.
            position = np.round(elements.position[list(numbers)] - origin, 10) * (1, 0, 1) + 0.0
            return Elements(position, elements.direction[list(numbers)], elements.size[list(numbers)])

        probe, sources, receivers = map(local, (shot.firing + shot.receivers, shot.firing, shot.receivers))
        slowest = min(material.speed for material in section.materials)
        step = slowest / max(source.highest * _CELLS_AT_EDGE, source.center * _CELLS_AT_CENTER)
        signals = source.signals(np.subtract(shot.delays, min(shot.delays))) * np.array(shot.weights)[:, None]
        whole, direct = (
            self._record(medium, source, sources, signals[:, :count], receivers, count)
            for medium in (
                window(section, origin, probe, step, count / source.rate),
                couplant_window(section, probe, step),
            )
        )
        volts[:, times >= 0] = make_interp_spline(np.arange(count), whole - direct, 5, axis=1)(
            times[times >= 0]
        )
        return volts

    def _record(
        self,
        medium: SpeedMap,
        source: Source,
        sources: Elements,
        signals: Floats,
        receivers: Elements,
        count: int,
    ) -> Volts:
        def simulate() -> Volts:
            solver = waves.WaveSolver(medium, source.highest, center_frequency=source.center)
            return solver.record(sources, signals, source.rate, receivers, count / source.rate)

        key = fingerprint(
            *(solver_code(), source.highest, source.center, signals, count),
            *(medium.grid.x, medium.grid.z, medium.speed, medium.density, medium.attenuation),
            *(part for each in (sources, receivers) for part in (each.position, each.direction, each.size)),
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


@lru_cache(maxsize=32)
def pulse_source(drive: Drive, response: Response, speed: float) -> Source:
    def spectrum(frequencies: Floats) -> Spectrum:
        # Far from a line source, the field is the signal divided by sqrt(8 pi i k r).
        spreading = np.sqrt(16j * np.pi**2 * frequencies / speed * REFERENCE_DISTANCE)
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
