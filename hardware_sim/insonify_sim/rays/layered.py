"""Echoes of flat fluid layers and of points within them, by rays.

A ray crosses a height h_i of layer i at the angle theta_i, and sin(theta_i) / c_i is the same in all. With
Y = cos(theta) / (rho c), an interface met from layer 1 reflects (Y_1 - Y_2) / (Y_1 + Y_2) of the pressure and
passes 2 Y_1 / (Y_1 + Y_2). A spherical wave that leaves in layer s spreads as if it had gone the distance

    L = cos(theta_s) / c_s sqrt(sum(h_i c_i / cos(theta_i)) sum(h_i c_i / cos(theta_i)^3))

Elements and scatterers act as in `scattering`, which a single layer reproduces.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import chunks
from insonify_sim.acquisition import Acquisition, Echoes
from insonify_sim.rays.arrivals import Arrivals, add_arrivals
from insonify_sim.rays.scattering import (
    NEAREST,
    REFERENCE_DISTANCE,
    WORTH_CACHING,
    Scatterers,
    ScattererSample,
    element_axes,
)

Numbers = NDArray[np.int64]

_SLIVER = 1e-12  # the height given to a level ray, in metres
_BATCH = 2**19  # rays times layers


@dataclass(frozen=True)
class Stack:
    """Layers in order of rising z. The first and the last have no end."""

    interfaces: Floats
    speeds: Floats
    densities: Floats
    attenuations: Floats

    def layer_at(self, z: Floats) -> Numbers:
        return np.searchsorted(self.interfaces, z, "right")

    def heights(self, start: Floats, end: Floats) -> Floats:
        """How much of each layer lies between two depths: shape (rays, layers)."""
        tops, bottoms = np.append(-np.inf, self.interfaces), np.append(self.interfaces, np.inf)
        low, high = np.minimum(start, end)[:, None], np.maximum(start, end)[:, None]
        return np.maximum(np.minimum(high, bottoms) - np.maximum(low, tops), 0)


class _Rays:
    """Rays that go a horizontal `offset` (x, y) while crossing `heights`, from one layer to another."""

    def __init__(self, stack: Stack, heights: Floats, offset: Floats, start: Numbers, end: Numbers) -> None:
        self._stack, self._each = stack, np.arange(len(heights))
        heights[self._each, start] += _SLIVER
        heights[self._each, end] += _SLIVER
        reach = np.hypot(*offset.T)[:, None]
        crossed = np.where(heights > 0, stack.speeds, 0)
        fastest = crossed.max(axis=1, keepdims=True)
        ratio = crossed / fastest
        weight, bend = heights * ratio, 1 - ratio**2
        # The reach is concave in the tangent in the fastest layer, so Newton's steps never overshoot.
        tangent = reach / weight.sum(axis=1, keepdims=True)
        for _ in range(100):
            root = np.sqrt(1 + bend * tangent**2)
            short = reach - tangent * (weight / root).sum(axis=1, keepdims=True)
            if short.max() < 1e-10:
                break
            tangent += short / (weight / root**3).sum(axis=1, keepdims=True)
        secant = np.sqrt(1 + tangent**2)
        self._cosines = root / secant
        self._slowness = tangent / secant / fastest
        self._heading = offset / np.maximum(reach, 1e-30)
        lengths = heights / self._cosines
        self.time, self.loss = lengths @ (1 / stack.speeds), lengths @ stack.attenuations
        widening = np.sqrt((lengths @ stack.speeds) * ((lengths / self._cosines**2) @ stack.speeds))
        distance = self._cosines[self._each, start] / stack.speeds[start] * widening
        self.spreading = REFERENCE_DISTANCE / np.maximum(distance, NEAREST)

    def transmission(self, start: Numbers, end: Numbers) -> Floats:
        """The pressure that passes all the interfaces between two layers."""
        admittance = self._cosines / (self._stack.densities * self._stack.speeds)
        downwards = 2 * admittance[:, :-1] / (admittance[:, :-1] + admittance[:, 1:])
        number, first, last = np.arange(downwards.shape[1]), start[:, None], end[:, None]
        passed = np.where((first <= number) & (number < last), downwards, 1)
        return np.asarray(np.where((last <= number) & (number < first), 2 - downwards, passed).prod(axis=1))

    def reflection(self, near: Numbers, far: Numbers) -> NDArray[Any]:
        speeds, densities = self._stack.speeds, self._stack.densities
        # Past the critical angle, this is the root whose wave dies away from the interface.
        beyond = np.sqrt(1 - (self._slowness[:, 0] * speeds[far]) ** 2 + 0j).conj()
        here = self._cosines[self._each, near] / (densities[near] * speeds[near])
        there = beyond / (densities[far] * speeds[far])
        return np.asarray((here - there) / (here + there))

    def at_element(
        self, axes: Floats, size: Floats, layer: Numbers, outwards: float, down: NDArray[np.bool_]
    ) -> tuple[Floats, Floats]:
        """The obliquity and the sweeps of the elements at the rays' start (`outwards` 1) or end (-1)."""
        speed = self._stack.speeds[layer][:, None]
        vertical = np.where(down, 1, -1) * self._cosines[self._each, layer]
        direction = np.column_stack([outwards * self._heading * self._slowness * speed, vertical])
        local = np.einsum("rij,rj->ri", axes, direction)
        return np.maximum(local[:, 2], 0), local[:, :2] * size / speed


