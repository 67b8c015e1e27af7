"""What a pitch-catch tool hears in a borehole: a wave simulation in the plane of x and the radius.

Nothing is taken out of the traces, so they hold the direct arrival that passes the tool's barrier.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline, make_interp_spline

from insonify_daq.errors import InputError
from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Grid, SpeedMap
from insonify_reconstruct.waves import WaveSolver
from insonify_sim.acquisition import Acquisition, Echoes, Shot, Volts
from insonify_sim.cache import cached, fingerprint
from insonify_sim.samples.borehole import Lining, Void
from insonify_sim.waves.sections import Material, mixed, resolving, share_beyond
from insonify_sim.waves.source import Source, pulse_source, solver_code

_LARGEST_STEP = 1e-3
_CELLS_AT_EDGE = 4.5
_BARRIER_REACH, _BARRIER_THICKNESS = 40e-3, 6e-3
_PAST_TOOL = 30e-3  # along the hole, at both ends
_MARGIN = 6  # cells
_MOST_CELLS = 2**22
# Voids are placed to this length, so that a stage's jitter does not make every pose a new simulation.
_PLACING = 0.25e-3
# Clutter has two dimensions, so each degree of azimuth takes its own stretch of it, this far along x.
_CLUTTER_PER_DEGREE = 1000.0


@dataclass(frozen=True)
class _View:
    """All that one firing depends on, with x counted from the transmitter. Equal views sound the same."""

    lining: Lining
    voids: tuple[Void, ...]
    barrier: Void
    tool: tuple[tuple[float, ...], ...]
    """The x, radius, tilt and width of the transmitter, then of each receiver."""
    ends: tuple[float, float]
    clutter_origin: float = 0.0
    clutter_radius: float = 0.0
    """The x of the clutter's origin, and how far out it can be heard. Both stay zero without clutter."""

    @property
    def materials(self) -> tuple[Material, ...]:
        return self.lining.materials

    def shares(self, x: Floats, z: Floats, step: float) -> list[Floats]:
        beyond = [share_beyond(z - radius, 0.0, step) for radius in self.lining.radii]
        return [inner - outer for inner, outer in zip(beyond, [*beyond[1:], 0 * z], strict=True)]


class BoreholeSample:
    """`voids` gives the air in the section at an azimuth. `barrier` is the x of the tool's own void."""

    def __init__(self, lining: Lining, voids: Callable[[float], list[Void]], barrier: float) -> None:
        self._lining, self._voids, self._barrier = lining, voids, barrier

    def prepare(self, acquisition: Acquisition) -> Echoes:
        volts = np.concatenate([self._fire(acquisition, shot) for shot in acquisition.shots])
        return lambda clock: volts

    def _fire(self, acquisition: Acquisition, shot: Shot) -> Volts:
        if len(shot.transmitters) != 1 or shot.transmitters[0] in shot.receivers:
            raise InputError('A simulated borehole needs a probe of kind = "pitch-catch". Change the probe.')
        sampling = acquisition.sampling
        volts = np.zeros((len(shot.receivers), sampling.count), np.float32)
        if not (shot.receivers and any(acquisition.drive.volts)):
            return volts
        source = pulse_source(acquisition.drive, acquisition.response, self._lining.materials[0].speed)
        times, count = source.timing(sampling, shot)
        if count:
            view = self._view(
                acquisition.elements, [*shot.transmitters, *shot.receivers], count / source.rate
            )
            volts[:, times >= 0] = shot.weights[0] * _traces(view, source, count)(times[times >= 0])
        return volts

    def _view(self, elements: Elements, numbers: list[int], duration: float) -> _View:
        position, direction = elements.position[numbers], elements.direction[numbers]
        azimuth = math.atan2(direction[0, 1], direction[0, 2])
        outward = np.array([0, math.sin(azimuth), math.cos(azimuth)])
        station = float(position[0, 0])
        x, radius = position[:, 0] - station, position @ outward
        tilt, width = np.arctan2(direction[:, 0], direction @ outward), elements.size[numbers, 0]
        along, across = np.abs([np.cos(tilt), np.sin(tilt)]) * width / 2
        if (np.hypot(position[:, 1], position[:, 2]) + across).max() >= self._lining.radii[0]:
            raise InputError(
                f"The tool does not fit in the hole, whose radius is {self._lining.radii[0] * 1e3:g} mm. "
                "Use a smaller standoff, or centre the tool."
            )
        if (np.abs(x - self._barrier) < along + _BARRIER_THICKNESS / 2).any():
            raise InputError(
                f"An element of the tool lies in its barrier, {self._barrier * 1e3:g} mm from the transmitter. "
                "Move the sample's barrier, or change the probe's offset."
            )
        first, last = _placed((x - along).min() - _PAST_TOOL), _placed((x + along).max() + _PAST_TOOL)
        reach = self._lining.radii[0] + max(each.speed for each in self._lining.materials) * duration / 2
        voids = {
            Void(
                *map(_placed, (v.inner, v.outer, max(v.first - station, first), min(v.last - station, last)))
            )
            for v in self._voids(azimuth)
            if v.inner < reach and v.first - station < last and v.last - station > first
        }
        # What lies behind a void that fills the view cannot be heard.
        hidden = min((v.inner for v in voids if (v.first, v.last) == (first, last)), default=math.inf)
        heard = [v for v in voids if v.inner < hidden]
        heard += [Void(hidden, math.inf, first, last)] * (hidden < math.inf)
        barrier = Void(
            _placed(radius[0] - _BARRIER_REACH),
            _placed(min(radius[0] + _BARRIER_REACH, self._lining.radii[0])),
            self._barrier - _BARRIER_THICKNESS / 2,
            self._barrier + _BARRIER_THICKNESS / 2,
        )
        tool = np.round(np.stack([x, radius, tilt, width], axis=1), 9) + 0.0
        ordered = tuple(sorted(heard, key=lambda v: (v.inner, v.outer, v.first, v.last)))
        view = _View(self._lining, ordered, barrier, tuple(map(tuple, tool.tolist())), (first, last))
        if not any(material.clutter for material in view.materials):
            return view
        along_clutter = _placed(station) + round(math.degrees(azimuth)) % 360 * _CLUTTER_PER_DEGREE
        return replace(view, clutter_origin=-along_clutter, clutter_radius=min(reach, hidden))


