"""A sample whose every firing is a wave simulation, so multiples, shadows and diffraction are all there.

A point scatterer is too small for the grid. It sends on what reaches it in a second simulation, so it scatters
once, and both ways pass through the whole medium.
"""

import math
import threading
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

from insonify_daq.errors import InputError
from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import parallel
from insonify_reconstruct.model import SpeedMap
from insonify_sim.acquisition import Acquisition, Echoes, Shot, Volts
from insonify_sim.cache import cached
from insonify_sim.rays.scattering import Scatterers
from insonify_sim.waves.sections import Hollow, Section, resolving
from insonify_sim.waves.source import Simulation, Source, pulse_source, simulation, undo_spreading
from insonify_sim.waves.windows import couplant_window, window

# Cells in a wavelength. Waves travel well on fewer, but an echo then depends on where in a cell its boundary is.
_CELLS_AT_EDGE, _CELLS_AT_CENTER = 4.5, 10
_REMEMBERED_BYTES = 2**26
_MOST_SCATTERERS = 2000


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
            heard = self._record(
                simulation(medium, air, source, sources, signals, _joined(receivers, points), count)
            )
            sent = _sent_on(heard[len(receivers) :], medium, points, source.rate)
            sent *= self._scatterers.amplitudes[inside, None]
            scattered = self._record(simulation(medium, air, source, points, sent, receivers, count))
            whole = heard[: len(receivers)] + scattered
        else:
            whole = self._record(simulation(medium, air, source, sources, signals, receivers, count))
        couplant = couplant_window(section, probe, step)
        direct = self._record(simulation(couplant, None, source, sources, signals, receivers, count))
        volts[:, times >= 0] = make_interp_spline(np.arange(count), whole - direct, 5, axis=1)(
            times[times >= 0]
        )
        return volts

    def _record(self, run: Simulation) -> Volts:
        # Also kept in memory, so that equal windows are simulated once without a disk, and by one thread.
        with self._lock:
            if self._bytes > _REMEMBERED_BYTES:
                self._runs, self._bytes = {}, 0
            if run.key not in self._runs:
                self._runs[run.key] = threading.Lock(), []
                self._bytes += 4 * math.prod(run.shape)
            lock, found = self._runs[run.key]
        with lock:
            if not found:
                found.append(cached(*run))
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
    gain = undo_spreading(fft.rfftfreq(2 * count, 1 / rate), medium.speed[rows, columns, None])
    return np.asarray(fft.irfft(fft.rfft(arrived, 2 * count) * gain)[:, :count])
