"""Delay-and-sum: each pixel is the sum of all traces, each read at the time of that pixel's echo.

Choose it first. It suits every geometry, and is what other fields call SAFT, the total focusing method
(Holmes, Drinkwater and Wilcox 2005) and Kirchhoff migration. Transmits are compounded coherently
(Montaldo and others 2009), with no normalisation by aperture.

    image(p) = Σ weight(p) · analytic_trace(transmit_time(p) + receive_time(p) + peak_delay)
"""

from contextlib import suppress
from typing import Literal

import numpy as np

from insonify import sdk
from insonify_plugins.das.transmission import PairOptions


class DasOptions(PairOptions):
    interpolation: Literal["linear", "nearest"] = "linear"
    """For plane waves, nearest is a quarter quicker. With eleven waves its error is 24 dB below the image."""
    coherence: bool = False
    """Weight each pixel by its coherence factor, which darkens side lobes and clutter. It is slower."""


def objection(scene: sdk.Scene) -> str | None:
    if isinstance(scene.medium, sdk.Layered):
        return None
    across = np.ptp(np.append(scene.geometry.elements.position[:, 1], scene.y))
    if scene.medium.grid.y is not None or across > 1e-6:
        return "through a map of speed, it needs the map, the elements and the pixels in one x-z plane"
    return None


def _preference(scene: sdk.Scene) -> int:
    """Under a flat probe, a map is better left to the methods that follow waves, not only first arrivals."""
    flat = (scene.geometry.elements.direction[:, 2] == 1).all()
    return -1 if flat and isinstance(scene.medium, sdk.SpeedMap) else 10


def prepare(scene: sdk.Scene, options: DasOptions) -> sdk.Migration:
    if options.coherence:
        from insonify_plugins.das.channels import ChannelSum
        from insonify_plugins.das.coherence import weight_by_coherence

        return ChannelSum(scene, options, weight_by_coherence)
    array = sdk.as_plane_wave_array(scene.geometry)
    plain = isinstance(scene.medium, sdk.Layered) and scene.grid.y is None and options.direct_wave != "mute"
    if isinstance(array, sdk.PlaneWaveArray) and plain:
        from insonify_plugins.das.rows import RowSum, TooManyRaysError

        with suppress(TooManyRaysError):  # tiles are slower, but need the same memory for any grid
            return RowSum(scene, options, array)
    from insonify_plugins.das.pairs import fold_pairs
    from insonify_plugins.das.tiles import TileSum

    return TileSum(scene, options, fold_pairs(scene.geometry))


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    return [
        sdk.Method(
            "das",
            "Delay-and-sum, for any geometry, through layers or a map of speed",
            prepare,
            DasOptions,
            objection,
            aliases=("saft", "tfm", "kirchhoff"),
            preference=_preference,
            live=True,
        )
    ]
