"""Delay-and-sum: each pixel is the sum of all traces, each read at the time of that pixel's echo.

Choose it first. It suits every geometry, and is what other fields call SAFT, the total focusing method
(Holmes, Drinkwater and Wilcox 2005) and Kirchhoff migration. Transmits are compounded coherently
(Montaldo and others 2009), with no normalisation by aperture.

    image(p) = Σ weight(p) · analytic_trace(transmit_time(p) + receive_time(p) + peak_delay)
"""

from typing import Literal

from insonify import sdk


class DasOptions(sdk.ApertureOptions):
    interpolation: Literal["linear", "nearest"] = "linear"
    """For plane waves, nearest is a quarter quicker. With eleven waves its error is 24 dB below the image."""
    coherence: bool = False
    """Weight each pixel by its coherence factor, which darkens side lobes and clutter. It is slower."""


def objection(scene: sdk.Scene) -> str | None:
    return None if isinstance(scene.medium, sdk.Layered) else "it needs a uniform or layered medium"


def prepare(scene: sdk.Scene, options: DasOptions) -> sdk.Migration:
    if options.coherence:
        from insonify_plugins.das.channels import ChannelSum
        from insonify_plugins.das.coherence import weight_by_coherence

        return ChannelSum(scene, options, weight_by_coherence)
    array = sdk.as_plane_wave_array(scene.geometry)
    if isinstance(array, sdk.PlaneWaveArray) and scene.grid.y is None:
        from insonify_plugins.das.rows import RowSum

        return RowSum(scene, options, array)
    from insonify_plugins.das.pairs import fold_pairs
    from insonify_plugins.das.tiles import TileSum

    return TileSum(scene, options, fold_pairs(scene.geometry))


@sdk.hookimpl
def insonify_methods() -> list[sdk.Method]:
    return [
        sdk.Method(
            "das",
            "Delay-and-sum, for any geometry, in uniform or layered media",
            prepare,
            DasOptions,
            objection,
            DasOptions.completed,
            aliases=("saft", "tfm", "kirchhoff"),
            preference=10,
            live=True,
        )
    ]
