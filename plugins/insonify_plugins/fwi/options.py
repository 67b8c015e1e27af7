"""The options of full-waveform inversion."""

from typing import Annotated, Self

from pydantic import Field

from insonify import sdk

_HIGHEST = 1.3  # centre frequencies


class FwiOptions(sdk.Options):
    highest_frequency: sdk.Frequency | None = Field(None, gt=0)
    """Where the last band ends: by default 1.3 times the pulse's centre frequency. Time grows with its cube."""
    bands: int = Field(3, ge=1, le=8)
    """How many bands are fitted in turn. Each ends 1.5 times as high as the one before."""
    iterations: int = Field(8, ge=1, le=200)
    """The most iterations in each band."""
    tolerance: float = Field(0.02, ge=0, lt=1)
    """A band is done once two iterations in a row each lower its misfit by less than this fraction."""
    good_misfit: float = Field(0.005, ge=0, lt=1)
    """A band that starts below this misfit is not fitted, and any ends at half of it. Use 0 for a faint object."""
    smoothing: float = Field(1.0, ge=0, le=1000)
    """The weight of the map's total variation, which flattens ripples and noise but keeps edges."""
    memory: Annotated[float, sdk.Unit("B")] = Field(1.2e9, ge=1e6, le=1e13)
    """For the wavefields of all the shots under way. With too little, source fields are computed again."""

    def completed(self, scene: sdk.Scene) -> Self:
        if self.highest_frequency is not None:
            return self
        center = scene.geometry.transmits[0].pulse.center_frequency
        highest = min(float(f"{_HIGHEST * center:.3g}"), sdk.signal_band(scene.geometry)[1])
        return self.model_copy(update={"highest_frequency": highest})