@dataclass(frozen=True)
class LayeredSample:
    """Each interface echoes once, and so does each scatterer."""

    stack: Stack
    scatterers: Scatterers

    def prepare(self, acquisition: Acquisition) -> Echoes:
        volts = np.zeros((acquisition.trace_count, acquisition.sampling.count), np.float32)
        elements, layers = acquisition.elements, len(self.stack.speeds)
        axes = element_axes(elements)
        batch = max(_BATCH // (layers * (layers + len(self.scatterers.amplitudes))), 1)
        first = 0
        for shot in acquisition.shots:
            traces, first = volts[first : first + len(shot.receivers)], first + len(shot.receivers)
            for part in chunks(len(traces), batch):
                receivers = np.array(shot.receivers[part])
                for sender, delay, weight in zip(shot.transmitters, shot.delays, shot.weights, strict=True):
                    for find in (self._reflected, self._scattered):
                        if found := find(elements, axes, sender, receivers):
                            fired = replace(
                                found, time=found.time + delay, amplitude=found.amplitude * weight
                            )
                            add_arrivals(traces[part], fired, acquisition)
        return lambda clock: volts

    def _reflected(
        self, elements: Elements, axes: Floats, sender: int, receivers: Numbers
    ) -> Arrivals | None:
        stack, position = self.stack, elements.position
        layer = stack.layer_at(position[:, 2])
        numbers = np.arange(len(stack.interfaces))
        # An interface sends nothing back to a receiver on its other side.
        trace, interface = np.nonzero((layer[receivers, None] <= numbers) == (layer[sender] <= numbers))
        if not trace.size:
            return None
        source, receiver, depth = np.full(len(trace), sender), receivers[trace], stack.interfaces[interface]
        start, end = layer[source], layer[receiver]
        down = start <= interface
        near, far = interface + ~down, interface + down
        heights = stack.heights(position[source, 2], depth) + stack.heights(depth, position[receiver, 2])
        rays = _Rays(stack, heights, position[receiver, :2] - position[source, :2], start, end)
        sent, sent_sweeps = rays.at_element(axes[source], elements.size[source], start, 1, down)
        heard, heard_sweeps = rays.at_element(axes[receiver], elements.size[receiver], end, -1, down)
        passed = rays.transmission(start, near) * rays.reflection(near, far) * rays.transmission(near, end)
        amplitude = sent * heard * rays.spreading * passed
        return Arrivals(trace, rays.time, amplitude, rays.loss, np.hstack([sent_sweeps, heard_sweeps]))

    def _scattered(
        self, elements: Elements, axes: Floats, sender: int, receivers: Numbers
    ) -> Arrivals | None:
        stack, count = self.stack, len(self.scatterers.amplitudes)
        if not count:
            return None
        used, rows = np.unique(np.append(sender, receivers), return_inverse=True)
        element = np.repeat(used, count)
        origin, target = elements.position[element], np.tile(self.scatterers.positions, (len(used), 1))
        start, end = stack.layer_at(origin[:, 2]), stack.layer_at(target[:, 2])
        rays = _Rays(stack, stack.heights(origin[:, 2], target[:, 2]), (target - origin)[:, :2], start, end)
        down = target[:, 2] >= origin[:, 2]
        obliquity, sweeps = rays.at_element(axes[element], elements.size[element], start, 1, down)
        outward = obliquity * rays.spreading * rays.transmission(start, end)
        homeward = outward * stack.densities[start] / stack.densities[end]  # by reciprocity
        trace, point = np.divmod(np.arange(len(receivers) * count), count)
        out, back = rows[0] * count + point, rows[1 + trace] * count + point
        return Arrivals(
            trace,
            rays.time[out] + rays.time[back],
            outward[out] * self.scatterers.amplitudes[point] * homeward[back],
            rays.loss[out] + rays.loss[back],
            np.hstack([sweeps[out], sweeps[back]]),
        )


@dataclass(frozen=True)
class UniformSample:
    """Points in one medium, by whichever of two sums of one formula is the quicker.

    `by_clusters` shares work between firing elements. A lone transmitter has none to share, and a scan
    prepares it anew at every position.
    """

    by_rays: LayeredSample
    by_clusters: ScattererSample

    def prepare(self, acquisition: Acquisition) -> Echoes:
        lone = sum(len(shot.transmitters) for shot in acquisition.shots) == 1
        few = acquisition.trace_count * len(self.by_rays.scatterers.amplitudes) < WORTH_CACHING
        return (self.by_rays if lone and few else self.by_clusters).prepare(acquisition)
