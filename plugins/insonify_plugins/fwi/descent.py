"""Lowers one band's misfit by L-BFGS, in variables that make it well conditioned."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, optimize
from scipy.spatial import ConvexHull

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats
from insonify_plugins.rtm.gathers import rise

_RAMP = 1.25
_FINEST = 0.8  # the wavenumber at which the ramp turns over, in those of the band's top
_CLEAR = 1.0  # wavelengths from the elements within which the medium stays as it is


class Preconditioner:
    """Turns variables into a change of slowness between the elements.

    Transmitted waves weigh wavenumber k of the medium by 1 / k, as in any back-projection, and a little less
    as the band runs out. So steps are filtered by a ramp, which falls again for detail that only wide angles show.
    """

    def __init__(self, grid: sdk.Grid, elements: sdk.Elements, wavelength: float) -> None:
        depth = np.full(grid.shape, np.inf)
        for along_x, along_z, offset in ConvexHull(elements.position[:, ::2], qhull_options="QJ").equations:
            np.minimum(depth, -offset - along_x * grid.x - along_z * grid.z[:, None], out=depth)
        self._free = rise(depth / wavelength - _CLEAR)
        spacing = grid.x[1] - grid.x[0]
        kz, kx = (np.arange(count) / (2 * count * spacing) for count in grid.shape)
        k = np.hypot(kz[:, None], kx)
        lowest = 2 / max(np.ptp(grid.x), np.ptp(grid.z))
        self._filter = np.sqrt(((k + lowest) * wavelength) ** _RAMP / (1 + (k * wavelength / _FINEST) ** 4))

    def __call__(self, variables: Floats) -> Floats:
        return self._free * self._filtered(variables.reshape(self._free.shape))

    def transposed(self, gradient: Floats) -> Floats:
        return self._filtered(self._free * gradient).ravel()

    def _filtered(self, values: Floats) -> Floats:
        return np.asarray(fft.idctn(fft.dctn(values, norm="ortho") * self._filter, norm="ortho"))


def variation(values: Floats, least: float) -> tuple[float, Floats]:
    """The total variation Σ √(|∇v|² + least²) - least, with differences between cells, and its gradient."""
    down, along = (np.diff(values, axis=axis, append=values.take([-1], axis)) for axis in (0, 1))
    size = np.sqrt(down**2 + along**2 + least**2)
    gradient = -np.diff(down / size, axis=0, prepend=0) - np.diff(along / size, axis=1, prepend=0)
    return float((size - least).sum()), gradient


def descend(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    precondition: Preconditioner,
    shape: tuple[int, ...],
    iterations: int,
    tolerance: float,
    accept: Callable[[Floats], bool],
) -> None:
    """`evaluate` gives the cost and its gradient at a change of slowness.

    `accept` is given each better change, and says whether it is good enough.
    """
    first, gradient = evaluate(np.zeros(shape))
    slope = precondition.transposed(gradient)
    if not (steepness := float(np.linalg.norm(slope))):
        return
    # The first step has unit length. This unit makes it the best one if half the cost can be removed.
    unit, misfits = first / steepness, [first]

    def scaled(variables: Floats) -> tuple[float, Floats]:
        if not variables.any():
            return 1.0, slope * unit / first
        misfit, gradient = evaluate(precondition(variables * unit))
        return misfit / first, precondition.transposed(gradient) * unit / first

    def after_each(intermediate_result: optimize.OptimizeResult) -> None:
        misfits.append(intermediate_result.fun * first)
        enough = accept(precondition(intermediate_result.x * unit))
        gains = -np.diff(misfits[-3:]) / misfits[-3:][:-1]
        if enough or (len(gains) == 2 and gains.max() < tolerance):
            raise StopIteration

    limits = {"maxiter": iterations, "maxfun": 2 * iterations + 2, "maxls": 5, "ftol": 0, "gtol": 0}
    optimize.minimize(
        scaled, np.zeros(math.prod(shape)), jac=True, method="L-BFGS-B", callback=after_each, options=limits
    )
