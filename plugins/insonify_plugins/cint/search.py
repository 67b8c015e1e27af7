"""Chooses the decoherence parameters whose image is both sparse and smooth.

    objective = ∫ J + α ∫ |∇J|,   J = the root image over its peak,   lengths in central wavelengths

Too little smoothing leaves speckle, which the second term counts, and too much leaves blur, which the first does
(Borcea, Papanicolaou and Tsogka 2006).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.cint.aperture import Aperture
from insonify_plugins.cint.functional import Functional
from insonify_plugins.cint.spectra import NARROWEST

_DECOHERENCES, _FREQUENCIES = 33, 21
_STRIDE = 4
_SPACING = 0.5  # of the pixels that are scored, in wavelengths


def decoherences_to_try(aperture: Aperture, band: tuple[float, float], speed: float) -> list[float]:
    """From a length that spans the aperture at every frequency, to one pitch in the middle of the band."""
    gaps = np.concatenate([np.diff(aperture.rows), np.diff(aperture.columns)])
    whole = max(np.ptp(aperture.rows), np.ptp(aperture.columns))
    if whole == 0:
        return [0.0]
    # The gap that a typical stretch of the line lies in, which repeated positions do not shrink.
    gaps.sort()
    pitch = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)]
    pitch = min(pitch, 2 * gaps.mean())
    least, most = speed / (2 * np.pi * band[1] * whole), speed / (np.pi * sum(band) * pitch)
    return _rounded(np.geomspace(0.99 * least, most, _DECOHERENCES))


def frequencies_to_try(band: tuple[float, float]) -> list[float]:
    """From the whole band down. The ends allow for rounding."""
    return _rounded((band[1] - band[0]) * np.geomspace(1.005, 1.005 * NARROWEST, _FREQUENCIES))


def _rounded(values: NDArray[Any]) -> list[float]:
    """To the digits that are reported, so that the choice gives the same image when it is typed in."""
    return [float(f"{value:.3g}") for value in values]


def choose(
    functional: Functional,
    grid: sdk.Grid,
    wavelength: float,
    smoothing: float,
    decoherences: Sequence[float],
    frequencies: Sequence[float],
) -> tuple[float, float]:
    """Scores every fourth candidate on both axes, and then all that lie round the best of those."""
    with sdk.progress_between(0, 0.1):
        grid = _thinned(functional, grid, wavelength, decoherences[0], frequencies[0])

    def best(*axes: Sequence[float]) -> tuple[Any, ...]:
        scores = objective(functional, grid, wavelength, smoothing, *axes)
        return np.unravel_index(scores.argmin(), scores.shape)

    with sdk.progress_between(0.1, 0.55):
        coarse = best(decoherences[::_STRIDE], frequencies[::_STRIDE])
    decoherences, frequencies = (
        axis[max(_STRIDE * (at - 1) + 1, 0) : _STRIDE * (at + 1)]
        for axis, at in zip((decoherences, frequencies), coarse, strict=True)
    )
    with sdk.progress_between(0.55, 1):
        row, column = best(decoherences, frequencies)
    return decoherences[row], frequencies[column]


def objective(
    functional: Functional,
    grid: sdk.Grid,
    wavelength: float,
    smoothing: float,
    decoherences: Sequence[float],
    frequencies: Sequence[float],
) -> NDArray[np.float64]:
    """Shape (decoherences, frequencies). The gradient is by differences from the pixel before."""
    dz, dx = (_steps(axis / wavelength) for axis in (grid.z, grid.x))
    total, peak = np.zeros((2, len(decoherences), len(frequencies)))
    above = None
    for rows, root in functional.strips(grid, decoherences, frequencies):
        down = np.diff(root, axis=2, prepend=root[:, :, :1] if above is None else above) / dz[rows, None]
        across = np.diff(root, axis=3, prepend=root[..., :1]) / dx
        total += (root + smoothing * np.hypot(down, across)) @ dx @ dz[rows]
        peak, above = np.maximum(peak, root.max(axis=(2, 3))), root[:, :, -1:]
    return np.divide(total, peak, out=np.full_like(total, np.inf), where=peak > 0)


def _steps(axis: NDArray[Any]) -> NDArray[np.float32]:
    steps = np.abs(np.diff(axis)) if len(axis) > 1 else np.ones(1)
    return np.concatenate([steps[:1], steps])[: len(axis)].astype(np.float32)


def _thinned(functional: Functional, grid: sdk.Grid, wavelength: float, *sharpest: float) -> sdk.Grid:
    """Without pixels that are finer than the image. It keeps the sharpest image's peak, which scales its score."""
    dz, dx = (max(int(_SPACING / _steps(axis / wavelength).mean() + 1e-3), 1) for axis in (grid.z, grid.x))
    if dz == dx == 1:
        return grid

    def peak(rows: slice, columns: slice) -> tuple[int, int]:
        image = functional.image(sdk.Grid(grid.x[columns], grid.z[rows]), *sharpest)
        row, column = np.unravel_index(image.argmax(), image.shape)
        return range(len(grid.z))[rows][row], range(len(grid.x))[columns][column]

    with sdk.progress_between(0, 0.9):
        row, column = peak(slice(None, None, dz), slice(None, None, dx))
    with sdk.progress_between(0.9, 1):
        row, column = peak(slice(max(row - dz + 1, 0), row + dz), slice(max(column - dx + 1, 0), column + dx))
    return sdk.Grid(grid.x[column % dx :: dx], grid.z[row % dz :: dz])
