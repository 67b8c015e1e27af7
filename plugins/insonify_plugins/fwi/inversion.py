"""Fits the bands in turn, each on its own cells. The map is the start plus the change that each band made."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.blocks.speed_maps import cell_edges, mean_slowness, resampled
from insonify_plugins.fwi.band import Band, extract_band
from insonify_plugins.fwi.descent import Preconditioner, descend, variation
from insonify_plugins.fwi.misfit import Simulation
from insonify_plugins.fwi.options import FwiOptions
from insonify_plugins.rtm.domain import Domain
from insonify_plugins.rtm.snapshots import snapshot_times
from insonify_plugins.tomography.bent_ray import BentRayOptions
from insonify_plugins.tomography.ray_inversion import RayInversion

_BAND_RATIO = 1.5
_BAND_FOOT = 0.25  # where a band starts, as a part of where it ends
_CELLS_PER_WAVELENGTH = 3.4  # at the band's top, where the pulse has no energy left
_SLOWEST, _FASTEST = (
    0.89,
    1.3,
)  # the map's limits, as multiples of the start's extremes; the cells allow no slower
_PENALTY = 0.01  # for a relative step of 1 in slowness along the whole width of the cells
_LEAST_STEP = 2e-3  # relative steps below this are penalised by their square
_MARGIN = 3  # cells
_LEAST_COHERENCE = 0.3
_WORKING_FIELDS = 80  # single-precision arrays of a band's size besides snapshots; most are the optimiser's
_FEWEST_SNAPSHOTS = 8
_WHOLE = (slice(None), slice(None))


@dataclass(frozen=True)
class _Model:
    start: sdk.SpeedMap
    changes: tuple[tuple[sdk.Grid, Floats], ...] = ()

    def changed(self, cells: sdk.Grid, change: Floats) -> "_Model":
        return replace(self, changes=(*self.changes, (cells, change)))

    @property
    def slowest(self) -> float:
        return float(self.start.speed.min())

    def limited(self, slowness: Floats) -> Floats:
        return np.clip(
            slowness, 1 / (_FASTEST * float(self.start.speed.max())), 1 / (_SLOWEST * self.slowest)
        )

    def domain(self, cells: sdk.Grid, band: tuple[float, float]) -> Domain:
        return Domain(sdk.SpeedMap(cells, 1 / self.on_cells(cells)), band, _WHOLE)

    def on_cells(self, cells: sdk.Grid) -> Floats:
        spacing = cells.x[1] - cells.x[0]
        start = mean_slowness(self.start, cell_edges(cells.x, spacing), cell_edges(cells.z, spacing))
        return self._with_changes(start, cells)

    def image(self, pixels: sdk.Grid, details: dict[str, str]) -> sdk.Image:
        start = resampled(1 / self.start.speed.astype(np.float64), self.start.grid, pixels, 1)
        return sdk.Image(1 / self._with_changes(start, pixels), pixels.axes, sdk.SOUND_SPEED, details)

    def _with_changes(self, slowness: Floats, grid: sdk.Grid) -> Floats:
        return self.limited(sum((resampled(change, own, grid, 3) for own, change in self.changes), slowness))


class WaveformInversion:
    def __init__(self, scene: sdk.Scene, options: FwiOptions) -> None:
        self._scene, self._options = scene, options
        self._bands = _bands(scene.geometry, cast(float, options.highest_frequency), options.bands)
        medium = scene.medium
        slowest = float(medium.speed.min()) if isinstance(medium, sdk.SpeedMap) else min(medium.speeds)
        self._cells(slowest, self._bands[-1])  # so that too large a task is refused at once
        self._rays: RayInversion | None = None
        if not isinstance(medium, sdk.SpeedMap):
            # The user's pixels may show only a part of what the waves cross.
            self._ray_grid = self._cells(slowest, self._bands[max(len(self._bands) - 2, 0)])
            self._rays = RayInversion(scene, BentRayOptions().completed(scene))

    def __call__(self, frame: sdk.Frame) -> sdk.Image:
        model, details = self._start(frame)
        sdk.report_progress(0, partial(model.image, self._scene.grid, {}))
        # The highest band is the most sensitive, so a start that explains it leaves nothing to do.
        top = self._bands[-1]
        band = extract_band(frame, model.domain(self._cells(model.slowest, top), top))
        if band and band.misfit < self._options.good_misfit:
            return model.image(self._scene.grid, details | _told(top, [band.misfit]))
        done = np.cumsum([0, *(high**2.5 for _, high in self._bands)])
        heard = False
        for number, limits in enumerate(self._bands):
            cells = self._cells(model.slowest, limits)
            with sdk.progress_between(*done[number : number + 2] / done[-1]):
                model, misfits = self._fit(frame, model, cells, limits)
            heard |= bool(misfits)
            details |= _told(limits, misfits)
        if not heard:
            raise sdk.InputError(
                "No band holds a clear direct wave, which fwi needs. Check the record's start and length, the "
                "sound speed and highest_frequency, and leave out any step that mutes or subtracts that wave."
            )
        return model.image(self._scene.grid, details)

    def _start(self, frame: sdk.Frame) -> tuple[_Model, dict[str, str]]:
        if self._rays is None:
            return _Model(cast(sdk.SpeedMap, self._scene.medium)), {}
        with sdk.progress_between(0, 0):
            rays = self._rays(frame, self._ray_grid)
        return _Model(sdk.SpeedMap(self._ray_grid, rays.values)), dict(rays.details)

    def _fit(
        self, frame: sdk.Frame, model: _Model, cells: sdk.Grid, limits: tuple[float, float]
    ) -> tuple[_Model, list[float]]:
        """The better model, and the misfit before each iteration and after the last."""
        slowness, options = model.on_cells(cells), self._options

        def domain(change: Floats | float) -> Domain:
            return Domain(sdk.SpeedMap(cells, 1 / model.limited(slowness + change)), limits, _WHOLE)

        band = extract_band(frame, start := domain(0))
        if band is None or band.coherence < _LEAST_COHERENCE:
            return model, []
        best, misfits = model, [band.misfit]
        if band.misfit < options.good_misfit:
            return best, misfits
        at_once, room = self._share_memory(band, start)
        latest, speed = band.misfit, self._scene.speed_at_probe
        weight = options.smoothing * _PENALTY / math.sqrt(slowness.size)

        def evaluate(change: Floats) -> tuple[float, Floats]:
            simulation = Simulation(domain(change), band.pulse, band.rate, room)
            total = np.zeros(1 + slowness.size)
            for result in sdk.spread(simulation.misfit_and_gradient, band.shots, at_once=at_once):
                total += result / band.trace_count
            nonlocal latest
            latest = float(total[0])
            free = model.limited(slowness + change) == slowness + change
            rough, slope = variation((slowness + change) * speed, _LEAST_STEP)
            return latest + weight * rough, total[1:].reshape(cells.shape) * free + weight * speed * slope

        def accept(change: Floats) -> bool:
            nonlocal best
            best = model.changed(cells, change)
            sdk.report_progress(len(misfits) / options.iterations, partial(best.image, self._scene.grid, {}))
            misfits.append(latest)
            return latest < options.good_misfit / 2

        wavelength = self._scene.speed_at_probe / limits[1]
        precondition = Preconditioner(cells, self._scene.geometry.elements, wavelength)
        descend(evaluate, precondition, cells.shape, options.iterations, options.tolerance, accept)
        return best, misfits

    def _cells(self, slowest: float, band: tuple[float, float]) -> sdk.Grid:
        elements, spacing = self._scene.geometry.elements, slowest / band[1] / _CELLS_PER_WAVELENGTH
        rim = elements.size[:, 0].max() / 2 + _MARGIN * spacing
        low, high = elements.position.min(axis=0)[::2] - rim, elements.position.max(axis=0)[::2] + rim
        counts = np.ceil((high - low) / spacing) + 1
        least = math.ceil(4e-6 * (_WORKING_FIELDS + _FEWEST_SNAPSHOTS) * counts.prod())
        if least * 1e6 > self._options.memory:
            raise sdk.InputError(
                f"Full-waveform inversion between these elements needs at least {least} MB, and memory is "
                f"{self._options.memory / 1e6:g} MB. Raise it, or lower highest_frequency."
            )
        return sdk.Grid(
            *(first + spacing * np.arange(count) for first, count in zip(low, counts, strict=True))
        )

    def _share_memory(self, band: Band, domain: Domain) -> tuple[int, int]:
        """How many shots may run together, and how many snapshots each may hold."""
        fields = int(self._options.memory / (4 * math.prod(domain.medium.grid.shape)))
        wanted = len(snapshot_times((0, len(band.pulse) / band.rate), domain)[0])
        at_once = max(fields // (_WORKING_FIELDS + wanted), 1)
        return at_once, max(fields // at_once - _WORKING_FIELDS, _FEWEST_SNAPSHOTS)


def _bands(geometry: sdk.Geometry, highest: float, count: int) -> list[tuple[float, float]]:
    """Rising bands. Those that the pulse leaves less than half an octave of are left out, but for the last."""
    low, high = sdk.signal_band(geometry)
    if not _BAND_RATIO**0.25 * low < highest <= high:
        raise sdk.InputError(
            f"The highest_frequency of fwi must lie well within the pulse's band, {low / 1e3:.4g} to "
            f"{high / 1e3:.4g} kHz, and is {highest / 1e3:.4g} kHz."
        )
    tops = [highest / _BAND_RATIO**n for n in reversed(range(count))]
    return [(max(_BAND_FOOT * top, low), top) for top in tops if top == highest or top > math.sqrt(2) * low]


def _told(band: tuple[float, float], misfits: list[float]) -> dict[str, str]:
    listed = ", ".join(f"{misfit:.3g}" for misfit in misfits) or "left out, as it holds no clear direct wave"
    return {f"misfit, {band[0] / 1e3:.4g} to {band[1] / 1e3:.4g} kHz": listed}