def _placed(length: float) -> float:
    return float(np.round(length / _PLACING) * _PLACING) + 0.0


@lru_cache(maxsize=64)
def _traces(view: _View, source: Source, count: int) -> BSpline:
    """The receivers' volts, as a function of the number of the source's sample."""
    slowest = min(material.speed for material in view.materials)
    usual = step = resolving(view, min(_LARGEST_STEP, slowest / (source.highest * _CELLS_AT_EDGE)))
    # A void ends at a cell's centre, so one row is laid on the barrier's tip and another on the nearest wall.
    if view.voids:
        gap = view.voids[0].inner - view.barrier.outer
        fitted = gap / math.ceil(gap / usual - 1e-6)
        step = usual if math.isclose(fitted, usual) else fitted
    volts = _simulated(view, source, count, step)
    if step != usual:
        # The direct arrival must not depend on a far wall, so all views take it from cells of one size.
        unbounded = replace(view, voids=())
        volts = (
            volts - _simulated(unbounded, source, count, step) + _simulated(unbounded, source, count, usual)
        )
    return make_interp_spline(np.arange(count), volts, 5, axis=1)


def _simulated(view: _View, source: Source, count: int, step: float) -> Volts:
    medium, empty = _discretised(view, step)
    signals = source.signals(np.zeros(1))[:, :count]
    x, radius, tilt, width = np.array(view.tool).T
    columns = [
        np.stack(parts, axis=1)
        for parts in ((x, 0 * x, radius), (np.sin(tilt), 0 * x, np.cos(tilt)), (width, 0 * x))
    ]
    transmitter, receivers = Elements(*(c[:1] for c in columns)), Elements(*(c[1:] for c in columns))

    def simulate() -> Volts:
        solver = WaveSolver(medium, source.highest, center_frequency=source.strongest, void=empty)
        return solver.record(transmitter, signals, source.rate, receivers, count / source.rate)

    key = fingerprint(
        *(solver_code(), source.highest, source.strongest, signals, count, view.tool, empty),
        *(medium.grid.x, medium.grid.z, medium.speed, medium.density, medium.attenuation),
    )
    return cached(key, (len(receivers), count), simulate)


def _discretised(view: _View, step: float) -> tuple[SpeedMap, NDArray[np.bool_]]:
    """The medium and its void. The solver carries the border on for ever, so the tool's back is open water."""
    anchor = view.barrier.outer
    deepest = max([view.lining.radii[-1], view.clutter_radius, *(void.inner for void in view.voids)])
    first_row, last_row = ((radius - anchor) / step for radius in (view.barrier.inner, deepest))
    z = anchor + step * np.arange(
        math.floor(first_row) - _MARGIN, math.ceil(last_row) + _MARGIN + 1, dtype=np.float64
    )
    x = step * np.arange(
        math.ceil(view.ends[0] / step), math.floor(view.ends[1] / step) + 1, dtype=np.float64
    )
    if len(x) * len(z) > _MOST_CELLS:
        raise InputError(
            f"The borehole takes over {_MOST_CELLS:,} cells of {step * 1e3:.2g} mm to simulate. "
            "End the recorded window earlier, or lower the frequency."
        )
    empty = np.zeros((len(z), len(x)), bool)
    for void in (*view.voids, view.barrier):
        rows = (z > void.inner - step / 2) & (z < void.outer + step / 2)
        empty |= rows[:, None] & (x > void.first - step / 2) & (x < void.last + step / 2)
    return SpeedMap(Grid(x, z), *mixed(view, x, z, step, (view.clutter_origin, 0.0))), empty
