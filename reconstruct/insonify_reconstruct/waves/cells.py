"""A medium as the kernels want it: framed by absorbing edges, staggered, and scaled by a stable time step."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import correlate1d

from insonify_daq.model.values import Floats
from insonify_reconstruct.lanes import WIDTH
from insonify_reconstruct.model import SpeedMap
from insonify_reconstruct.waves.kernels import FIRST_WEIGHT, ROWS, STENCIL

Singles = NDArray[np.float32]

CLEARANCE = 5
"""Undamped cells round the user's grid, so that an element may lie on its border."""
EDGE = 24
"""Cells added on every side: the clearance, then the absorbing layer."""
ORIGIN = (ROWS + EDGE, WIDTH + EDGE)
"""The row and column of the user's first cell."""
# What the layer takes from a wave that crosses it squarely and returns. It is far more than such a wave
# needs, because the loss falls with the cosine of the angle, and waves often run along an edge.
_EDGE_NEPERS = 36.0
_EDGE_POWER = 3
_STABILITY_MARGIN = 0.98


class Cells(NamedTuple):
    """The coefficients of one time step. It is a tuple because kernels take it."""

    stride: int
    modulus: Singles
    buoyancy_x: Singles
    buoyancy_z: Singles
    kept: Singles
    """The part of each field that attenuation leaves after a step. Empty if there is no attenuation."""
    gain_x: Singles
    gain_z: Singles
    """The absorbing layer's damping, at the pressures and then at the velocities."""
    inner: tuple[int, int, int, int]
    """The first and end row, and first and end column, of the blocks that are free of that layer."""


def aligned_zeros(size: int) -> Singles:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + WIDTH, np.float32)
    start = -spare.ctypes.data // 4 % WIDTH
    return spare[start : start + size]


def discretise(
    medium: SpeedMap, spacing: float, void: NDArray[np.bool_] | None, center_frequency: float
) -> tuple[Cells, float]:
    """The coefficients, and the time step that they are for."""
    depth, width = medium.grid.shape
    rows = ROWS * math.ceil((depth + 2 * ORIGIN[0]) / ROWS)
    # A row's zero frame also ends the row before. An odd number of cache lines spreads rows over the cache.
    stride = WIDTH * (math.ceil((width + ORIGIN[1] + EDGE) / WIDTH) | 1)
    padding = (ORIGIN[0], rows - depth - ORIGIN[0]), (ORIGIN[1], stride - width - ORIGIN[1])

    def framed(values: Singles) -> Singles:
        flat = aligned_zeros(rows * stride)
        flat.reshape(rows, stride)[ROWS:-ROWS, WIDTH:] = values[ROWS:-ROWS, WIDTH:]
        return flat

    speed = np.pad(medium.speed, padding, "edge")
    density = np.pad(relative_density(medium), padding, "edge")
    buoyancies = [2 / (density + np.roll(density, -1, axis)) for axis in (0, 1)]
    modulus = density * speed**2
    if void is not None:
        modulus[np.pad(void, padding, "edge")] = 0
    fastest = float(speed.max())
    limit = fastest if medium.density is None else _limiting_speed(modulus, buoyancies)
    step = _STABILITY_MARGIN * spacing / (limit * math.sqrt(2) * FIRST_WEIGHT * sum(map(abs, STENCIL)))
    modulus *= (FIRST_WEIGHT * step / spacing) ** 2

    kept = aligned_zeros(0)
    if medium.attenuation is not None and medium.attenuation.any():
        # Damping pressure and velocity alike adds no dispersion, and keeps the absorbing layer matched.
        # Time dispersion speeds a pulse up by the inverse of this cosine, which leaves less time to fade.
        cosine = math.sqrt(1 - (math.pi * center_frequency * step) ** 2)
        nepers = np.pad(medium.attenuation, padding, "edge") * (center_frequency * math.log(10) / 20)
        half_step = np.exp(-nepers * speed * (step / 2 / cosine))
        kept = framed(half_step**2)
        for coefficient in (modulus, *buoyancies):
            coefficient *= half_step

    courant = fastest * step / spacing
    inner = (
        ROWS * math.ceil((ORIGIN[0] - CLEARANCE) / ROWS),
        ROWS * ((ORIGIN[0] + depth + CLEARANCE - 1) // ROWS),
        WIDTH * math.ceil((ORIGIN[1] - CLEARANCE) / WIDTH),
        WIDTH * ((ORIGIN[1] + width + CLEARANCE - 1) // WIDTH),
    )
    gain_x = _edge_gain(np.arange(stride, dtype=float) - ORIGIN[1], width, courant)
    gain_z = _edge_gain(np.arange(rows, dtype=float) - ORIGIN[0], depth, courant)
    buoyancy_z, buoyancy_x = map(framed, buoyancies)
    return Cells(stride, framed(modulus), buoyancy_x, buoyancy_z, kept, gain_x, gain_z, inner), step


def relative_density(medium: SpeedMap) -> Singles:
    """The density in units of its largest value, which keeps all fields of one order of size."""
    return np.ones_like(medium.speed) if medium.density is None else medium.density / medium.density.max()


def _edge_gain(index: Floats, count: int, courant: float) -> Singles:
    thickness = EDGE - CLEARANCE
    position = index + np.array([[0], [0.5]])
    into = np.clip((np.maximum(-position, position - (count - 1)) - CLEARANCE) / thickness, 0, 1)
    damping = courant * _EDGE_NEPERS * (_EDGE_POWER + 1) / (2 * thickness) * into**_EDGE_POWER
    gain: Singles = (1 / (1 + damping / 2)).astype(np.float32)
    return gain


def _limiting_speed(modulus: Singles, buoyancies: list[Singles]) -> float:
    """The speed of a uniform medium that needs a time step at least as short.

    The stencil reaches across contrasts of density, so the highest speed is no safe guide. For a matrix A
    without negative entries and any positive x, max(A x / x) bounds the eigenvalues (Collatz, 1942), and
    power iterations tighten the bound.
    """
    weights = np.abs([*STENCIL[::-1], *STENCIL])
    weights /= weights.sum()
    modulus = np.maximum(modulus, 1e-6 * modulus.max())
    vector, bound = np.sqrt(modulus / modulus.max()), math.inf
    for _ in range(4):
        product = np.zeros_like(vector)
        for axis, buoyancy in enumerate(buoyancies):
            flux = buoyancy * correlate1d(vector, weights, axis, mode="constant", origin=-1)
            product += modulus / 2 * correlate1d(flux, weights, axis, mode="constant")
        bound = float((product / vector).max())
        vector = product / bound
    return math.sqrt(bound)
