"""Gauss-Newton steps for the change m in slowness from the starting medium.

Each minimises Σ w (picked time - traced time - G δm)² + α ∫ |∇m|², where G holds the rays' lengths by node.
With ρ metres of ray in each square metre, GᵀG is about 2 ρ / k at wavenumber k, so detail is kept by the factor
1 / (1 + α k³ / 2 ρ). That sets α from the resolution, with nothing to tune.
"""

import math
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import lsqr

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.blocks.geometry import sources_of
from insonify_plugins.blocks.speed_maps import resampled
from insonify_plugins.tomography.bent_ray import BentRayOptions
from insonify_plugins.tomography.picks import Picks, pick_first_arrivals

_NODES_PER_RESOLUTION = 6
_MOST_NODES_ACROSS = 192
_MARGIN = 3  # nodes
_FAIR_QUALITY = 0.3
_LEAST_FAIR_SHARE = 0.1
_SETTLED = 1e-4  # the RMS change in slowness, as a part of it


class RayInversion:
    def __init__(self, scene: sdk.Scene, options: BentRayOptions) -> None:
        self._scene, self._options, geometry = scene, options, scene.geometry
        self._position, sources = geometry.elements.position, sources_of(geometry)
        firing = np.unique(sources[sources >= 0])
        self._sources = sdk.Elements(self._position[firing])
        self._shots = [np.flatnonzero(sources == element) for element in firing]
        low, high = self._position.min(axis=0)[::2], self._position.max(axis=0)[::2]
        resolution = cast(float, options.resolution)
        across = np.clip(_NODES_PER_RESOLUTION * max(high - low) / resolution, 32, _MOST_NODES_ACROSS)
        self._step = step = float(max(high - low) / across)
        x, z = (
            a + step * np.arange(-_MARGIN, math.ceil((b - a) / step) + _MARGIN + 1)
            for a, b in zip(low, high, strict=True)
        )
        self._nodes = sdk.Grid(x, z)
        self._start = _slowness(scene.medium, self._nodes)
        # A Gaussian of that width at half its height keeps half of this wavenumber.
        self._wavenumber = 4 * math.log(2) / max(resolution, 2 * step)
        self._period = 1 / min(transmit.pulse.center_frequency for transmit in geometry.transmits)
        self._expected = self._times(self._solve(np.zeros(self._nodes.shape)))

    def __call__(self, frame: sdk.Frame, grid: sdk.Grid | None = None) -> sdk.Image:
        """The map on `grid`, if that is not the scene's. Previews are always on the scene's."""
        picks = pick_first_arrivals(frame, self._expected, self._options.speed_contrast)
        _require_arrivals(picks, self._expected > 0)
        change, weight = np.zeros(self._nodes.shape), picks.quality
        for iteration in range(self._options.iterations):
            eikonal = self._solve(change)
            misfit = picks.time - self._times(eikonal)
            if iteration:  # Cauchy's weights
                usual = max(1.48 * np.median(np.abs(misfit[picks.quality > _FAIR_QUALITY])), self._period / 5)
                weight = picks.quality / (1 + np.square(misfit / (2.4 * usual)))
                # Detail too fine to fit moves neighbouring picks together. A skipped cycle stands alone.
                weight *= np.abs(misfit - ndimage.median_filter(misfit, 5)) < 4 * usual
            update = self._update(self._lengths(eikonal), misfit, weight, change)
            change = np.clip(change + update, -self._start / 2, self._start)
            preview = partial(self._image, change, self._scene.grid, {})
            sdk.report_progress((iteration + 1) / self._options.iterations, preview)
            if np.sqrt(np.mean(np.square(update / self._start))) < _SETTLED:
                break
        left = math.sqrt(np.average(np.square(picks.time - self._times(self._solve(change))), weights=weight))
        said = (
            f"{np.count_nonzero(picks.quality > _FAIR_QUALITY)} fair picks in {len(weight)} traces, "
            f"common delay {picks.delay * 1e9:.0f} ns, RMS misfit {left * 1e9:.0f} ns"
        )
        return self._image(change, grid or self._scene.grid, {"first arrivals": said})

    def _solve(self, change: Floats) -> "sdk.Eikonal":
        return sdk.Eikonal(
            self._sources, self._position, sdk.SpeedMap(self._nodes, 1 / (self._start + change))
        )

    def _ends(self, shot: int) -> Floats:
        return self._position[self._scene.geometry.trace_receiver[self._shots[shot]]]

    def _times(self, eikonal: "sdk.Eikonal") -> Floats:
        time = np.zeros(self._scene.geometry.trace_count)
        for shot, traces in enumerate(self._shots):
            time[traces] = eikonal(np.array([shot]), self._ends(shot)).time[0]
        return time

    def _lengths(self, eikonal: "sdk.Eikonal") -> Any:
        """G, with a row for each trace of each shot in turn. A piece of ray is shared by its four nodes."""
        rows, columns = self._nodes.shape

        def of_shot(shot: int) -> Any:
            paths = eikonal.paths(shot, self._ends(shot), max(rows, columns))
            length = np.linalg.norm(np.diff(paths, axis=1), axis=2)
            middle = ((paths[:, 1:] + paths[:, :-1]) / 2 - (self._nodes.x[0], self._nodes.z[0])) / self._step
            middle = np.clip(middle, 0, (columns - 1.001, rows - 1.001))
            u, v = np.moveaxis(middle % 1, 2, 0)
            corner = middle.astype(np.int32) @ np.array([1, columns], np.int32)
            shares = (
                np.stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v], axis=2) * length[..., None]
            )
            nodes = corner[..., None] + np.array([0, 1, columns, columns + 1], np.int32)
            starts = np.arange(len(paths) + 1, dtype=np.int32) * shares[0].size
            block = sparse.csr_matrix((shares.ravel(), nodes.ravel(), starts), (len(paths), rows * columns))
            block.sum_duplicates()
            return block

        return sparse.vstack(sdk.parallel(of_shot, range(len(self._shots))), "csr")

    def _update(self, lengths: Any, misfit: Floats, weight: Floats, change: Floats) -> Floats:
        order, (rows, columns) = np.concatenate(self._shots), self._nodes.shape
        cover = lengths.T @ weight[order] / self._step**2
        density = np.mean(cover[cover > 0])
        smoothing = math.sqrt(2 * density / self._wavenumber**3)
        penalty = smoothing * sparse.vstack(
            [
                sparse.kron(_differences(rows), sparse.identity(columns)),
                sparse.kron(sparse.identity(rows), _differences(columns)),
            ],
            "csr",
        )
        root = np.sqrt(weight[order])
        system = sparse.vstack([sparse.diags(root) @ lengths, penalty], "csr")
        wanted = np.concatenate([root * misfit[order], -(penalty @ change.ravel())])
        return np.asarray(lsqr(system, wanted, atol=1e-4, btol=1e-4, iter_lim=200)[0]).reshape(rows, columns)

    def _image(self, change: Floats, grid: sdk.Grid, details: dict[str, str]) -> sdk.Image:
        slowness = _slowness(self._scene.medium, grid) + resampled(change, self._nodes, grid, 3)
        return sdk.Image(1 / slowness, grid.axes, sdk.SOUND_SPEED, details)


def _require_arrivals(picks: Picks, sought: NDArray[np.bool_]) -> None:
    fair, count = np.count_nonzero(picks.quality > _FAIR_QUALITY), np.count_nonzero(sought)
    if fair < _LEAST_FAIR_SHARE * count:
        raise sdk.InputError(
            f"Only {fair} of {count} traces have a clear first arrival, too few for bent-ray. The record must hold "
            "the wave that goes straight from element to element: check its start and length, the gain and the "
            "sound speed, and leave out any step that mutes or subtracts that wave."
        )


def _differences(count: int) -> Any:
    return sparse.eye(count - 1, count, 1) - sparse.eye(count - 1, count)


def _slowness(medium: sdk.Medium, grid: sdk.Grid) -> Floats:
    if isinstance(medium, sdk.SpeedMap):
        return resampled(1 / medium.speed.astype(np.float64), medium.grid, grid, 1)
    return np.outer([1 / medium.speed_at(z) for z in grid.z], np.ones(len(grid.x)))
