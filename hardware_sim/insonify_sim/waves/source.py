"""What a probe's elements send into the wave solver, and the runs that follow from it.

Waves spread as cylinders. The source is shaped so that a flat reflector of coefficient R, at the end of a
path of length L there and back, returns COUPLING R sqrt(10 mm / L) times the probe's pulse.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from insonify_daq import limits
from insonify_daq.model import Elements, Sampling
from insonify_daq.model.values import Floats
from insonify_reconstruct import waves
from insonify_reconstruct.model import SpeedMap
from insonify_sim.acquisition import Drive, Response, Shot, Spectrum, Volts
from insonify_sim.cache import fingerprint
from insonify_sim.rays.scattering import COUPLING, REFERENCE_DISTANCE

_BAND_EDGE = 0.04  # of the pulse's strongest frequency
_ONSET = 2e-3  # of its peak
_SAMPLES_PER_PERIOD = 6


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


def undo_spreading(frequencies: Floats, speed: float | NDArray[np.float32]) -> Spectrum:
    """Far from a line source, the field is the signal divided by sqrt(8 pi i k r). This undoes it at 10 mm."""
    return np.asarray(np.sqrt(16j * np.pi**2 * frequencies / speed * REFERENCE_DISTANCE))


@lru_cache(maxsize=32)
def pulse_source(drive: Drive, response: Response, speed: float) -> Source:
    def spectrum(frequencies: Floats) -> Spectrum:
        spreading = undo_spreading(frequencies, speed)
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


class Simulation(NamedTuple):
    """One run of the solver that is yet to be made, as `cached` takes it."""

    key: str
    shape: tuple[int, int]
    compute: Callable[[], Volts]


def simulation(
    medium: SpeedMap,
    air: NDArray[np.bool_] | None,
    source: Source,
    sources: Elements,
    signals: Floats,
    receivers: Elements,
    count: int,
) -> Simulation:
    def simulate() -> Volts:
        solver = waves.WaveSolver(medium, source.highest, center_frequency=source.center, void=air)
        return solver.record(sources, signals, source.rate, receivers, count / source.rate)

    key = fingerprint(
        *(solver_code(), source.highest, source.center, signals, count),
        *(medium.grid.x, medium.grid.z, medium.speed, medium.density, medium.attenuation),
        *(part for each in (sources, receivers) for part in (each.position, each.direction, each.size)),
        *([] if air is None else [air]),
    )
    return Simulation(key, (len(receivers), count), simulate)


@cache
def solver_code() -> str:
    """Part of each key, so that no change to the solver can meet older echoes."""
    return fingerprint(*(path.read_bytes() for path in sorted(Path(waves.__file__).parent.glob("*.py"))))
