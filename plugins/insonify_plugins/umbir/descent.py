"""Iterative coordinate descent under a q-generalised Gaussian Markov random field prior, with q = 2.

    ρ(Δ) = Δ² / (p σ² T^(2-p) (1 + u)),   u = |Δ / Tσ|^(2-p)

Before each sweep every ρ is replaced by the parabola that touches it at the current Δ and lies above it
elsewhere. Each pixel's step lowers that bound, so the cost cannot rise.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.umbir.options import UmbirOptions

# Any factor below 2 still lowers a parabola. Overshooting speeds up the smooth part of the image.
_OVERSHOOT = 1.5
# Half of a pixel's eight neighbours, as steps in z and x. The other half name it as theirs.
_NEIGHBOURS = ((0, 1), (1, -1), (1, 0), (1, 1))


@dataclass(frozen=True)
class Cliques:
    """The pairs of the prior, indexed [s, n]. Pixel s is paired with s + offsets[n], and last with zero."""

    offsets: NDArray[np.intp]
    weights: NDArray[np.float64]
    """The b of each pair: inverse to its distance, summing to 1 over neighbours, and 0 past the image's edge."""
    scales: NDArray[np.float64]
    """Its σ over σ0."""


def build_cliques(grid: sdk.Grid, variance: NDArray[Any], sparsity: float) -> Cliques:
    """The cliques of an even grid, whose pixels have the ν of `variance`, indexed [z, x]."""
    rows, columns = variance.shape
    dz, dx = (abs(axis[1] - axis[0]) if len(axis) > 1 else 1.0 for axis in (grid.z, grid.x))
    nearness = np.array([1 / math.hypot(down * dz, along * dx) for down, along in _NEIGHBOURS])
    padded = np.pad(variance, 1)
    shifted = [padded[1 + down :, 1 + along :][:rows, :columns] for down, along in _NEIGHBOURS]
    others = np.stack([*shifted, variance], axis=-1)
    return Cliques(
        np.array([down * columns + along for down, along in _NEIGHBOURS]),
        ((others > 0) * np.append(nearness / (2 * nearness.sum()), sparsity)).reshape(-1, 5),
        np.sqrt(variance[..., None] * others).reshape(-1, 5),
    )


@dataclass(frozen=True)
class Solution:
    image: NDArray[np.float64]
    costs: list[float]
    """At the start, then after each iteration."""
    converged: bool


class Descent:
    """Minimises ‖data - image @ columns‖² / 2σ² + Σ b ρ. Calls share nothing that changes."""

    def __init__(self, columns: NDArray[np.float32], cliques: Cliques, options: UmbirOptions) -> None:
        self._columns, self._cliques, self._options = columns, cliques, options
        self.energies = np.einsum("pk,pk->p", columns, columns).astype(np.float64)
        # Neighbours have nearly the same echo, so visiting them in turn would converge slowly.
        self._order = np.random.default_rng(0).permutation(len(columns))

    def __call__(self, data: NDArray[Any], start: NDArray[Any], noise: float, scale: float) -> Solution:
        options, cliques = self._options, self._cliques
        image = start.astype(np.float64)
        residual = (data - np.einsum("p,pk->k", image, self._columns)).astype(np.float32)
        curvatures = np.zeros_like(cliques.weights)

        def majorise() -> float:
            prior = _majorise(
                image, cliques.offsets, cliques.weights, cliques.scales, scale,
                options.edge_exponent, options.edge_threshold, curvatures,
            )  # fmt: skip
            return float(np.square(residual, dtype=np.float64).sum() / (2 * noise**2) + prior)

        costs = [majorise()]
        for iteration in range(options.iterations):
            sdk.report_progress(iteration / options.iterations)
            change = _sweep(
                image,
                residual,
                self._columns,
                self.energies,
                self._order,
                cliques.offsets,
                curvatures,
                noise**2,
            )
            costs.append(majorise())
            if change <= options.tolerance**2 * np.square(image).sum():
                return Solution(image, costs, True)
        return Solution(image, costs, False)


@sdk.kernel
def _majorise(
    image: Any,
    offsets: Any,
    weights: Any,
    scales: Any,
    scale: float,
    p: float,
    threshold: float,
    curvatures: Any,
) -> float:
    """The prior's cost. `curvatures` is filled with the b ρ'(Δ) / Δ of each pair."""
    cost = 0.0
    for pixel in range(len(image)):
        for n in range(5):
            if weights[pixel, n] > 0:
                inverse = 1 / (threshold * scale * scales[pixel, n])
                ratio = abs(image[pixel] - (image[pixel + offsets[n]] if n < 4 else 0.0)) * inverse
                u = math.exp((2 - p) * math.log(ratio + 1e-300))
                share = 1 / (1 + u)
                height = weights[pixel, n] * threshold**p / p * share
                cost += height * ratio * ratio
                curvatures[pixel, n] = height * inverse * inverse * (2 + p * u) * share
    return cost


@sdk.kernel
def _sweep(
    image: Any,
    residual: Any,
    columns: Any,
    energies: Any,
    order: Any,
    offsets: Any,
    curvatures: Any,
    variance: float,
) -> float:
    """Updates each pixel once, and the residual with it. Returns the sum of the squared steps."""
    change = 0.0
    for pixel in order:
        column = columns[pixel]
        match = np.float32(0)
        for k in range(len(residual)):
            match += column[k] * residual[k]
        pull = match / variance - curvatures[pixel, 4] * image[pixel]
        stiffness = energies[pixel] / variance + curvatures[pixel, 4]
        for n in range(4):
            after, before = curvatures[pixel, n], pixel - offsets[n]
            if after > 0:
                pull += after * (image[pixel + offsets[n]] - image[pixel])
                stiffness += after
            if 0 <= before < len(image):
                pull += curvatures[before, n] * (image[before] - image[pixel])
                stiffness += curvatures[before, n]
        step = np.float32(_OVERSHOOT * pull / max(stiffness, 1e-300))
        for k in range(len(residual)):
            residual[k] -= step * column[k]
        image[pixel] += step
        change += float(step) ** 2
    return change
