"""Random fluctuations of the speed of sound: 1 / c² = (1 + σ μ) / c0² (Borcea, Papanicolaou and Tsogka).

μ is white noise on a lattice that is fixed in space, smoothed by a Gaussian. The noise is drawn in tiles, each
from its own seed, so a point has the same value whichever window or cell size asks for it.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_daq.options import Length, Options

LARGEST_CHANGE = 0.6
"""σ μ is clipped to this either way, which is three standard deviations at the greatest strength."""

_SPACING = 2 / 3  # of the lattice, in correlation lengths: the variance then ripples by less than 1e-4
_TAPS = np.arange(-5, 7)
_TILE = 64
_MOST_TILES = 2**16
# (1 + r) exp(-r) is the mean of exp(-r² / 2s²) over lengths s of density s² exp(-s² / 2). These give it to 0.001.
_SCALES = 1.5 ** np.arange(-5, 4)
_SHARES = _SCALES**3 * np.exp(-(_SCALES**2) / 2)


class ClutterOptions(Options):
    """Random fluctuations of the speed of sound."""

    correlation: Literal["gaussian", "power-law", "layered"] = "gaussian"
    """How alike two points are. Layered clutter is Gaussian along z and does not change along x."""
    strength: float = Field(0.03, gt=0, le=0.2)
    """The relative standard deviation of 1 / speed². That of the speed is about half of it."""
    length: Length = Field(5e-3, ge=1e-6, le=10)
    """The correlation length."""
    seed: int = Field(0, ge=0)
    """Chooses the realisation."""


def clutter_field(options: ClutterOptions, x: ArrayLike, z: ArrayLike) -> Floats:
    """μ, of zero mean and unit variance, at each pair of `x` and `z`: shape (z, x)."""
    across, down = (np.asarray(axis, np.float64).ravel() / options.length for axis in (x, z))
    if options.correlation == "layered":
        return np.repeat(_gaussian(np.zeros(1), down, options.seed, 0), len(across), axis=1)
    if options.correlation == "gaussian":
        return _gaussian(across, down, options.seed, 0)
    field = np.zeros((len(down), len(across)))
    for part, (scale, share) in enumerate(zip(_SCALES, _SHARES / _SHARES.sum(), strict=True), 1):
        field += math.sqrt(share) * _gaussian(across / scale, down / scale, options.seed, part)
    return field


def cluttered(speed: ArrayLike, options: ClutterOptions, x: ArrayLike, z: ArrayLike) -> Floats:
    """speed / sqrt(1 + σ μ), with σ μ clipped to `LARGEST_CHANGE`: shape (z, x)."""
    change = np.clip(options.strength * clutter_field(options, x, z), -LARGEST_CHANGE, LARGEST_CHANGE)
    return np.asarray(speed / np.sqrt(1 + change))


def _gaussian(x: Floats, z: Floats, seed: int, part: int) -> Floats:
    """A field whose correlation is exp(-r² / 2)."""
    (columns, x_points, x_weights), (rows, z_points, z_weights) = _smoothing(x), _smoothing(z)
    if len(columns) * len(rows) > _MOST_TILES:
        raise InputError("The clutter is too fine for so large a region. Give it a greater length.")

    def band(row: int) -> Floats:
        # Seeds cannot be negative.
        tiles = (np.random.default_rng([seed, part, row % 2**32, column % 2**32]) for column in columns)
        return _smoothed(
            np.vstack([tile.standard_normal((_TILE, _TILE)) for tile in tiles]), x_points, x_weights
        ).T

    return _smoothed(np.vstack([band(row) for row in rows]), z_points, z_weights)


def _smoothing(places: Floats) -> tuple[list[int], NDArray[np.int64], Floats]:
    """The tiles that one axis needs, and for each place its lattice points in those tiles and their weights."""
    points = np.floor(places / _SPACING).astype(np.int64)[:, None] + _TAPS
    weights = np.exp(-((points * _SPACING - places[:, None]) ** 2)) * (2 * _SPACING**2 / math.pi) ** 0.25
    tiles = np.unique(points // _TILE)
    return tiles.tolist(), np.searchsorted(tiles, points // _TILE) * _TILE + points % _TILE, weights


def _smoothed(noise: Floats, points: NDArray[np.int64], weights: Floats) -> Floats:
    """Along the first axis. Tap by tap, because a matrix product's last bit would depend on the window."""
    total = np.zeros((len(points), noise.shape[1]))
    for rows, weight in zip(points.T, weights.T, strict=True):
        total += weight[:, None] * noise[rows]
    return total
