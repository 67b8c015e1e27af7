"""Beamformers for arrays that let the data decide how a pixel's delayed channels are combined.

Choose them for narrower points and darker side lobes than those of `das`. They are not linear, so measure
levels with `das`.
"""

import math
from functools import partial
from typing import Self

import numpy as np
from pydantic import Field

from insonify import sdk
from insonify_plugins import das
from insonify_plugins.blocks.geometry import center_frequency
from insonify_plugins.das.pairs import pairs_by_receiver
from insonify_plugins.das.transmission import PairOptions

_FEWEST_RECEIVERS = 4
_LEAST_DEFAULT_LOADING = 0.005  # forgives the elements' directivity


class DmasOptions(PairOptions):
    baseband: bool = False
    """Multiply the analytic signals instead of the RF. Points are narrower, and lose their flat tops."""


class MinimumVarianceOptions(PairOptions):
    subarray: float = Field(0.5, gt=0, le=0.5)
    """A subarray's length, as a fraction of the pixel's aperture. Shorter is quicker, and nearer to das."""
    axial_averaging: int = Field(1, ge=0, le=8)
    """Depths on each side of a pixel, 0.6 wavelengths apart, that share its covariance. They keep speckle even."""
    diagonal_loading: float | None = Field(None, ge=1e-4, le=1e3)
    """Added to the covariance's diagonal, as a fraction of its trace. By default, what the pixels' width needs."""

    def completed(self, scene: sdk.Scene) -> Self:
        """Points get so narrow that they vanish between columns, unless the loading suits the grid.

        A point half a column aside is out of phase across a subarray with a variance v, and keeps about
        1 / (1 + v / loading) of its level. The default holds that to 3 dB.
        """
        options = super().completed(scene)
        if options.diagonal_loading is not None:
            return options
        frequency = center_frequency(scene.geometry)
        x = scene.grid.x
        step = abs(np.median(np.diff(x))) * frequency / scene.speed_at_probe if len(x) > 1 else 0
        half = np.ptp(scene.geometry.elements.position[:, 0]) / 2
        depth = np.abs(scene.grid.z - scene.geometry.elements.position[:, 2].mean()).mean()
        sine = min(options.widest_sine, math.sin(math.atan2(half, depth)))
        variance = (2 * math.pi * step * sine * self.subarray) ** 2 / 12
        loading = min(max(variance / 0.41, _LEAST_DEFAULT_LOADING), 1)
        return options.model_copy(update={"diagonal_loading": float(f"{loading:.2g}")})


def _needs_an_array(scene: sdk.Scene) -> str | None:
    geometry = scene.geometry
    if np.bincount(geometry.trace_transmit).max() < _FEWEST_RECEIVERS:
        return f"it needs an array, with at least {_FEWEST_RECEIVERS} elements listening at once"
    return das.objection(scene)


def _needs_an_even_array(scene: sdk.Scene) -> str | None:
    """Spatial smoothing takes every subarray to be a shifted copy of the first."""
    if objection := _needs_an_array(scene):
        return objection
    if not isinstance(scene.medium, sdk.Layered):
        return "it needs a uniform or layered medium"
    legs = pairs_by_receiver(scene.geometry).legs
    receivers, heard = np.unique(legs[:, 0], return_counts=True)
    position = scene.geometry.elements.position[receivers]
    steps = np.linalg.norm(np.diff(position[np.argsort(position[:, 0])], axis=0), axis=1)
    if len(steps) == 0 or np.ptp(steps) >= 0.1 * steps.mean():
        return "it needs evenly spaced receivers in one row along x, straight or curved"
    if np.ptp(heard) or heard[0] < len(np.unique(legs[:, 1])):
        return "it needs the same elements to listen to every transmit"
    return None


def _prepare_dmas(scene: sdk.Scene, options: DmasOptions) -> sdk.Migration:
    from insonify_plugins.adaptive.dmas import multiply_and_sum
    from insonify_plugins.das.channels import ChannelSum

    return ChannelSum(scene, options, partial(multiply_and_sum, baseband=options.baseband))


def _prepare_minimum_variance(scene: sdk.Scene, options: MinimumVarianceOptions) -> sdk.Migration:
    from insonify_plugins.adaptive.minimum_variance import prepare

    return prepare(scene, options)


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    return [
        sdk.Method(
            "dmas",
            "Filtered delay-multiply-and-sum, for arrays: lower side lobes than das",
            _prepare_dmas,
            DmasOptions,
            _needs_an_array,
            aliases=("fdmas",),
            preference=-2,
            live=True,
        ),
        sdk.Method(
            "minimum-variance",
            "Capon's beamformer, for evenly spaced arrays: narrower points than das",
            _prepare_minimum_variance,
            MinimumVarianceOptions,
            _needs_an_even_array,
            aliases=("capon",),
            live=True,
        ),
    ]
