"""One shot's misfit, and its gradient with respect to the slowness s of each cell.

With u and d a simulated and a recorded trace, each windowed and scaled to unit length, the misfit is
Σ ‖u - d‖² / 2 (Choi and Alkhalifah 2012). So neither attenuation nor an element's sensitivity counts. If p is the
source's field, and q that of the misfit's derivative played backwards from the receivers, the gradient is
-2 s h² ∫ q d²p/dt² dt for cells of size h.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.arrays import Singles
from insonify_plugins.rtm.domain import Domain
from insonify_plugins.rtm.snapshots import latest_first, snapshot_times, still_wanted


@dataclass(frozen=True, eq=False)
class Shot:
    """Its traces have shape (receivers, samples), and are on the clock of the pulse that is fired."""

    source: sdk.Elements
    receivers: sdk.Elements
    window: Singles
    observed: Singles
    """Windowed, and of unit length."""

    def compare(self, traces: Singles) -> tuple[float, Singles]:
        """The misfit of simulated traces, and its derivative with respect to each of their samples."""
        simulated, length = unit_length(traces * self.window)
        residual = simulated - self.observed
        across = residual - simulated * (simulated * residual).sum(axis=1, keepdims=True)
        return float(np.square(residual).sum(dtype=float)) / 2, across * self.window / length


@dataclass(frozen=True, eq=False)
class Simulation:
    domain: Domain
    pulse: Singles
    """The source's signal. It is as long as the traces."""
    rate: float
    room: int
    """How many snapshots of the source's field may be held."""

    def traces(self, shot: Shot) -> Singles:
        duration = len(self.pulse) / self.rate
        return self.domain.solver.record(
            shot.source, self.pulse[None], self.rate, shot.receivers, duration, progress=still_wanted
        )

    def misfit_and_gradient(self, shot: Shot) -> Singles:
        """The misfit, followed by the gradient in each cell."""
        solver, medium = self.domain.solver, self.domain.medium
        misfit, derivative = shot.compare(self.traces(shot))
        end = (len(self.pulse) - 1) / self.rate
        times, interval = snapshot_times((0, end), self.domain)
        times = times[times <= end]
        fired = self._second_derivative()[None]
        backward = solver.snapshots(
            shot.receivers,
            derivative[:, ::-1],
            self.rate,
            end - times[::-1],
            exact_at=end,
            progress=still_wanted,
        )
        total = np.zeros(medium.grid.shape, np.float32)
        forward = partial(solver.snapshots, shot.source, fired, self.rate, progress=still_wanted)
        for field, adjoint in zip(latest_first(forward, times, self.room), backward, strict=True):
            field *= adjoint
            total += field
        gradient = total / medium.speed * (-2 * self.domain.spacing**2 * interval * self.rate)
        return np.append(np.float32(misfit), gradient)

    def _second_derivative(self) -> Singles:
        count = 2 * len(self.pulse)
        frequencies = np.minimum(np.fft.rfftfreq(count, 1 / self.rate), self.domain.band[1])
        # Correlating snapshots, whose pulses keep their height, loses this much to time dispersion.
        cosine = np.sqrt(1 - (np.pi * frequencies * self.domain.solver.step) ** 2)
        spectrum = np.fft.rfft(self.pulse, count) * -np.square(2 * np.pi * frequencies) / cosine
        return np.fft.irfft(spectrum)[: len(self.pulse)].astype(np.float32)


def unit_length(traces: NDArray[Any]) -> tuple[NDArray[Any], Singles]:
    """The traces scaled to unit length, and the lengths that they had. Silent ones stay silent."""
    length = np.sqrt(np.square(np.abs(traces), dtype=float).sum(axis=1, keepdims=True))
    length = np.where(length > 0, length, 1).astype(np.float32)
    return traces / length, length
