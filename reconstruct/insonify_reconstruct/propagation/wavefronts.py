"""When the wave of a transmit event passes each point."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model import Elements, Transmit
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Layered, Medium
from insonify_reconstruct.propagation.arrays import as_plane_wave
from insonify_reconstruct.propagation.rays import descent_time
from insonify_reconstruct.propagation.tracer import RayTracer, trace_rays

_FLAT = 0.2  # in periods


class Wavefronts:
    """Arrival times of transmit events of any kind, on the trigger's clock and without the pulse's delay.

    `tracer`, for the same elements and medium, saves solving a map anew at each call.
    """

    def __init__(
        self,
        elements: Elements,
        transmits: Sequence[Transmit],
        medium: Medium,
        tracer: RayTracer | None = None,
    ) -> None:
        self._elements, self._transmits, self._medium = elements, transmits, medium
        # A plane wave stays plane only under flat layers, whose rays are aimed exactly.
        flat = isinstance(medium, Layered)
        self._tracer = None if flat else tracer
        waves = [as_plane_wave(elements, transmit) if flat else None for transmit in transmits]
        self._planes: dict[float, list[tuple[int, float, float]]] = {}
        for row, wave in enumerate(waves):
            if wave is not None:
                self._planes.setdefault(wave.z, []).append((row, wave.slowness, wave.time))
        self._others = [row for row, wave in enumerate(waves) if not wave and transmits[row].weights.any()]

    def __call__(self, points: Floats) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The time at each point, and the weight to compound it with: both of shape (transmits, points).

        The weight is 1 where all the waves pass, 0 where this one does not, and more where few others do.
        Passive listening has time 0 everywhere: the points are taken to sound at the trigger.
        """
        time = np.zeros((len(self._transmits), len(points)), np.float32)
        lit = np.ones_like(time)
        for top, planes in self._planes.items():
            rows, slowness, start = map(np.array, zip(*planes, strict=True))
            descent = descent_time(slowness, top, points[:, 2], cast(Layered, self._medium))
            lit[rows] = ~np.isnan(descent)
            time[rows] = start[:, None] + slowness[:, None] * points[:, 0] + np.nan_to_num(descent)
        if self._others:
            if self._tracer is None:
                travel = trace_rays(self._elements, points, self._medium).time
            else:
                travel = self._tracer(np.arange(len(self._elements)), points).time
            for row in self._others:
                transmit = self._transmits[row]
                firing = np.flatnonzero(transmit.weights)
                firing = firing[np.argsort(transmit.elements[firing])]
                wavelets = transmit.delays[firing, None] + travel[transmit.elements[firing]]
                time[row], miss = _stationary(wavelets, transmit.pulse.center_frequency)
                lit[row] = np.exp(-4 * miss * transmit.pulse.center_frequency)
            # Where beams narrow, n times fewer overlap and each is only √n times stronger. Left so, the
            # focal depth would be a dark band.
            overlap = np.square(lit[self._others]).sum(axis=0)
            lit[self._others] *= np.sqrt(len(self._others) / np.maximum(overlap, 1))
        return time, lit


def _stationary(wavelets: Floats, frequency: float) -> tuple[Floats, Floats]:
    """Where the wavelets of neighbouring elements, shape (elements, points), add up: Huygens's principle.

    That is at their earliest arrival for a diverging wave and before a focus, and at their latest beyond
    a focus. Outside the beam neither lies within the aperture: the nearer edge gives the time, and the
    second result says by how many seconds the wavelets miss adding up.

    Near the focal depth the wavelets' front is all but flat, and they add up at their mean time.
    Going over to that keeps the time from jumping between the earliest and the latest.
    """
    count = len(wavelets)
    if count < 3:
        return wavelets.mean(axis=0), np.ptp(wavelets, axis=0) / 4
    least, most = wavelets.min(axis=0), wavelets.max(axis=0)
    earliest, latest = least < wavelets[[0, -1]].min(axis=0), most > wavelets[[0, -1]].max(axis=0)
    first_slope, last_slope = wavelets[1] - wavelets[0], wavelets[-1] - wavelets[-2]
    slope = np.minimum(np.abs(first_slope), np.abs(last_slope))
    curvature = np.abs(last_slope - first_slope) / (count - 2)
    miss = np.minimum(slope**2 / np.maximum(2 * curvature, 1e-30), (most - least) / 4)
    edge = np.where(np.abs(first_slope) < np.abs(last_slope), wavelets[0], wavelets[-1])
    time = np.select([earliest, latest], [least, most], edge)
    mean = wavelets.mean(axis=0)
    sag = curvature * (count - 1) ** 2 / 8
    time = mean + (time - mean) * np.tanh(sag * frequency / _FLAT)
    return time, np.where(earliest | latest, 0, miss)
