"""Capon's minimum-variance beamformer, as Synnevåg and others (2009) use it. Choose it for lateral resolution.

A pixel's M channels are cut into all subarrays x of length L. R is the mean of x xᴴ over the subarrays and over
a few depths round the pixel, plus `diagonal_loading` · trace(R) on its diagonal. With a = (1, ..., 1),

    w = R⁻¹ a / (aᴴ R⁻¹ a)        image = wᴴ mean(x)

It is scaled by the sum of the aperture's window, so that an echo that is the same in all channels has the level
that `das` gives it. The window does nothing else, because w takes its place.
"""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.adaptive import MinimumVarianceOptions
from insonify_plugins.adaptive.capon import capon
from insonify_plugins.blocks.geometry import center_frequency
from insonify_plugins.das.channels import Channels, ChannelSum

# In wavelengths. Echoes from depths this far apart are all but independent.
_SPACING = 0.6
_NEAR_ENOUGH = 0.15


def prepare(scene: sdk.Scene, options: MinimumVarianceOptions) -> sdk.Migration:
    x = scene.geometry.elements.position[:, 0]

    def combine(channels: Channels) -> NDArray[np.float32]:
        places = cast(NDArray[np.int64], channels.places)
        out = np.zeros((2, places.shape[1]), np.float32)
        order = np.argsort(x[channels.elements])
        loading = np.float32(options.diagonal_loading or 0)
        capon(channels.signal, channels.weight, order, places, options.subarray, loading, out)
        return out

    return ChannelSum(scene, options, combine, _depths(scene, options.axial_averaging))


def _depths(scene: sdk.Scene, each_side: int) -> NDArray[Any]:
    """Each row's own depth, then the others that it averages: (1 + 2 each_side, rows).

    A row of the grid stands in where one is near enough, because its channels are needed anyway.
    """
    z, medium = scene.grid.z, cast(sdk.Layered, scene.medium)
    frequency = center_frequency(scene.geometry)
    wavelength = np.array(medium.speeds)[np.searchsorted(medium.interfaces, z)] / frequency
    steps = np.array(sorted(range(-each_side, each_side + 1), key=abs))
    wanted, rows = z + steps[:, None] * _SPACING * wavelength, np.sort(z)
    nearest = rows[np.searchsorted((rows[1:] + rows[:-1]) / 2, wanted)]
    return np.where(np.abs(nearest - wanted) <= _NEAR_ENOUGH * wavelength, nearest, wanted)
