"""Recognises a zero-offset scan, and regrids its traces onto evenly spaced positions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.blocks.geometry import center_frequency

_ON_NODE = 0.02  # in steps; at the lattice's Nyquist wavenumber it is a phase error of 4°
_REACH = 4  # nodes to each side that share a trace which lies between them
_GAP = 2.5  # in steps; the traces beside a longer interval do not stand in for what is missing
_FLAT = 0.1 * 1500  # divided by the frequency, a tenth of a wavelength in water
_SPARSEST = 32  # nodes for each trace


@dataclass(frozen=True, eq=False)
class Lattice:
    """Even, rising positions that cover a scan. Nodes are numbered as in an array indexed `[y, x]`."""

    x: Floats
    y: Floats
    """A line has one."""
    z: float
    delay: float
    """When the pulse's peak leaves the transducer, in seconds after the trigger."""
    _places: Floats
    """Each trace's (x, y), in steps from the first node."""
    _shares: Floats
    """How many nodes' worth of the scan each trace stands for."""

    @property
    def is_line(self) -> bool:
        return len(self.y) == 1

    @property
    def step(self) -> float:
        """The spacing in x."""
        return float(self.x[1] - self.x[0])

    def terms(self, frame: sdk.Frame) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """Traces and weights, both (nodes, terms), whose sums are the nodes' signals. Gaps are silent.

        `sdk.BandSpectra.fill` takes them as they are.
        """
        traces, weights = self._stencil
        return traces, weights if frame.arrived is None else weights * frame.arrived[traces]

    @cached_property
    def _stencil(self) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        columns, across = _spread(self._places[:, 0], len(self.x))
        rows, along = _spread(self._places[:, 1], len(self.y))
        shares = self._shares[:, None, None] * along[:, :, None] * across[:, None, :]
        used = shares != 0
        nodes = (rows[:, :, None] * len(self.x) + columns[:, None, :])[used]
        order = np.argsort(nodes, kind="stable")
        nodes = nodes[order]
        terms = np.arange(len(nodes)) - np.searchsorted(nodes, nodes)
        shape = len(self.x) * len(self.y), terms.max() + 1
        traces, weights = np.zeros(shape, np.int64), np.zeros(shape, np.float32)
        traces[nodes, terms], weights[nodes, terms] = np.nonzero(used)[0][order], shares[used][order]
        return traces, weights


def is_zero_offset(geometry: sdk.Geometry) -> bool:
    """Whether every trace was received by the one element that fired for it."""
    if any(len(transmit.elements) != 1 for transmit in geometry.transmits):
        return False
    firing = np.array([transmit.elements[0] for transmit in geometry.transmits])
    return np.array_equal(firing[geometry.trace_transmit], geometry.trace_receiver)


def is_zero_offset_line(geometry: sdk.Geometry) -> bool:
    lattice = as_lattice(geometry)
    return isinstance(lattice, Lattice) and lattice.is_line


def as_lattice(geometry: sdk.Geometry) -> Lattice | str:
    """The lattice of a zero-offset scan, or the reason why this is not one, worded as an objection."""
    transmits = geometry.transmits
    if not is_zero_offset(geometry):
        return "it needs a zero-offset scan, in which one element fires and alone receives"
    frequency = center_frequency(geometry)
    delays = np.array([transmit.delays[0] + transmit.pulse.peak_delay for transmit in transmits])
    if np.ptp(delays) * frequency > 0.02:
        return "it needs the same pulse delay at every position"
    x, y, z = geometry.elements.position[geometry.trace_receiver].T
    flat = _FLAT / frequency
    if np.ptp(z) > flat or geometry.elements.direction[geometry.trace_receiver, 2].min() < 0.9998:
        return "it needs a transducer that stays at one height and faces along z"
    if np.ptp(x) <= flat:
        return "it needs a scan that moves along x"
    is_line = bool(np.ptp(y) <= 5 * flat)  # straying across the line hardly changes an echo's time
    across = _Axis.through(x, is_line)
    along = _Axis(float(y.mean()), 1, 1, 0 * y, 1 + 0 * y, 0 * y) if is_line else _Axis.through(y, False)
    if across.count * along.count > _SPARSEST * len(x):
        return "its positions fill too little of a line along x, or of a raster in x and y"
    _, cell, repeats = np.unique(along.stop * len(x) + across.stop, return_inverse=True, return_counts=True)
    places, shares = np.stack([across.place, along.place], axis=1), across.share * along.share / repeats[cell]
    return Lattice(across.nodes, along.nodes, float(z.mean()), float(delays.mean()), places, shares)


@dataclass(frozen=True)
class _Axis:
    start: float
    step: float
    count: int
    place: Floats
    share: Floats
    stop: NDArray[Any]
    """For each trace, the number of its stop. Traces that were meant to share a coordinate share a stop."""

    @property
    def nodes(self) -> Floats:
        return self.start + self.step * np.arange(self.count, dtype=np.float64)

    @classmethod
    def through(cls, positions: Floats, is_line: bool) -> "_Axis":
        # The usual interval is both long and common, unlike a stage's jitter (short) or a gap (rare).
        intervals = np.sort(np.diff(np.sort(positions)))[::-1]
        usual = intervals[np.argmax(intervals * np.arange(1, len(positions)) ** 1.5)]
        stop, centers = _stops(positions, usual / 2)
        between = np.diff(centers)
        typical = np.quantile(between, 0.5, method="lower")
        numbers = np.append(0, np.cumsum(np.maximum(np.rint(between / typical), 1)))[stop]
        step, start = np.polyfit(numbers, positions, 1)
        place = (positions - start) / step
        if np.abs(place - numbers).max() <= _ON_NODE:
            return cls(start, step, int(numbers.max()) + 1, numbers, np.ones(len(place)), stop)
        if is_line:
            stop, centers = _stops(positions, _ON_NODE * step)
        between = np.diff(centers) / step
        sides = np.pad(np.where(between > _GAP, 1, between), 1, constant_values=1)
        first, last = int(np.rint(place.min())), int(np.rint(place.max()))
        share = (sides[1:] + sides[:-1])[stop] / 2
        return cls(start + first * step, step, max(last - first + 1, 2), place - first, share, stop)


def _stops(positions: Floats, apart: float) -> tuple[NDArray[np.int64], Floats]:
    """Groups positions that lie no more than `apart` from the next: each one's group, and the groups' means."""
    order = np.argsort(positions)
    stop = np.empty(len(positions), np.int64)
    stop[order] = np.append(0, np.cumsum(np.diff(positions[order]) > apart))
    return stop, np.bincount(stop, positions) / np.bincount(stop)


def _spread(places: Floats, count: int) -> tuple[NDArray[np.int64], Floats]:
    """The nodes that share each trace, and their weights: a windowed sinc, so that steep dips keep their phase."""
    if (places == np.rint(places)).all():
        return places.astype(np.int64)[:, None], np.ones((len(places), 1))
    nodes = np.floor(places).astype(np.int64)[:, None] + np.arange(1 - _REACH, _REACH + 1)
    distance = nodes - places[:, None]
    return nodes, np.sinc(distance) * np.sinc(distance / _REACH) * ((nodes >= 0) & (nodes < count))
